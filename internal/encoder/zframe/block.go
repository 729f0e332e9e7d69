package zframe

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/compress/huff0"
)

const (
	maxBlock = 128 << 10
	// A block must not encode to more than maxBlock either, and there is no
	// falling back to a raw one, since the bytes of a copy are not at hand. So its
	// literals and its sequences, at their worst, stay within maxPayload.
	maxPayload      = maxBlock - 1024
	worstSequence   = 11 // bytes, for 26 bits of states and 59 extra bits
	rawBlock        = 0
	compressedBlock = 2
)

// keepWhole is the room that a block gives up rather than split a match, which
// would cost a sequence more.
const keepWhole = 48 << 10

// A block is a range of the writer's sequences and of the job's literals.
type block struct {
	sequences []sequence
	literals  []byte
	raw       bool // Its literals are then not coded.
}

// A blockWriter entropy-codes a job's sequences.
type blockWriter struct {
	sequences []sequence
	blocks    []block
	divider   divider
	tables    [streams]fseTable
	huffman   huff0.Scratch
	// huffmanState says whether there is a code for the literals, and whether a
	// block has carried its description.
	huffmanState uint8
}

const (
	noCode = iota
	codeUnsent
	codeSent
)

// appendBlocks appends the blocks for sequences and literals. The last sequence
// may lack a match.
func (w *blockWriter) appendBlocks(dst []byte, sequences []sequence, literals []byte) []byte {
	w.split(sequences, literals)
	var plans [streams][]span
	for s := range plans {
		count := func(b block, h *histogram) int { return countCodes(h, b.sequences, s) }
		plans[s] = plan(w.blocks, count, minCodes, codeTableBits)
	}
	literalPlan := plan(w.blocks, countCoded, minLiterals, huffmanTableBits)
	var unsent [streams]bool
	for i, b := range w.blocks {
		for s, p := range plans {
			if len(p) > 0 && p[0].first == i {
				w.tables[s].build(&p[0].counts, maxTableLog[s], p[0].blocks)
				plans[s] = p[1:]
				unsent[s] = true
			}
		}
		if len(literalPlan) > 0 && literalPlan[0].first == i {
			w.huffmanState = noCode
			if w.huffman.BuildCTable((*[256]uint32)(&literalPlan[0].counts)) == nil {
				w.huffmanState = codeUnsent
			}
			literalPlan = literalPlan[1:]
		}
		start := len(dst)
		dst = w.appendLiterals(append(dst, 0, 0, 0), b)
		dst = w.appendSequences(dst, b.sequences, &unsent)
		kind := compressedBlock
		if len(b.sequences) == 0 && len(dst)-start-3 >= len(b.literals) && dst[start+3]&3 == rawLiterals {
			kind = rawBlock
			dst = append(dst[:start+3], b.literals...)
		}
		header := (len(dst)-start-3)<<3 | kind<<1
		dst[start], dst[start+1], dst[start+2] = byte(header), byte(header>>8), byte(header>>16)
	}
	return dst
}

// split divides the sequences into blocks, and gives them their offset values.
func (w *blockWriter) split(sequences []sequence, literals []byte) {
	w.sequences = w.sequences[:0]
	w.blocks = w.blocks[:0]
	var (
		recent        repeats
		first, taken  int // the open block's first sequence, and its number of literals
		room, payload = uint32(maxBlock), uint32(maxPayload)
		raw           bool
	)
	end := func() {
		w.blocks = append(w.blocks, block{w.sequences[first:], literals[:taken], raw})
		first = len(w.sequences)
		literals = literals[taken:]
		taken = 0
		room = maxBlock
		payload = maxPayload
	}
	// place takes literals, and returns how many of them fall in the open block.
	place := func(n uint32) uint32 {
		for fit := min(room, payload); n > fit; fit = maxPayload {
			taken += int(fit)
			n -= fit
			end()
		}
		taken += int(n)
		room -= n
		payload -= n
		return n
	}
	for i, nextRaw := range w.divider.divide(sequences, literals) {
		if nextRaw != raw && room < maxBlock {
			end()
		}
		s := sequences[i]
		raw = nextRaw
		s.literals = place(s.literals)
		for s.length > 0 {
			n := s.length
			if n > room {
				n = min(room, s.length-MinCopy)
			}
			if n < MinCopy || payload < worstSequence || n < s.length && room < keepWhole {
				end()
				s.literals = 0
				continue
			}
			w.sequences = append(w.sequences, sequence{s.literals, n, recent.value(s.distance, s.literals > 0)})
			recent = recent.after(s.distance, s.literals > 0)
			room -= n
			payload -= worstSequence
			s.literals = 0
			s.length -= n
		}
	}
	if room < maxBlock {
		end()
	}
}

