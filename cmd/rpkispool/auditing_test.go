package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
)

const sqlTime = "2006-01-02 15:04:05+00"

// An audit is the rows of the auditors' recipes, without their limits.
type audit struct {
	issued, lapsing, lagging, delays []string
	early                            []string // the ROAs among the arrivals that were signed before the first run
}

func auditWorld(t *testing.T, w *worlds.World) audit {
	// No mirror can tell whether these were published before it began.
	firstRun := w.Runs[0].Time
	sure := fmt.Sprintf("FROM (FROM arrivals WHERE signing_time NOT BETWEEN '%s' AND '%s')",
		firstRun.AddDate(0, 0, -1).Format(sqlTime), firstRun.Format(sqlTime))
	adapt := strings.NewReplacer(" LIMIT 20", "", "FROM arrivals", sure)
	var blocks []string
	for _, heading := range []string{"SQL", "What did each host", "How close", "Which nodes lag", "When was a ROA"} {
		blocks = append(blocks, adapt.Replace(auditingRecipe(t, heading)))
	}
	blocks = append(blocks, "SELECT uri FROM arrivals WHERE type = 'roa' AND signing_time < '"+firstRun.Format(sqlTime)+"'")
	rows := duckDB(t, w.Mirror(t).Tables, blocks)
	return audit{rows[1], rows[2], rows[3], rows[4], rows[5]}
}

// margins returns the true row for each manifest that replaced another, and whether a node saw both.
func margins(w *worlds.World) map[string]bool {
	rows := map[string]bool{}
	for ca, versions := range w.Issued {
		isSeen := func(v *worlds.Version) bool {
			return slices.ContainsFunc(w.Runs, func(r worlds.Run) bool { return r.Manifests[ca] == v })
		}
		for i, next := range versions[1:] {
			left := versions[i].ThisUpdate.Add(worlds.Lifetime).Sub(next.ThisUpdate)
			row := fmt.Sprint(w.ManifestURI(ca), " ", next.ThisUpdate.Format(sqlTime), " ", left.Minutes())
			rows[row] = isSeen(versions[i]) && isSeen(next)
		}
	}
	return rows
}

// arrivals returns the true rows for what each host issued, and for the delay of each ROA.
func arrivals(w *worlds.World) (issued, delays []string) {
	objects, bytes := map[string]int{}, map[string]int{}
	for o, seen := range w.FirstSights() {
		kind := o.Host() + " " + filepath.Ext(o.Path)[1:]
		objects[kind]++
		bytes[kind] += len(o.Data)
		if strings.HasSuffix(o.Path, ".roa") {
			delays = append(delays, fmt.Sprint("rsync://", o.Path, " ", o.Signed.Format(sqlTime), " ",
				seen.Format(sqlTime), " ", seen.Sub(o.Signed).Minutes()))
		}
	}
	for kind := range objects {
		issued = append(issued, fmt.Sprint(kind, " ", objects[kind], " ", bytes[kind]))
	}
	return issued, delays
}

// lags returns the true rows for how far each node was behind at the first noon.
func lags(w *worlds.World) (rows []string) {
	lastRuns, newest := map[string]worlds.Run{}, map[string]*worlds.Object{}
	for _, r := range w.Runs {
		if !r.Time.After(hour(12)) {
			lastRuns[r.Node] = r
		}
	}
	for _, r := range lastRuns {
		for _, o := range r.Objects() {
			if newest[o.Path] == nil || o.Signed.After(newest[o.Path].Signed) {
				newest[o.Path] = o
			}
		}
	}
	behind := map[string]int{}
	for node, r := range lastRuns {
		for _, o := range newest {
			if !slices.Contains(r.Objects(), o) {
				behind[node+" "+o.Host()]++
			}
		}
	}
	for place, objects := range behind {
		rows = append(rows, fmt.Sprint(place, " ", objects))
	}
	return rows
}

func TestTheAuditorsRecipesGiveTheTruthOfAGeneratedWorld(t *testing.T) {
	for seed := range testenv.Rounds(1, 10) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := worlds.RandomWorld(seed)
			got := auditWorld(t, w)
			issued, delays := arrivals(w)
			wantSame(t, "what each host issued", got.issued, issued)
			wantSame(t, "the ROAs' delays", got.delays, delays)
			// Without an initstate, the objects from before the day have no signing time.
			if !slices.Contains(w.NoInitstate, 0) {
				wantSame(t, "the nodes' lag", got.lagging, lags(w))
			}
			truth := margins(w)
			for _, row := range got.lapsing {
				if !truth[row] {
					t.Errorf("this margin is wrong: %s", row)
				}
			}
			if len(got.lapsing) < len(truth)/10 {
				t.Errorf("only %d of %d margins are found", len(got.lapsing), len(truth))
			}
		})
	}
}

func TestTheAuditorsRecipesAreNotMisledByGapsOrMidnight(t *testing.T) {
	const beforeMidnight = 7*time.Hour + 53*time.Minute
	signed := []time.Time{hour(24).Add(-7 * time.Minute), hour(0), hour(-2)}
	w := &worlds.World{
		CAs: []worlds.CA{
			{Host: "ta.example"},
			{Host: "steps.example", Step: 1000, Phase: beforeMidnight, ROAs: signed},
			{Host: "cut.example"},
			{Host: "cut.example", Step: 1000},
			{Host: "lapse.example", Idle: []worlds.Hours{{1, 36}}, ROAs: []time.Time{hour(-500)}},
		},
		Nodes: []worlds.Node{
			{Name: "ams1", Offset: 5 * time.Minute, Cuts: map[string][]worlds.Hours{"cut.example": {{4, 20}}}},
			{Name: "nyc1", Offset: 12 * time.Minute, Pauses: []worlds.Hours{{3, 43}}},
		},
		Interval: time.Hour, Days: 4, Absent: []int{2},
	}
	got := auditWorld(t, w.Generate())
	wantSame(t, "the ROAs' delays", got.delays,
		[]string{"rsync://steps.example/1/0.roa 2026-03-01 23:53:00+00 2026-03-02 00:05:00+00 12"})
	wantSame(t, "the early ROAs", got.early, []string{"rsync://steps.example/1/1.roa"})
	issued, _ := arrivals(w)
	wantSame(t, "what each host issued", got.issued, issued)

	var want []string
	for row, isSeen := range margins(w) {
		if isSeen {
			want = append(want, row)
		}
	}
	wantSame(t, "the margins", got.lapsing, want)
	others := slices.DeleteFunc(got.lapsing, func(row string) bool { return strings.HasSuffix(row, " 960") })
	wantSame(t, "the margins that are not 960", others,
		[]string{"rsync://lapse.example/4/ca.mft 2026-03-02 15:55:00+00 -960"})
}
