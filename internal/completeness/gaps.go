package completeness

import (
	"fmt"
	"path"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
)

// A Gap is an object that a CCR reaches and neither archive holds, or a manifest that
// cannot be read.
type Gap struct {
	// Lost is set if a node had the object, which is a fault. Otherwise each run that
	// reaches the object has recorded it as absent.
	Lost bool
	CCR  string // the first member that shows which of the two it is

	format string // describes the gap, given its path and its hash
	dir    string // goes before the name of a manifest's file
	named
}

// Host returns the host that publishes the object.
func (g Gap) Host() string {
	host, _, _ := strings.Cut(g.dir+g.name, "/")
	return host
}

// Cause describes the gap.
func (g Gap) Cause() string {
	cause := fmt.Sprintf(g.format, layout.Printable(g.dir+g.name), layout.Base64(g.sum))
	if !g.Lost {
		cause += ", as the node recorded: it never had the content"
	}
	return cause
}

// Gaps returns each gap once, in the order of the CCRs, and the runs that reach a lost
// one. It needs both archives. The Check may give up at this point too.
func (c *Check) Gaps() ([]Gap, report.Missing) {
	var missing report.Missing
	if c.err == nil {
		c.hold(c.replaySize())
	}
	r := replay{check: c, needs: map[id][]id{}, place: map[id]int{}, reached: map[id]int{}, open: map[id]bool{}}
	for _, s := range c.steps {
		if lost := r.step(s); lost > 0 {
			missing.Runs = append(missing.Runs, report.MissingRun{Node: s.run.Node, Time: s.run.Time, Objects: lost})
		}
	}
	for _, g := range r.gaps {
		if g.Lost {
			missing.Objects++
		}
	}
	return r.gaps, missing
}

// replaySize returns the most memory that a replay can take.
func (c *Check) replaySize() int {
	size := perGap * (len(c.wanted) + len(c.doubtful))
	for manifest := range c.doubtful {
		size += perID * len(c.lists[manifest])
	}
	return size
}

// A replay goes through the CCRs again, now that it is known what is absent.
type replay struct {
	check *Check
	gaps  []Gap
	place map[id]int  // each gap's index in gaps
	needs map[id][]id // each manifest's gaps
	// reached counts, for each gap, the manifests of the CCR at hand that lead to it.
	reached map[id]int
	// open has those of the reached gaps that no run has yet shown to be lost.
	open map[id]bool
}

// step returns the number of gaps that a CCR reaches and its run did not record.
func (r *replay) step(s step) int {
	for _, manifest := range s.added {
		for _, n := range r.gapsOf(manifest, s.member) {
			r.reached[n]++
			if !r.gap(n).Lost {
				r.open[n] = true
			}
		}
	}
	for _, manifest := range s.gone {
		for _, n := range r.needs[manifest] {
			r.reached[n]--
			if r.reached[n] == 0 {
				delete(r.reached, n)
				delete(r.open, n)
			}
		}
	}
	excused := r.excused(r.check.absences[run{s.run.Node, s.run.Time.Unix()}])
	for n := range r.open {
		if !excused[n] {
			r.gap(n).Lost = true
			r.gap(n).CCR = s.member
			delete(r.open, n)
		}
	}
	return len(r.reached) - len(excused)
}

func (r *replay) gap(n id) *Gap { return &r.gaps[r.place[n]] }

// excused returns the reached gaps that a run's record covers. The record may be nil.
func (r *replay) excused(a *absence) map[id]bool {
	excused := map[id]bool{}
	if a == nil {
		return excused
	}
	excuse := func(gaps ...id) {
		for _, n := range gaps {
			if r.reached[n] > 0 {
				excused[n] = true
			}
		}
	}
	for _, n := range a.objects {
		excuse(n)
		excuse(r.needs[n]...)
	}
	for _, manifest := range a.partial {
		// The node had the manifest itself, so nothing excuses its absence.
		if r.check.is(manifest, present) {
			excuse(r.needs[manifest]...)
		}
	}
	return excused
}

// gapsOf returns a manifest's gaps, and enters those that are new.
func (r *replay) gapsOf(manifest id, member string) []id {
	if needs, ok := r.needs[manifest]; ok {
		return needs
	}
	var needs []id
	enter := func(n id, g Gap) {
		if _, ok := r.place[n]; !ok {
			g.CCR = member
			r.place[n] = len(r.gaps)
			r.gaps = append(r.gaps, g)
		}
		needs = append(needs, n)
	}
	files, readable := r.check.lists[manifest]
	switch m := r.check.doubtful[manifest]; {
	case !r.check.is(manifest, present):
		enter(manifest, Gap{format: "the manifest %s (%s) is in neither archive", named: m})
	case !readable:
		enter(manifest, Gap{
			format: "the files of %s (%s) cannot be checked, since it is no readable manifest",
			named:  m,
		})
	default:
		dir, _ := path.Split(m.name)
		for _, n := range files {
			if file, absent := r.check.wanted[n]; absent {
				enter(n, Gap{format: "the file %s (%s) is in neither archive", dir: dir, named: file})
			}
		}
	}
	r.needs[manifest] = needs
	return needs
}
