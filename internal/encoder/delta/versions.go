package delta

import (
	"slices"

	"rpkispool/internal/encoder/zframe"
	"rpkispool/internal/match"
	"rpkispool/internal/scratch/buffers"
)

const (
	// maxSources is how many earlier versions a member is compared with. Five CCRs
	// fill the window, and a lagging node's is most like one of the older ones.
	maxSources = 6
	// recalled is how much is recalled where a match ends: a CCR's record, which
	// may come back elsewhere with a new hash.
	recalled = 400
	// minKnown is the length below which the parse does better, with a nearer match.
	minKnown = 100
)

// versions holds the large members that are still in the window.
type versions struct {
	held    []*version // the newest first
	spare   []*version // for their indexes
	pool    buffers.Pool
	chosen  []*version
	sources []*match.Source
	found   []match.Copy
}

type version struct {
	match.Source
	kind string
	pos  int64 // in the tar
}

// compare appends the copies for a member that will lie at pos, recalls the
// places in earlier versions where they end, and holds the member for later ones.
func (v *versions) compare(copies []zframe.Copy, kind string, pos int64, data []byte, recall func(int64, []byte)) []zframe.Copy {
	v.choose(kind, pos)
	v.found = match.Find(v.found[:0], data, v.sources)
	for i, c := range v.found {
		source := v.chosen[c.Source]
		distance := pos + int64(c.At) - source.pos - int64(c.From)
		if distance > zframe.Window || c.Length < minKnown {
			continue
		}
		copies = append(copies, zframe.Copy{At: c.At, Length: c.Length, Distance: int(distance)})
		from := c.From + c.Length
		to := min(from+recalled, len(source.Data))
		if i+1 < len(v.found) && v.found[i+1].Source == c.Source {
			if next := v.found[i+1].From; next >= from-recalled && next <= from+16*recalled {
				to = max(from, next) // just what was taken out
			}
		}
		recall(source.pos+int64(from), source.Data[from:to])
	}
	v.hold(kind, pos, data)
	return copies
}

// choose lets go of what no later member can use, and picks the sources for one.
func (v *versions) choose(kind string, pos int64) {
	v.chosen, v.sources = v.chosen[:0], v.sources[:0]
	v.held = slices.DeleteFunc(v.held, func(old *version) bool {
		// Like parts of two versions lie about as far apart as their starts.
		if pos-old.pos > zframe.Window || old.kind == kind && len(v.chosen) == maxSources {
			v.pool.Put(old.Data)
			old.Data, v.spare = nil, append(v.spare, old)
			return true
		}
		if old.kind == kind {
			v.chosen, v.sources = append(v.chosen, old), append(v.sources, &old.Source)
		}
		return false
	})
}

func (v *versions) hold(kind string, pos int64, data []byte) {
	if len(data) > zframe.Window {
		return
	}
	next := &version{}
	if last := len(v.spare) - 1; last >= 0 {
		next, v.spare = v.spare[last], v.spare[:last]
	}
	next.kind, next.pos = kind, pos
	next.Reset(append(v.pool.Get(len(data))[:0], data...))
	v.held = slices.Insert(v.held, 0, next)
}
