package zframe

import (
	"encoding/binary"
	"math/bits"

	"rpkispool/internal/match"
)

// A candidate is a stretch of a chunk that repeats what lies a distance back. It
// is as long as it can be made, and the parse may use any tail of it.
type candidate struct {
	start, end int32
	distance   uint32
	next       int32 // the next that starts at the same place, plus 1
}

const (
	// Ten times these depths gain under 0.1%.
	shortDepth, longDepth = 2, 6
	// repeatReach is how far ahead a repeat offset is tried: past an RSA key or signature.
	repeatReach = 300
	// lookBack bounds the extension of a match backwards: a tar header.
	lookBack = 512
)

// search lists the chunk's candidates.
//
// It does not search inside a match. A match that reaches further must cover the
// byte where this one ends, so it looks up the few bytes that end there, and
// extends what it finds backwards. That skips most positions, and those bytes
// are rarer than the boilerplate that matches start with.
func (p *parser) search() {
	p.candidates = p.candidates[:0]
	n := int32(len(p.chunk))
	links := p.chains.links[2*(p.base-p.chains.start):][:2*n]
	reach := int32(0)
	for at := int32(0); at < n-MinCopy; {
		if links[2*at+short]|links[2*at+long] == 0 {
			at++
			continue
		}
		best := candidate{start: at + 1, end: at}
		if at+shortGram > reach {
			p.walk(short, at, shortDepth, &best)
		}
		p.walk(long, at, longDepth, &best)
		reach = max(reach, best.end)
		switch at++; {
		case at <= reach-longGram+1:
			at = reach - longGram + 1
		case at <= reach-shortGram+1:
			at = reach - shortGram + 1
		case at < reach:
			at = reach
		}
	}
}

// walk follows a chain from the nearest occurrence to older ones, and keeps each
// that starts before or ends after all so far, whose extent best holds.
func (p *parser) walk(chain, at int32, depth int, best *candidate) {
	chunk, data := p.chunk, p.job.data
	n := int32(len(chunk))
	for next := p.chains.before(chain, p.base+at); next >= 0 && depth > 0; {
		from := next
		if depth--; depth > 0 {
			next = p.chains.before(chain, from) // now, so that its miss of the cache overlaps the data's
		}
		after, before := from+best.end-at, from+best.start-1-at
		endsLater := best.end < n && int(after) < len(data) && data[after] == chunk[best.end]
		if !endsLater && (best.start == 0 || before < 0 || data[before] != chunk[best.start-1]) {
			continue
		}
		source := p.atlas.at(from)
		distance := p.pos + int64(at) - source.pos - int64(from-source.start)
		if distance <= 0 || distance > Window {
			continue
		}
		known := &p.known[uint32(distance)*0x9e3779b1>>24]
		if known.distance == uint32(distance) && known.start <= p.base+at && p.base+at < known.end {
			best.start, best.end = min(best.start, known.start-p.base), max(best.end, known.end-p.base)
			continue
		}
		c := candidate{distance: uint32(distance)}
		c.end = at + int32(match.Prefix(chunk[at:], data[from:source.end]))
		c.start = at - int32(match.Suffix(chunk[max(0, at-lookBack):at], data[source.start:from]))
		if c.end-c.start < MinCopy || c.end <= best.end && c.start >= best.start {
			continue
		}
		best.start, best.end = min(best.start, c.start), max(best.end, c.end)
		*known = candidate{start: p.base + c.start, end: p.base + c.end, distance: c.distance}
		c.next = p.starts[c.start]
		p.candidates = append(p.candidates, c)
		p.starts[c.start] = int32(len(p.candidates))
	}
}

// A repeatMatch remembers the answer of nextRepeat, in positions of the data.
type repeatMatch struct {
	distance         uint32
	from, start, end int32
	piece            int32 // where the source was, in the atlas
}

// nextRepeat returns the first match at a distance that starts at or soon after
// a position of the chunk. It is empty if there is none.
func (p *parser) nextRepeat(distance uint32, at int32) (start, end int32) {
	cached := &p.repeatMatches[distance*0x9e3779b1>>24]
	if cached.distance == distance && cached.from <= p.base+at && p.base+at <= cached.end-MinCopy {
		return max(cached.start-p.base, at), cached.end - p.base
	}
	from, limit := p.base+at-int32(distance), p.piece.end
	if int64(distance) > int64(p.base+at-p.piece.start) {
		from, limit = p.atlas.find(p.pos+int64(at)-int64(distance), &cached.piece)
	}
	a, b := p.chunk[at:], p.job.data[from:limit]
	start = at + int32(firstMatch(a[:min(len(a), repeatReach)], b))
	if start < at {
		// Paths that end a little further on need not look again.
		none := p.base + min(at+repeatReach/8, int32(len(p.chunk)))
		*cached = repeatMatch{distance, p.base + at, none, none, cached.piece}
		return 0, 0
	}
	end = start + int32(match.Prefix(a[start-at:], b[start-at:]))
	*cached = repeatMatch{distance, p.base + at, p.base + start, p.base + end, cached.piece}
	return start, end
}

// firstMatch returns where a and b first agree on MinCopy bytes, or -1.
func firstMatch(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	a, b = a[:n], b[:n]
	for ; i+8 <= n; i += 6 {
		const low = 0x7f7f7f7f7f7f7f7f
		x := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:])
		equal := ^(x&low + low | x | low) // the top bit of each byte that is zero
		if triple := equal & (equal >> 8) & (equal >> 16); triple != 0 {
			return i + bits.TrailingZeros64(triple)/8
		}
	}
	for ; i+MinCopy <= n; i++ {
		if a[i] == b[i] && a[i+1] == b[i+1] && a[i+2] == b[i+2] {
			return i
		}
	}
	return -1
}
