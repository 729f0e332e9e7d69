package zframe

import (
	"context"
	"math"
)

const (
	// chunkSize is how much of a piece is parsed under one set of prices.
	chunkSize = 16 << 10
	// warmUp bytes are parsed twice, first only to learn prices.
	warmUp = 128 << 10
	// margin is how much dearer than the best a path may be and still be followed,
	// for the sake of its repeat offsets.
	margin = 16 * bit
	// beam is the number of paths kept for each position.
	beam = 2
)

// A parser finds a cheap series of sequences for a job, by a shortest path over
// the ends of candidate matches.
type parser struct {
	job    *job
	atlas  atlas
	chains chains
	model  model

	sequences []sequence
	literals  []byte
	pending   uint32 // literals that no sequence has taken yet
	recent    repeats

	// The chunk under way lies in piece, at base in the data and at pos in the stream.
	piece piece
	chunk []byte
	base  int32
	pos   int64

	candidates    []candidate
	known         [256]candidate // recent candidates, in positions of the data
	repeatMatches [256]repeatMatch
	// By position in the chunk: the first candidate that starts there, plus 1; the
	// first path that ends there; and the price of all bytes before it as literals.
	starts, arrivals, asLiterals []int32
	paths                        []path
	active                       []candidate
	leader                       path
	trail                        []int32
}

// A path is a way to parse the chunk up to the end of a match.
type path struct {
	// gain is the price of those bytes as literals, less the path's. Paths that end
	// in different places compare by it.
	gain       price
	start, end int32 // of the match
	before     int32 // the path that it extends
	recent     repeats
}

const noGain = math.MinInt32 / 2

func (p *parser) parse(ctx context.Context, j *job) ([]sequence, []byte) {
	p.job = j
	p.atlas.build(j)
	p.chains.build(j.data, max(0, j.history-denseHistory))
	if p.starts == nil {
		p.starts, p.arrivals, p.asLiterals = make([]int32, chunkSize+1), make([]int32, chunkSize+1), make([]int32, chunkSize+1)
	}
	p.model.reset()
	p.run(ctx, warmUp)
	p.run(ctx, math.MaxInt)
	return p.sequences, p.literals
}

// run goes through the job's steps, until it has parsed the given number of bytes.
func (p *parser) run(ctx context.Context, budget int) {
	p.sequences, p.literals, p.pending, p.recent = p.sequences[:0], p.literals[:0], 0, repeats{}
	p.known, p.repeatMatches = [256]candidate{}, [256]repeatMatch{}
	literals := p.job.literals
	for _, s := range p.job.steps {
		if s.piece >= 0 {
			p.piece = p.job.pieces[s.piece]
			for p.base = p.piece.start; p.base < p.piece.end; p.base += chunkSize {
				p.chunk, p.pos = p.job.data[p.base:min(p.base+chunkSize, p.piece.end)], p.piece.pos+int64(p.base-p.piece.start)
				if budget -= len(p.chunk); budget < 0 || ctx.Err() != nil {
					return
				}
				p.model.refresh()
				p.search()
				p.emit(p.cheapest())
			}
		}
		p.addLiterals(literals[:s.literals])
		if literals = literals[s.literals:]; s.length > 0 {
			p.addMatch(s.length, s.distance)
		}
	}
}

func (p *parser) addLiterals(b []byte) {
	p.literals, p.pending = append(p.literals, b...), p.pending+uint32(len(b))
	countBytes(&p.model.literalCounts, b)
}

func (p *parser) addMatch(length, distance uint32) {
	if p.pending == 0 && distance == p.recent[0] {
		p.sequences[len(p.sequences)-1].length += length
		return
	}
	s := sequence{p.pending, length, distance}
	var value uint32
	value, p.recent = p.recent.use(distance, p.pending > 0)
	p.model.count(s, value)
	p.sequences, p.pending = append(p.sequences, s), 0
}

// emit takes the path that ends with last.
func (p *parser) emit(last int32) {
	p.trail = p.trail[:0]
	for i := last; i != 0; i = p.paths[i].before {
		p.trail = append(p.trail, i)
	}
	at := int32(0)
	for i := len(p.trail) - 1; i >= 0; i-- {
		step := &p.paths[p.trail[i]]
		p.addLiterals(p.chunk[at:step.start])
		p.addMatch(uint32(step.end-step.start), step.recent[0])
		at = step.end
	}
	p.addLiterals(p.chunk[at:])
}

