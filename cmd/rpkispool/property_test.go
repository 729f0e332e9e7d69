package main

import (
	"encoding/json"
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
	runs      []modelRun // These are by time and node.
	published map[time.Time]bool
	maxAge    time.Duration
}

// A modelRun has nil for a state that its CCR lacks.
type modelRun struct {
	node  string
	time  time.Time
	vrps  map[synth.VRP]bool
	aspas map[uint32][]uint32
}

const modelDays, modelSteps = 5, 5 * 8 // A step has three hours.

// newModel has nodes that lag, flap, join, leave, and skip runs and days; payloads
// that nest, come and go; and days that are not published.
func newModel(seed int) *model {
	m := &model{Random: testenv.NewRandom(seed), published: map[time.Time]bool{}}
	m.maxAge = []time.Duration{3 * time.Hour, 3 * time.Hour, 0, 7 * time.Hour, 100 * time.Hour}[m.IntN(5)]
	for _, prefix := range []string{"10.0.0.0/8", "10.1.0.0/16", "10.1.0.0/24", "10.1.1.0/24", "11.0.0.0/24", "2001:db8::/32", "2001:db8:1::/48"} {
		bits := netip.MustParsePrefix(prefix).Bits()
		m.pool = append(m.pool, vrp(1, prefix, bits), vrp(uint32(m.IntN(3)), prefix, bits+8))
	}
	world := m.newWorld()
	absent := m.IntN(2 * modelDays)
	for i, node := range []string{"ams1", "gru1", "jnb1", "nyc1", "syd1", "zur1"}[:1+seed%6] {
		lag, silent := m.IntN(3), m.IntN(2*modelDays)
		joins, leaves := m.IntN(3*modelSteps)-2*modelSteps, modelSteps/2+m.IntN(modelSteps)
		for step := max(joins, 0); step < min(leaves, modelSteps); step++ {
			run := world[max(step-lag, 0)]
			run.node = node
			run.time = hour(3 * step).Add(time.Duration(m.IntN(2)*i) * time.Minute)
			switch m.IntN(20) {
			case 0, 1:
				run.vrps = map[synth.VRP]bool{}
			case 2:
				run.vrps = nil
			case 3:
				run.aspas = nil
			}
			if step/8 != absent && step/8 != silent && m.IntN(4) > 0 {
				m.runs = append(m.runs, run)
				m.published[layout.Day(run.time)] = true
			}
		}
	}
	slices.SortStableFunc(m.runs, func(a, b modelRun) int { return a.time.Compare(b.time) })
	return m
}

// newWorld returns what is published at each step.
func (m *model) newWorld() (world []modelRun) {
	now := modelRun{vrps: map[synth.VRP]bool{}, aspas: map[uint32][]uint32{}}
	for range modelSteps {
		now = modelRun{vrps: maps.Clone(now.vrps), aspas: maps.Clone(now.aspas)}
		for _, v := range m.pool {
			if len(world) == 0 || m.IntN(10) == 0 {
				now.vrps[v] = m.IntN(3) > 0
			}
		}
		now.aspas[uint32(1+m.IntN(3))] = [][]uint32{nil, {0}, {2}, {7}, {2, 8}}[m.IntN(5)]
		maps.DeleteFunc(now.vrps, func(_ synth.VRP, held bool) bool { return !held })
		maps.DeleteFunc(now.aspas, func(_ uint32, providers []uint32) bool { return providers == nil })
		world = append(world, now)
	}
	return world
}

func (m *model) members() (all []member) {
	for _, r := range m.runs {
		c := synth.CCR{ProducedAt: r.time, VRPs: slices.Collect(maps.Keys(r.vrps))}
		for customer, providers := range r.aspas {
			c.VAPs = append(c.VAPs, synth.VAP{Customer: customer, Providers: providers})
		}
		if r.vrps == nil {
			c.Omit = append(c.Omit, 2)
		}
		if r.aspas == nil {
			c.Omit = append(c.Omit, 3)
		}
		all = append(all, ccrFile(r.node, c))
	}
	return all
}

// moments returns each time at which an answer can change, and the second before it.
func (m *model) moments() (all []time.Time) {
	for step := range modelSteps {
		for minute := range 6 {
			at := hour(3 * step).Add(time.Duration(minute) * time.Minute)
			all = append(all, at.Add(-time.Second), at)
		}
	}
	return all[1:]
}