func (s sequence) code(stream int) uint8 {
	switch stream {
	case literalLengths:
		return literalLengthCode.code(s.literals)
	case offsets:
		return offsetCode(s.distance)
	}
	return matchLengthCode.code(s.length - MinCopy)
}

// appendSequences appends a block's sequences section, with the tables that are unsent.
//
// Old releases of libzstd refuse a valid section that ends within four bytes of its modes
// byte (up to 1.4.0), or of the start of its last table (up to 1.3.4). Such a section is
// lengthened with tables that the decoder already has.
func (w *blockWriter) appendSequences(dst []byte, sequences []sequence, unsent *[streams]bool) []byte {
	const leastRest = 4
	// maxPayload keeps the number below 0x7f00, from where it takes three bytes.
	switch n := len(sequences); {
	case n == 0:
		return append(dst, 0)
	case n < 0x80:
		dst = append(dst, byte(n))
	default:
		dst = binary.BigEndian.AppendUint16(dst, 0x8000|uint16(n))
	}
	send := *unsent
	*unsent = [streams]bool{}
	for {
		section, lastRead := w.appendTables(dst, send)
		section = w.appendBits(section, sequences)
		spare := slices.Index(send[:], false)
		if len(section)-lastRead >= leastRest || spare < 0 {
			return section
		}
		send[spare] = true
	}
}

// appendTables also returns the place of the last table that is not a single code, or
// else that of the modes byte.
func (w *blockWriter) appendTables(dst []byte, send [streams]bool) (_ []byte, last int) {
	modes := len(dst)
	last = modes
	dst = append(dst, 0)
	for s := range w.tables {
		mode := byte(modeRepeat)
		if send[s] {
			mode = w.tables[s].mode()
			if mode == modeTable {
				last = len(dst)
			}
			dst = append(dst, w.tables[s].description...)
		}
		dst[modes] |= mode << (6 - 2*s)
	}
	return dst, last
}

func (w *blockWriter) appendBits(dst []byte, sequences []sequence) []byte {
	// A decoder reads the bits from the end, so the last sequence is written first.
	out := bitWriter{out: dst}
	ll, of, ml := &w.tables[literalLengths], &w.tables[offsets], &w.tables[matchLengths]
	var llState, ofState, mlState uint32
	for i := len(sequences) - 1; i >= 0; i-- {
		s := sequences[i]
		llCode, ofCode, mlCode := s.code(literalLengths), s.code(offsets), s.code(matchLengths)
		if i == len(sequences)-1 {
			llState = ll.start(llCode)
			ofState = of.start(ofCode)
			mlState = ml.start(mlCode)
		} else {
			ofState = of.encode(&out, ofState, ofCode)
			mlState = ml.encode(&out, mlState, mlCode)
			llState = ll.encode(&out, llState, llCode)
		}
		out.put(s.literals-literalLengthCode.base[llCode], literalLengthCode.extraBits[llCode])
		out.put(s.length-MinCopy-matchLengthCode.base[mlCode], matchLengthCode.extraBits[mlCode])
		out.put(s.distance, ofCode)
	}
	out.put(mlState, ml.log)
	out.put(ofState, of.log)
	out.put(llState, ll.log)
	out.put(1, 1)
	return out.finish()
}
