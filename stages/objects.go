package stages

import (
	"bytes"
	"crypto/sha256"
	"errors"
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
	time int64
	// place is shared by all objects of a publication point. It is zero in a member that was not read.
	place unique.Handle[place]
	kind  object.Kind
}

// A place is where an object says that it is published, and by whom. A CRL names only its issuer.
type place struct {
	host      string
	directory string // "host/path/"
	issuer    string
}

func (f facts) where() place {
	if f.place == (unique.Handle[place]{}) {
		return place{}
	}
	return f.place.Value()
}

func (f facts) timeOr(otherwise int64) int64 {
	if f.time == noTime {
		return otherwise
	}
	return f.time
}

func (f facts) nameBytes() int {
	p := f.where()
	return len(p.host) + len(p.directory)
}

// An objectSet holds each object of one archive once, and parses it once. Its IDs depend
// on timing, so nothing may be ordered by them.
type objectSet struct {
	store   *dedupe.Store
	nesting int
	// forSpool is set for an rpkispool, whose order needs each object's whole place. An
	// initstate needs only the host.
	forSpool bool
	memory   *limits.Budget // the archive's share

	mu    sync.Mutex
	facts []facts // by ID
}

func (b *build) newObjectSet(forSpool bool) (*objectSet, error) {
	store, err := dedupe.New(b.Scratch)
	if err != nil {
		return nil, err
	}
	return &objectSet{store: store, nesting: b.limits.Nesting, forSpool: forSpool, memory: b.memory.Share()}, nil
}

func (s *objectSet) close() error {
	s.memory.Release()
	return s.store.Close()
}

// parse refuses only an object that nests too deep, with a *limits.Error.
func (s *objectSet) parse(data []byte) (facts, error) {
	info, err := object.Parse(data, s.nesting)
	if tooDeep, ok := errors.AsType[*limits.Error](err); ok {
		return facts{}, tooDeep
	}
	f := facts{time: noTime, kind: info.Kind}
	if err == nil && tarfile.HoldsTime(info.Time) {
		f.time = info.Time.Unix()
	}
	// A hostile object could make these huge. A host is longer than any that can be a
	// directory's name, with its port. Of the others only the start matters.
	const maxHost, maxDirectory, maxIssuer = 300, 255, 32
	host, _, _ := bytes.Cut(info.Directory, []byte("/"))
	p := place{host: startOf(host, maxHost)}
	if s.forSpool {
		p.directory = startOf(info.Directory, maxDirectory)
		p.issuer = startOf(info.Issuer, maxIssuer)
	}
	f.place = unique.Make(p)
	return f, nil
}

func startOf(text []byte, most int) string { return string(text[:min(len(text), most)]) }

// put stores an object, and counts a use of it.
func (s *objectSet) put(sum digest, data []byte, f facts) (dedupe.ID, error) {
	// Whoever finds the object in the store then waits here for its facts.
	s.mu.Lock()
	defer s.mu.Unlock()
	id, err := s.store.Put(sum, data)
	if err != nil {
		return 0, err
	}
	if int(id) == len(s.facts) {
		s.facts = append(s.facts, facts{})
	}
	s.facts[id] = f
	return id, nil
}

func (s *objectSet) factsOf(id dedupe.ID) facts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.facts[id]
}

// drop gives up a member's use of its object, if it has one. An object that only
// discarded members had is forgotten.
func (s *objectSet) drop(m *member) {
	if m.stored {
		m.stored = false
		s.store.Drop(m.object)
	}
}

func (s *objectSet) dropAll(members []member) {
	for i := range members {
		s.drop(&members[i])
	}
}

// A newObject is one that the set lacks. Its data lasts until the worker reads another.
type newObject struct {
	sum  digest
	data []byte
}

// readObject reads an object into the worker's buffer, and gives the member its facts,
// or leaves the member out. It returns nil unless the object is sound and new.
func (w *worker) readObject(m *member, load loadFunc) (*newObject, error) {
	if err := w.limits.CheckObject(m.size); err != nil {
		return nil, m.leaveOut(err)
	}
	var err error
	w.buf, err = load(w.buf, nil)
	if err != nil {
		return nil, err
	}
	if isAppleDouble(m.name, w.buf) {
		return nil, m.leaveOut(errNoData)
	}
	if id, known := w.objects.store.Find(w.buf, w.last); known {
		w.use(m, id)
		m.facts = w.objects.factsOf(id)
		return nil, nil
	}
	m.facts, err = w.objects.parse(w.buf)
	if err != nil {
		return nil, m.leaveOut(err)
	}
	return &newObject{sha256.Sum256(w.buf), w.buf}, nil
}

func (w *worker) storeObject(m *member, o *newObject) error {
	id, err := w.objects.put(o.sum, o.data, m.facts)
	if err != nil {
		return err
	}
	w.use(m, id)
	return nil
}

func (w *worker) use(m *member, id dedupe.ID) {
	m.object = id
	m.stored = true
	w.last = id
}

// sumOf returns the hash of an object that readObject has passed.
func (w *worker) sumOf(m *member, o *newObject) digest {
	if o != nil {
		return o.sum
	}
	return w.objects.store.Sum(m.object)
}

var errTwoContents = errors.New("the name has two contents; the longer, or else the one with the lower hash, is kept, and this one is not")
