package completeness

import (
	"fmt"
	"maps"
	"path"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
)

// An Orphan is an object of the rpkispool that neither a CCR nor a manifest there lists.
type Orphan struct {
	Member string
	Cause  string
	Fault  bool // nothing else explains it
}

// Orphans returns them in the order of the rpkispool.
func (c *Check) Orphans() (orphans []Orphan) {
	reached := map[id]bool{}
	for manifest, files := range c.lists {
		if !c.is(manifest, inCCRs) || c.is(manifest, static) {
			continue
		}
		for _, f := range files {
			if c.is(f, static) && !c.is(f, listed) {
				reached[f] = true
			}
		}
	}
	for _, sum := range c.statics {
		n := c.ids[sum]
		if c.is(n, listed|inCCRs) {
			continue
		}
		o := Orphan{Member: layout.StaticName(sum), Cause: "no CCR and no manifest in the rpkispool lists it"}
		switch {
		case reached[n]:
			o.Cause += ", but a manifest in the initstate does"
		case c.blind:
			o.Cause += ", unless a CCR that could not be read does"
		default:
			o.Fault = true
		}
		orphans = append(orphans, o)
	}
	return orphans
}

// A Verdict says why an object is in neither archive.
type Verdict uint8

// The verdicts.
const (
	NeverHeld Verdict = iota // each run that reaches it has recorded it as absent
	NotKept                  // rpki-client does not keep its type
	Lost                     // a node had it: a fault
)

// A Gap is an object that a CCR reaches and neither archive holds, or a manifest
// that cannot be read.
type Gap struct {
	Verdict Verdict
	CCR     string // the first member that shows the verdict
	what    string // a format for the path and the hash
	named
}

// Cause describes the gap.
func (g Gap) Cause() string {
	cause := fmt.Sprintf(g.what, layout.Printable(g.name), layout.Base64(g.sum))
	return cause + [...]string{NeverHeld: ", as the node recorded: it never had the content", NotKept: ", as rpki-client does not keep its type", Lost: ""}[g.Verdict]
}

// Gaps returns each gap once, in the order of the CCRs, and the runs that reach
// a Lost one. It needs both archives.
func (c *Check) Gaps() ([]Gap, report.Missing) {
	r := replay{Check: c, needs: map[id][]id{}, place: map[id]int{}, reached: map[id]int{}, open: map[id]bool{}}
	var missing report.Missing
	for _, s := range c.steps {
		if n := r.step(s); n > 0 {
			missing.Runs = append(missing.Runs, report.MissingRun{Node: s.run.Node, Time: s.run.Time, Objects: n})
		}
	}
	for _, g := range r.gaps {
		if g.Verdict == Lost {
			missing.Objects++
		}
	}
	return r.gaps, missing
}

// A replay goes through the CCRs again, now that it is known what is absent.
type replay struct {
	*Check
	gaps  []Gap
	place map[id]int  // in gaps
	needs map[id][]id // each manifest's gaps, other than those NotKept
	// reached counts, for each gap, the manifests of the CCR at hand that lead to it.
	reached map[id]int
	open    map[id]bool // those of them that no run has yet shown to be Lost
}

// step returns the number of gaps that a CCR reaches and its run did not record.
func (r *replay) step(s step) int {
	for _, manifest := range s.added {
		for _, n := range r.need(manifest, s.member) {
			if r.reached[n]++; r.gaps[r.place[n]].Verdict != Lost {
				r.open[n] = true
			}
		}
	}
	for _, manifest := range s.gone {
		for _, n := range r.needs[manifest] {
			if r.reached[n]--; r.reached[n] == 0 {
				delete(r.reached, n)
				delete(r.open, n)
			}
		}
	}
	excused := r.excused(r.absences[run{s.run.Node, s.run.Time.Unix()}])
	for n := range r.open {
		if g := &r.gaps[r.place[n]]; !excused[n] {
			g.Verdict, g.CCR = Lost, s.member
			delete(r.open, n)
		}
	}
	return len(r.reached) - len(excused)
}

// excused returns the reached gaps that a record covers.
func (r *replay) excused(a *absence) map[id]bool {
	excused := map[id]bool{}
	if a == nil {
		return excused
	}
	for _, n := range a.objects {
		excused[n] = true
		for _, f := range r.needs[n] {
			excused[f] = true
		}
	}
	for _, manifest := range a.partial {
		for _, f := range r.needs[manifest] {
			excused[f] = excused[f] || r.is(manifest, present) // the node had the manifest itself
		}
	}
	maps.DeleteFunc(excused, func(n id, ok bool) bool { return !ok || r.reached[n] == 0 })
	return excused
}

// need returns a manifest's gaps, and enters those that are new.
func (r *replay) need(manifest id, member string) []id {
	if needs, ok := r.needs[manifest]; ok {
		return needs
	}
	var needs []id
	enter := func(n id, verdict Verdict, what string, w named) {
		if _, ok := r.place[n]; !ok {
			r.place[n], r.gaps = len(r.gaps), append(r.gaps, Gap{verdict, member, what, w})
		}
		if verdict != NotKept {
			needs = append(needs, n)
		}
	}
	files, readable := r.lists[manifest]
	switch m := r.doubtful[manifest]; {
	case !r.is(manifest, present):
		enter(manifest, NeverHeld, "the manifest %s (%s) is in neither archive", m)
	case !readable:
		enter(manifest, NeverHeld, "the files of %s (%s) cannot be checked, since it is no readable manifest", m)
	default:
		dir, _ := path.Split(m.name)
		for _, f := range files {
			w, absent := r.wanted[f]
			if !absent {
				continue
			}
			verdict := NeverHeld
			if !layout.IsKept(w.name) {
				verdict = NotKept
			}
			enter(f, verdict, "the file %s (%s) is in neither archive", named{w.sum, dir + w.name})
		}
	}
	r.needs[manifest] = needs
	return needs
}
