package stages

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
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

// A fingerprint is an object's GMAC under a key that is secret and new for each
// set. No choice of two objects gives them the same one with a chance above
// 2^-106, and it costs a quarter of a SHA-256, which so is taken only of the first
// of an object's 18 copies.
type fingerprint [16]byte

// An objectSet holds each object once, and parses it once. Its IDs depend on
// timing, so nothing may be ordered by them.
type objectSet struct {
	nesting int
	gmac    cipher.AEAD
	memory  share // of the archive that the set is for

	mu      sync.Mutex
	store   *dedupe.Store
	facts   []facts
	prints  []fingerprint
	byPrint map[fingerprint]dedupe.ID
}

func (b *build) newObjectSet() (*objectSet, error) {
	s := &objectSet{nesting: b.limits.Nesting, memory: share{budget: b.memory}, byPrint: map[fingerprint]dedupe.ID{}}
	var key [16]byte
	_, _ = rand.Read(key[:]) // cannot fail
	block, err := aes.NewCipher(key[:])
	if err == nil {
		s.gmac, err = cipher.NewGCM(block)
	}
	if err == nil {
		s.store, err = dedupe.New(b.Scratch)
	}
	return s, err
}

func (s *objectSet) close() error {
	s.memory.release()
	return s.store.Close()
}

// A stored is an object of a set.
type stored struct {
	id    dedupe.ID
	sum   digest
	facts facts
}

// find looks first at the object after the last, since nodes deliver in much the
// same order, and a look in the map is two misses of the processor's cache.
func (s *objectSet) find(p fingerprint, last dedupe.ID) (o stored, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if o.id = last + 1; int(o.id) >= len(s.prints) || s.prints[o.id] != p {
		if o.id, ok = s.byPrint[p]; !ok {
			return o, false
		}
	}
	return stored{o.id, s.store.Sum(o.id), s.facts[o.id]}, true
}

// add stores an object. It refuses one that nests too deep, with a *limits.Error.
func (s *objectSet) add(sum digest, p fingerprint, data []byte) (stored, error) {
	info, err := object.Parse(data, s.nesting)
	if over, ok := errors.AsType[*limits.Error](err); ok {
		return stored{}, over
	}
	o := stored{sum: sum, facts: facts{time: noTime, kind: info.Kind}}
	if err == nil && tarfile.HoldsTime(info.Time) {
		o.facts.time = info.Time.Unix()
	}
	// Only the start of each matters, and a hostile object could make them huge.
	issuer, directory := info.Issuer[:min(len(info.Issuer), 32)], info.Directory[:min(len(info.Directory), 255)]
	o.facts.issuer, o.facts.directory = unique.Make(string(issuer)), unique.Make(string(directory))
	s.mu.Lock()
	defer s.mu.Unlock()
	if o.id, err = s.store.Put(sum, data); err != nil || int(o.id) < len(s.facts) {
		return o, err
	}
	s.facts, s.prints, s.byPrint[p] = append(s.facts, o.facts), append(s.prints, p), o.id
	return o, s.memory.hold(perObject + len(directory))
}

// storeObject is the storeFunc for an object. check may refuse it by its hash or content.
func (c *collector) storeObject(m *member, size int64, load loadFunc, check func(digest, []byte) error) (err error) {
	if err := c.limits.CheckObject(size); err != nil {
		return m.leaveOut(err)
	}
	if c.buf, err = load(c.buf, nil); err != nil {
		return err
	}
	if isAppleDouble(m.name, c.buf) {
		return errPassOver
	}
	c.objects.gmac.Seal(c.print[:0], c.nonce[:], nil, c.buf)
	o, known := c.objects.find(c.print, c.last)
	if !known {
		o.sum = sha256.Sum256(c.buf)
	}
	if err := check(o.sum, c.buf); err != nil {
		return m.leaveOut(err)
	}
	if !known {
		o, err = c.objects.add(o.sum, c.print, c.buf)
	}
	if _, overLimit := errors.AsType[*limits.Error](err); overLimit {
		return m.leaveOut(err)
	}
	m.object, m.facts, c.last = o.id, o.facts, o.id
	return err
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
