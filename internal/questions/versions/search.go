package versions

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
	"rpkispool/internal/tables"
)

// A Search finds the versions that the nodes had from Since to Until: those of
// their runs in that span, and of each one's last run at or before its start.
type Search struct {
	Mirror       *tables.Mirror
	Place        Place
	Since, Until time.Time
	Nodes        []string // all if empty
	// Skip is told of each CCR or manifest that cannot be used, and Absent of
	// each day that is not published.
	Skip   reading.Skip
	Absent func(error)

	found      sightings
	settled    map[string]bool               // the nodes whose run at or before Since is known
	lists      map[reading.Sum][]object.File // of the manifests met, as far as they are at the place
	named      map[reading.Sum]bool          // those that Skip has been told of
	nodes      map[string]*node
	buf, spare []byte // for an object, and for a CCR
}

// A node has its last CCR, and those of its manifests that concern the place.
type node struct {
	ccr       *ccr.CCR
	buf       []byte
	manifests []ccr.Manifest
}

type runID struct {
	node string
	time time.Time
}

// A pass is what one day's rpkispool says of its runs.
type pass struct {
	manifests map[runID][]ccr.Manifest
	absent    map[runID][]reading.Sum
}

// Run returns the versions by URI and time.
func (s *Search) Run(ctx context.Context) ([]Version, error) {
	defer s.Mirror.Scanner.Release()
	s.found, s.settled, s.nodes = sightings{}, map[string]bool{}, map[string]*node{}
	s.lists, s.named = map[reading.Sum][]object.File{}, map[reading.Sum]bool{}
	for _, date := range tables.Dates(s.Since, s.Until) {
		if err := s.day(ctx, date); errors.Is(err, reading.ErrAbsent) {
			s.Absent(err)
		} else if err != nil {
			return nil, err
		}
	}
	before := layout.Day(s.Since).AddDate(0, 0, -1)
	needed, err := s.Mirror.MayHaveRun(ctx, before, tables.Query{}, func(node string, _ ccr.States) bool { return s.wants(node) && !s.settled[node] })
	if needed && err == nil {
		err = s.day(ctx, before)
	}
	if err != nil && !errors.Is(err, reading.ErrAbsent) {
		return nil, err
	}
	return s.found.versions(), nil
}

func (s *Search) wants(node string) bool { return tables.Query{Nodes: s.Nodes}.Wants(node) }

func (s *Search) day(ctx context.Context, date time.Time) error {
	day, err := reading.OpenDay(ctx, s.Mirror.Archives, date)
	if err != nil {
		return err
	}
	if err := day.Need(layout.Rpkispool); err != nil {
		return err
	}
	p := pass{map[runID][]ccr.Manifest{}, map[runID][]reading.Sum{}}
	spool := day.Archives[len(day.Archives)-1]
	if err := s.Mirror.Scanner.Scan(ctx, spool, reading.Taps{}, func(m *reading.Member) error { return s.Skip.Faults(s.visit(m, p)) }); err != nil {
		return err
	}
	runs := slices.SortedFunc(maps.Keys(p.manifests), func(a, b runID) int { return cmp.Or(b.time.Compare(a.time), cmp.Compare(a.node, b.node)) })
	runs = slices.DeleteFunc(runs, func(r runID) bool {
		superseded := s.settled[r.node] && !r.time.After(s.Since)
		s.settled[r.node] = s.settled[r.node] || !r.time.After(s.Since)
		return superseded
	})
	if err := s.fetchLists(ctx, day, p, runs); err != nil {
		return err
	}
	for _, run := range runs {
		if err := s.record(run, p); err != nil {
			return err
		}
	}
	return nil
}

func (s *Search) visit(m *reading.Member, p pass) error {
	run := runID{m.Node, m.Run.Time}
	switch {
	case m.Class == reading.Static && m.Check() == nil:
		return s.visitObject(m)
	case m.Class != reading.Run || !s.wants(m.Node) || run.time.After(s.Until):
		return nil
	case m.IsCCR():
		manifests, err := s.follow(m)
		if err == nil {
			p.manifests[run] = manifests
		} else if reading.Fault(err) != nil && run.time.Before(layout.Day(s.Since)) {
			return nil // it is another day's to name
		}
		return err
	case m.Run.Ext != runnote.AbsentExt:
		return nil
	}
	var err error
	if s.buf, err = m.Content(s.buf); err != nil {
		return err
	}
	note, err := runnote.ParseAbsent(s.buf)
	if err != nil {
		return &reading.MemberError{Name: m.Name, Err: err}
	}
	for _, o := range note.Objects {
		if s.Place.concerns(dirOf(o.Path)) {
			p.absent[run] = append(p.absent[run], o.SHA256)
		}
	}
	return s.Mirror.Scanner.Hold(len(p.absent[run]) * len(reading.Sum{}))
}

