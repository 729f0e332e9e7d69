package catalogue

import (
	"crypto/sha256"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
)

// Home returns the path that a validator keeps a manifest at, which is the one in its CA's
// certificate. A CCR has the path that the manifest gives for itself, and rpki-client accepts
// that if it is only the end of the certified one. Without a certificate that fits, it is the
// manifest's own.
func Home(own string, certified []string) string {
	i := slices.IndexFunc(certified, func(path string) bool { return strings.HasSuffix(path, own) })
	if i < 0 || own == "" || slices.Contains(certified, own) {
		return Collapse(own)
	}
	return Collapse(certified[i])
}

// Collapse removes doubled slashes from a path, as a file system does.
func Collapse(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// An Anchor is a file under ta/ in a node's cache.
type Anchor struct {
	Path string
	Sum  reading.Sum
	Key  string
}

// NewAnchor returns the anchor that has this content.
func NewAnchor(path string, content []byte, nesting int) Anchor {
	return Anchor{path, sha256.Sum256(content), object.SubjectOf(content, nesting).Key}
}

// IsAnchor reports whether a path of a cache lies among the trust anchors.
func IsAnchor(cachePath string) bool { return strings.HasPrefix(cachePath, layout.AnchorDir+"/") }

// AnchorName returns the name of the trust anchor at a path, which is that of its TAL.
func AnchorName(cachePath string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(cachePath, layout.AnchorDir+"/"), "/")
	return name
}

// clashes reports whether the two cannot both be in one cache.
func (a Anchor) clashes(b Anchor) bool {
	return strings.HasPrefix(a.Path+"/", b.Path+"/") || strings.HasPrefix(b.Path, a.Path+"/")
}

// Snapshots has the trust anchors in each node's snapshot.
type Snapshots map[string][]Anchor

// Visit takes a member of an initstate if it is a trust anchor, and returns the memory
// that this took. The content is nil for a hard link.
func (s Snapshots) Visit(m *reading.Member, content []byte, nesting int) (grown int) {
	if m.Class != reading.Cached || !IsAnchor(m.CachePath()) {
		return 0
	}
	a := NewAnchor(m.CachePath(), content, nesting)
	if m.Link != "" {
		node, path, _ := strings.Cut(strings.TrimPrefix(m.Link, "./"), "/")
		i := slices.IndexFunc(s[node], func(a Anchor) bool { return a.Path == path })
		if i < 0 {
			return 0
		}
		a.Sum = s[node][i].Sum
		a.Key = s[node][i].Key
	}
	s[m.Node] = append(s[m.Node], a)
	const perAnchor = 128
	return perAnchor + len(m.Name) + len(a.Key)
}

// Pick returns the trust anchors of a run: the node's own and, for each key in its CCR
// that none of them has, one from any snapshot. It also returns the keys that are left.
func (s Snapshots) Pick(own []Anchor, keys [][]byte) (picked []Anchor, lacking [][]byte) {
	lacking = slices.Clone(keys)
	take := func(a Anchor) {
		picked = append(picked, a)
		lacking = slices.DeleteFunc(lacking, func(key []byte) bool { return string(key) == a.Key })
	}
	for _, a := range own {
		take(a)
	}
	if len(lacking) == 0 {
		return picked, nil
	}
	for _, node := range slices.Sorted(maps.Keys(s)) {
		for _, a := range s[node] {
			isNeeded := slices.ContainsFunc(lacking, func(key []byte) bool { return string(key) == a.Key })
			if isNeeded && !slices.ContainsFunc(picked, a.clashes) {
				take(a)
			}
		}
	}
	return picked, lacking
}

// An Absence is what a run recorded that its cache lacked.
type Absence struct {
	Objects map[reading.Sum]bool // by hash
	// Partial has the manifests whose absent files are not listed.
	Partial map[reading.Sum]bool
}

// ParseAbsence reads a run's note. One that cannot be read records nothing.
func ParseAbsence(note []byte) (Absence, error) {
	a := Absence{map[reading.Sum]bool{}, map[reading.Sum]bool{}}
	record, err := runnote.ParseAbsent(note)
	for _, o := range record.Objects {
		a.Objects[o.SHA256] = true
	}
	for _, o := range record.Partial {
		a.Partial[o.SHA256] = true
	}
	return a, err
}

// Covers reports whether the node may never have had this file of this manifest.
func (a Absence) Covers(manifest, file reading.Sum) bool {
	return a.Objects[file] || a.Objects[manifest] || a.Partial[manifest]
}
