package catalogue

import (
	"iter"
	"slices"
	"strings"

	"rpkispool/internal/reading"
)

// A row is an Object without what its content tells: one hash at one path, and when it was there.
type row struct {
	path     string
	sum      reading.Sum
	issuer   string
	held     []span    // merged; rows may share these
	manifest *manifest // set if the row is a manifest's own
	isCut    bool      // whether it is a manifest whose files are left out, for its host's quota
}

// Objects yields each object that some run held, host by host, and then the trust anchors.
// They are in order of URI and hash, and each is valid until the next.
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
		for manifests := range stretchesOf(c.manifests, func(m *manifest) string { return HostOf(Scheme + m.path) }) {
			if !emit(Scheme, c.rowsOfHost(manifests)) {
				return
			}
		}
		var anchors []row
		for a, spans := range c.anchors {
			key := c.contents.detailsOf(a.Sum).Key
			anchors = append(anchors, row{path: a.Path, sum: a.Sum, issuer: key, held: merge(slices.Clone(spans))})
		}
		emit("", anchors)
	}
}

// stretchesOf yields each stretch of manifests that have the same key.
func stretchesOf(manifests []*manifest, key func(*manifest) string) iter.Seq[[]*manifest] {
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

// sortRows sorts by path and hash, and drops the rows that no run held. It makes one of those
// that have the same path and hash, as when the two keys of a CA list one file.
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

// hostTable bounds a host's bytes in the table, at five times the largest real host's.
const hostTable = 128 << 20

func (h *hostCost) add(other hostCost) {
	h.memory += other.memory
	h.table += other.table
}

func (h hostCost) isOver() bool { return h.memory > hostMemory || h.table > hostTable }

// rowsOfHost returns the rows of one host's manifests and of their files. It leaves out the
// files of each publication point that would put the host over its quota.
func (c *Catalogue) rowsOfHost(manifests []*manifest) (rows []row) {
	var used hostCost
	for versions := range stretchesOf(manifests, func(m *manifest) string { return m.path }) {
		p := point{catalogue: c, dir: DirOf(versions[0].path), cost: used}
		own := len(rows)
		for _, m := range versions {
			held := c.withoutAbsent(merge(slices.Clone(m.held)), m.sum)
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

// withoutAbsent removes the runs in which the collector could not find the object in its cache.
func (c *Catalogue) withoutAbsent(spans []span, object reading.Sum) []span {
	return c.withoutNoted(spans, object, func(a *Absence) bool { return a.Objects[object] })
}

// withoutPartial removes the runs in which the collector lacked files of the manifest, and
// did not say which.
func (c *Catalogue) withoutPartial(spans []span, manifest reading.Sum) []span {
	return c.withoutNoted(spans, manifest, func(a *Absence) bool { return a.Partial[manifest] })
}

func (c *Catalogue) withoutNoted(spans []span, sum reading.Sum, lacks func(*Absence) bool) []span {
	if !c.recordedAbsent[sum] {
		return spans
	}
	runs := func(node int32) int32 { return int32(len(c.nodes[node].runs)) }
	return without(spans, runs, func(node, run int32) bool {
		absence := c.nodes[node].runs[run].absence
		return absence != nil && lacks(absence)
	})
}

// describeRow overwrites o with the row's object, and reuses its Held.
func (c *Catalogue) describeRow(o *Object, scheme string, r row) {
	known, isArchived := c.contents.bySum[r.sum]
	d := c.contents.detailsOf(r.sum)
	*o = Object{
		URI:         scheme + r.path,
		Sum:         r.sum,
		Size:        known.size,
		Issuer:      r.issuer,
		TrustAnchor: c.chains[r.issuer].TrustAnchor,
		Held:        c.appendIntervals(o.Held[:0], r.held),
		RevokedAt:   c.revokedAt[d],
	}
	o.Facts, _ = d.facts(c.contents.nesting) // It was read once before.
	switch {
	case !isArchived:
		o.Problem = Missing
		o.Size = -1
	case known.details == nil || r.isCut:
		o.Problem = OverQuota
	case d.isUnreadable, r.manifest != nil && d.ThisUpdate == 0:
		o.Problem = Unreadable
	}
	if m := r.manifest; m != nil && o.Problem != "" {
		// The CCR tells this much.
		o.Size = m.size
		o.Number = m.number
		o.ThisUpdate = m.thisUpdate
	}
	if scheme == "" {
		o.TrustAnchor = AnchorName(r.path)
	}
	wasFirstRun := c.findSightings(o, r.held)
	o.New = c.novelty(known.origins, o.SigningTime, wasFirstRun)
}

// findSightings sets FirstSeen and LastSeen. It reports whether the object was first seen at
// a node's first run of the day.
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
func (c *Catalogue) novelty(met origin, signingTime int64, wasFirstRun bool) Novelty {
	switch {
	case met == 0 && !wasFirstRun:
		return MaybeNew
	case !met.has(fromRpkispool):
		return NotNew
	case signingTime >= c.frame.Midnight:
		return IsNew
	case met.has(fromCache) || wasFirstRun:
		return NotNew
	case !c.hasInitstate:
		return MaybeNew
	}
	return IsNew
}
