package zframe

import (
	"encoding/binary"

	"rpkispool/internal/match"
)

// A candidate is a stretch of a chunk that repeats what lies a distance back. It
// is as long as it can be made, and the parse may use any tail of it.
type candidate struct {
	start, end int32
	distance   uint32
}

// A stretch is a range of positions in the chunk.
type stretch struct{ from, to int32 }

const (
	// lookBack bounds the extension of a match backwards: a tar header.
	lookBack = 512
	// After this many whole chunks without noise, the search is thorough.
	longStretch = 8
	// How many earlier positions a thorough search tries.
	shortDepth, longDepth = 8, 16
)

// search lists the chunk's candidates, and its noise.
//
// Among RPKI objects, where noise is most of the output, it enters only the positions
// that it looks up, and tries the latest for each. A thorough search would gain 0.3%
// there for three times the time. In a long stretch of anything else, it gains 2%.
func (p *parser) search() {
	p.candidates = p.candidates[:0]
	p.noise = p.noise[:0]
	for from, to := nextNoise(p.chunk, 0); ; from, to = nextNoise(p.chunk, to) {
		p.noise = append(p.noise, stretch{int32(from), int32(to)})
		if from == to {
			break
		}
	}
	p.plain++
	if len(p.noise) > 1 || len(p.chunk) < chunkSize {
		p.plain = 0
	}
	if p.plain > longStretch {
		p.searchThoroughly()
		return
	}
	chunk, base, short, long := p.chunk, p.base, p.index.near, p.index.long
	at, reach := int32(0), int32(0)
	for _, noise := range p.noise {
		for end := min(noise.from, int32(len(chunk)-longGram+1)); at < end; at = nextLookup(at, reach) {
			word := binary.LittleEndian.Uint64(chunk[at:])
			far, near := miss, short.swap(shortOf(word), base+at)
			if at == reach-longGram+1 || isSample(word) {
				far = long.swap(word, base+at)
			}
			if !far.ok() && !near.ok() {
				continue
			}
			best := stretch{at + 1, at}
			if near.ok() && near != far && at+shortGram > reach {
				p.try(at, near.at(), &best)
			}
			if far.ok() {
				p.try(at, far.at(), &best)
			}
			reach = max(reach, best.to)
		}
		at = max(at, noise.to)
	}
}

// searchThoroughly enters every position, and tries several for each that it looks up.
func (p *parser) searchThoroughly() {
	end := min(p.base+chunkSize, int32(len(p.job.data)-longGram+1))
	p.index.link(p.job.data, p.base, end)
	for at, reach := int32(0), int32(0); at < min(end-p.base, chunkSize-MinCopy); at = nextLookup(at, reach) {
		best := stretch{at + 1, at}
		if at+shortGram > reach {
			p.walk(p.index.short.links, at, shortDepth, &best)
		}
		p.walk(p.index.long.links, at, longDepth, &best)
		reach = max(reach, best.to)
	}
}

// nextLookup passes over the inside of a match that ends at reach. One that reaches
// further must cover the byte where this one ends, so it is enough to look up the
// grams that end there, and to extend what they find backwards. They are also rarer
// than the boilerplate that matches start with.
func nextLookup(at, reach int32) int32 {
	switch {
	case at >= reach:
		return at + 1
	case at <= reach-longGram:
		return reach - longGram + 1
	case at <= reach-shortGram:
		return reach - shortGram + 1
	}
	return reach
}

// walk follows the links from the nearest occurrence to older ones.
func (p *parser) walk(links []hit, at int32, depth int, best *stretch) {
	for from := p.base + at; depth > 0 && from >= p.base+chunkSize-linked; depth-- {
		link := links[from&(linked-1)]
		if !link.ok() || link.at() >= from {
			return
		}
		from = link.at()
		p.try(at, from, best)
	}
}

// try keeps the match of a position with an earlier one of the data, if it starts
// before or ends after the best so far.
func (p *parser) try(at, from int32, best *stretch) {
	chunk, data := p.chunk, p.job.data
	after, before := from+best.to-at, from+best.from-1-at
	endsLater := int(best.to) < len(chunk) && int(after) < len(data) && data[after] == chunk[best.to]
	if !endsLater && (best.from == 0 || before < 0 || data[before] != chunk[best.from-1]) {
		return
	}
	source := p.atlas.at(from)
	distance := p.pos + int64(at) - source.pos - int64(from-source.start)
	if distance <= 0 || distance > Window {
		return
	}
	seen := p.sighting(uint32(distance))
	if seen.distance == uint32(distance) && seen.isCandidate && seen.start <= p.base+at && p.base+at < seen.end {
		best.from = min(best.from, seen.start-p.base)
		best.to = max(best.to, seen.end-p.base)
		return
	}
	c := candidate{distance: uint32(distance)}
	c.end = at + int32(match.Prefix(chunk[at:], data[from:source.end]))
	c.start = at - int32(match.Suffix(chunk[max(0, at-lookBack):at], data[source.start:from]))
	if c.end-c.start < MinCopy || c.end <= best.to && c.start >= best.from {
		return
	}
	best.from = min(best.from, c.start)
	best.to = max(best.to, c.end)
	seen.distance = c.distance
	seen.isCandidate = true
	seen.source = *source
	seen.from = p.base + c.start
	seen.start = p.base + c.start
	seen.end = p.base + c.end
	i := len(p.candidates) // They come nearly in order.
	for p.candidates = append(p.candidates, c); i > 0 && p.candidates[i-1].start > c.start; i-- {
		p.candidates[i] = p.candidates[i-1]
	}
	p.candidates[i] = c
}
