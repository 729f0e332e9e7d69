package restore

import (
	"bytes"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
)

// An anchor is a file under ta/ in a node's snapshot.
type anchor struct {
	path string
	sum  reading.Sum
}

func isAnchor(cachePath string) bool { return strings.HasPrefix(cachePath, "ta/") }

func (r *restoration) addAnchor(m *reading.Member, sum reading.Sum) error {
	r.anchors[m.Node] = append(r.anchors[m.Node], anchor{m.CachePath(), sum})
	const perAnchor = 128
	return r.Scanner.Hold(perAnchor + len(m.Name))
}

// visitUnreadable takes a member without content of its own. A hard link adds
// nothing to the store, but it may give a node its trust anchor.
func (r *restoration) visitUnreadable(m *reading.Member) error {
	switch m.Type {
	case tarfile.Directory:
	case tarfile.HardLink:
		if m.Class != reading.Cached || !isAnchor(m.CachePath()) {
			return nil
		}
		node, path, _ := strings.Cut(strings.TrimPrefix(m.Link, "./"), "/")
		if i := slices.IndexFunc(r.anchors[node], func(a anchor) bool { return a.path == path }); i >= 0 {
			return r.addAnchor(m, r.anchors[node][i].sum)
		}
	default:
		r.Log.Warn("passing over a member", "member", m.Name, "cause", reading.Fault(m.Check()))
	}
	return nil
}

// pickAnchors returns the node's own trust anchors and, for each key in its CCR
// that none of them has, another node's. Only snapshots hold trust anchors, so
// one that is absent is no fault of the archives.
func (r *restoration) pickAnchors() ([]anchor, error) {
	keys, err := r.state.TrustAnchors()
	if err != nil {
		return nil, err
	}
	nodes := slices.DeleteFunc(slices.Sorted(maps.Keys(r.anchors)), func(node string) bool { return node == r.Node })
	var picked []anchor
	var cert []byte
	for _, node := range slices.Insert(nodes, 0, r.Node) {
		for _, a := range r.anchors[node] {
			id, _ := r.store.Lookup(a.sum) // visit has stored it
			if cert, err = r.store.Get(id, cert); err != nil {
				return nil, err
			}
			before := len(keys)
			if keys = slices.DeleteFunc(keys, func(key []byte) bool { return hasKeyID(cert, key) }); len(keys) < before || node == r.Node {
				picked = append(picked, a)
			}
		}
	}
	for _, key := range keys {
		r.Log.Warn("no snapshot has a trust anchor that the CCR names", "key", hex.EncodeToString(key))
	}
	return picked, nil
}

// hasKeyID looks for the DER of a subject key identifier extension, which RFC
// 6487 fixes byte for byte.
func hasKeyID(cert, key []byte) bool {
	const extension = "\x06\x03\x55\x1d\x0e\x04\x16\x04\x14"
	return bytes.Contains(cert, append([]byte(extension), key...))
}
