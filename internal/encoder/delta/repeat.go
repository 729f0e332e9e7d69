package delta

import (
	"math/bits"
	"strings"

	"rpkispool/internal/encoder/zframe"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/match"
)

// A header is the latest ustar header that has a node's name in a certain field.
type header struct {
	block  [tarfile.BlockSize]byte
	pos    int64 // the offset in the tar
	nodeAt int
}

// headers remembers, for each node, its latest header in each form: with the
// node in the name field, and in the prefix field.
type headers struct {
	byNode  map[string]*[2]header
	earlier header
}

// maxNodes bounds the memory for names that do not start with a node's.
const maxNodes = 1024

func nodeOf(name string) string { return name[:max(0, strings.IndexByte(name, '/'))] }

// swap remembers e's header, and returns the one that it replaces, or nil.
func (h *headers) swap(e *entry) *header {
	node := nodeOf(e.name)
	forms := h.byNode[node]
	if e.header != tarfile.BlockSize || forms == nil && len(h.byNode) == maxNodes {
		return nil
	}
	if forms == nil {
		forms = &[2]header{{pos: -1}, {pos: -1}}
		if h.byNode == nil {
			h.byNode = map[string]*[2]header{}
		}
		h.byNode[strings.Clone(node)] = forms
	}
	nodeAt := tarfile.NameOffset(e.bytes)
	latest := &forms[min(nodeAt, 1)]
	h.earlier = *latest
	*latest = header{[tarfile.BlockSize]byte(e.bytes), e.pos, nodeAt}
	if h.earlier.pos < 0 {
		return nil
	}
	return &h.earlier
}

// A repeater makes the copies for a member whose content is that of the one
// before. Their headers differ in the checksum and in the node's name. The name
// can be had from the node's header for the object before: while objects fill the
// same number of blocks, that is at one distance for all nodes, a repeat offset.
type repeater struct {
	distance int // to the earlier header of the member before
}

const (
	// About the bits of a literal letter, and of an offset's code.
	literalBits, offsetBits = 7, 4
	// A copy of the name field stops at a length that has a code of its own, and
	// that leaves 130 bytes at most before the checksum: 5 extra bits. One of the
	// prefix field stops at the last length that takes 7.
	nameCopy, prefixCopy = 24, 258
)

func (r *repeater) appendCopies(copies []zframe.Copy, e, last *entry, earlier *header) []zframe.Copy {
	node, ok := r.nodeCopy(e, last, earlier)
	if !ok {
		return appendAgainst(copies, e, last, 0, len(e.bytes))
	}
	copies = append(appendAgainst(copies, e, last, 0, node.At), node)
	return appendAgainst(copies, e, last, node.At+node.Length, len(e.bytes))
}

// nodeCopy returns the copy of the node's name, if that is cheaper than literals.
func (r *repeater) nodeCopy(e, last *entry, earlier *header) (zframe.Copy, bool) {
	if earlier == nil || e.pos-earlier.pos > zframe.Window {
		return zframe.Copy{}, false
	}
	at, distance := earlier.nodeAt, int(e.pos-earlier.pos)
	// A distance that is a whole number of such members is likely to come again.
	cost := offsetBits
	if distance != r.distance && distance%len(e.bytes) != 0 {
		cost = offsetBits + bits.Len(uint(distance))
	}
	node, lastNode := nodeOf(e.name), nodeOf(last.name)
	differing := len(node) - match.Prefix([]byte(node), []byte(lastNode))
	differing -= min(differing, match.Suffix([]byte(node), []byte(lastNode)))
	if literalBits*differing <= cost {
		return zframe.Copy{}, false
	}
	r.distance = distance
	back := match.Suffix(e.bytes[:at], earlier.block[:at])
	c := zframe.Copy{At: at - back, Length: back + match.Prefix(e.bytes[at:], earlier.block[at:]), Distance: distance}
	if len(node) == len(lastNode) {
		// The rest is in the member before too, so stop where the length's code is cheap.
		limit := prefixCopy
		if at == 0 {
			limit = nameCopy
		}
		c.Length = min(c.Length, max(limit, back+len(node)))
	}
	return c, c.Length >= zframe.MinCopy
}

// appendAgainst covers a part of e with copies from the member before it.
func appendAgainst(copies []zframe.Copy, e, last *entry, at, end int) []zframe.Copy {
	// Each is where a byte of e may lie in last, less where it lies in e: the path
	// moves with the length of the node's name, and the data with a pax header.
	shifts := [...]int{0, len(last.name) - len(e.name), last.header - e.header}
	for at < end {
		best := zframe.Copy{At: at}
		for i, shift := range shifts {
			if i > 0 && shift == 0 || at+shift < 0 || at+shift >= len(last.bytes) {
				continue
			}
			// Another distance costs about as much as this many literals.
			const penalty = 3
			if n := match.Prefix(e.bytes[at:end], last.bytes[at+shift:]); n > best.Length+min(i, 1)*penalty {
				best.Length = n
				best.Distance = len(last.bytes) - shift
			}
		}
		if best.Length < zframe.MinCopy {
			at++
			continue
		}
		copies = append(copies, best)
		at += best.Length
	}
	return copies
}
