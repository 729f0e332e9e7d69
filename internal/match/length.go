package match

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// Prefix returns the length of the longest common prefix of a and b.
func Prefix(a, b []byte) int {
	n := min(len(a), len(b))
	a = a[:n]
	b = b[:n]
	i := 0
	for i+8 <= n {
		if x := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); x != 0 {
			return i + bits.TrailingZeros64(x)/8
		}
		i += 8
		if i == 128 {
			i = skipEqual(a, b, i)
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// skipEqual passes over a long match with bytes.Equal, which uses vectors.
func skipEqual(a, b []byte, i int) int {
	for _, step := range [...]int{2048, 128} {
		for i+step <= len(a) && bytes.Equal(a[i:i+step], b[i:i+step]) {
			i += step
		}
	}
	return i
}

// Suffix returns the length of the longest common suffix of a and b.
func Suffix(a, b []byte) int {
	n := min(len(a), len(b))
	a = a[len(a)-n:]
	b = b[len(b)-n:]
	i := n
	for ; i >= 8; i -= 8 {
		if x := binary.LittleEndian.Uint64(a[i-8:]) ^ binary.LittleEndian.Uint64(b[i-8:]); x != 0 {
			return n - i + bits.LeadingZeros64(x)/8
		}
	}
	for i > 0 && a[i-1] == b[i-1] {
		i--
	}
	return n - i
}