func (m *model) moment() time.Time {
	all := m.moments()
	return all[m.IntN(len(all))]
}

// voters returns the runs that have a say, among those that have a state.
func (m *model) voters(at time.Time, has func(modelRun) bool) (voters []modelRun) {
	last, newest := map[string]modelRun{}, time.Time{}
	for _, r := range m.runs {
		if has(r) && m.published[layout.Day(at)] && !r.time.After(at) && !r.time.Before(layout.Day(at).AddDate(0, 0, -1)) {
			last[r.node] = r
			newest = r.time
		}
	}
	for _, r := range last {
		if newest.Sub(r.time) <= m.maxAge {
			voters = append(voters, r)
		}
	}
	return voters
}

func hasVRPs(r modelRun) bool  { return r.vrps != nil }
func hasASPAs(r modelRun) bool { return r.aspas != nil }

func roaText(v synth.VRP) string { return fmt.Sprintf("ROA AS%d %s %d", v.AS, v.Prefix, v.MaxLength) }

func aspaText(customer uint32, providers []uint32) string {
	return fmt.Sprintf("ASPA AS%d AS%s", customer, strings.ReplaceAll(strings.Trim(fmt.Sprint(providers), "[]"), " ", ",AS"))
}

func atLeastHalf(voters []modelRun, holds func(modelRun) bool) bool {
	holders := slices.DeleteFunc(slices.Clone(voters), func(r modelRun) bool { return !holds(r) })
	return len(holders) > 0 && 2*len(holders) >= len(voters)
}

func (m *model) heldVRPs(at time.Time) (held []string) {
	for _, v := range m.pool {
		if atLeastHalf(m.voters(at, hasVRPs), func(r modelRun) bool { return r.vrps[v] }) {
			held = append(held, roaText(v))
		}
	}
	return held
}

func (m *model) heldASPAs(at time.Time) (held []string) {
	voters := m.voters(at, hasASPAs)
	for customer := range uint32(4) {
		merged := map[uint32]bool{}
		for _, r := range voters {
			if atLeastHalf(voters, func(other modelRun) bool { return slices.Equal(other.aspas[customer], r.aspas[customer]) }) {
				for _, provider := range r.aspas[customer] {
					merged[provider] = true
				}
			}
		}
		if len(merged) > 1 {
			delete(merged, 0)
		}
		if len(merged) > 0 {
			held = append(held, aspaText(customer, slices.Sorted(maps.Keys(merged))))
		}
	}
	return held
}

// state returns a route's state, and how many nodes of how many give it.
func (m *model) state(at time.Time, route netip.Prefix, origin uint32) string {
	voters, votes := m.voters(at, hasVRPs), map[string]int{}
	for _, r := range voters {
		own := "not-found"
		for v := range r.vrps {
			covers := v.Prefix.Bits() <= route.Bits() && v.Prefix.Contains(route.Addr())
			if covers && v.AS == origin && origin != 0 && route.Bits() <= v.MaxLength {
				own = "valid"
			} else if covers && own != "valid" {
				own = "invalid"
			}
		}
		votes[own]++
	}
	best := "unknown"
	for _, state := range []string{"valid", "invalid", "not-found"} {
		if votes[state] > votes[best] {
			best = state
		}
	}
	return fmt.Sprintf("%s %d/%d", best, votes[best], len(voters))
}

func exitIf(failed bool) int {
	if failed {
		return 1
	}
	return 0
}

func wantSame(t *testing.T, what string, got, want []string) {
	t.Helper()
	if got, want := slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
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
			m.checkHistory(w, march1)
			m.checkHistory(w, m.moment())
		})
	}
}

func (m *model) ageFlag() string { return " --max-age " + m.maxAge.String() }

func (m *model) checkVRPs(w twoWays) {
	for range 8 {
		at := m.moment()
		command, hasData := "vrps --at "+at.Format(time.RFC3339)+m.ageFlag(), m.voters(at, hasVRPs) != nil
		out := w.ask(exitIf(!hasData), command)
		if !hasData {
			out.prints()
			continue
		}
		var file struct {
			ROAs []struct {
				ASN       uint32
				Prefix    netip.Prefix
				MaxLength int
			}
			ASPAs []struct {
				Customer  uint32 `json:"customer_asid"`
				Providers []uint32
			}
		}
		noError(w.t, json.Unmarshal([]byte(out.stdout), &file))
		var got []string
		for _, r := range file.ROAs {
			got = append(got, roaText(synth.VRP{AS: r.ASN, Prefix: r.Prefix, MaxLength: r.MaxLength}))
		}
		for _, a := range file.ASPAs {
			got = append(got, aspaText(a.Customer, a.Providers))
		}
		wantSame(w.t, command, got, slices.Concat(m.heldVRPs(at), m.heldASPAs(at)))
	}
}

