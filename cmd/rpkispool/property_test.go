package main

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// A model is generated runs, and answers from them in the plainest way.
type model struct {
	testenv.Random
	pool      []synth.VRP
	runs      []modelRun // by time and node
	published map[time.Time]bool
}

type modelRun struct {
	node string
	time time.Time
	vrps map[synth.VRP]bool
}

const modelDays = 5

// newModel has nodes that lag, skip runs and days, and are cut off; payloads
// that nest, come and go; and days that are not published.
func newModel(seed int) *model {
	m := &model{Random: testenv.NewRandom(seed), published: map[time.Time]bool{}}
	for _, prefix := range []string{"10.0.0.0/8", "10.1.0.0/16", "10.1.0.0/24", "10.1.1.0/24", "11.0.0.0/24", "2001:db8::/32", "2001:db8:1::/48"} {
		bits := netip.MustParsePrefix(prefix).Bits()
		m.pool = append(m.pool, vrp(1, prefix, bits), vrp(uint32(m.IntN(3)), prefix, bits+8))
	}
	var world []map[synth.VRP]bool // at each step of three hours
	for now := (map[synth.VRP]bool{}); len(world) < modelDays*8; world = append(world, now) {
		now = maps.Clone(now)
		for _, v := range m.pool {
			if len(world) == 0 || m.IntN(10) == 0 {
				now[v] = m.IntN(3) > 0
			}
		}
		maps.DeleteFunc(now, func(_ synth.VRP, held bool) bool { return !held })
	}
	nodes, absent := []string{"ams1", "gru1", "nyc1", "syd1"}[:1+m.IntN(4)], m.IntN(2*modelDays)
	for i, node := range nodes {
		lag, silent := m.IntN(3), m.IntN(2*modelDays)
		for step := range world {
			run := modelRun{node, hour(3 * step).Add(time.Duration(m.IntN(2)*i) * time.Minute), world[max(step-lag, 0)]}
			if m.IntN(12) == 0 {
				run.vrps = nil
			}
			if step/8 != absent && step/8 != silent && m.IntN(4) > 0 {
				m.runs, m.published[layout.Day(run.time)] = append(m.runs, run), true
			}
		}
	}
	slices.SortStableFunc(m.runs, func(a, b modelRun) int { return a.time.Compare(b.time) })
	return m
}

func (m *model) members() (all []member) {
	for _, r := range m.runs {
		vaps := providers(uint32(len(r.vrps) / 3))
		all = append(all, ccrFile(r.node, synth.CCR{ProducedAt: r.time, VRPs: slices.Collect(maps.Keys(r.vrps)), VAPs: vaps}))
	}
	return all
}

func (m *model) moment() time.Time {
	return hour(3 * m.IntN(modelDays*8)).Add(time.Duration(m.IntN(4)) * time.Minute)
}

// votes returns how many nodes held each payload, and how many had a say.
func (m *model) votes(at time.Time) (map[synth.VRP]int, int) {
	last, votes := map[string]modelRun{}, map[synth.VRP]int{}
	for _, r := range m.runs {
		if m.published[layout.Day(at)] && !r.time.After(at) && !r.time.Before(layout.Day(at).AddDate(0, 0, -1)) {
			last[r.node] = r
		}
	}
	for _, r := range last {
		for v := range r.vrps {
			votes[v]++
		}
	}
	return votes, len(last)
}

func (m *model) state(at time.Time, route netip.Prefix, origin uint32) string {
	votes, nodes := m.votes(at)
	state := "not-found"
	for v, n := range votes {
		if 2*n > nodes && v.Prefix.Bits() <= route.Bits() && v.Prefix.Contains(route.Addr()) {
			if state = "invalid"; v.AS == origin && origin != 0 && route.Bits() <= v.MaxLength {
				return "valid"
			}
		}
	}
	if nodes == 0 {
		return "unknown"
	}
	return state
}

func roaText(v synth.VRP) string { return fmt.Sprintf("ROA AS%d %s %d", v.AS, v.Prefix, v.MaxLength) }

func exitIf(failed bool) int {
	if failed {
		return 1
	}
	return 0
}

