package zframe

import (
	"math"
	"slices"
)

// A block has one code for its literals. Keys and signatures, which no code makes
// shorter, would drown an object's names, digits and times in it. So they get blocks
// of their own, with raw literals, which leave the code as it is for the next block.

const (
	// blockPrice is about what one more block costs: its headers and its first states.
	blockPrice = 64 * bit
	// Runs of literals that are shorter than noiseRun show what a code would be.
	noiseRun = 128
)

// A divider finds the sequences whose literals are better left raw.
type divider struct {
	raw []bool
	// leads has, for each sequence, how much cheaper it is to end coded than raw.
	leads []price
}

// divide takes the shortest path through the two forms.
func (d *divider) divide(sequences []sequence, literals []byte) (raw []bool) {
	prices := textPrices(sequences, literals)
	d.leads = d.leads[:0]
	lead := price(0)
	for _, s := range sequences {
		run := literals[:min(s.literals, maxBlock)]
		lead = min(max(lead, -blockPrice), blockPrice) + price(len(run))*8*bit
		for _, c := range run {
			lead -= prices[c]
		}
		d.leads = append(d.leads, lead)
		literals = literals[s.literals:]
	}
	d.raw = slices.Grow(d.raw[:0], len(sequences))[:len(sequences)]
	isRaw := lead < 0
	for i, lead := range slices.Backward(d.leads) {
		if lead < -blockPrice || lead > blockPrice { // Otherwise it is cheaper to be like the next.
			isRaw = lead < 0
		}
		d.raw[i] = isRaw
	}
	return d.raw
}

func textPrices(sequences []sequence, literals []byte) (prices [256]price) {
	var counts histogram
	for _, s := range sequences {
		if s.literals < noiseRun {
			countBytes(&counts, literals[:s.literals])
		}
		literals = literals[s.literals:]
	}
	setLiteralPrices(&prices, &counts, math.MaxUint32)
	return prices
}
