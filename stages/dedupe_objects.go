package stages

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"slices"
	"sync"
	"unique"

	"rpkispool/dedupe"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

type digest = [sha256.Size]byte

func sumOf(data []byte) digest { return sha256.Sum256(data) }

// noTime is the time of an object that has none, or none that a tar can hold.
const noTime = -1

var errNoTime = errors.New("the object has no readable time; it is kept as it is")

// facts are what the orders and the report need to know of an object.
type facts struct {
	time      int64
	issuer    unique.Handle[string]
	directory unique.Handle[string]
	kind      object.Kind
}

// An objectSet holds each object once, and parses it once. Its IDs depend on
// timing, so nothing may be ordered by them.
type objectSet struct {
	nesting int

	mu    sync.Mutex
	store *dedupe.Store
	facts []facts
}

func (b *build) newObjectSet() (*objectSet, error) {
	store, err := dedupe.New(b.Scratch)
	return &objectSet{nesting: b.limits.Nesting, store: store}, err
}

// add stores an object. It refuses one that nests too deep, with a *limits.Error.
func (s *objectSet) add(sum digest, data []byte) (id dedupe.ID, f facts, _ error) {
	s.mu.Lock()
	id, known := s.store.Lookup(sum)
	if known {
		f = s.facts[id]
	}
	s.mu.Unlock()
	if known {
		return id, f, nil
	}
	info, err := object.Parse(data, s.nesting)
	if over, ok := errors.AsType[*limits.Error](err); ok {
		return 0, f, over
	}
	f = facts{time: noTime, kind: info.Kind}
	if err == nil && tarfile.HoldsTime(info.Time) {
		f.time = info.Time.Unix()
	}
	// Only the start of each matters, and a hostile object could make them huge.
	f.issuer = unique.Make(string(info.Issuer[:min(len(info.Issuer), 32)]))
	f.directory = unique.Make(string(info.Directory[:min(len(info.Directory), 255)]))
	s.mu.Lock()
	defer s.mu.Unlock()
	if id, err = s.store.Put(sum, data); err == nil && int(id) == len(s.facts) {
		s.facts = append(s.facts, f)
	}
	return id, f, err
}

func (s *objectSet) get(id dedupe.ID, buf []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.store.Get(id, buf)
}

// A content identifies the bytes under a name.
type content struct {
	size int
	sum  digest
}

// content is for callers that hold the lock, or run after the collectors.
func (s *objectSet) content(id dedupe.ID) content { return content{s.store.Size(id), s.store.Sum(id)} }

// prefer is the fixed rule for one name with two contents: the longer, since a
// file may have been copied while it grew, and then the lower hash.
func prefer(a, b content) int {
	return cmp.Or(cmp.Compare(b.size, a.size), bytes.Compare(a.sum[:], b.sum[:]))
}

var errTwoContents = errors.New("the name has two contents; the longer, or else the one with the lower hash, is kept, and this one is not")

// storeObject is the storeFunc for an object. check may refuse it by its hash or content.
func (c *collector) storeObject(m *member, size int64, load loadFunc, check func(digest, []byte) error) (err error) {
	if err := c.limits.CheckObject(size); err != nil {
		return m.leaveOut(err)
	}
	if c.buf, err = load(c.buf); err != nil {
		return err
	}
	if isAppleDouble(m.name, c.buf) {
		return errPassOver
	}
	sum := sumOf(c.buf)
	if err := check(sum, c.buf); err != nil {
		return m.leaveOut(err)
	}
	m.object, m.facts, err = c.objects.add(sum, c.buf)
	if _, overLimit := errors.AsType[*limits.Error](err); overLimit {
		return m.leaveOut(err)
	}
	return err
}

// dropRepeats leaves one entry for each path.
func (s *snapshots) dropRepeats(f *inputFile, entries []entry) []entry {
	s.objects.mu.Lock()
	defer s.objects.mu.Unlock()
	var conflicts []string
	kept := entries[:0]
	for _, e := range entries {
		if len(kept) == 0 || kept[len(kept)-1].path != e.path {
			kept = append(kept, e)
		} else if last := &kept[len(kept)-1]; last.object != e.object {
			conflicts = append(conflicts, s.paths[e.path])
			if prefer(s.objects.content(e.object), s.objects.content(last.object)) < 0 {
				*last = e
			}
		}
	}
	slices.Sort(conflicts)
	for _, name := range slices.Compact(conflicts) {
		f.omissions.add(name, errTwoContents)
	}
	return kept
}

// A suspect is a CCR that was delivered under an object's name.
type suspect struct {
	input  *inputFile
	member string
	object dedupe.ID
}

// dropCCRs leaves out the suspects that no manifest of the day lists.
func (s *spool) dropCCRs() (err error) {
	if len(s.suspects) == 0 {
		return nil
	}
	listed := map[digest]bool{}
	for _, c := range s.suspects {
		listed[s.objects.store.Sum(c.object)] = false
	}
	var data []byte
	for id := range s.earliest {
		if s.objects.facts[id].kind != object.Manifest {
			continue
		}
		if data, err = s.objects.get(id, data); err != nil {
			return err
		}
		_ = object.EachFile(data, s.objects.nesting, func(_ []byte, sum digest) { // an unreadable manifest lists less
			if _, ok := listed[sum]; ok {
				listed[sum] = true
			}
		})
	}
	for _, c := range s.suspects {
		if !listed[s.objects.store.Sum(c.object)] {
			c.input.omissions.add(c.member, errNamelessCCR)
			delete(s.earliest, c.object)
			s.delivered--
		}
	}
	return nil
}
