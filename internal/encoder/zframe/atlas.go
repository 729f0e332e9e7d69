package zframe

import (
	"cmp"
	"slices"
	"sort"
)

// An atlas maps between a job's data and the stream.
type atlas struct {
	pieces []piece
	coarse []int32 // the piece at every 2^coarseLog bytes of data
	byPos  []piece
}

const coarseLog = 8

func (a *atlas) build(j *job) {
	a.pieces = j.pieces
	a.coarse = a.coarse[:0]
	for i, p := range j.pieces {
		for len(a.coarse)<<coarseLog < int(p.end) {
			a.coarse = append(a.coarse, int32(i))
		}
	}
	a.byPos = append(a.byPos[:0], j.pieces...)
	slices.SortFunc(a.byPos, func(x, y piece) int {
		return cmp.Or(cmp.Compare(x.pos, y.pos), cmp.Compare(x.start, y.start))
	})
}

// at returns the piece that holds data[i].
func (a *atlas) at(i int32) *piece {
	n := a.coarse[i>>coarseLog]
	for a.pieces[n].end <= i {
		n++
	}
	return &a.pieces[n]
}

// find returns the last piece that starts at or before pos in the stream. It is
// empty if there is none.
func (a *atlas) find(pos int64) piece {
	n := sort.Search(len(a.byPos), func(i int) bool { return a.byPos[i].pos > pos })
	if n == 0 {
		return piece{pos: pos}
	}
	return a.byPos[n-1]
}
