package zframe

import (
	"encoding/binary"

	"github.com/klauspost/compress/huff0"
)

// The types of a block's literals section (RFC 8878, 3.1.1.3.1).
const (
	rawLiterals      = 0
	huffmanLiterals  = 2
	treelessLiterals = 3 // with the code of an earlier block
)

// appendLiterals appends a literals section: coded if that is shorter, else raw.
func (w *blockWriter) appendLiterals(dst []byte, b block) []byte {
	literals := b.literals
	if !b.raw {
		if coded, ok := w.appendCoded(dst, literals); ok {
			return coded
		}
	}
	switch n := len(literals); {
	case n < 1<<5:
		dst = append(dst, byte(n<<3))
	case n < 1<<12:
		dst = append(dst, byte(n<<4|1<<2), byte(n>>4))
	default:
		dst = append(dst, byte(n<<4|3<<2), byte(n>>4), byte(n>>12))
	}
	return append(dst, literals...)
}

func (w *blockWriter) appendCoded(dst, literals []byte) ([]byte, bool) {
	if w.huffmanState == noCode || len(literals) < 8 {
		return nil, false
	}
	// The header's format gives the width of its two sizes; only the first has one stream.
	compress, format, width := huff0.Compress4X, 3, 18
	switch {
	case len(literals) < 1<<10:
		compress = huff0.Compress1X
		format = 0
		width = 10
	case len(literals) < 1<<14:
		format = 2
		width = 14
	}
	w.huffman.Reuse = huff0.ReusePolicyMust
	headerSize, kind := (4+2*width)/8, treelessLiterals
	start := len(dst)
	dst = append(dst, make([]byte, headerSize)...)
	var err error
	if w.huffmanState == codeUnsent {
		dst, err = w.huffman.AppendTable(dst)
		if err != nil {
			w.huffmanState = noCode
			return nil, false
		}
		kind = huffmanLiterals
	}
	coded, _, err := compress(literals, &w.huffman)
	size := len(dst) - start - headerSize + len(coded)
	// The description may cost more than this block gains: later ones share it.
	if err != nil || len(coded)+2 >= len(literals) || size >= 1<<width {
		return nil, false
	}
	w.huffmanState = codeSent
	var header [8]byte
	binary.LittleEndian.PutUint64(header[:], uint64(kind|format<<2)|uint64(len(literals))<<4|uint64(size)<<(4+width))
	copy(dst[start:], header[:headerSize])
	return append(dst, coded...), true
}
