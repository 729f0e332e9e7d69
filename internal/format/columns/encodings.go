package columns

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// The decoders here are told how many values to make, and make no more, whatever the
// data says. The encodings are those of Parquet's Encodings.md.

// cutSized returns the bytes that follow their 4-byte length, and the rest.
func cutSized(data []byte) (content, rest []byte, ok bool) {
	const lengthSize = 4
	if len(data) < lengthSize {
		return nil, nil, false
	}
	length, data := binary.LittleEndian.Uint32(data), data[lengthSize:]
	if int64(length) > int64(len(data)) {
		return nil, nil, false
	}
	return data[:length], data[length:], true
}

// readLevels returns a page's levels of one kind, in buf if that has room, and the rest of the page.
func readLevels(buf []int32, page []byte, highest, count int) (levels []int32, rest []byte, err error) {
	runs, rest, ok := cutSized(page)
	if !ok {
		return buf, nil, errMalformed
	}
	levels, err = appendRuns(buf[:0], runs, bits.Len(uint(highest)), count)
	return levels, rest, err
}

// appendRuns decodes runs that each repeat one value, or pack values in groups of eight.
func appendRuns(dst []int32, data []byte, width, count int) ([]int32, error) {
	const maxWidth = 32
	if width > maxWidth {
		return dst, errMalformed
	}
	dst = slices.Grow(dst, count)
	for count > 0 {
		in := varints{data: data}
		header := in.unsigned()
		length, isPacked := int(min(header>>1, 1<<31)), header&1 == 1
		size := (width + 7) / 8
		if isPacked {
			size = length * width
			length *= 8
		}
		if in.failed || length == 0 || size > len(in.data) {
			return dst, errMalformed
		}
		run := dst[len(dst):][:min(length, count)]
		if isPacked {
			for i := range run {
				run[i] = int32(unpack(in.data, i, width))
			}
		} else {
			repeated := int32(unpack(in.data, 0, width))
			for i := range run {
				run[i] = repeated
			}
		}
		dst = dst[:len(dst)+len(run)]
		count -= len(run)
		data = in.data[size:]
	}
	return dst, nil
}

// unpack returns the ith value of a width, least significant bit first. The data must hold it.
func unpack(data []byte, i, width int) uint64 {
	const fastWidth = 56 // Such a value lies within eight bytes, wherever it starts.
	at := i * width
	if width <= fastWidth && at/8+8 <= len(data) {
		return binary.LittleEndian.Uint64(data[at/8:]) >> (at % 8) & (1<<width - 1)
	}
	var value uint64
	for bit := range width {
		value |= uint64(data[(at+bit)/8]>>((at+bit)%8)&1) << bit
	}
	return value
}

// appendDeltas decodes numbers that are stored as differences, in blocks of miniblocks.
// It returns the data that follows them.
func appendDeltas(dst []int64, data []byte, count int) (_ []int64, rest []byte, _ error) {
	const maxBlock, maxWidth = 1 << 16, 64
	in := varints{data: data}
	blockSize := in.unsigned()
	miniblocks := in.unsigned()
	total := in.unsigned()
	value := in.signed()
	if in.failed || total != uint64(count) || blockSize > maxBlock || miniblocks == 0 || blockSize/miniblocks < 8 {
		return dst, nil, errMalformed
	}
	perMiniblock := int(blockSize / miniblocks)
	end := len(dst) + count
	dst = append(slices.Grow(dst, count), value)
	for len(dst) < end {
		least := in.signed()
		for _, width := range in.bytes(int(miniblocks)) {
			if len(dst) == end {
				break
			}
			packed := in.bytes((perMiniblock*int(width) + 7) / 8)
			if in.failed || width > maxWidth {
				return dst, nil, errMalformed
			}
			for i := range min(perMiniblock, end-len(dst)) {
				value += least + int64(unpack(packed, i, int(width)))
				dst = append(dst, value)
			}
		}
		if in.failed {
			return dst, nil, errMalformed
		}
	}
	return dst, in.data, nil
}

// varints reads from data, and remembers whether that has ever failed.
type varints struct {
	data   []byte
	failed bool
}

func (v *varints) unsigned() uint64 {
	value, size := binary.Uvarint(v.data)
	if size <= 0 {
		v.failed = true
		return 0
	}
	v.data = v.data[size:]
	return value
}

// signed undoes the zigzag encoding.
func (v *varints) signed() int64 {
	zigzag := v.unsigned()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

func (v *varints) bytes(n int) []byte {
	if n > len(v.data) {
		v.failed = true
		return nil
	}
	taken := v.data[:n]
	v.data = v.data[n:]
	return taken
}
