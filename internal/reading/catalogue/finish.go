package catalogue

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
)

// A Catalogue is a day's objects and CAs.
type Catalogue struct {
	*Builder
	Frame
	placeOf []int // This has each of the Builder's nodes' place in Frame.Nodes.

	// recordedAbsent has each object that some run lacked, and each manifest that some run had in part.
	recordedAbsent map[reading.Sum]bool
	anchors        map[Anchor][]span
	sorted         []*manifest // These are by path.
	// These are by key.
	certificates map[string][]*certificate // The best comes first.
	trustAnchors map[string]Chain
	manifestURIs map[string]string
}

// A Frame is the day that a Catalogue's intervals refer to.
type Frame struct {
	Nodes      []string // These are sorted, and include all that have a run.
	Midnight   int64
	Start, End int64 // These stand for a node's first run, and for after its last.
}

// Finish returns the Catalogue. The Builder takes nothing more.
func (b *Builder) Finish(frame Frame) *Catalogue {
	b.places = nil
	b.bases = nil
	c := &Catalogue{Builder: b, Frame: frame, recordedAbsent: map[reading.Sum]bool{}, anchors: map[Anchor][]span{}}
	for _, absence := range b.parsedNotes {
		maps.Copy(c.recordedAbsent, absence.Objects)
		maps.Copy(c.recordedAbsent, absence.Partial)
	}
	for i, n := range b.nodes {
		place, _ := slices.BinarySearch(frame.Nodes, n.name)
		c.placeOf = append(c.placeOf, place)
		for j := range n.runs {
			n.runs[j].absence = b.absences[runID{n.name, n.runs[j].time}]
		}
		c.placeAnchors(int32(i))
	}
	c.followCertificates()
	c.placeManifests()
	return c
}

func (c *Catalogue) placeAnchors(place int32) {
	n := c.nodes[place]
	notes := c.anchorNotes[n.name]
	slices.SortStableFunc(notes, func(a, b anchorNote) int { return cmp.Compare(a.time, b.time) })
	var noted []Anchor
	for i, r := range n.runs {
		for len(notes) > 0 && notes[0].time <= r.time {
			noted = notes[0].anchors
			notes = notes[1:]
		}
		own := noted
		if own == nil {
			own = c.snapshots[n.name]
		}
		one := span{node: place, from: int32(i), until: int32(i + 1)}
		if i == len(n.runs)-1 {
			one.until = stillOpen
		}
		picked, _ := c.snapshots.Pick(own, r.anchorKeys)
		for _, a := range picked {
			if layout.CheckPath(a.Path) == nil {
				c.anchors[a] = append(c.anchors[a], one)
			}
		}
	}
}

// detailsOf returns noDetails for an object of which nothing is known.
func (c *Catalogue) detailsOf(sum reading.Sum) *details {
	return cmp.Or(c.bySum[sum].details, noDetails)
}

// placeManifests gives each manifest its home, and each CA the URI of its manifest.
func (c *Catalogue) placeManifests() {
	c.manifestURIs = map[string]string{}
	for key, all := range c.certificates {
		c.manifestURIs[key] = all[0].Manifest
	}
	for _, m := range c.manifests {
		var certified []string
		for _, cert := range c.certificates[m.issuer.key] {
			certified = append(certified, strings.TrimPrefix(cert.Manifest, Scheme))
		}
		m.path = Home(m.path, certified)
		if layout.CheckPath(m.path) == nil && strings.Contains(m.path, "/") {
			c.sorted = append(c.sorted, m)
		}
	}
	slices.SortFunc(c.sorted, func(a, b *manifest) int {
		if order := strings.Compare(a.path, b.path); order != 0 {
			return order
		}
		return cmp.Or(slices.Compare(a.sum[:], b.sum[:]), cmp.Compare(a.size, b.size))
	})
	for _, m := range c.sorted {
		if c.manifestURIs[m.issuer.key] == "" {
			c.manifestURIs[m.issuer.key] = Scheme + m.path
		}
	}
	c.manifests = nil
}

// appendIntervals appends spans that are merged, in the order of the day's nodes.
func (c *Catalogue) appendIntervals(intervals []Interval, spans []span) []Interval {
	for _, s := range spans {
		in, runs := Interval{c.placeOf[s.node], c.Start, c.End, s.revoked}, c.nodes[s.node].runs
		if s.from > 0 {
			in.From = runs[s.from].time
		}
		if s.until != stillOpen {
			in.Until = runs[s.until].time
		}
		intervals = append(intervals, in)
	}
	slices.SortStableFunc(intervals, func(a, b Interval) int { return a.Node - b.Node })
	return intervals
}