// visitObject keeps a manifest that says it is in the directory, before any CCR does.
func (s *Search) visitObject(m *reading.Member) (err error) {
	if s.buf, err = m.Content(s.buf); err != nil {
		return err
	}
	if info, _ := object.Parse(s.buf, s.Mirror.Scanner.Limits.Nesting); info.Kind != object.Manifest || !s.Place.concerns(string(info.Directory)) {
		return nil
	}
	return s.keepList(sha256.Sum256(s.buf), s.buf)
}

// keepList leaves a manifest that cannot be read unknown.
func (s *Search) keepList(sum reading.Sum, data []byte) error {
	if _, known := s.lists[sum]; known {
		return nil
	}
	nesting := s.Mirror.Scanner.Limits.Nesting
	files, unreadable := object.Files(data, nesting)
	if unreadable == nil {
		// Unless the place can be its directory, only one of its files is of use.
		if info, _ := object.Parse(data, nesting); string(info.Directory) == dirOf(s.Place.path) && !strings.HasSuffix(s.Place.path, "/") {
			files = slices.Clone(slices.DeleteFunc(files, func(f object.File) bool { return string(info.Directory)+f.Name != s.Place.path }))
		}
		s.lists[sum] = files
	}
	const perFile = 112
	return s.Mirror.Scanner.Hold(perFile * (1 + len(files)))
}

// follow returns the manifests of a CCR that concern the place.
func (s *Search) follow(m *reading.Member) ([]ccr.Manifest, error) {
	c, err := m.CCR(&s.spare)
	if err != nil {
		return nil, err
	}
	if s.nodes[m.Node] == nil {
		s.nodes[m.Node] = &node{ccr: &ccr.CCR{}}
	}
	n := s.nodes[m.Node]
	if err := c.Verify(); err != nil {
		return nil, &reading.MemberError{Name: m.Name, Err: err}
	}
	gone, added, err := ccr.DiffManifests(n.ccr, c)
	if err != nil {
		return nil, &reading.MemberError{Name: m.Name, Err: err}
	}
	grown := cap(s.spare) - cap(n.buf)
	n.ccr, n.buf, s.spare = c, s.spare, n.buf
	elsewhere := func(m ccr.Manifest) bool { return !s.Place.concerns(dirOf(m.Path)) }
	if gone, added = slices.DeleteFunc(gone, elsewhere), slices.DeleteFunc(added, elsewhere); len(gone)+len(added) > 0 {
		n.manifests = slices.DeleteFunc(slices.Concat(n.manifests, added), func(m ccr.Manifest) bool { return slices.Contains(gone, m) })
	}
	return n.manifests, s.Mirror.Scanner.Hold(grown)
}

var errAllFound = errors.New("all manifests are found")

// fetchLists reads the manifests that are not yet known: mostly those of the
// first day's initstate, and else those that misstate their directory.
func (s *Search) fetchLists(ctx context.Context, day reading.Day, p pass, runs []runID) error {
	needed := map[reading.Sum]bool{}
	for _, run := range runs {
		for _, m := range p.manifests[run] {
			if _, known := s.lists[m.Hash]; !known && m.Path != s.Place.path && !slices.Contains(p.absent[run], m.Hash) {
				needed[m.Hash] = true
			}
		}
	}
	for _, a := range day.Archives {
		if len(needed) == 0 {
			break
		}
		err := s.Mirror.Scanner.Scan(ctx, a, reading.Taps{}, func(m *reading.Member) error {
			if readable := m.Check() == nil; !readable || m.Class != reading.Static && !strings.HasSuffix(m.Name, ".mft") {
				return nil
			}
			o, err := m.Object()
			if err != nil || !needed[o.Sum] {
				return err
			}
			delete(needed, o.Sum)
			if err := s.keepList(o.Sum, o.Data); err != nil || len(needed) > 0 {
				return err
			}
			return errAllFound
		})
		if err != nil && !errors.Is(err, errAllFound) {
			return err
		}
	}
	return nil
}

func (s *Search) record(run runID, p pass) error {
	fresh := 0
	add := func(f file) {
		if s.Place.has(f.path) && !slices.Contains(p.absent[run], f.sum) && s.found.add(f, run.node, run.time) {
			fresh++
		}
	}
	for _, m := range p.manifests[run] {
		if add(file{m.Path, m.Hash}); m.Path == s.Place.path || slices.Contains(p.absent[run], m.Hash) {
			continue
		}
		files, known := s.lists[m.Hash]
		if !known && !s.named[m.Hash] {
			s.named[m.Hash] = true
			s.Skip(m.Path, fmt.Errorf("this manifest's version %x is unreadable or in neither archive, so its files are unknown", m.Hash))
		}
		for _, f := range files {
			add(file{dirOf(m.Path) + f.Name, f.Hash})
		}
	}
	const perSighting = 192
	return s.Mirror.Scanner.Hold(fresh * perSighting)
}
