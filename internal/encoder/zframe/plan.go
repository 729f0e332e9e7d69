package zframe

// A block of the initstate holds a part of an object, and one of a CCR a few sequences.
// Tables of their own would cost more than they save, so blocks share them.
const (
	// The least number of symbols that is weighed for a table of its own.
	minCodes    = 128
	minLiterals = 2048
	// About what a table's description costs.
	codeTableBits    = 8 * 32
	huffmanTableBits = 8 * 80
)

// maxShared bounds a span, beyond which a new table costs next to nothing.
const maxShared = 1 << 19

// A span is consecutive blocks that share a table.
type span struct {
	first  int
	blocks int // those that have symbols
	counts histogram
}

// plan divides blocks into spans, starting a new one where the symbols change
// by more than a table costs. Each span has symbols.
func plan(blocks []block, count func(block, *histogram) int, minSymbols int, tableBits int64) []span {
	var (
		spans []span
		next  span
		total int
		bits  int64 // the entropy of the last span
	)
	for i, b := range blocks {
		if n := count(b, &next.counts); n > 0 {
			next.blocks++
			total += n
		}
		if total == 0 || total < minSymbols && i < len(blocks)-1 {
			continue
		}
		alone := next.counts.entropy()
		if len(spans) > 0 {
			last := &spans[len(spans)-1]
			joined := last.counts
			joined.add(&next.counts)
			if together := joined.entropy(); together <= bits+alone+tableBits && joined.total() <= maxShared {
				last.counts = joined
				last.blocks += next.blocks
				bits = together
				next = span{first: i + 1}
				total = 0
				continue
			}
		}
		spans = append(spans, next)
		bits = alone
		next = span{first: i + 1}
		total = 0
	}
	return spans
}

func countCodes(h *histogram, sequences []sequence, stream int) int {
	for _, s := range sequences {
		h[s.code(stream)]++
	}
	return len(sequences)
}

func countCoded(b block, h *histogram) int {
	if b.raw {
		return 0
	}
	countBytes(h, b.literals)
	return len(b.literals)
}

func countBytes(h *histogram, data []byte) {
	for _, c := range data {
		h[c]++
	}
}
