package completeness

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"testing"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
)

// The model follows each manifest of each run, and remembers nothing in between.

// A verdict is what is found of a gap.
type verdict struct {
	lost bool
	ccr  string
}

func (d day) has(it *item) bool {
	return slices.Contains(d.initstate, it) || slices.Contains(d.rpkispool, it)
}

// gapsUnder returns what keeps a manifest from being whole.
func (d day) gapsUnder(m *item) (gaps items) {
	if !d.has(m) || m.unreadable {
		return items{m}
	}
	for _, f := range m.files {
		if !d.has(f) && path.Ext(f.name) != ".gbr" {
			gaps = append(gaps, f)
		}
	}
	return gaps
}

// gapsOf returns the gaps that a run reaches, and whether its record excuses each.
func (d day) gapsOf(r testRun) map[*item]bool {
	excused := map[*item]bool{}
	for _, m := range r.manifests {
		standsForAll := slices.Contains(r.absent, m) || slices.Contains(r.partial, m) && d.has(m)
		for _, gap := range d.gapsUnder(m) {
			excused[gap] = excused[gap] || standsForAll || slices.Contains(r.absent, gap)
		}
	}
	return excused
}

func (d day) modelGaps() (map[string]verdict, report.Missing) {
	verdicts := map[string]verdict{}
	var missing report.Missing
	for i, r := range d.runs {
		f, lost := runFile(i, layout.CCR), 0
		for gap, excused := range d.gapsOf(r) {
			before, known := verdicts[gap.name]
			if !known || !before.lost && !excused {
				verdicts[gap.name] = verdict{!excused, f.Name()}
			}
			if !excused {
				lost++
			}
			if !excused && !before.lost {
				missing.Objects++
			}
		}
		if lost > 0 {
			missing.Runs = append(missing.Runs, report.MissingRun{Node: f.Node, Time: f.Time, Objects: lost})
		}
	}
	return verdicts, missing
}

// modelOrphans returns whether each orphan is a fault.
func (d day) modelOrphans() map[string]bool {
	inCCRs := func(m *item) bool {
		return slices.ContainsFunc(d.runs, func(r testRun) bool { return slices.Contains(r.manifests, m) })
	}
	faults := map[string]bool{}
	for _, it := range d.rpkispool {
		listsIt := func(m *item) bool { return slices.Contains(m.files, it) }
		if inCCRs(it) || slices.ContainsFunc(d.rpkispool, listsIt) {
			continue
		}
		explains := func(m *item) bool { return listsIt(m) && inCCRs(m) }
		faults[layout.StaticName(it.sum)] = !slices.ContainsFunc(d.initstate, explains)
	}
	return faults
}

func randomDay(r testenv.Random) (d day) {
	some := func(list items, oneIn int) items {
		return slices.DeleteFunc(slices.Clone(list), func(*item) bool { return r.IntN(oneIn) > 0 })
	}
	var files items
	for i := range 8 {
		files = append(files, file(fmt.Sprint(i, ".roa")))
	}
	listable := files
	if r.IntN(8) == 0 { // Only a few days have one, since the filter for it takes 4 MiB.
		listable = append(items{record}, files...)
	}
	manifests := items{unreadableManifest("broken.mft")}
	for i := range 6 {
		manifests = append(manifests, manifest(fmt.Sprint(i, ".mft"), some(listable, 3)...))
	}
	all := slices.Concat(files, manifests)
	r.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	d.initstate = some(all, 2)
	d.rpkispool = some(all, 1+r.IntN(3))
	for range r.IntN(7) {
		run := testRun{manifests: some(manifests, 2), absent: some(files, 1+r.IntN(4))}
		// A collector records only the manifests of its own run.
		run.absent = append(run.absent, some(run.manifests, 4)...)
		run.partial = some(run.manifests, 4)
		d.runs = append(d.runs, run)
	}
	return d
}

func TestAnyDayInAnyOrderAgreesWithTheModel(t *testing.T) {
	seen := map[string]bool{}
	for seed := range testenv.Rounds(200, 2000) {
		r := testenv.NewRandom(seed)
		d := randomDay(r)
		c := d.check(t, plenty(), func(*item) int { return r.IntN(len(d.runs) + 1) })

		gaps, missing := c.Gaps()
		verdicts := map[string]verdict{}
		for _, g := range gaps {
			verdicts[path.Base(g.name)] = verdict{g.Lost, g.CCR}
			seen[fmt.Sprint("lost ", g.Lost)] = true
		}
		want, wantMissing := d.modelGaps()
		if !maps.Equal(verdicts, want) || len(gaps) != len(want) {
			t.Fatalf("seed %d: the gaps are %v, want %v", seed, verdicts, want)
		}
		if missing.Objects != wantMissing.Objects || !slices.Equal(missing.Runs, wantMissing.Runs) {
			t.Fatalf("seed %d: %+v are missing, want %+v", seed, missing, wantMissing)
		}

		faults := map[string]bool{}
		for o := range c.Orphans() {
			faults[o.Member] = o.Fault
			seen[fmt.Sprint("fault ", o.Fault)] = true
		}
		if want := d.modelOrphans(); !maps.Equal(faults, want) {
			t.Fatalf("seed %d: the orphans are %v, want %v", seed, faults, want)
		}
	}
	if len(seen) != 4 {
		t.Errorf("the days have only %v", seen)
	}
}
