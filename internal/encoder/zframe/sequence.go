package zframe

import "math/bits"

// A sequence is some literals and then a match.
type sequence struct {
	literals, length uint32
	// distance becomes the format's offset value when the sequence is put in a block.
	distance uint32
}

// The three streams of codes in a block, in the order of their tables.
const (
	literalLengths = iota
	offsets
	matchLengths
	streams
)

// A lengthCode maps lengths to codes with extra bits (RFC 8878, 3.1.1.3.2.1.1).
type lengthCode struct {
	extraBits []uint8
	base      []uint32
	small     [128]uint8
	largeCode uint8 // the code of 128
}

var (
	literalLengthCode = newLengthCode(16, 1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16)
	// matchLengthCode codes a length less MinCopy.
	matchLengthCode = newLengthCode(32, 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16)
)

func newLengthCode(exact int, extraBits ...uint8) *lengthCode {
	c := &lengthCode{extraBits: append(make([]uint8, exact), extraBits...)}
	next := uint32(0)
	for code, n := range c.extraBits {
		c.base = append(c.base, next)
		if next == 128 {
			c.largeCode = uint8(code)
		}
		for v := next; v < min(next+1<<n, 128); v++ {
			c.small[v] = uint8(code)
		}
		next += 1 << n
	}
	return c
}

// code returns the code of v. A length that no block could hold gets the last.
func (c *lengthCode) code(v uint32) uint8 {
	if v < 128 {
		return c.small[v]
	}
	return c.largeCode + uint8(min(bits.Len32(v), 17)-8)
}

func offsetCode(value uint32) uint8 { return uint8(bits.Len32(value) - 1) }

// repeats are the three recent distances. A job does not know those of the job
// before it, so it starts with zeros, which no match can have.
type repeats struct{ first, second, third uint32 }

// value returns the offset value for a match.
func (r repeats) value(distance uint32, afterLiterals bool) uint32 {
	shift := uint32(0)
	if afterLiterals {
		shift = 1
	}
	switch {
	case distance == r.first && afterLiterals:
		return 1
	case distance == r.second:
		return 1 + shift
	case distance == r.third:
		return 2 + shift
	case distance+1 == r.first && !afterLiterals:
		return 3
	}
	return distance + 3
}

// after returns the repeats after a match.
func (r repeats) after(distance uint32, afterLiterals bool) repeats {
	switch {
	case distance == r.first && afterLiterals:
		return r
	case distance == r.second:
		return repeats{distance, r.first, r.third}
	}
	return repeats{distance, r.first, r.second}
}
