package catalogue

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
)

// A Catalogue is a day's objects and CAs. It keeps the Builder's compact form, and works
// out each Object and CA when it is asked for them.
type Catalogue struct {
	frame     Frame
	nodeIndex []int // for each of nodes, its index in frame.Nodes

	// taken over from the Builder
	contents     *contents
	hasInitstate bool
	nodes        []*node
	cas          map[string]*caState

	manifests []*manifest // those that a cache can hold, by path
	anchors   map[Anchor][]span
	revokedAt map[*details]int64
	// recordedAbsent has each hash that some run's Absence names.
	recordedAbsent map[reading.Sum]bool

	// by a CA's key
	certificates map[string][]*certificate // the best first
	chains       map[string]Chain
	manifestURIs map[string]string
}

// A Frame is the day that a Catalogue's intervals refer to.
type Frame struct {
	Nodes      []string // sorted, and with all that have a run
	Midnight   int64    // at the day's start
	Start, End int64    // the times that stand for a node's first run, and for after its last
}

// Finish joins the notes to their runs, finds each CA's certificates, and from those the
// path of each manifest. The Builder cannot be used afterwards.
func (b *Builder) Finish(frame Frame) *Catalogue {
	b.contents.entryIndex = nil
	b.contents.baseCRLs = nil
	c := &Catalogue{
		frame:          frame,
		contents:       b.contents,
		hasInitstate:   b.hasInitstate,
		nodes:          b.nodes,
		cas:            b.cas,
		anchors:        map[Anchor][]span{},
		recordedAbsent: map[reading.Sum]bool{},
	}
	for _, absence := range b.parsedNotes {
		maps.Copy(c.recordedAbsent, absence.Objects)
		maps.Copy(c.recordedAbsent, absence.Partial)
	}
	for i, n := range b.nodes {
		index, _ := slices.BinarySearch(frame.Nodes, n.name)
		c.nodeIndex = append(c.nodeIndex, index)
		for j := range n.runs {
			n.runs[j].absence = b.absences[runID{n.name, n.runs[j].time}]
		}
		c.addAnchors(int32(i), b.anchorNotes[n.name], b.snapshots)
	}
	manifests := slices.Collect(maps.Values(b.manifests))
	b.manifests = nil
	c.revokedAt = c.contents.revocationTimes(manifests)
	c.followCertificates(manifests)
	c.placeManifests(manifests)
	return c
}

// addAnchors records the trust anchors of each of a node's runs. They are those of its latest
// note, or else of its snapshot, and any others that the run's CCR needs.
func (c *Catalogue) addAnchors(node int32, notes []anchorNote, snapshots Snapshots) {
	n := c.nodes[node]
	slices.SortStableFunc(notes, func(a, b anchorNote) int { return cmp.Compare(a.time, b.time) })
	var noted []Anchor
	for i, r := range n.runs {
		for len(notes) > 0 && notes[0].time <= r.time {
			noted = notes[0].anchors
			notes = notes[1:]
		}
		own := noted
		if own == nil {
			own = snapshots[n.name]
		}
		one := span{node: node, from: int32(i), until: int32(i + 1)}
		if i == len(n.runs)-1 {
			one.until = stillOpen
		}
		picked, _ := snapshots.Pick(own, r.anchorKeys)
		for _, a := range picked {
			if layout.CheckPath(a.Path) == nil {
				c.anchors[a] = append(c.anchors[a], one)
			}
		}
	}
}

// placeManifests gives each manifest its Home, and each CA the URI of its manifest. That is
// the one in its best certificate, or else where its manifest lies.
func (c *Catalogue) placeManifests(manifests []*manifest) {
	c.manifestURIs = map[string]string{}
	for key, all := range c.certificates {
		c.manifestURIs[key] = all[0].details.Manifest
	}
	for _, m := range manifests {
		var certified []string
		for _, cert := range c.certificates[m.issuer.key] {
			certified = append(certified, strings.TrimPrefix(cert.details.Manifest, Scheme))
		}
		m.path = Home(m.path, certified)
		if layout.CheckPath(m.path) == nil && strings.Contains(m.path, "/") {
			c.manifests = append(c.manifests, m)
		}
	}
	slices.SortFunc(c.manifests, func(a, b *manifest) int {
		if order := strings.Compare(a.path, b.path); order != 0 {
			return order
		}
		return cmp.Or(slices.Compare(a.sum[:], b.sum[:]), cmp.Compare(a.size, b.size))
	})
	for _, m := range c.manifests {
		if c.manifestURIs[m.issuer.key] == "" {
			c.manifestURIs[m.issuer.key] = Scheme + m.path
		}
	}
}

// appendIntervals gives merged spans their times, and appends them in the order of the day's nodes.
func (c *Catalogue) appendIntervals(intervals []Interval, spans []span) []Interval {
	for _, s := range spans {
		in := Interval{Node: c.nodeIndex[s.node], From: c.frame.Start, Until: c.frame.End, Revoked: s.revoked}
		runs := c.nodes[s.node].runs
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
