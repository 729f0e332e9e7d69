package zframe

import "math/bits"

// margin is how much dearer than the best a path may be and still be followed,
// for the sake of its repeat offsets.
const margin = 16 * bit

// A path is a way to parse the chunk up to the end of a match.
type path struct {
	// gain is the price of those bytes as literals, less the path's. Paths that end
	// in different places compare by it.
	gain       price
	start, end int32 // of the match
	before     int32 // the path that it extends
	recent     repeats
}

// A sweep is the state of the search for a chunk's cheapest path.
type sweep struct {
	paths []path
	// By position: whether a path ends there and is yet to be extended; the best
	// that does; and the price of all bytes before it as literals.
	ends       [chunkSize/64 + 1]uint64
	arrivals   [chunkSize + 1]int32
	asLiterals [chunkSize + 1]price

	active []candidate // those that have started
	// The greatest gain of any path, and where that path ends.
	leaderGain price
	leaderEnd  int32
	trail      []int32
}

// cheapest goes through the starts of candidates and the ends of paths in order,
// and returns the best path.
func (p *parser) cheapest() (best int32) {
	p.priceLiterals()
	p.paths = append(p.paths[:0], path{end: -int32(p.pending), recent: p.recent})
	p.active = p.active[:0]
	p.leaderGain = 0
	p.leaderEnd = 0
	noise, candidates := p.noise, p.candidates
	p.extendByRepeats(0, 0, noise[0])
	for word := 0; word <= len(p.chunk)/64; {
		at := int32(word*64 + bits.TrailingZeros64(p.ends[word]))
		switch {
		case len(candidates) > 0 && candidates[0].start < at:
			c := candidates[0]
			candidates = candidates[1:]
			p.active = append(p.active, c)
			p.extend(best, c.start, c.end, c.distance)
		case p.ends[word] == 0:
			word++
		default:
			p.ends[word] &= p.ends[word] - 1
			arrived := p.arrivals[at]
			if p.paths[arrived].gain < p.floor(at, best) {
				continue
			}
			for len(noise) > 1 && noise[0].to <= at {
				noise = noise[1:]
			}
			p.extendByRepeats(arrived, at, noise[0])
			p.extendByActive(arrived, at)
			if p.paths[arrived].gain >= p.paths[best].gain {
				best = arrived
			}
		}
	}
	return best
}

func (p *parser) priceLiterals() {
	sums, prices, sum := p.asLiterals[1:][:len(p.chunk)], &p.model.literal, price(0)
	for i, c := range p.chunk {
		sum += prices[c]
		sums[i] = sum
	}
}

// floor is the least gain for which a path that ends at a position is followed.
func (p *parser) floor(at, best int32) price {
	floor := p.paths[best].gain - margin
	if p.leaderEnd > at {
		// A path that gets further for less leaves little to hope for.
		floor = max(floor, p.leaderGain-(p.asLiterals[p.leaderEnd]-p.asLiterals[at]))
	}
	return floor
}

func (p *parser) extendByRepeats(from, at int32, noise stretch) {
	recent := p.paths[from].recent
	for _, distance := range [...]uint32{recent.first, recent.second, recent.third} {
		if distance == 0 {
			return
		}
		if start, end := p.nextRepeat(distance, at, noise); start < end {
			p.extend(from, start, end, distance)
		}
	}
}

func (p *parser) extendByActive(from, at int32) {
	active := p.active[:0]
	for _, c := range p.active {
		if c.end-at >= MinCopy {
			active = append(active, c)
			p.extend(from, at, c.end, c.distance)
		}
	}
	p.active = active
}

// extend adds a match to a path, and keeps the result if it is the best that ends there.
func (p *parser) extend(from, start, end int32, distance uint32) {
	old := &p.paths[from]
	gain, recent := old.gain+p.asLiterals[end]-p.asLiterals[start], old.recent
	// At a chunk's start, a match may just lengthen the one before.
	if literals := start - old.end; literals > 0 || distance != recent.first {
		offset := recent.value(distance, literals > 0)
		gain -= p.model.literalLength(literals) + p.model.offset(offset) + p.model.matchLength(end-start)
		recent = recent.after(distance, literals > 0)
	}
	if word, mask := &p.ends[end>>6], uint64(1)<<(end&63); *word&mask == 0 {
		*word |= mask
		p.arrivals[end] = int32(len(p.paths))
		p.paths = append(p.paths, path{})
	} else if gain <= p.paths[p.arrivals[end]].gain {
		return
	}
	if gain > p.leaderGain {
		p.leaderGain = gain
		p.leaderEnd = end
	}
	next := &p.paths[p.arrivals[end]]
	next.gain = gain
	next.start = start
	next.end = end
	next.before = from
	next.recent = recent
}
