// Package versions lists what was published at a URI over time, from each day's catalogue.
package versions

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
)

// A Place is an object or a directory, as its rsync URI.
type Place struct{ uri string }

// ParsePlace reads an rsync URI, with or without its scheme.
func ParsePlace(text string) (Place, error) {
	if scheme, rest, ok := strings.Cut(text, "://"); ok && strings.EqualFold(scheme, "rsync") {
		text = rest
	} else if ok {
		text = ""
	}
	if strings.Index(text, "/") < 1 {
		return Place{}, errors.New("write an object's or a directory's rsync URI, such as rsync://rpki.example.net/repo/a.roa")
	}
	return Place{catalogue.Scheme + catalogue.Collapse(text)}, nil
}

// isAllOf reports whether the place is this directory, with or without its slash.
func (p Place) isAllOf(dir string) bool { return dir == p.uri || dir == p.uri+"/" }

// has reports whether an object is at the place.
func (p Place) has(uri string) bool { return uri == p.uri || p.isAllOf(catalogue.DirOf(uri)) }

// mayBeListedBy reports whether the manifest at a URI can list what is at the place.
func (p Place) mayBeListedBy(manifest string) bool {
	dir := catalogue.DirOf(manifest)
	return manifest != p.uri && (p.isAllOf(dir) || dir == catalogue.DirOf(p.uri))
}

// A Version is one content at one URI.
type Version struct {
	URI   string
	Sum   reading.Sum
	Nodes []Sighting // by name
}

// A Sighting is a node's first and last run that had a version.
type Sighting struct {
	Node        string
	First, Last time.Time
}

// Span returns the first and the last run of any node that had the version.
func (v Version) Span() (first, last time.Time) {
	return slices.MinFunc(v.Nodes, func(a, b Sighting) int { return a.First.Compare(b.First) }).First,
		slices.MaxFunc(v.Nodes, func(a, b Sighting) int { return a.Last.Compare(b.Last) }).Last
}

// A file is a version's identity.
type file struct {
	uri string
	sum reading.Sum
}

type sightings map[file]map[string]Sighting

// add reports whether the node had not been seen with the file.
func (s sightings) add(f file, node string, at time.Time) bool {
	if s[f] == nil {
		s[f] = map[string]Sighting{}
	}
	seen, known := s[f][node]
	if !known || at.Before(seen.First) {
		seen.Node = node
		seen.First = at
	}
	if at.After(seen.Last) {
		seen.Last = at
	}
	s[f][node] = seen
	return !known
}

func (s sightings) versions() (all []Version) {
	for f, nodes := range s {
		byNode := func(a, b Sighting) int { return cmp.Compare(a.Node, b.Node) }
		all = append(all, Version{f.uri, f.sum, slices.SortedFunc(maps.Values(nodes), byNode)})
	}
	slices.SortFunc(all, func(a, b Version) int {
		firstA, lastA := a.Span()
		firstB, lastB := b.Span()
		return cmp.Or(cmp.Compare(a.URI, b.URI), firstA.Compare(firstB), lastA.Compare(lastB),
			slices.Compare(a.Sum[:], b.Sum[:]))
	})
	return all
}
