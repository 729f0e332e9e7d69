// Package dedupe is the stage of a build that keeps each thing once: a Store has one
// copy of each object, and OnePerName decides which content a name gets.
//
// Eighteen nodes deliver nearly the same objects in nearly the same order, so nearly
// every object is a repeat. Only an object's first copy is hashed with SHA-256. Find
// knows the others by their GMAC under a key that is secret and new for each Store.
// That costs a quarter as much, and no choice of two objects gives them the same one
// with a chance above 2^-106.
package dedupe

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"sync"

	"rpkispool/internal/scratch"
)

// An ID names an object in one Store. IDs count up from 0, except that Put gives out
// those of dropped objects again.
type ID uint32

// A Store is a set of objects in a temporary file. It needs about 170 bytes of memory
// for each. It is safe for concurrent use.
type Store struct {
	file *scratch.File
	gmac cipher.AEAD

	mu            sync.Mutex
	bySum         map[[sha256.Size]byte]ID
	byFingerprint map[fingerprint]ID
	entries       []entry
	free          []ID
}

type fingerprint [16]byte

type entry struct {
	sum         [sha256.Size]byte
	fingerprint fingerprint
	blob        scratch.Blob
	uses        int // 0 once the object is dropped
}

// New returns an empty Store whose file lies in dir.
func New(dir string) (*Store, error) {
	var key [16]byte
	_, _ = rand.Read(key[:]) // cannot fail
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	gmac, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	file, err := scratch.Create(dir)
	if err != nil {
		return nil, err
	}
	return &Store{file: file, gmac: gmac, bySum: map[[sha256.Size]byte]ID{}, byFingerprint: map[fingerprint]ID{}}, nil
}

// nonce can be the same for all objects, since no fingerprint leaves the Store.
var nonce [12]byte

func (s *Store) fingerprint(data []byte) fingerprint {
	return fingerprint(s.gmac.Seal(nil, nonce[:], nil, data))
}

// Find returns the object with these bytes, and counts a use of it. It looks first at
// the object that was stored after the given one, which spares most searches.
func (s *Store) Find(data []byte, after ID) (ID, bool) {
	wanted := s.fingerprint(data)
	s.mu.Lock()
	defer s.mu.Unlock()
	id := after + 1
	if int(id) >= len(s.entries) || s.entries[id].uses == 0 || s.entries[id].fingerprint != wanted {
		var known bool
		id, known = s.byFingerprint[wanted]
		if !known {
			return 0, false
		}
	}
	s.entries[id].uses++
	return id, true
}

// Lookup finds the object with this SHA-256.
func (s *Store) Lookup(sum [sha256.Size]byte) (ID, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	id, ok := s.bySum[sum]
	return id, ok
}

// Put stores data, whose SHA-256 is sum, unless it is there already, and counts a use
// of it. The caller does the hashing, so that it can do so on many cores.
func (s *Store) Put(sum [sha256.Size]byte, data []byte) (ID, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id, ok := s.bySum[sum]; ok {
		s.entries[id].uses++
		return id, nil
	}
	blob, err := s.file.Put(data)
	if err != nil {
		return 0, err
	}
	id := s.nextID()
	s.entries[id] = entry{sum: sum, fingerprint: s.fingerprint(data), blob: blob, uses: 1}
	s.bySum[sum] = id
	s.byFingerprint[s.entries[id].fingerprint] = id
	return id, nil
}

func (s *Store) nextID() ID {
	if last := len(s.free) - 1; last >= 0 {
		id := s.free[last]
		s.free = s.free[:last]
		return id
	}
	s.entries = append(s.entries, entry{})
	return ID(len(s.entries) - 1)
}

// Drop takes back one use of an object. With its last use the Store forgets the
// object, though its bytes stay in the file.
func (s *Store) Drop(id ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := &s.entries[id]
	e.uses--
	if e.uses == 0 {
		delete(s.bySum, e.sum)
		delete(s.byFingerprint, e.fingerprint)
		s.free = append(s.free, id)
	}
}

func (s *Store) entry(id ID) entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.entries[id]
}

// Get returns an object's bytes, in buf if that has room.
func (s *Store) Get(id ID, buf []byte) ([]byte, error) { return s.file.Get(s.entry(id).blob, buf) }

// Sum returns an object's SHA-256.
func (s *Store) Sum(id ID) [sha256.Size]byte { return s.entry(id).sum }

// Size returns an object's length in bytes.
func (s *Store) Size(id ID) int { return s.entry(id).blob.Size() }

// Close removes the store's file.
func (s *Store) Close() error { return s.file.Close() }
