package restore

import (
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
)

// An anchor is a file under ta/ in a node's cache.
type anchor struct {
	path string
	sum  reading.Sum
}

// clashes reports whether the two cannot both be written.
func (a anchor) clashes(b anchor) bool {
	return strings.HasPrefix(a.path+"/", b.path+"/") || strings.HasPrefix(b.path, a.path+"/")
}

func isAnchor(cachePath string) bool { return strings.HasPrefix(cachePath, layout.AnchorDir+"/") }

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
// that none of them has, one from any snapshot. A CCR has no hash of a trust
// anchor, so one that is absent is no fault of the archives.
func (r *restoration) pickAnchors() ([]anchor, error) {
	keys, err := r.state.TrustAnchors()
	if err != nil {
		return nil, err
	}
	own, err := r.ownAnchors()
	if err != nil {
		return nil, err
	}
	candidates := slices.Clone(own)
	for _, node := range slices.Sorted(maps.Keys(r.anchors)) {
		candidates = append(candidates, r.anchors[node]...)
	}
	var picked []anchor
	var cert []byte
	for i, a := range candidates {
		if i >= len(own) && slices.ContainsFunc(picked, a.clashes) {
			continue
		}
		id, _ := r.store.Lookup(a.sum) // it was stored when it was found
		if cert, err = r.store.Get(id, cert); err != nil {
			return nil, err
		}
		before, has := len(keys), object.SubjectOf(cert, r.Scanner.Limits.Nesting).Key
		if keys = slices.DeleteFunc(keys, func(key []byte) bool { return string(key) == has }); len(keys) < before || i < len(own) {
			picked = append(picked, a)
		}
	}
	for _, key := range keys {
		r.Log.Warn("no snapshot has a trust anchor that the CCR names", "key", hex.EncodeToString(key))
	}
	return picked, nil
}
