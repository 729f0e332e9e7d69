package catalogue

import (
	"encoding/binary"
	"iter"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
)

// A row is an Object without what its content tells.
type row struct {
	path     string
	sum      reading.Sum
	issuer   string
	held     []span    // Rows may share these.
	manifest *manifest // This is set if the row is a manifest's own.
	isCut    bool      // It is a manifest whose files are left out.
}

// Objects yields all in order of URI and hash. Each is valid until the next.
func (c *Catalogue) Objects() iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		var o Object
		emit := func(scheme string, rows []row) bool {
			for _, r := range sortRows(rows) {
				c.describeRow(&o, scheme, r)
				if !yield(&o) {
					return false
				}
			}
			return true
		}
		for manifests := range runsOf(c.sorted, func(m *manifest) string { return HostOf(Scheme + m.path) }) {
			if !emit(Scheme, c.rowsOfHost(manifests)) {
				return
			}
		}
		var anchors []row
		for a, spans := range c.anchors {
			anchors = append(anchors, row{path: a.Path, sum: a.Sum, issuer: c.detailsOf(a.Sum).Key, held: merge(slices.Clone(spans))})
		}
		emit("", anchors)
	}
}

// runsOf yields each stretch of manifests that have the same key.
func runsOf(manifests []*manifest, key func(*manifest) string) iter.Seq[[]*manifest] {
	return func(yield func([]*manifest) bool) {
		for rest := manifests; len(rest) > 0; {
			n, first := 1, key(rest[0])
			for n < len(rest) && key(rest[n]) == first {
				n++
			}
			if !yield(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// sortRows also makes one of those that have the same path and hash, as when the two keys
// of a CA list one file.
func sortRows(rows []row) []row {
	rows = slices.DeleteFunc(rows, func(r row) bool { return len(r.held) == 0 })
	slices.SortStableFunc(rows, func(a, b row) int {
		if order := strings.Compare(a.path, b.path); order != 0 {
			return order
		}
		return slices.Compare(a.sum[:], b.sum[:])
	})
	distinct := rows[:0]
	for _, r := range rows {
		if last := len(distinct) - 1; last >= 0 && distinct[last].path == r.path && distinct[last].sum == r.sum {
			distinct[last].held = merge(slices.Concat(distinct[last].held, r.held))
		} else {
			distinct = append(distinct, r)
		}
	}
	return distinct
}

// A hostCost is what a host's rows take in memory, and at worst in the table.
type hostCost struct{ memory, table int }

// hostTable bounds the latter, at five times the largest real host's.
const hostTable = 128 << 20

func (h *hostCost) add(other hostCost) {
	h.memory += other.memory
	h.table += other.table
}

func (h hostCost) isOver() bool { return h.memory > hostMemory || h.table > hostTable }

// rowsOfHost leaves out the files of a publication point that would put its host over its quota.
func (c *Catalogue) rowsOfHost(manifests []*manifest) (rows []row) {
	var used hostCost
	for versions := range runsOf(manifests, func(m *manifest) string { return m.path }) {
		p := point{Catalogue: c, dir: DirOf(versions[0].path), cost: used}
		own := len(rows)
		for _, m := range versions {
			held := c.withoutAbsent(merge(slices.Clone(m.held)), m.sum, func(a *Absence) bool { return a.Objects[m.sum] })
			rows = append(rows, row{path: m.path, sum: m.sum, issuer: m.issuer.key, held: held, manifest: m})
			p.versions = append(p.versions, version{m, held})
		}
		files := p.files()
		if p.cost.isOver() {
			for i := own; i < len(rows); i++ {
				rows[i].isCut = true
			}
			continue
		}
		used = p.cost
		rows = append(rows, files...)
	}
	return rows
}

// withoutAbsent returns the spans less the runs whose notes say so. Only those notes can
// that name the hash.
func (c *Catalogue) withoutAbsent(spans []span, sum reading.Sum, lacks func(*Absence) bool) []span {
	if !c.recordedAbsent[sum] {
		return spans
	}
	runs := func(node int32) int32 { return int32(len(c.nodes[node].runs)) }
	return without(spans, runs, func(node, run int32) bool {
		absence := c.nodes[node].runs[run].absence
		return absence != nil && lacks(absence)
	})
}

// A point is the versions of the manifest at one path.
type point struct {
	*Catalogue
	dir      string
	versions []version
	cost     hostCost
}

type version struct {
	*manifest
	held []span
}

// A listing is how one version lists a file: its place among the versions, times
// listingKinds, plus one of these.
const (
	listedPlainly = iota
	listedRevoked
	listedUnarchived // The file is in neither archive.
	listingKinds
)

// files returns a row for each file on any version. The thousands of files that the same
// versions list in the same way share their spans, which are worked out once.
func (p *point) files() (rows []row) {
	shared := map[string][]span{}
	for _, file := range p.listedFiles() {
		e, how := file.entry, file.listings
		if len(how) == 0 {
			continue
		}
		sum := e.sum()
		if _, ok := shared[string(how)]; !ok {
			shared[string(how)] = p.spansOf(how)
			p.cost.add(hostCost{memory: 16 * len(shared[string(how)])})
		}
		first, _ := binary.Uvarint(how)
		r := row{path: p.dir + e.name(), sum: sum, issuer: p.versions[first/listingKinds].issuer.key}
		r.held = p.withoutAbsent(shared[string(how)], sum, func(a *Absence) bool { return a.Objects[sum] })
		if len(r.held) == 0 || layout.CheckPath(r.path) != nil {
			continue
		}
		rows = append(rows, r)
		p.cost.add(costOf(r, e, p.detailsOf(sum)))
		if p.cost.isOver() {
			return nil
		}
	}
	return rows
}

func costOf(r row, e entry, d *details) hostCost {
	const perRow, perTimes = 2 * 112, 24
	return hostCost{memory: perRow + len(r.path), table: len(e) + perTimes + len(d.payloads) + len(d.Manifest) + len(r.held)}
}

// A listedFile is a file that some version lists.
type listedFile struct {
	entry
	content
	isArchived, isLeftOut bool
	listings              []byte // These are varints.
}

// listedFiles returns the files in the order in which they were first listed.
func (p *point) listedFiles() (files []listedFile) {
	places := map[int32]int{}
	for i, v := range p.versions {
		listed := p.detailsOf(v.sum).files
		crl, isPartial := p.crlOf(listed), p.recordedAbsent[v.sum]
		for _, id := range listed {
			place, isKnown := places[id]
			if !isKnown {
				place = len(files)
				places[id] = place
				files = append(files, p.newListedFile(p.entries[id]))
			}
			file, how := &files[place], listedPlainly
			switch {
			case file.isLeftOut:
				continue
			case !file.isArchived && isPartial:
				how = listedUnarchived
			case crl != nil && file.details != nil && file.NotAfter != 0 && crl.has(file.serial):
				how = listedRevoked
			}
			file.listings = binary.AppendUvarint(file.listings, uint64(i*listingKinds+how))
		}
	}
	return files
}

func (p *point) newListedFile(e entry) listedFile {
	file := listedFile{entry: e}
	file.content, file.isArchived = p.bySum[e.sum()]
	file.isLeftOut = strings.Contains(e.name(), "/") || !file.isArchived && !layout.IsKept(e.name())
	return file
}

// crlOf returns what the CRL among a manifest's files revokes, or nil.
func (p *point) crlOf(files []int32) *revocations {
	for _, file := range files {
		if e := p.entries[file]; strings.HasSuffix(string(e), ".crl") && p.detailsOf(e.sum()).revocations != nil {
			return p.detailsOf(e.sum()).revocations
		}
	}
	return nil
}

func (p *point) spansOf(listing []byte) (spans []span) {
	for len(listing) > 0 {
		value, size := binary.Uvarint(listing)
		listing = listing[size:]
		v, how := p.versions[value/listingKinds], value%listingKinds
		held := v.held
		if how == listedUnarchived {
			held = p.withoutAbsent(held, v.sum, func(a *Absence) bool { return a.Partial[v.sum] })
		}
		for _, s := range held {
			s.revoked = how == listedRevoked
			spans = append(spans, s)
		}
	}
	return slices.Clone(merge(spans))
}

func (c *Catalogue) describeRow(o *Object, scheme string, r row) {
	known, isArchived := c.bySum[r.sum]
	*o = Object{
		URI: scheme + r.path, Sum: r.sum, Size: known.size, Issuer: r.issuer, TrustAnchor: c.trustAnchors[r.issuer].TrustAnchor,
		Held: c.appendIntervals(o.Held[:0], r.held),
	}
	o.Facts, _ = c.detailsOf(r.sum).facts(c.nesting) // It was read once before.
	switch {
	case !isArchived:
		o.Problem = Missing
		o.Size = -1
	case known.details == nil || r.isCut:
		o.Problem = OverQuota
	case known.isUnreadable, r.manifest != nil && known.ThisUpdate == 0:
		o.Problem = Unreadable
	}
	if m := r.manifest; m != nil && o.Problem != "" {
		o.Size = m.size
		o.Number = m.number
		o.ThisUpdate = m.thisUpdate
	}
	if scheme == "" {
		o.TrustAnchor = AnchorName(r.path)
	}
	wasFirstRun := c.findSightings(o, r.held)
	o.New = c.novelty(known, o.SigningTime, wasFirstRun)
}

// findSightings reports whether the object was first seen at a node's first run of the day.
func (c *Catalogue) findSightings(o *Object, held []span) (wasFirstRun bool) {
	for i, s := range held {
		runs := c.nodes[s.node].runs
		first, last := runs[s.from].time, runs[min(int(s.until), len(runs))-1].time
		if i == 0 || first < o.FirstSeen {
			o.FirstSeen = first
			wasFirstRun = false
		}
		wasFirstRun = wasFirstRun || first == o.FirstSeen && s.from == 0
		if i == 0 || last > o.LastSeen {
			o.LastSeen = last
		}
	}
	return wasFirstRun
}

// novelty counts no object as new on two days, nor one that only a node's first load brings.
// A node delivers whatever is new to itself, so being in the rpkispool is not enough. What
// was signed before the day must also have been in no cache at the start.
func (c *Catalogue) novelty(known content, signingTime int64, wasFirstRun bool) Novelty {
	switch {
	case !known.inRpkispool && !known.inInitstate && !wasFirstRun:
		return MaybeNew
	case !known.inRpkispool:
		return NotNew
	case signingTime >= c.Midnight:
		return IsNew
	case known.inInitstate || wasFirstRun:
		return NotNew
	case !c.hasInitstate:
		return MaybeNew
	}
	return IsNew
}