// cheapest sweeps the chunk, and returns the best path through it.
func (p *parser) cheapest() (best int32) {
	n := int32(len(p.chunk))
	starts, arrivals, asLiterals := p.starts[:n+1], p.arrivals[:n+1], p.asLiterals[:n+1]
	sum := price(0)
	for i, c := range p.chunk {
		sum += p.model.literal[c]
		asLiterals[i+1] = sum
	}
	p.paths = append(p.paths[:0], path{end: -int32(p.pending), recent: p.recent})
	p.active, p.leader = p.active[:0], path{}
	p.extendByRepeats(0, 0)
	latest := int32(0)
	for at := int32(0); at <= n; at++ {
		if starts[at]|arrivals[at] == 0 {
			continue
		}
		if first := arrivals[at]; first != 0 {
			if arrived := p.arrive(first, at, p.paths[best].gain); arrived != 0 {
				if latest = arrived; p.paths[arrived].gain >= p.paths[best].gain {
					best = arrived
				}
			}
		}
		for i := starts[at]; i != 0; i = p.candidates[i-1].next {
			c := p.candidates[i-1]
			p.active = append(p.active, c)
			if p.extend(best, at, c.end, c.distance); latest != best {
				p.extend(latest, at, c.end, c.distance)
			}
		}
		starts[at], arrivals[at] = 0, 0
	}
	return best
}

// arrive extends the paths that end at a position and are worth it. It returns
// the best of them, or 0.
func (p *parser) arrive(first, at int32, bestGain price) (best int32) {
	floor := bestGain - margin
	if p.leader.end > at {
		// A path that gets further for less leaves little to hope for.
		floor = max(floor, p.leader.gain-(p.asLiterals[p.leader.end]-p.asLiterals[at]))
	}
	for i := first; i < first+beam; i++ {
		if gain := p.paths[i].gain; gain >= floor && (best == 0 || gain > p.paths[best].gain) {
			best = i
		}
	}
	if best == 0 {
		return 0
	}
	floor = max(floor, p.paths[best].gain-margin)
	for i := first; i < first+beam; i++ {
		if p.paths[i].gain >= floor {
			p.extendByRepeats(i, at)
		}
	}
	active := p.active[:0]
	for _, c := range p.active {
		if c.end-at >= MinCopy {
			active = append(active, c)
			p.extend(best, at, c.end, c.distance)
		}
	}
	p.active = active
	return best
}

func (p *parser) extendByRepeats(from, at int32) {
	for _, distance := range p.paths[from].recent {
		if distance == 0 {
			return
		}
		if start, end := p.nextRepeat(distance, at); start < end {
			p.extend(from, start, end, distance)
		}
	}
}

// extend adds a match to a path, and keeps the result if it is among the best
// that end there with different repeat offsets.
func (p *parser) extend(from, start, end int32, distance uint32) {
	old := &p.paths[from]
	next := path{gain: old.gain + p.asLiterals[end] - p.asLiterals[start], start: start, end: end, before: from, recent: old.recent}
	// At a chunk's start, a match may just lengthen the one before.
	if literals := start - old.end; literals > 0 || distance != old.recent[0] {
		var value uint32
		value, next.recent = old.recent.use(distance, literals > 0)
		next.gain -= p.model.literalLength(literals) + p.model.offset(value) + p.model.matchLength(end-start)
	}
	if next.gain > p.leader.gain {
		p.leader = next
	}
	first := p.arrivals[end]
	if first == 0 {
		p.arrivals[end] = int32(len(p.paths))
		p.paths = append(p.paths, next)
		for range beam - 1 {
			p.paths = append(p.paths, path{gain: noGain})
		}
		return
	}
	worst := &p.paths[first]
	for i := first; i < first+beam; i++ {
		rival := &p.paths[i]
		if rival.recent[0] == next.recent[0] && rival.recent[1] == next.recent[1] {
			worst = rival
			break
		}
		if rival.gain < worst.gain {
			worst = rival
		}
	}
	if next.gain > worst.gain {
		*worst = next
	}
}
