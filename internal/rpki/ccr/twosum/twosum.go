// Package twosum takes the SHA-256 of two messages at once. Each round of one
// message must wait for the round before, which leaves a processor's SHA unit
// idle for half the time; a second message fills it.
package twosum

import (
	"crypto/sha256"
	"encoding"
	"encoding/binary"
)

// A state is the eight words between two blocks.
type state [8]uint32

var initial = state{0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19}

// Sum returns the hashes of a and b, as sha256.Sum256 would.
func Sum(a, b []byte) (sumA, sumB [sha256.Size]byte) {
	shared := min(len(a), len(b)) &^ (sha256.BlockSize - 1)
	if !available || shared == 0 {
		return sha256.Sum256(a), sha256.Sum256(b)
	}
	states := [2]state{initial, initial}
	const step = 256 << 10 // assembly cannot be preempted
	for at := 0; at < shared; at += step {
		blocks(&states, &a[at], &b[at], min(step, shared-at))
	}
	return states[0].finish(a, shared), states[1].finish(b, shared)
}

// finish has the standard library go on from the state after message[:done].
func (s *state) finish(message []byte, done int) [sha256.Size]byte {
	saved := []byte("sha\x03") // the form of MarshalBinary, which every release of Go reads
	for _, word := range s {
		saved = binary.BigEndian.AppendUint32(saved, word)
	}
	saved = binary.BigEndian.AppendUint64(append(saved, make([]byte, sha256.BlockSize)...), uint64(done))
	h := sha256.New()
	if h.(encoding.BinaryUnmarshaler).UnmarshalBinary(saved) != nil {
		return sha256.Sum256(message)
	}
	h.Write(message[done:])
	return [sha256.Size]byte(h.Sum(nil))
}
