package catalogue

import (
	"crypto/sha256"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// A Builder makes a day's Catalogue. Give Visit each member of both archives but the CCRs,
// and AddRun each usable CCR that has manifests.
type Builder struct {
	*contents
	memory *limits.Budget

	hasInitstate bool
	snapshots    Snapshots
	anchorNotes  map[string][]anchorNote // These are by node.
	absences     map[runID]*Absence
	parsedNotes  map[reading.Sum]*Absence // A node's runs mostly repeat their note.

	nodes     []*node
	manifests map[ccr.Manifest]*manifest
	cas       map[string]*caState
}

type runID struct {
	node string
	time int64
}

// An anchorNote has a node's trust anchors from a run on.
type anchorNote struct {
	time    int64
	anchors []Anchor
}

type node struct {
	name string
	runs []run
}

type run struct {
	time       int64
	anchorKeys [][]byte
	absence    *Absence // Finish sets this. It is nil if the run lacked nothing.
}

// A manifest is one that some CCR lists.
type manifest struct {
	path       string // This is as the CCR has it, until Finish finds its home.
	sum        reading.Sum
	size       int64
	issuer     *caState
	number     string
	thisUpdate int64
	held       []span
}

// A caState is what the CCRs say of a key.
type caState struct {
	key string
	// counts has, for each node's last run, the CA's certificates and manifests.
	counts           []caCounts
	working, lacking []span
	parents          []*caState // Their manifests have named it as a subordinate.
}

type caCounts struct{ certificates, manifests int32 }

// NewBuilder returns a Builder that charges what it keeps to memory.
func NewBuilder(nesting int, memory *limits.Budget) *Builder {
	return &Builder{
		contents: newContents(nesting), memory: memory,
		snapshots: Snapshots{}, anchorNotes: map[string][]anchorNote{},
		absences: map[runID]*Absence{}, parsedNotes: map[reading.Sum]*Absence{},
		manifests: map[ccr.Manifest]*manifest{}, cas: map[string]*caState{},
	}
}

// Visit takes objects and the collector's notes, and passes over other members. It fails
// for one that is past a limit, since a catalogue must not depend on those.
func (b *Builder) Visit(m *reading.Member) error {
	isNote := m.Class == reading.Run && (m.Run.Ext == runnote.AbsentExt || m.Run.Ext == runnote.AnchorsExt)
	b.hasInitstate = b.hasInitstate || m.Class == reading.Cached
	switch {
	case m.Type == tarfile.HardLink:
		return b.memory.Hold(b.snapshots.Visit(m, nil, b.nesting))
	case m.Type != tarfile.Regular, m.Class == reading.Foreign, m.Class == reading.Run && !isNote:
		return nil
	}
	o, err := m.Object()
	switch {
	case err != nil:
		return err
	case isNote && m.Run.Ext == runnote.AbsentExt:
		return b.addAbsence(runID{strings.Clone(m.Node), m.Run.Time.Unix()}, o)
	case isNote:
		return b.addAnchors(runID{strings.Clone(m.Node), m.Run.Time.Unix()}, o.Data)
	case m.Class == reading.Static:
		return b.memory.Hold(b.add(o.Sum, o.Data, "", false))
	}
	grown := b.snapshots.Visit(m, o.Data, b.nesting)
	if !o.Repeated || len(b.bySum) == 0 {
		host, _, _ := strings.Cut(m.CachePath(), "/")
		grown += b.add(o.Sum, o.Data, strings.Clone(host), true)
	}
	return b.memory.Hold(grown)
}

func (b *Builder) addAbsence(id runID, note reading.Object) error {
	grown := perEntry
	if b.parsedNotes[note.Sum] == nil {
		absence, _ := ParseAbsence(note.Data) // Verify names one that cannot be read.
		b.parsedNotes[note.Sum] = &absence
		grown += perEntry * (len(absence.Objects) + len(absence.Partial))
	}
	b.absences[id] = b.parsedNotes[note.Sum]
	return b.memory.Hold(grown)
}

// addAnchors takes a note that cannot be read as leaving the snapshot to go by, as restore does.
func (b *Builder) addAnchors(id runID, data []byte) error {
	note, grown := anchorNote{time: id.time}, perEntry
	record, unreadable := runnote.ParseAnchors(data)
	if unreadable == nil {
		note.anchors = []Anchor{}
	}
	for _, f := range record.Files {
		if IsAnchor(f.Path) {
			note.anchors = append(note.anchors, NewAnchor(f.Path, f.Content, b.nesting))
			grown += perDetails + len(f.Path) + b.add(sha256.Sum256(f.Content), f.Content, layout.AnchorDir, true)
		}
	}
	b.anchorNotes[id.node] = append(b.anchorNotes[id.node], note)
	return b.memory.Hold(grown)
}

// A Change is how a run's CCR differs from the last of its node.
type Change struct {
	Gone, Added []ccr.ManifestRecord
	// TrustAnchors has all of the run's keys.
	TrustAnchors [][]byte
}

// A turn is a run that is being added.
type turn struct {
	*Builder
	node, run int32
	touched   []*caState
	grown     int
}

// AddRun takes a node's next run, and returns the memory that this took.
func (b *Builder) AddRun(name string, at int64, c Change) (grown int) {
	place := slices.IndexFunc(b.nodes, func(n *node) bool { return n.name == name })
	if place < 0 {
		place = len(b.nodes)
		b.nodes = append(b.nodes, &node{name: name})
	}
	n := b.nodes[place]
	t := turn{Builder: b, node: int32(place), run: int32(len(n.runs)), grown: perEntry * (1 + len(c.TrustAnchors))}
	if t.run > 0 {
		for _, key := range n.runs[t.run-1].anchorKeys {
			t.counts(t.ca(string(key))).certificates--
		}
	}
	for _, key := range c.TrustAnchors {
		t.counts(t.ca(string(key))).certificates++
	}
	n.runs = append(n.runs, run{time: at, anchorKeys: c.TrustAnchors})
	t.takeManifests(c)
	for _, ca := range t.touched {
		now := ca.counts[t.node]
		t.grown += set(&ca.working, t.node, t.run, now.manifests > 0)
		t.grown += set(&ca.lacking, t.node, t.run, now.manifests == 0 && now.certificates > 0)
	}
	return t.grown
}

func (t *turn) ca(key string) *caState {
	ca := t.cas[key]
	if ca == nil {
		ca = &caState{key: strings.Clone(key)}
		t.cas[ca.key] = ca
		t.grown += perDetails + len(key)
	}
	return ca
}

// counts returns a CA's counts at the turn's node, for a change.
func (t *turn) counts(ca *caState) *caCounts {
	for len(ca.counts) <= int(t.node) {
		ca.counts = append(ca.counts, caCounts{})
		t.grown += 16
	}
	t.touched = append(t.touched, ca)
	return &ca.counts[t.node]
}

func (t *turn) takeManifests(c Change) {
	// A reissue mostly has the subordinates of the manifest that it replaces.
	replaced := map[string]ccr.ManifestRecord{}
	for _, record := range c.Gone {
		t.grown += set(&t.manifest(record).held, t.node, t.run, false)
		t.counts(t.ca(record.Issuer)).manifests--
		t.moveSubordinates(replaced[record.Issuer], ccr.ManifestRecord{})
		replaced[record.Issuer] = record
	}
	for _, record := range c.Added {
		t.grown += set(&t.manifest(record).held, t.node, t.run, true)
		t.counts(t.ca(record.Issuer)).manifests++
		t.moveSubordinates(replaced[record.Issuer], record)
		delete(replaced, record.Issuer)
	}
	for _, record := range replaced {
		t.moveSubordinates(record, ccr.ManifestRecord{})
	}
}

func (t *turn) manifest(record ccr.ManifestRecord) *manifest {
	m := t.manifests[record.Manifest]
	if m == nil {
		m = &manifest{
			path: record.Path, sum: record.Hash, size: record.Size, issuer: t.ca(record.Issuer),
			number: decimal([]byte(record.Number)), thisUpdate: record.ThisUpdate,
		}
		t.manifests[record.Manifest] = m
		t.grown += perDetails + perEntry + len(record.Path)
	}
	return m
}

// moveSubordinates counts those of one record in place of another's. The lists' order
// only saves work: a key that is not paired is counted down and up again.
func (t *turn) moveSubordinates(before, after ccr.ManifestRecord) {
	if before.HasSameSubordinates(after) {
		return
	}
	gone, added := before.Subordinates(), after.Subordinates()
	for len(gone)+len(added) > 0 {
		switch {
		case len(added) == 0 || len(gone) > 0 && gone[0] < added[0]:
			t.counts(t.ca(gone[0])).certificates--
			gone = gone[1:]
		case len(gone) == 0 || gone[0] > added[0]:
			child, parent := t.ca(added[0]), t.ca(after.Issuer)
			t.counts(child).certificates++
			if !slices.Contains(child.parents, parent) {
				child.parents = append(child.parents, parent)
			}
			added = added[1:]
		default:
			gone = gone[1:]
			added = added[1:]
		}
	}
}