func wantSame(t *testing.T, what string, got, want []string) {
	t.Helper()
	if got, want = slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		t.Errorf("%s gives\n%.3000s\nwant\n%.3000s", what, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestTablesAndArchivesGiveTheAnswersOfAPlainModel(t *testing.T) {
	for seed := range testenv.Rounds(6, 30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := newModel(seed)
			w := mirrorOf(t, m.members()...)
			m.checkVRPs(w)
			m.checkValidity(w)
			m.checkChanges(w)
			m.checkHistory(w)
		})
	}
}

func (m *model) checkVRPs(w twoWays) {
	for range 4 {
		at, want := m.moment(), []string{}
		votes, nodes := m.votes(at)
		for v, n := range votes {
			if 2*n > nodes {
				want = append(want, fmt.Sprintf("AS%d,%s,%d,", v.AS, v.Prefix, v.MaxLength))
			}
		}
		if nodes > 0 {
			want = append(want, csvHeader)
		}
		command := "vrps --at " + at.Format(time.RFC3339)
		w.ask(exitIf(nodes == 0), command)
		wantSame(w.t, command, w.ask(exitIf(nodes == 0), command+" --format csv").lines(), want)
	}
}

func (m *model) checkValidity(w twoWays) {
	for _, routes := range []int{3, 200} { // by ranges, and by whole tables
		var list string
		var want []string
		for range routes {
			at, near, origin := m.moment(), m.pool[m.IntN(len(m.pool))].Prefix, uint32(m.IntN(3))
			route := netip.PrefixFrom(near.Addr(), min(near.Bits()-1+m.IntN(11), near.Addr().BitLen())).Masked()
			list, want = list+fmt.Sprintln(at.Unix(), route, origin), append(want, m.state(at, route, origin))
		}
		lines := w.askOf(list, exitIf(slices.Contains(want, "unknown")), "validity -").lines()
		if !slices.EqualFunc(lines, want, func(line, state string) bool { return strings.HasPrefix(line, state+"\t") }) {
			w.t.Errorf("validity gives\n%s\nwant %q", strings.Join(lines, "\n"), want)
		}
	}
}

const modelSpan = " --since 20260301 --until 20260305"

func (m *model) checkChanges(w twoWays) {
	var want, byDay []string
	last := map[string]modelRun{}
	for _, r := range m.runs {
		before, known := last[r.node]
		for _, v := range m.pool {
			if action := map[bool]string{true: "ADD", false: "DEL"}[r.vrps[v]]; known && before.vrps[v] != r.vrps[v] {
				want = append(want, fmt.Sprint(r.time.Format(time.RFC3339), " ", r.node, " ", action, " ", roaText(v)))
			}
		}
		last[r.node] = r
	}
	for _, date := range slices.SortedFunc(maps.Keys(m.published), time.Time.Compare) {
		byDay = append(byDay, w.ask(0, "changes --date "+date.Format(time.DateOnly)).lines()...)
	}
	whole := w.ask(exitIf(len(m.published) < modelDays), "changes"+modelSpan).prints(byDay...).lines()
	wantSame(w.t, "changes", slices.DeleteFunc(whole, func(line string) bool { return strings.Contains(line, " ASPA ") }), want)
}

// checkHistory holds the intervals to the votes, wherever those are not tied and
// the day before is known.
func (m *model) checkHistory(w twoWays) {
	lines := w.ask(exitIf(len(m.published) < modelDays), "history --as 0,1,2"+modelSpan).lines()
	for range 100 {
		at := m.moment()
		votes, nodes := m.votes(at)
		if date := layout.Day(at); nodes == 0 || !date.Equal(march1) && !m.published[date.AddDate(0, 0, -1)] {
			continue
		}
		for _, v := range m.pool {
			listed := slices.ContainsFunc(lines, func(line string) bool {
				f, now := strings.Fields(line), at.Format(time.RFC3339)
				return strings.Contains(line+" ", roaText(v)+" ") && f[0] <= now && now < f[1]
			})
			if 2*votes[v] != nodes && listed != (2*votes[v] > nodes) {
				w.t.Fatalf("at %s, %d of %d held %s, but the history is\n%s", at, votes[v], nodes, roaText(v), strings.Join(lines, "\n"))
			}
		}
	}
}
