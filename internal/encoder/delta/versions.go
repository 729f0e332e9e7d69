package delta

import (
	"path"
	"slices"

	"rpkispool/internal/encoder/zframe"
	"rpkispool/internal/match"
	"rpkispool/internal/scratch/buffers"
)

const (
	// maxSources is how many earlier versions a member is compared with, since a
	// lagging node's is most like one of the older ones. Each costs a pass over
	// memory, so no third is added past maxCompared bytes. All five CCRs in the window
	// would take 5% off their share of the archive, for twice the time.
	maxSources, maxCompared = 6, 48 << 20
	// maxHeld leaves room for that many of each of a run's files. Members so large
	// that no more than maxHeld fit the window are held besides.
	maxHeld = 32
	// recalled is how much is recalled where a match ends: a CCR's record, which
	// may come back elsewhere with a new hash.
	recalled = 400
	// minKnown is the length below which the parse does better, with a nearer match.
	minKnown = 64
)

// versions holds the large members that are still in the window.
type versions struct {
	held    []*version // The newest is first.
	spare   []*version // kept for their indexes
	pool    buffers.Pool
	chosen  []*version
	sources []*match.Source
	found   []match.Copy
}

type version struct {
	match.Source
	kind  string
	pos   int64    // the offset in the tar
	files fileList // empty unless it is a manifest
}

// compare appends the copies for a member that will lie at pos, recalls the
// places in earlier versions where they end, and holds the member for later ones.
func (v *versions) compare(copies []zframe.Copy, m Member, pos int64, recall func(int64, []byte)) []zframe.Copy {
	v.drop(pos)
	next := &version{}
	if last := len(v.spare) - 1; last >= 0 {
		next = v.spare[last]
		v.spare = v.spare[:last]
	}
	next.kind = path.Ext(m.Name)
	next.pos = pos
	next.Data = m.Data
	shortest := v.find(next)
	for i, c := range v.found {
		source := v.chosen[c.Source]
		distance := pos + int64(c.At) - source.pos - int64(c.From)
		if distance > zframe.Window || c.Length < shortest {
			continue
		}
		copies = append(copies, zframe.Copy{At: c.At, Length: c.Length, Distance: int(distance)})
		if len(next.files.places) > 0 {
			continue // What follows an entry is another.
		}
		from := c.From + c.Length
		to := min(from+recalled, len(source.Data))
		if i+1 < len(v.found) && v.found[i+1].Source == c.Source {
			if next := v.found[i+1].From; next >= from-recalled && next <= from+16*recalled {
				to = max(from, next) // Only what was taken out is skipped.
			}
		}
		recall(source.pos+int64(from), source.Data[from:to])
	}
	v.hold(next)
	return copies
}

// find sets chosen and found, and returns the length of the shortest copy worth taking.
func (v *versions) find(next *version) (shortest int) {
	isManifest := next.files.reset(next.Data)
	v.chosen = v.chosen[:0]
	for _, old := range v.held {
		if len(v.chosen) == maxSources {
			break
		}
		if isManifest && old.shares(next) || !isManifest && old.kind == next.kind && len(old.files.places) == 0 {
			v.chosen = append(v.chosen, old)
		}
	}
	if isManifest {
		v.found = findEntries(v.found[:0], next, v.chosen)
		return hashLength / 2
	}
	if affordable := max(2, maxCompared/len(next.Data)); affordable < len(v.chosen) {
		// Besides the latest, the largest: they lack the fewest repositories.
		slices.SortStableFunc(v.chosen[1:], func(a, b *version) int { return len(b.Data) - len(a.Data) })
		v.chosen = v.chosen[:affordable]
	}
	v.sources = v.sources[:0]
	for _, old := range v.chosen {
		v.sources = append(v.sources, &old.Source)
	}
	v.found = match.Find(v.found[:0], next.Data, v.sources)
	return minKnown
}

// drop lets go of what no member from pos on can use.
func (v *versions) drop(pos int64) {
	kept := v.held[:0]
	for _, old := range v.held {
		// Like parts of two versions lie about as far apart as their starts.
		if pos-old.pos <= zframe.Window && (len(kept) < maxHeld || len(old.Data) > zframe.Window/maxHeld) {
			kept = append(kept, old)
			continue
		}
		v.pool.Put(old.Data)
		old.Data = nil
		v.spare = append(v.spare, old)
	}
	v.held = kept
}

// hold keeps a copy of a member, unless it is too large for the window.
func (v *versions) hold(next *version) {
	data := next.Data
	if len(data) > zframe.Window {
		next.Data = nil
		v.spare = append(v.spare, next)
		return
	}
	next.Data = v.pool.Get(len(data))
	copy(next.Data, data)
	if len(next.files.places) == 0 {
		next.Reset(next.Data)
	}
	v.held = slices.Insert(v.held, 0, next)
}