func (m *model) checkValidity(w twoWays) {
	for _, routes := range []int{3, 400} { // These are read by ranges, and by whole tables.
		var list string
		var got, want []string
		for range routes {
			at, near, origin := m.moment(), m.pool[m.IntN(len(m.pool))].Prefix, uint32(m.IntN(3))
			route := netip.PrefixFrom(near.Addr(), min(near.Bits()-1+m.IntN(11), near.Addr().BitLen())).Masked()
			list += fmt.Sprintln(at.Unix(), route, origin)
			want = append(want, m.state(at, route, origin))
		}
		for _, line := range w.askOf(list, exitIf(slices.Contains(want, "unknown 0/0")), "validity -"+m.ageFlag()).lines() {
			fields := strings.Split(line, "\t")
			got = append(got, fields[0]+" "+fields[5])
		}
		if !slices.Equal(got, want) {
			w.t.Errorf("validity gives\n%q\nwant\n%q", got, want)
		}
	}
}

// payloadsOf returns the texts of one state of a run, and whether the run has that state.
func payloadsOf(r modelRun, state string) (texts []string, ok bool) {
	if state == "ROA" {
		for v := range r.vrps {
			texts = append(texts, roaText(v))
		}
		return texts, r.vrps != nil
	}
	for customer, providers := range r.aspas {
		texts = append(texts, aspaText(customer, providers))
	}
	return texts, r.aspas != nil
}

func (m *model) checkChanges(w twoWays) {
	var want, byDay []string
	last := map[[2]string][]string{}
	for _, r := range m.runs {
		for _, state := range []string{"ROA", "ASPA"} {
			now, ok := payloadsOf(r, state)
			if !ok {
				continue
			}
			before, known := last[[2]string{r.node, state}]
			for _, text := range slices.Concat(before, now) {
				if has := slices.Contains(now, text); known && has != slices.Contains(before, text) {
					want = append(want, fmt.Sprint(r.time.Format(time.RFC3339), " ", r.node, " ", map[bool]string{true: "ADD", false: "DEL"}[has], " ", text))
				}
			}
			last[[2]string{r.node, state}] = now
		}
	}
	for _, date := range slices.SortedFunc(maps.Keys(m.published), time.Time.Compare) {
		byDay = append(byDay, w.ask(0, "changes --date "+date.Format(time.DateOnly)).lines()...)
	}
	whole := w.ask(exitIf(len(m.published) < modelDays), "changes --since 20260301 --until 20260305").prints(byDay...).lines()
	wantSame(w.t, "changes", whole, want)
}

// checkHistory holds the intervals to what is held, at every moment of the span.
func (m *model) checkHistory(w twoWays, since time.Time) {
	lacksDay := slices.ContainsFunc(m.moments(), func(at time.Time) bool { return !at.Before(since) && !m.published[layout.Day(at)] })
	lines := w.ask(exitIf(lacksDay), "history --as 0,1,2,3 --until 20260305 --since "+since.Format(time.RFC3339)+m.ageFlag()).lines()
	for _, at := range m.moments() {
		var listed, want []string
		now := at.Format(time.RFC3339)
		for _, line := range lines {
			f := strings.SplitN(line, " ", 6)
			if f[0] <= now && now < f[1] {
				listed = append(listed, f[5])
			}
			has := map[bool]func(modelRun) bool{true: hasVRPs, false: hasASPAs}[strings.HasPrefix(f[5], "ROA")]
			startIsWrong := f[0] == now && f[2] != "held" && (f[2] == "unknown") != (m.voters(at.Add(-time.Second), has) == nil)
			if startIsWrong || f[1] == now && (f[3] == "unknown") != (m.voters(at, has) == nil) {
				w.t.Errorf("this interval has a wrong edge at %s: %s", now, line)
			}
		}
		if !at.Before(since) {
			want = slices.Concat(m.heldVRPs(at), m.heldASPAs(at))
		}
		wantSame(w.t, "the history at "+now, listed, want)
		if w.t.Failed() {
			w.t.FailNow()
		}
	}
}
