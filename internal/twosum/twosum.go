// Package twosum takes the SHA-256 of two messages at once. Each round of one
// message must wait for the round before, which leaves a processor's SHA unit idle
// for half the time. The rounds of a second message fill those gaps.
package twosum

import (
	"crypto/sha256"
	"encoding/binary"
)

// Sum returns the hashes of a and b, as sha256.Sum256 would.
func Sum(a, b []byte) (sumA, sumB [sha256.Size]byte) {
	// The kernel is a little slower than the library at one message, so it pays
	// only if the shorter one is of some size.
	shorter, longer := min(len(a), len(b)), max(len(a), len(b))
	if !available || shorter < longer/4 {
		return sha256.Sum256(a), sha256.Sum256(b)
	}
	both := states{initial, initial}
	shared := wholeBlocks(shorter)
	both.advance(a[:shared], b[:shared])
	return finish(both[0], a, shared), finish(both[1], b, shared)
}

// A state is the eight words of a SHA-256 between two blocks.
type state [8]uint32

// states has one for each message. The kernel knows this layout.
type states [2]state

// initial is the state before the first block (FIPS 180-4, section 5.3.3).
var initial = state{0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19}

func wholeBlocks(size int) int { return size - size%sha256.BlockSize }

// advance hashes a and b, which have the same number of whole blocks.
func (s *states) advance(a, b []byte) {
	const step = 256 << 10 // Assembly cannot be preempted, so each call is kept short.
	for at := 0; at < len(a); at += step {
		blocks(s, &a[at], &b[at], min(step, len(a)-at))
	}
}

// finish returns the hash of a message whose first done bytes have led to s. The
// rest has no partner, so it goes through both halves of the kernel.
func finish(s state, message []byte, done int) (sum [sha256.Size]byte) {
	both := states{s, s}
	end := wholeBlocks(len(message))
	both.advance(message[done:end], message[done:end])
	last := pad(message[end:], len(message))
	both.advance(last, last)
	for i, word := range both[0] {
		binary.BigEndian.PutUint32(sum[4*i:], word)
	}
	return sum
}

// pad returns the last one or two blocks of a message of the given size: its tail,
// a one bit, zeros, and the size in bits.
func pad(tail []byte, size int) []byte {
	const sizeField = 8
	last := make([]byte, wholeBlocks(len(tail)+sizeField)+sha256.BlockSize)
	copy(last, tail)
	last[len(tail)] = 0x80
	binary.BigEndian.PutUint64(last[len(last)-sizeField:], uint64(size)*8)
	return last
}
