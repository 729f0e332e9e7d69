package zframe

import (
	"context"
	"math"
)

const (
	// chunkSize is how much of a piece is parsed under one set of prices.
	chunkSize = 16 << 10
	// warmUp bytes are parsed twice, first only to learn prices.
	warmUp = 64 << 10
	// Only the start of a run of literals counts for their prices. A long one is noise.
	countedRun = 64
)

// A parser finds a cheap series of sequences for a job, chunk by chunk: it searches
// for candidate matches, and takes the shortest path over their ends.
type parser struct {
	job   *job
	atlas atlas
	index index
	model model

	sequences []sequence
	literals  []byte
	pending   uint32 // No sequence has taken these literals yet.
	recent    repeats

	// The chunk under way lies in piece, at base in the data and at pos in the stream.
	piece piece
	chunk []byte
	base  int32
	pos   int64

	candidates []candidate // in order of their starts
	noise      []stretch   // The last is empty, at the chunk's end.
	seen       [256]sighting
	plain      int // whole chunks in a row without noise
	sweep
}

func (p *parser) parse(ctx context.Context, j *job) ([]sequence, []byte) {
	p.job = j
	p.atlas.build(j)
	p.model.reset()
	p.index.reset(j.data[:min(len(j.data), j.history+warmUp)], max(0, j.history-nearHistory), j.history)
	p.run(ctx, warmUp)
	p.index.reset(j.data, 0, j.history)
	p.run(ctx, math.MaxInt)
	return append(p.sequences, sequence{literals: p.pending}), p.literals
}

// run goes through the job's steps, until it has parsed the given number of bytes.
func (p *parser) run(ctx context.Context, budget int) {
	p.sequences = p.sequences[:0]
	p.literals = p.literals[:0]
	p.pending = 0
	p.recent = repeats{}
	clear(p.seen[:])
	p.plain = 0
	literals, parsed := p.job.literals, p.job.history
	for _, s := range p.job.steps {
		if s.piece >= 0 {
			p.piece = p.job.pieces[s.piece]
			p.index.add(p.job.data, parsed, int(p.piece.start)) // what was recalled
			parsed = int(p.piece.end)
			for p.base = p.piece.start; p.base < p.piece.end; p.base += chunkSize {
				p.chunk = p.job.data[p.base:min(p.base+chunkSize, p.piece.end)]
				p.pos = p.piece.pos + int64(p.base-p.piece.start)
				budget -= len(p.chunk)
				if budget < 0 || ctx.Err() != nil {
					return
				}
				p.model.refresh()
				p.search()
				p.emit(p.cheapest())
			}
		}
		p.addLiterals(literals[:s.literals])
		literals = literals[s.literals:]
		if s.length > 0 {
			p.addMatch(s.length, s.distance)
		}
	}
}

func (p *parser) addLiterals(b []byte) {
	p.literals = append(p.literals, b...)
	p.pending += uint32(len(b))
	countBytes(&p.model.literalCounts, b[:min(len(b), countedRun)])
}

func (p *parser) addMatch(length, distance uint32) {
	if p.pending == 0 && distance == p.recent.first {
		p.sequences[len(p.sequences)-1].length += length
		return
	}
	s := sequence{p.pending, length, distance}
	p.model.count(s, p.recent.value(distance, p.pending > 0))
	p.sequences = append(p.sequences, s)
	p.recent = p.recent.after(distance, p.pending > 0)
	p.pending = 0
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
		p.addMatch(uint32(step.end-step.start), step.recent.first)
		at = step.end
	}
	p.addLiterals(p.chunk[at:])
}
