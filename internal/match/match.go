// Package match finds, at close to memory speed, the long stretches that a file
// shares with earlier versions of itself.
//
// Find knows no format. A match runs until the files differ. Versions of a sorted
// list meet again a few records on, so it looks there, as a merge would, and only
// then in a sparse index. So it is as quick on a CCR of a future version, or on
// JSON, as on today's CCRs, and it matches inside a changed record.
package match

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	// probeLength bytes identify a place: enough to see past a URI's common start.
	probeLength = 32
	// MinLength is the length of the shortest Copy.
	MinLength = 48
	// A table entry is the number of a sample, from 1, above checkBits of its hash.
	checkBits = 11
	checkMask = 1<<checkBits - 1
)

// A Source is an earlier version, with an index of evenly spaced samples.
type Source struct {
	Data   []byte
	stride int
	shift  uint
	table  []uint32
}

// Reset indexes data, which must not change while the Source is in use. The
// index takes at most 128 KiB.
func (s *Source) Reset(data []byte) {
	s.Data = data
	s.stride = max(16, 1<<bits.Len(uint(len(data)>>14)))
	tableBits := bits.Len(uint(len(data)/s.stride)) + 1
	s.shift = uint(64 - tableBits)
	s.table = slices.Grow(s.table[:0], 1<<tableBits)[:1<<tableBits]
	clear(s.table)
	for at, n := 0, uint32(1); at+probeLength <= len(data); at, n = at+s.stride, n+1 {
		h := hash(data[at:])
		entry := n<<checkBits | check(h)
		if s.table[h>>s.shift]&checkMask == check(h) {
			entry = check(h) // boilerplate, which identifies no place
		}
		s.table[h>>s.shift] = entry
	}
}

func hash(b []byte) uint64 {
	_ = b[probeLength-1]
	le := binary.LittleEndian
	return le.Uint64(b)*0x9e3779b185ebca87 + le.Uint64(b[8:])*0xc2b2ae3d27d4eb4f +
		le.Uint64(b[16:])*0x165667b19e3779f9 + le.Uint64(b[24:])*0x85ebca77c2b2ae63
}

func check(h uint64) uint32 { return uint32(h>>32)&checkMask | 1 }

// A Copy says that Length bytes at At equal those at From in a source.
type Copy struct {
	At, Length   int
	Source, From int
}

func (c Copy) end() int { return c.At + c.Length }

// Find appends copies that cover most of what data shares with the sources, in
// order and without overlap. Of equal copies it takes the earlier source's.
func Find(copies []Copy, data []byte, sources []*Source) []Copy {
	f := finder{data: data, sources: sources, found: make([]Copy, len(sources))}
	for f.search() {
		c := f.choose()
		copies = append(copies, c)
		f.covered = c.end()
	}
	return copies
}

type finder struct {
	data    []byte
	sources []*Source
	covered int      // The last copy that was taken ends here.
	found   []Copy   // each source's latest match, taken or not
	hashes  []uint64 // of the stretch being probed
	entries [32]uint32
}

// live reports whether a source's latest match still has enough to give.
func (f *finder) live(source int) bool {
	c := f.found[source]
	return c.end()-max(c.At, f.covered) >= MinLength
}

// search looks on from the last copy until some source has a live match and
// each of the others has had the chance to offer a better one.
func (f *finder) search() bool {
	stride, near := 0, false
	f.hashes = f.hashes[:0]
	for i, s := range f.sources {
		inStep := f.live(i) || f.rejoin(i)
		stride = max(stride, s.stride)
		if !inStep {
			f.probe(i, f.covered, s.stride) // Otherwise it would stay out of step.
		}
		near = near || (inStep || f.isSure(i)) && f.found[i].At < f.covered+reach
	}
	for at := f.covered; !near && stride > 0 && at+probeLength <= len(f.data); {
		f.hashes = f.hashes[:0]
		for i := range f.sources {
			if !f.reachesPast(i, at, stride) {
				f.probe(i, at, stride)
			}
		}
		at += stride
		for i, c := range f.found {
			near = near || f.live(i) && c.At < at
		}
		// Hurry through new content. A match is still found whole, by extending it back.
		at += (at - f.covered) / 16 &^ (stride - 1)
	}
	for i := range f.sources {
		if f.live(i) {
			return true
		}
	}
	return false
}

// reachesPast reports whether a source has a match that runs well past a stretch.
func (f *finder) reachesPast(source, at, length int) bool {
	return f.live(source) && f.found[source].At < at+length && f.found[source].end() >= at+2*length
}

// probe looks up each position of a stretch in a source's index.
func (f *finder) probe(source, start, length int) {
	for at := start + len(f.hashes); at < min(start+length, len(f.data)-probeLength+1); at++ {
		f.hashes = append(f.hashes, hash(f.data[at:]))
	}
	s := f.sources[source]
	for batch := 0; batch < len(f.hashes); batch += len(f.entries) {
		// Loading the entries apart from testing them lets their cache misses overlap.
		hashes := f.hashes[batch:min(batch+len(f.entries), len(f.hashes))]
		for i, h := range hashes {
			f.entries[i] = s.table[h>>s.shift]
		}
		for i, h := range hashes {
			if entry := f.entries[i]; entry&checkMask == check(h) && entry > checkMask {
				f.try(source, start+batch+i, int(entry>>checkBits-1)*s.stride)
				if f.reachesPast(source, start, length) {
					return
				}
			}
		}
	}
}

// try extends a match both ways, and keeps it if it is the source's best so far.
func (f *finder) try(source, at, from int) {
	best, old := f.found[source], f.sources[source].Data
	if from-at == best.From-best.At && best.At <= at && at < best.end() {
		return
	}
	back := Suffix(f.data[f.covered:at], old[:from])
	c := Copy{At: at - back, Length: back + Prefix(f.data[at:], old[from:]), Source: source, From: from - back}
	if c.Length >= MinLength && (!f.live(source) || f.better(c, best)) {
		f.found[source] = c
	}
}

// better reports whether a is the better next copy: the one that reaches
// further, unless it would leave a stretch that the other covers.
func (f *finder) better(a, b Copy) bool {
	lead := max(b.At, f.covered) - max(a.At, f.covered)
	if lead >= MinLength || lead <= -MinLength {
		return lead > 0
	}
	return a.end() > b.end() || a.end() == b.end() && lead > 0
}

func (f *finder) choose() (best Copy) {
	for i, c := range f.found {
		if f.live(i) && (best.Length == 0 || f.better(c, best)) {
			best = c
		}
	}
	if skip := f.covered - best.At; skip > 0 {
		best.At += skip
		best.From += skip
		best.Length -= skip
	}
	return best
}
