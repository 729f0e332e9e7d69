package zframe

import (
	"bytes"
	"iter"
)

// Noise is the inside of RSA keys and signatures, which are nearly half of an RPKI
// object. It is neither indexed nor searched. A key that does repeat is still found,
// by its start.

// outsideNoise yields the ranges of positions that are not in noise, and have 8
// bytes after them.
func outsideNoise(data []byte) iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		end := len(data) - longGram + 1
		for at := 0; at < end; {
			skip, resume := nextNoise(data, at)
			if !yield(at, min(skip, end)) {
				return
			}
			at = resume
		}
	}
}

// edge bytes at either end of noise stay in the index, with what surrounds them.
const edge = longGram

// nextNoise returns the inside of the next DER value that is 256 or 257 bytes of
// INTEGER, BIT STRING or OCTET STRING, and holds no further structure.
func nextNoise(data []byte, at int) (from, to int) {
	const size = 256
	for at++; at+3+size < len(data); at++ {
		i := bytes.IndexByte(data[at:len(data)-3-size], 0x82)
		if i < 0 {
			break
		}
		at += i
		switch content := at + 3; string(data[at-1 : content]) {
		case "\x02\x82\x01\x01", "\x03\x82\x01\x01":
			return content + 1 + edge, content + 1 + size - edge
		case "\x04\x82\x01\x00":
			if data[content] != 0x30 || data[content+1] != 0x81 { // Otherwise it is a ROA's content, of just that size.
				return content + edge, content + size - edge
			}
		}
	}
	return len(data), len(data)
}
