package zframe

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"

	"rpkispool/internal/scratch/buffers"
)

// chains link each position of a job's data to the last one that starts with the
// same few bytes. Links are made for all the data at once, in a loop that keeps
// many cache misses in flight; after that, a position without a match costs the
// search nothing but a look at a zero.
type chains struct {
	heads [2][]uint32 // a position plus 1, above 8 more bits of its hash
	shift [2]uint
	// links has two entries for each position from start on, one for each chain:
	// a position plus 1, or 0.
	links []uint32
	start int32

	batch   batch
	touched uint32 // keeps the compiler from dropping touch
}

// The two chains. The short one finds matches of a few bytes, which pay only when
// they are near, so its heads may fit a cache. The long one sees through boilerplate.
const (
	short = iota
	long
)

// Position 2^24 would not fit a head.
const maxIndexed = 1<<24 - 1

const (
	shortGram, shortLog = 4, 18
	longGram, longLog   = 8, 21
	// Only the end of a job's history is linked in full; before that, one
	// position in historyStride is indexed, in the long chain.
	denseHistory  = 256 << 10
	historyStride = 4
)

const multiplier = 0x9e3779b185ebca87

// build links the positions of data from start on. Those before it are only the
// ends of chains.
func (c *chains) build(data []byte, start int) {
	for i, log := range [...]int{short: shortLog, long: longLog} {
		log = min(log, bits.Len(uint(len(data)))+2)
		c.heads[i], c.shift[i] = zeroed(c.heads[i], 1<<log), uint(56-log)
	}
	c.start, c.links = int32(start), zeroed(c.links, 2*(len(data)-start))
	for from, to := range worthIndexing(data[:start]) {
		c.add(data, from, to, historyStride, c.sample)
	}
	c.sample()
	for from, to := range worthIndexing(data[start:]) {
		c.add(data, start+from, start+to, 1, c.link)
	}
	c.link()
}

// A batch is positions whose heads are fetched together. A loop that does nothing
// else has room for twenty cache misses at once.
type batch struct {
	n      int
	at     [batchSize]uint32
	hashes [2][batchSize]uint32
}

const batchSize = 512

// add takes every stride-th position of a range, and calls flush when it is full.
func (c *chains) add(data []byte, from, to, stride int, flush func()) {
	b, shortShift, longShift := &c.batch, c.shift[short]&63, c.shift[long]&63
	for from < to {
		n := b.n
		for ; from < to && n < batchSize; from, n = from+stride, n+1 {
			word := binary.LittleEndian.Uint64(data[from : from+8 : from+8])
			b.at[n] = uint32(from)
			b.hashes[short][n] = uint32(word << (64 - 8*shortGram) * multiplier >> shortShift)
			b.hashes[long][n] = uint32(word * multiplier >> longShift)
		}
		if b.n = n; n == batchSize {
			flush()
		}
	}
}

// sample enters the batch in the long chain, without links.
func (c *chains) sample() {
	b, heads := &c.batch, c.heads[long]
	c.touched += touch(heads, b.hashes[long][:b.n])
	for i, hash := range b.hashes[long][:b.n] {
		heads[hash>>8] = (b.at[i]+1)<<8 | hash&0xff
	}
	b.n = 0
}

// link enters the batch in both chains.
func (c *chains) link() {
	b := &c.batch
	for chain, heads := range c.heads {
		hashes, links, start := b.hashes[chain][:b.n], c.links[min(chain, len(c.links)):], uint32(c.start)
		c.touched += touch(heads, hashes)
		for i, hash := range hashes {
			at, head := b.at[i], heads[hash>>8]
			heads[hash>>8] = (at+1)<<8 | hash&0xff
			link := head >> 8
			if uint8(head) != uint8(hash) {
				link = 0
			}
			links[2*(at-start)] = link
		}
	}
	b.n = 0
}

// touch brings the heads for some hashes into the cache.
func touch(heads, hashes []uint32) (sum uint32) {
	for _, hash := range hashes {
		sum += heads[hash>>8]
	}
	return sum
}

// before returns the position that at is linked to in a chain, or -1.
func (c *chains) before(chain, at int32) int32 {
	if at < c.start {
		return -1
	}
	return int32(c.links[2*(at-c.start)+chain]) - 1
}

func zeroed(s []uint32, n int) []uint32 {
	if cap(s) < n {
		return buffers.Make[uint32](n, n+n/16)
	}
	clear(s[:n])
	return s[:n]
}

// An atlas maps between a job's data and the stream.
type atlas struct {
	pieces []piece
	coarse []int32 // the piece at every 2^coarseLog bytes of data
	byPos  []piece
}

const coarseLog = 8

func (a *atlas) build(j *job) {
	a.pieces, a.coarse = j.pieces, a.coarse[:0]
	for i, p := range j.pieces {
		for len(a.coarse)<<coarseLog < int(p.end) {
			a.coarse = append(a.coarse, int32(i))
		}
	}
	a.byPos = append(a.byPos[:0], j.pieces...)
	slices.SortFunc(a.byPos, func(x, y piece) int { return cmp.Or(cmp.Compare(x.pos, y.pos), cmp.Compare(x.start, y.start)) })
}

// at returns the piece that holds data[i].
func (a *atlas) at(i int32) *piece {
	n := a.coarse[i>>coarseLog]
	for a.pieces[n].end <= i {
		n++
	}
	return &a.pieces[n]
}

// find returns where the stream's byte at pos lies in the data, and the end of
// its piece. They are equal if the job does not hold it. It tries *hint first,
// and leaves there what helps to find a place nearby.
func (a *atlas) find(pos int64, hint *int32) (at, end int32) {
	n := int(*hint)
	if n == 0 || a.byPos[n-1].pos > pos || n < len(a.byPos) && a.byPos[n].pos <= pos {
		n = sort.Search(len(a.byPos), func(i int) bool { return a.byPos[i].pos > pos })
		*hint = int32(n)
	}
	if n == 0 {
		return 0, 0
	}
	p := a.byPos[n-1]
	return p.start + int32(min(pos-p.pos, int64(p.end-p.start))), p.end
}
