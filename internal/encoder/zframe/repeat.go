package zframe

import (
	"encoding/binary"
	"math/bits"

	"rpkispool/internal/match"
)

// repeatReach is how far ahead a repeat offset is tried, besides noise: past a hash or a name.
const repeatReach = 80

// A sighting is the latest match at a distance, in positions of the data. It is
// empty if none was found.
type sighting struct {
	distance    uint32
	from        int32 // The search for it began here.
	start, end  int32
	source      piece
	isCandidate bool
}

// sighting returns the place for a distance, which may hold another's.
func (p *parser) sighting(distance uint32) *sighting { return &p.seen[distance*0x9e3779b1>>24] }

// nextRepeat returns the first match at a distance that starts at or soon after
// a position of the chunk, but not in the next noise. It is empty if there is none.
func (p *parser) nextRepeat(distance uint32, at int32, noise stretch) (start, end int32) {
	seen, here := p.sighting(distance), p.base+at
	if seen.distance == distance && seen.from <= here && here <= seen.end-MinCopy {
		return max(seen.start-p.base, at), seen.end - p.base
	}
	a, b := p.chunk[at:], p.held(p.pos+int64(at)-int64(distance), &seen.source)
	n := int32(min(len(a), len(b)))
	reach := min(n, repeatReach, max(0, noise.from-at))
	start = int32(firstMatch(a[:reach], b))
	if skip := noise.to - at; start < 0 && reach < repeatReach && skip < n {
		start = int32(firstMatch(a[skip:min(n, skip+repeatReach-reach)], b[skip:]))
		if start >= 0 {
			start += skip
		}
	}
	if start >= 0 {
		end = start + int32(match.Prefix(a[start:], b[start:]))
	} else {
		start = min(repeatReach/4, int32(len(a))) // Paths that end before that need not look again.
		end = start
	}
	seen.distance = distance
	seen.isCandidate = false
	seen.from = here
	seen.start = here + start
	seen.end = here + end
	return at + start, at + end
}

// held returns what a piece of the job holds of the stream from pos on. It tries
// *hint first, and leaves that piece there.
func (p *parser) held(pos int64, hint *piece) []byte {
	if pos < hint.pos || pos-hint.pos >= int64(hint.end-hint.start) {
		*hint = p.piece
		if pos < p.piece.pos {
			*hint = p.atlas.find(pos)
		}
	}
	return p.job.data[hint.start+int32(min(pos-hint.pos, int64(hint.end-hint.start))) : hint.end]
}

// firstMatch returns where a and b first agree on MinCopy bytes, or -1.
func firstMatch(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	a = a[:n]
	b = b[:n]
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
