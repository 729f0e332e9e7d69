package verify

import (
	"crypto/sha256"

	"rpkispool/internal/reading"
)

// names remembers all names in little room: an initstate has each path many
// times, so a path has a bit for each node. It holds no pointers, which the
// garbage collector would follow again and again.
type names struct {
	nodes map[string]int
	seen  map[nameKey]int // Each value is an index in bits.
	bits  []uint64

	// The last path, its key and its index.
	path  string
	key   nameKey
	index int
}

type nameKey struct {
	path  [16]byte // the start of the path's SHA-256
	block int      // Each block has 64 nodes.
}

func newNames() names { return names{nodes: map[string]int{}, seen: map[nameKey]int{}} }

// add reports whether the name is repeated, and whether it takes more memory.
func (n *names) add(m *reading.Member) (repeated, grew bool) {
	node, path := "", m.Path
	if m.Class == reading.Cached {
		node = m.Node
		path = m.CachePath()
	}
	i, ok := n.nodes[node]
	if !ok {
		i = len(n.nodes)
		n.nodes[node] = len(n.nodes)
	}
	if path != n.path || i/64 != n.key.block || len(n.bits) == 0 {
		sum := sha256.Sum256([]byte(path))
		n.path = path
		n.key = nameKey{[16]byte(sum[:]), i / 64}
		n.index, ok = n.seen[n.key]
		if !ok {
			n.index = len(n.bits)
			n.bits = append(n.bits, 0)
			grew = true
			n.seen[n.key] = n.index
		}
	}
	bit := uint64(1) << (i % 64)
	repeated = n.bits[n.index]&bit != 0
	n.bits[n.index] |= bit
	return repeated, grew
}
