package sortorder

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// An Entry describes a member of an rpkispool to Sort.
type Entry struct {
	Name  string
	MTime int64 // seconds since 1970

	// The other fields are an object's. A run's file leaves them zero.
	Sum       [sha256.Size]byte
	Delivered int64  // the time of the first run that delivered the object
	Directory string // its publication point, as "host/path/", if that is known
	Issuer    string // its authority key identifier
	Type      string // its usual extension
}

func (e Entry) isObject() bool { return strings.HasPrefix(e.Name, layout.StaticPrefix) }

func (e Entry) run() (layout.RunFile, bool) {
	if e.Sum != [sha256.Size]byte{} {
		return layout.RunFile{}, false
	}
	return layout.ParseRunFile(e.Name)
}

// Sort returns the indexes of the entries in the order. Entries that compare equal
// keep their places among each other.
//
// For Locality it reads the day's first CCR and its manifests, in which values may
// nest to the given depth. What read returns need only last until its next call.
func (o Order) Sort(entries []Entry, read func(index int) ([]byte, error), nesting int) ([]int, error) {
	members := make([]Member, len(entries))
	for i, e := range entries {
		members[i] = Member{Name: e.Name, MTime: e.MTime}
	}
	if o == Locality {
		s := spool{entries: entries, members: members, read: read, nesting: nesting}
		s.group()
		if err := s.markFirstRun(); err != nil {
			return nil, err
		}
	}
	indexes := make([]int, len(entries))
	for i := range indexes {
		indexes[i] = i
	}
	slices.SortFunc(indexes, func(a, b int) int { return cmp.Or(o.Compare(members[a], members[b]), a-b) })
	return indexes, nil
}

// A spool fills in what Locality needs to know of each member.
type spool struct {
	entries []Entry
	members []Member
	read    func(index int) ([]byte, error)
	nesting int
}

// group puts together the objects of a publication point, which share names and key
// identifiers, and among them those of one type.
func (s spool) group() {
	groups := map[[3]string]string{} // Each is made once, to save memory.
	for i, e := range s.entries {
		if !e.isObject() {
			continue
		}
		parts := [3]string{cmp.Or(e.Directory, "/"), e.Issuer, e.Type}
		if groups[parts] == "" {
			groups[parts] = strings.Join(parts[:], "\x00")
		}
		s.members[i].Group = groups[parts]
	}
}

// markFirstRun marks the files of the run with the first CCR, and the objects that it
// reaches. If that CCR cannot be read, they are the objects that came with its run.
func (s spool) markFirstRun() error {
	index, first := s.firstCCR()
	if index < 0 {
		return nil
	}
	data, err := s.read(index)
	if err != nil {
		return err
	}
	manifests, readable := manifestsOf(data, s.nesting)
	reached, err := s.reach(manifests)
	if err != nil {
		return err
	}
	for i, e := range s.entries {
		if run, ok := e.run(); ok {
			s.members[i].First = run.Node == first.Node && run.Time.Equal(first.Time)
		} else if e.isObject() {
			s.members[i].First = reached[e.Sum] || !readable && e.Delivered <= first.Time.Unix()
		}
	}
	return nil
}

// firstCCR returns the index -1 if there is no CCR.
func (s spool) firstCCR() (index int, first layout.RunFile) {
	index = -1
	for i, e := range s.entries {
		run, ok := e.run()
		if !ok || run.Ext != layout.CCR {
			continue
		}
		if index < 0 || Chronological.Compare(s.members[i], s.members[index]) < 0 {
			index = i
			first = run
		}
	}
	return index, first
}

func manifestsOf(data []byte, nesting int) (_ []ccr.Manifest, readable bool) {
	state, err := ccr.Parse(data, nesting)
	if err != nil {
		return nil, false
	}
	manifests, err := state.Manifests()
	if err != nil {
		return nil, false
	}
	return manifests, true
}

// reach returns the day's objects that are among the manifests, or on them. They are
// found by content, so the order of members in the intake does not matter.
func (s spool) reach(manifests []ccr.Manifest) (map[[sha256.Size]byte]bool, error) {
	indexes := map[[sha256.Size]byte]int{}
	for i, e := range s.entries {
		if e.isObject() {
			indexes[e.Sum] = i
		}
	}
	reached := map[[sha256.Size]byte]bool{}
	for _, m := range manifests {
		index, ok := indexes[m.Hash]
		if !ok {
			continue
		}
		reached[m.Hash] = true
		data, err := s.read(index)
		if err != nil {
			return nil, err
		}
		files, _ := object.Files(data, s.nesting) // An unreadable manifest reaches nothing.
		for _, file := range files {
			if _, ok := indexes[file.Hash]; ok {
				reached[file.Hash] = true
			}
		}
	}
	return reached, nil
}
