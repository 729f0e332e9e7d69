// Package span says which bytes of an object a ranged read means.
package span

import (
	"fmt"
	"math"
)

// A Span is the arguments of storage.RangeReader's OpenRange.
type Span struct{ Offset, Length int64 }

// Whole is all of an object.
var Whole = Span{Length: -1}

// Within returns the first byte of s in an object, and the byte after its last.
func (s Span) Within(size int64) (start, end int64) {
	if s.Offset < 0 {
		return max(0, size+s.Offset), size
	}
	start = min(s.Offset, size)
	if s.Length < 0 {
		return start, size
	}
	return start, start + min(s.Length, size-start)
}

// Header returns HTTP's Range for s, or "" for the whole. It cannot ask for less
// than a byte.
func (s Span) Header() string {
	switch {
	case s.Offset < 0:
		return fmt.Sprintf("bytes=%d", s.Offset)
	case s.Length >= 0 && s.Length < math.MaxInt64-s.Offset:
		return fmt.Sprintf("bytes=%d-%d", s.Offset, s.Offset+max(s.Length, 1)-1)
	case s.Offset > 0:
		return fmt.Sprintf("bytes=%d-", s.Offset)
	}
	return ""
}
