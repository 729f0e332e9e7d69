package zframe

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
)

// A chain links each position of a job's data to the last one that starts with
// the same few bytes. Links are made for all the data at once, in a loop that
// keeps many cache misses in flight; after that, noise costs the search nothing
// but a look at a zero.
type chain struct {
	heads []uint32 // a position plus 1, above 8 more bits of its hash
	links []uint32 // from start on: a position plus 1, or 0
	start int32
}

// Position 2^24 would not fit a head.
const maxIndexed = 1<<24 - 1

const (
	// The short chain finds matches of a few bytes, which pay only when they are
	// near, so its heads may fit a cache. The long one sees through boilerplate.
	shortGram, shortLog = 4, 18
	longGram, longLog   = 8, 21
	// Only the end of a job's history is linked in full; before that, one
	// position in historyStride is indexed.
	denseHistory  = 256 << 10
	historyStride = 4
)

// build links the positions of data from start on. Of those before, it takes
// one in every stride, if stride is not 0, and only as the ends of chains.
func (c *chain) build(data []byte, start, stride, gram, log int) {
	log = min(log, bits.Len(uint(len(data)))+2)
	c.heads = resize(c.heads, 1<<log)
	clear(c.heads)
	c.start, c.links = int32(start), resize(c.links, len(data)-start)
	heads, end := c.heads, max(start, len(data)-7)
	drop, shift := uint(64-8*gram)&63, uint(56-log)&63
	hash := func(i int) uint32 {
		return uint32(binary.LittleEndian.Uint64(data[i:i+8:i+8]) << drop * 0x9e3779b185ebca87 >> shift)
	}
	for i := 0; i < start-7 && stride > 0; i += stride {
		h := hash(i)
		heads[h>>8] = uint32(i+1)<<8 | h&0xff
	}
	links := c.links[:end-start]
	for i := range links {
		h := hash(start + i)
		head := heads[h>>8]
		heads[h>>8] = uint32(start+i+1)<<8 | h&0xff
		link := head >> 8
		if uint8(head) != uint8(h) {
			link = 0
		}
		links[i] = link
	}
	clear(c.links[len(links):])
}

// before returns the position that at is linked to, or -1.
func (c *chain) before(at int32) int32 {
	if at < c.start {
		return -1
	}
	return int32(c.links[at-c.start]) - 1
}

func resize[T uint32 | int32](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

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
// its piece. They are equal if the job does not hold it.
func (a *atlas) find(pos int64) (at, end int32) {
	n := sort.Search(len(a.byPos), func(i int) bool { return a.byPos[i].pos > pos })
	if n == 0 {
		return 0, 0
	}
	p := a.byPos[n-1]
	return p.start + int32(min(pos-p.pos, int64(p.end-p.start))), p.end
}
