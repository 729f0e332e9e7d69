package zframe

import "math/bits"

// Logarithms are in fixed point, so that the output is the same on every processor.
const logScale = 16

var log2Table = func() (table [257]int64) {
	for i := range table {
		// Squaring a number doubles its logarithm, and so yields one bit at a time.
		x := uint64(256+i) << 22
		for range logScale + 1 {
			table[i] <<= 1
			if x >= 2<<30 {
				table[i]++
				x >>= 1
			}
			x = x * x >> 30
		}
	}
	return table
}()

// log2 returns the logarithm of n, which is at least 1, in units of 2^-logScale.
func log2(n uint32) int64 {
	whole := bits.Len32(n) - 1
	fraction := n << (32 - whole)
	low, high := log2Table[fraction>>24], log2Table[fraction>>24+1]
	return int64(whole)<<logScale + low + (high-low)*int64(fraction>>8&0xffff)>>16
}

// A histogram counts literals, or the codes of one stream.
type histogram [256]uint32

func (h *histogram) total() (n uint32) {
	for _, c := range h {
		n += c
	}
	return n
}

func (h *histogram) add(other *histogram) {
	for i, c := range other {
		h[i] += c
	}
}

// entropy returns the bits that an ideal code needs for all that was counted.
func (h *histogram) entropy() int64 {
	var sum int64
	for _, c := range h {
		if c > 0 {
			sum += int64(c) * log2(c)
		}
	}
	n := max(h.total(), 1)
	return (int64(n)*log2(n) - sum) >> logScale
}

// A price is a cost in units of 1/bit of a bit.
type price = int32

const (
	bitLog = 6
	bit    = 1 << bitLog
)

// A model prices what the parse might emit, by what it has emitted lately.
type model struct {
	literalCounts histogram
	codeCounts    [streams]histogram
	seen          int // sequences since the prices were set
	interval      int

	literal      [256]price
	code         [streams][64]price // with the extra bits
	smallLiteral [128]price
	smallMatch   [128]price
}

func (m *model) reset() {
	*m = model{interval: 32}
	for i := range m.literalCounts {
		m.literalCounts[i] = 16
	}
	m.reprice()
}

func (m *model) count(s sequence, offsetValue uint32) {
	m.codeCounts[literalLengths][literalLengthCode.code(s.literals)]++
	m.codeCounts[offsets][offsetCode(offsetValue)]++
	m.codeCounts[matchLengths][matchLengthCode.code(s.length-MinCopy)]++
	m.seen++
}

const (
	// maxInterval is the number of sequences between two settings of the prices.
	maxInterval = 1024
	// memory is about the number of sequences that the prices follow.
	memory = 8192
)

// refresh sets the prices anew if enough has happened.
func (m *model) refresh() {
	if m.seen >= m.interval {
		m.seen = 0
		m.interval = min(2*m.interval, maxInterval)
		m.reprice()
	}
}

func (m *model) reprice() {
	setLiteralPrices(&m.literal, &m.literalCounts, 16*memory)
	for s, codes := range [streams]int{len(literalLengthCode.base), windowLog + 1, len(matchLengthCode.base)} {
		setPrices(m.code[s][:codes], &m.codeCounts[s], memory)
	}
	for code, n := range literalLengthCode.extraBits {
		m.code[literalLengths][code] += price(n) * bit
	}
	for code, n := range matchLengthCode.extraBits {
		m.code[matchLengths][code] += price(n) * bit
	}
	for code := range windowLog + 1 {
		m.code[offsets][code] += price(code) * bit
	}
	for v := range uint32(128) {
		m.smallLiteral[v] = m.code[literalLengths][literalLengthCode.code(v)]
		m.smallMatch[v] = m.code[matchLengths][matchLengthCode.code(v)]
	}
}

// setPrices prices symbols by their counts, which it halves once they pass limit.
func setPrices(prices []price, counts *histogram, limit uint32) {
	total := counts.total()
	all := log2(total + uint32(len(prices)))
	for i := range prices {
		prices[i] = price((all - log2(counts[i]+1)) >> (logScale - bitLog))
		if total > limit {
			counts[i] /= 2
		}
	}
}

func setLiteralPrices(prices *[256]price, counts *histogram, limit uint32) {
	setPrices(prices[:], counts, limit)
	for i, p := range prices {
		prices[i] = min(max(p, bit), 11*bit) // the range of a Huffman code
	}
}

func (m *model) literalLength(n int32) price {
	if uint32(n) < 128 {
		return m.smallLiteral[n]
	}
	return m.code[literalLengths][literalLengthCode.code(uint32(n))&63]
}

func (m *model) matchLength(n int32) price {
	n -= MinCopy
	if uint32(n) < 128 {
		return m.smallMatch[n]
	}
	return m.code[matchLengths][matchLengthCode.code(uint32(n))&63]
}

func (m *model) offset(value uint32) price { return m.code[offsets][offsetCode(value)&63] }
