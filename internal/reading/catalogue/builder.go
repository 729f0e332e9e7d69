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
// and AddRun each usable CCR that has manifests. Then call Finish.
type Builder struct {
	memory *limits.Budget

	// Visit fills these in.
	contents     *contents
	hasInitstate bool
	snapshots    Snapshots
	anchorNotes  map[string][]anchorNote // by node
	absences     map[runID]*Absence
	parsedNotes  map[reading.Sum]*Absence // by the note's hash, since a node's runs mostly repeat theirs

	// AddRun fills these in.
	nodes     []*node // in the order of their first runs in the archive
	manifests map[ccr.Manifest]*manifest
	cas       map[string]*caState // by key
}

// A runID is a run as the names of its files tell it.
type runID struct {
	node string
	time int64
}

// An anchorNote is the collector's record of a node's trust anchors, from a run on.
type anchorNote struct {
	time    int64
	anchors []Anchor // nil if the note cannot be read
}

// A node is a validator, with those of its runs that list manifests.
type node struct {
	name string
	runs []run // in order of time
}

// A run is what is kept of a CCR besides its manifests.
type run struct {
	time       int64
	anchorKeys [][]byte
	absence    *Absence // set by Finish; nil if the run's cache lacked nothing
}

// A manifest is one version of a CA's manifest, as the CCRs describe it. Its content, and so
// its files, are looked up by its hash.
type manifest struct {
	path       string // as the CCR has it, until Finish finds its Home
	sum        reading.Sum
	size       int64
	issuer     *caState
	number     string
	thisUpdate int64
	held       []span // the runs whose CCRs list it
}

// A caState is what the CCRs say of a key.
type caState struct {
	key     string
	counts  []caCounts // by node, as of its last run
	working []span     // the runs that had a manifest of the CA
	lacking []span     // the runs that had a certificate for it, and no manifest
	parents []*caState // the CAs whose manifests have named it as a subordinate
}

// caCounts are how often one CCR names a CA: as a trust anchor or a subordinate, and as the
// issuer of a manifest.
type caCounts struct{ certificates, manifests int32 }

// NewBuilder returns a Builder whose Visit charges what it keeps to memory. ASN.1 values
// may nest to the given depth.
func NewBuilder(nesting int, memory *limits.Budget) *Builder {
	return &Builder{
		memory:      memory,
		contents:    newContents(nesting),
		snapshots:   Snapshots{},
		anchorNotes: map[string][]anchorNote{},
		absences:    map[runID]*Absence{},
		parsedNotes: map[reading.Sum]*Absence{},
		manifests:   map[ccr.Manifest]*manifest{},
		cas:         map[string]*caState{},
	}
}

// Visit takes objects and the collector's notes, and passes over other members. It fails
// for one that is past a limit, since a catalogue must not depend on those.
func (b *Builder) Visit(m *reading.Member) error {
	isNote := m.Class == reading.Run && (m.Run.Ext == runnote.AbsentExt || m.Run.Ext == runnote.AnchorsExt)
	b.hasInitstate = b.hasInitstate || m.Class == reading.Cached
	switch {
	case m.Type == tarfile.HardLink:
		return b.memory.Hold(b.snapshots.Visit(m, nil, b.contents.nesting))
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
		return b.memory.Hold(b.contents.add(o.Sum, o.Data, "", fromRpkispool))
	}
	grown := b.snapshots.Visit(m, o.Data, b.contents.nesting)
	if !o.Repeated || len(b.contents.bySum) == 0 {
		host, _, _ := strings.Cut(m.CachePath(), "/")
		grown += b.contents.add(o.Sum, o.Data, strings.Clone(host), fromCache)
	}
	return b.memory.Hold(grown)
}

// addAbsence keeps a run's note of what its cache lacked.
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

// addAnchors keeps a run's note of its trust anchors. After one that cannot be read, the
// node's snapshot counts again, as it does for restore.
func (b *Builder) addAnchors(id runID, data []byte) error {
	note, grown := anchorNote{time: id.time}, perEntry
	record, unreadable := runnote.ParseAnchors(data)
	if unreadable == nil {
		note.anchors = []Anchor{}
	}
	for _, f := range record.Files {
		if IsAnchor(f.Path) {
			note.anchors = append(note.anchors, NewAnchor(f.Path, f.Content, b.contents.nesting))
			grown += perDetails + len(f.Path)
			grown += b.contents.add(sha256.Sum256(f.Content), f.Content, layout.AnchorDir, fromCache)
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
	builder   *Builder
	node, run int32      // as in a span
	touched   []*caState // the CAs whose counts may have changed
	grown     int        // bytes of memory
}

// AddRun takes a node's next run, which must be later than its last. It returns the memory
// that this took, for the caller to charge.
func (b *Builder) AddRun(name string, at int64, c Change) (grown int) {
	index := slices.IndexFunc(b.nodes, func(n *node) bool { return n.name == name })
	if index < 0 {
		index = len(b.nodes)
		b.nodes = append(b.nodes, &node{name: name})
	}
	n := b.nodes[index]
	t := turn{builder: b, node: int32(index), run: int32(len(n.runs)), grown: perEntry * (1 + len(c.TrustAnchors))}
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
		t.grown += markRun(&ca.working, t.node, t.run, now.manifests > 0)
		t.grown += markRun(&ca.lacking, t.node, t.run, now.manifests == 0 && now.certificates > 0)
	}
	return t.grown
}

// ca returns the state of a key, which it adds if that is new.
func (t *turn) ca(key string) *caState {
	ca := t.builder.cas[key]
	if ca == nil {
		ca = &caState{key: strings.Clone(key)}
		t.builder.cas[ca.key] = ca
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

// takeManifests ends and starts the spans of manifests, and counts the CAs that they name.
func (t *turn) takeManifests(c Change) {
	// A reissue mostly has the subordinates of the manifest that it replaces.
	replaced := map[string]ccr.ManifestRecord{}
	for _, record := range c.Gone {
		t.grown += markRun(&t.manifest(record).held, t.node, t.run, false)
		t.counts(t.ca(record.Issuer)).manifests--
		t.moveSubordinates(replaced[record.Issuer], ccr.ManifestRecord{})
		replaced[record.Issuer] = record
	}
	for _, record := range c.Added {
		t.grown += markRun(&t.manifest(record).held, t.node, t.run, true)
		t.counts(t.ca(record.Issuer)).manifests++
		t.moveSubordinates(replaced[record.Issuer], record)
		delete(replaced, record.Issuer)
	}
	for _, record := range replaced {
		t.moveSubordinates(record, ccr.ManifestRecord{})
	}
}

// manifest returns the one that a record describes, which it adds if that is new.
func (t *turn) manifest(record ccr.ManifestRecord) *manifest {
	m := t.builder.manifests[record.Manifest]
	if m == nil {
		m = &manifest{
			path: record.Path, sum: record.Hash, size: record.Size, issuer: t.ca(record.Issuer),
			number: decimal([]byte(record.Number)), thisUpdate: record.ThisUpdate,
		}
		t.builder.manifests[record.Manifest] = m
		t.grown += perDetails + perEntry + len(record.Path)
	}
	return m
}

// moveSubordinates takes a certificate from each subordinate of the record before, and gives
// one to each of the record after. Either may be zero. Sorted lists only save work: a key
// that is in both and is not paired is counted down and up again.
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
