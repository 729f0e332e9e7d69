// Package twosum takes the SHA-256 of two messages at once, and on request the XXH64
// of the first. Each round of one message must wait for the round before, which leaves
// a processor's SHA unit idle for half the time, and its multiplier for all of it.
package twosum

import (
	"crypto/sha256"
	"encoding"
	"encoding/binary"
	"hash"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// Sum returns the hashes of a and b, as sha256.Sum256 would.
func Sum(a, b []byte) (sumA, sumB [sha256.Size]byte) {
	h := &Hash{sha: newSHA()}
	sumB = h.WriteBeside(a, b)
	return h.SHA256(), sumB
}

// A Hash is the libraries' SHA-256 and XXH64 of a message.
type Hash struct {
	sha  savable
	xxh  *xxhash.Digest // nil for Sum
	size uint64
}

type savable interface {
	hash.Hash
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func newSHA() savable { return sha256.New().(savable) }

// New returns the Hash of an empty message.
func New() *Hash { return &Hash{sha: newSHA(), xxh: xxhash.New()} }

// Write adds p to the message.
func (h *Hash) Write(p []byte) {
	h.size += uint64(len(p))
	for piece := range slices.Chunk(p, 64<<10) { // it stays in the cache for the second hash
		if h.sha.Write(piece); h.xxh != nil {
			_, _ = h.xxh.Write(piece) // cannot fail
		}
	}
}

// SHA256 returns that hash of the message so far.
func (h *Hash) SHA256() [sha256.Size]byte { return [sha256.Size]byte(h.sha.Sum(nil)) }

// XXH64 returns that hash of the message so far.
func (h *Hash) XXH64() uint64 { return h.xxh.Sum64() }

// WriteBeside adds p to the message, and returns the SHA-256 of other.
func (h *Hash) WriteBeside(p, other []byte) [sha256.Size]byte {
	open := min(len(p), int(-h.size%sha256.BlockSize))
	h.Write(p[:open])
	p = p[open:]
	second := newSHA()
	if n := min(len(p), len(other)) &^ (sha256.BlockSize - 1); available && n > 0 {
		h.advance(second, p[:n], other[:n])
		p, other = p[n:], other[n:]
	}
	h.Write(p)
	second.Write(other)
	return [sha256.Size]byte(second.Sum(nil))
}

// states are the hashes' words between two blocks.
type states struct {
	sha    [2][8]uint32
	xxh    [4]uint64
	hasXXH bool
}

// advance takes the words out of the libraries' hashes, runs whole blocks through
// them, and puts them back. In a saved hash, whose form later releases must still
// read, a magic number comes first and then the words. The message's size follows
// them in an XXH64, and comes last in a SHA-256. No step can fail on such forms.
func (h *Hash) advance(second savable, a, b []byte) {
	const magic = 4
	h.size += uint64(len(a))
	s := states{hasXXH: h.xxh != nil}
	for i, sha := range [...]savable{h.sha, second} {
		saved, _ := sha.MarshalBinary()
		_, _ = binary.Decode(saved[magic:], binary.BigEndian, s.sha[i][:])
		size := saved[len(saved)-8:]
		binary.BigEndian.PutUint64(size, binary.BigEndian.Uint64(size)+uint64(len(a)))
		defer func() {
			_, _ = binary.Encode(saved[magic:], binary.BigEndian, s.sha[i][:])
			_ = sha.UnmarshalBinary(saved)
		}()
	}
	if s.hasXXH {
		saved, _ := h.xxh.MarshalBinary()
		_, _ = binary.Decode(saved[magic:], binary.LittleEndian, s.xxh[:])
		defer func() {
			_, _ = binary.Encode(saved[magic:], binary.LittleEndian, append(s.xxh[:], h.size))
			_ = h.xxh.UnmarshalBinary(saved)
		}()
	}
	const step = 256 << 10 // assembly cannot be preempted
	for at := 0; at < len(a); at += step {
		blocks(&s, &a[at], &b[at], min(step, len(a)-at))
	}
}
