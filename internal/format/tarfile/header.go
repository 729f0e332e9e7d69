// Package tarfile writes the archives' one form of tar, and reads the many forms
// that people make. Unlike archive/tar, on which it relies for all but plain
// headers, it tells a cut tar from a whole one, reads on past an end marker, and
// checks the compressor's checksum.
package tarfile

import (
	"encoding/binary"
	"strconv"
	"strings"
	"time"
)

// BlockSize is the unit of a tar.
const BlockSize = 512

// Offsets of the header's fields.
const (
	nameEnd     = 100
	sizeAt      = 124
	mtimeAt     = 136
	checksumAt  = 148
	typeAt      = 156
	magicAt     = 257
	prefixAt    = 345
	prefixEnd   = 500
	ustarMagic  = "ustar\x0000"
	gnuMagic    = "ustar  \x00"
	largestTime = 1<<33 - 1 // eleven octal digits
)

// MaxSize is the size of the largest member that ustar can hold.
const MaxSize = 1<<33 - 1

var (
	zeros    [2 * BlockSize]byte
	template = func() (b [BlockSize]byte) {
		copy(b[nameEnd:], "0000644\x000000000\x000000000\x00")
		copy(b[magicAt:], ustarMagic)
		copy(b[prefixAt-16:], "0000000\x000000000\x00") // the device numbers
		return b
	}()
)

// HoldsTime reports whether a header can hold t: from 1970 to 2242.
func HoldsTime(t time.Time) bool { return t.Unix() >= 0 && t.Unix() <= largestTime }

// Padding returns the zeros that follow a member of this size. Do not change them.
func Padding(size int64) []byte { return zeros[:-size&(BlockSize-1)] }

// End returns the marker that ends a tar. Do not change it.
func End() []byte { return zeros[:] }

// AppendHeader appends the header of a regular file with mode 0644 and owner
// 0:0. It is ustar, after a pax path record if the name does not fit. The size
// is at most MaxSize, and mtime, in seconds, passes HoldsTime.
func AppendHeader(dst []byte, name string, size, mtime int64) []byte {
	prefix, rest, fits := split(name)
	if !fits {
		record := paxPath(name)
		dst = appendBlock(dst, "", "PaxHeader", 'x', int64(len(record)), mtime)
		dst = append(append(dst, record...), Padding(int64(len(record)))...)
		// A reader without pax gets the name's start, as a file, not a directory.
		rest = strings.TrimRight(name[:min(len(name), nameEnd)], "/")
	}
	return appendBlock(dst, prefix, rest, '0', size, mtime)
}

// split divides an ASCII name over the prefix and name fields.
func split(name string) (prefix, rest string, fits bool) {
	var union byte
	for i := range len(name) {
		union |= name[i]
	}
	if union >= 0x80 {
		return "", "", false
	}
	if len(name) <= nameEnd {
		return "", name, true
	}
	i := strings.LastIndexByte(name[:min(len(name), prefixEnd-prefixAt+1)], '/')
	if i <= 0 || len(name)-i-1 > nameEnd {
		return "", "", false
	}
	return name[:i], name[i+1:], true
}

// paxPath returns a path record, which starts with its own length.
func paxPath(name string) string {
	body := " path=" + name + "\n"
	length := len(body)
	for length != len(body)+len(strconv.Itoa(length)) {
		length++
	}
	return strconv.Itoa(length) + body
}

func appendBlock(dst []byte, prefix, name string, typeflag byte, size, mtime int64) []byte {
	dst = append(dst, template[:]...)
	b := (*[BlockSize]byte)(dst[len(dst)-BlockSize:])
	copy(b[:nameEnd], name)
	copy(b[prefixAt:prefixEnd], prefix)
	putOctal(b[sizeAt:mtimeAt-1], size)
	putOctal(b[mtimeAt:checksumAt-1], mtime)
	b[typeAt] = typeflag
	putOctal(b[checksumAt:checksumAt+6], checksum(b))
	b[typeAt-1] = ' '
	return dst
}

func putOctal(field []byte, n int64) {
	for i := len(field) - 1; i >= 0; i-- {
		field[i] = '0' + byte(n&7)
		n >>= 3
	}
}

// checksum sums a header's bytes, with spaces in place of the checksum field.
func checksum(b *[BlockSize]byte) int64 {
	const even = 0x00ff00ff00ff00ff
	var lanes uint64 // four sums of 128 bytes each, which cannot overflow 16 bits
	for i := 0; i < BlockSize; i += 8 {
		word := binary.LittleEndian.Uint64(b[i:])
		lanes += word&even + word>>8&even
	}
	sum := int64(lanes&0xffff + lanes>>16&0xffff + lanes>>32&0xffff + lanes>>48)
	for _, c := range b[checksumAt:typeAt] {
		sum += ' ' - int64(c)
	}
	return sum
}

// NameOffset returns where the name starts in a ustar header: in the prefix
// field if that is used, else at 0.
func NameOffset(header []byte) int {
	if header[prefixAt] != 0 {
		return prefixAt
	}
	return 0
}
