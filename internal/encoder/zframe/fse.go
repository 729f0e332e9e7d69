package zframe

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// A bitWriter appends bits, the least significant first.
type bitWriter struct {
	out  []byte
	bits uint64
	n    uint8
}

// put appends the low n bits of v; n is at most 32.
func (w *bitWriter) put(v uint32, n uint8) {
	w.bits |= uint64(v) & (1<<(n&63) - 1) << (w.n & 63)
	w.n += n
	if w.n >= 32 {
		w.out = binary.LittleEndian.AppendUint32(w.out, uint32(w.bits))
		w.bits >>= 32
		w.n -= 32
	}
}

func (w *bitWriter) finish() []byte {
	for n := int(w.n); n > 0; n -= 8 {
		w.out = append(w.out, byte(w.bits))
		w.bits >>= 8
	}
	return w.out
}

// How a block gives the table of a stream.
const (
	modeSingle = 1
	modeTable  = 2
	modeRepeat = 3
)

const (
	minTableLog = 5
	maxCodes    = 64
)

var maxTableLog = [streams]uint8{9, 8, 9}

// An fseTable encodes one stream's codes (RFC 8878, 4.1).
type fseTable struct {
	log         uint8 // 0 if there is a single code, which takes no bits
	shares      [maxCodes]uint16
	first       [maxCodes]uint16 // Each code's states start here.
	states      [1 << 9]uint16
	description []byte
}

func (t *fseTable) mode() byte {
	if t.log == 0 {
		return modeSingle
	}
	return modeTable
}

// build makes the cheapest table for the counts. Each block pays for a state, so
// many blocks with few sequences are better off with a small table.
func (t *fseTable) build(counts *histogram, maxLog uint8, blocks int) {
	used, last := 0, 0
	for code, c := range counts[:maxCodes] {
		if c > 0 {
			used++
			last = code
		}
	}
	if used == 1 {
		t.log = 0
		t.description = append(t.description[:0], byte(last))
		return
	}
	best := int64(math.MaxInt64)
	for log := max(minTableLog, uint8(bits.Len(uint(used-1)))); log <= maxLog; log++ {
		shares := apportion(counts, log)
		t.description = describe(t.description[:0], shares[:last+1], log)
		cost := int64(8*len(t.description)+blocks*int(log)) << logScale
		for code, share := range shares {
			if share > 0 {
				cost += int64(counts[code]) * (int64(log)<<logScale - log2(uint32(share)))
			}
		}
		if cost < best {
			best = cost
			t.log = log
			t.shares = shares
		}
	}
	t.description = describe(t.description[:0], t.shares[:last+1], t.log)
	t.spread()
}

// apportion divides 2^log states among the codes that occur, at least one each.
func apportion(counts *histogram, log uint8) (shares [maxCodes]uint16) {
	total, left := uint64(counts.total()), 1<<log
	for code, c := range counts[:maxCodes] {
		if c > 0 {
			shares[code] = uint16(max(1, uint64(c)<<log/total))
			left -= int(shares[code])
		}
	}
	// Share out the rest one at a time, where it gains most or loses least.
	for left != 0 {
		change := max(-1, min(left, 1))
		best, bestGain := 0, int64(math.MinInt64)
		for code, share := range shares {
			if next := int(share) + change; share > 0 && next > 0 {
				if gain := int64(counts[code]) * (log2(uint32(next)) - log2(uint32(share))); gain > bestGain {
					best = code
					bestGain = gain
				}
			}
		}
		shares[best] = uint16(int(shares[best]) + change)
		left -= change
	}
	return shares
}

// describe appends a table's description. The last share is not zero.
func describe(dst []byte, shares []uint16, log uint8) []byte {
	w := bitWriter{out: dst}
	w.put(uint32(log-minTableLog), 4)
	left := uint32(1) << log
	for code := 0; code < len(shares); code++ {
		// The value is one of left+2. The smallest take a bit less than the others.
		value, width := uint32(shares[code])+1, uint8(bits.Len32(left+1))
		switch short := 1<<width - (left + 2); {
		case value < short:
			w.put(value, width-1)
		case value < 1<<(width-1):
			w.put(value, width)
		default:
			w.put(value+short, width)
		}
		left -= uint32(shares[code])
		if shares[code] > 0 {
			continue
		}
		zeros := uint32(0)
		for ; shares[code+1] == 0; code++ {
			zeros++
		}
		for ; zeros >= 3; zeros -= 3 {
			w.put(3, 2)
		}
		w.put(zeros, 2)
	}
	return w.finish()
}

// spread deals out the states as a decoder does.
func (t *fseTable) spread() {
	size := 1 << t.log
	var owner [len(t.states)]uint8
	at, sum := 0, uint16(0)
	for code, share := range t.shares {
		t.first[code] = sum
		sum += share
		for range share {
			owner[at] = uint8(code)
			at = (at + size/2 + size/8 + 3) % size
		}
	}
	next := t.first
	for state, code := range owner[:size] {
		t.states[next[code]] = uint16(size + state)
		next[code]++
	}
}

// start returns a state that stands for code.
func (t *fseTable) start(code uint8) uint32 { return uint32(t.states[t.first[code]]) }

// encode writes what takes a decoder from a state of code to state, and returns
// that earlier state.
func (t *fseTable) encode(w *bitWriter, state uint32, code uint8) uint32 {
	if t.log == 0 {
		return 0
	}
	share := uint32(t.shares[code])
	n := t.log + 1 - uint8(bits.Len32(share))
	if state>>n < share {
		n--
	}
	w.put(state, n)
	return uint32(t.states[uint32(t.first[code])+state>>n-share])
}
