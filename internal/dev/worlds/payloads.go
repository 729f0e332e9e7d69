package worlds

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// Payloads are generated runs, and answers from them in the plainest way.
type Payloads struct {
	testenv.Random
	pool      []synth.VRP
	runs      []payloadRun // by time and node
	Published map[time.Time]bool
	MaxAge    time.Duration
}

// A payloadRun has nil for a state that its CCR lacks.
type payloadRun struct {
	node  string
	time  time.Time
	vrps  map[synth.VRP]bool
	aspas map[uint32][]uint32
}

// PayloadDays is for how many days Payloads go on.
const PayloadDays = 5

const steps = PayloadDays * 8 // of three hours

// RandomPayloads has nodes that lag, flap, join, leave, and skip runs and days; payloads
// that nest, come and go; and days that are not published.
func RandomPayloads(seed int) *Payloads {
	m := &Payloads{Random: testenv.NewRandom(seed), Published: map[time.Time]bool{}}
	m.MaxAge = []time.Duration{3 * time.Hour, 3 * time.Hour, 0, 7 * time.Hour, 100 * time.Hour}[m.IntN(5)]
	const prefixes = "10.0.0.0/8 10.1.0.0/16 10.1.0.0/24 10.1.1.0/24 11.0.0.0/24 2001:db8::/32 2001:db8:1::/48"
	for text := range strings.FieldsSeq(prefixes) {
		prefix := netip.MustParsePrefix(text)
		m.pool = append(m.pool, synth.VRP{AS: 1, Prefix: prefix, MaxLength: prefix.Bits()},
			synth.VRP{AS: uint32(m.IntN(3)), Prefix: prefix, MaxLength: prefix.Bits() + 8})
	}
	world := m.newWorld()
	absent := m.IntN(2 * PayloadDays)
	for i, node := range []string{"ams1", "gru1", "jnb1", "nyc1", "syd1", "zur1"}[:1+seed%6] {
		lag, silent := m.IntN(3), m.IntN(2*PayloadDays)
		joins, leaves := m.IntN(3*steps)-2*steps, steps/2+m.IntN(steps)
		for step := max(joins, 0); step < min(leaves, steps); step++ {
			run := world[max(step-lag, 0)]
			run.node = node
			run.time = Hour(3 * step).Add(time.Duration(m.IntN(2)*i) * time.Minute)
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
				m.Published[layout.Day(run.time)] = true
			}
		}
	}
	slices.SortStableFunc(m.runs, func(a, b payloadRun) int { return a.time.Compare(b.time) })
	return m
}

// newWorld returns what is published at each step.
func (m *Payloads) newWorld() (world []payloadRun) {
	now := payloadRun{vrps: map[synth.VRP]bool{}, aspas: map[uint32][]uint32{}}
	for range steps {
		now = payloadRun{vrps: maps.Clone(now.vrps), aspas: maps.Clone(now.aspas)}
		for _, v := range m.pool {
			if len(world) == 0 || m.IntN(10) == 0 {
				now.vrps[v] = m.IntN(3) > 0
			}
		}
		now.aspas[uint32(1+m.IntN(3))] = [][]uint32{nil, {0}, {2}, {7}, {2, 8}, {0, 7}}[m.IntN(6)]
		maps.DeleteFunc(now.vrps, func(_ synth.VRP, held bool) bool { return !held })
		maps.DeleteFunc(now.aspas, func(_ uint32, providers []uint32) bool { return providers == nil })
		world = append(world, now)
	}
	return world
}

// Members returns the CCRs.
func (m *Payloads) Members() (all []archivetest.Member) {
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
		all = append(all, CCR(r.node, c))
	}
	return all
}

// Moments returns each time at which an answer can change, and the second before it.
func (m *Payloads) Moments() (all []time.Time) {
	for step := range steps {
		for minute := range 6 {
			at := Hour(3 * step).Add(time.Duration(minute) * time.Minute)
			all = append(all, at.Add(-time.Second), at)
		}
	}
	return all[1:]
}

// Moment returns one of the Moments.
func (m *Payloads) Moment() time.Time {
	all := m.Moments()
	return all[m.IntN(len(all))]
}

// voters returns the runs that have a say, among those that have a state.
func (m *Payloads) voters(at time.Time, has func(payloadRun) bool) (voters []payloadRun) {
	if !m.Published[layout.Day(at)] {
		return nil
	}
	last, newest := map[string]payloadRun{}, time.Time{}
	yesterday := layout.Day(at).AddDate(0, 0, -1)
	for _, r := range m.runs {
		if has(r) && !r.time.After(at) && !r.time.Before(yesterday) {
			last[r.node] = r
			newest = r.time
		}
	}
	for _, r := range last {
		if newest.Sub(r.time) <= m.MaxAge {
			voters = append(voters, r)
		}
	}
	return voters
}

func hasVRPs(r payloadRun) bool  { return r.vrps != nil }
func hasASPAs(r payloadRun) bool { return r.aspas != nil }

// KnowsVRPs reports whether any node has a say about ROA payloads at a moment.
func (m *Payloads) KnowsVRPs(at time.Time) bool { return m.voters(at, hasVRPs) != nil }

// KnowsASPAs is KnowsVRPs for ASPAs.
func (m *Payloads) KnowsASPAs(at time.Time) bool { return m.voters(at, hasASPAs) != nil }

// ROAText names a ROA payload.
func ROAText(v synth.VRP) string { return fmt.Sprintf("ROA AS%d %s %d", v.AS, v.Prefix, v.MaxLength) }

// ASPAText names an ASPA.
func ASPAText(customer uint32, providers []uint32) string {
	return fmt.Sprintf("ASPA AS%d %v", customer, providers)
}

func atLeastHalf(voters []payloadRun, holds func(payloadRun) bool) bool {
	holders := slices.DeleteFunc(slices.Clone(voters), func(r payloadRun) bool { return !holds(r) })
	return len(holders) > 0 && 2*len(holders) >= len(voters)
}

// HeldVRPs returns the texts of the ROA payloads that are held at a moment.
func (m *Payloads) HeldVRPs(at time.Time) (held []string) {
	voters := m.voters(at, hasVRPs)
	for _, v := range m.pool {
		if atLeastHalf(voters, func(r payloadRun) bool { return r.vrps[v] }) {
			held = append(held, ROAText(v))
		}
	}
	return held
}

// HeldASPAs returns the texts of the ASPAs that are held at a moment.
func (m *Payloads) HeldASPAs(at time.Time) (held []string) {
	voters := m.voters(at, hasASPAs)
	for customer := range uint32(4) {
		merged := map[uint32]bool{}
		for _, r := range voters {
			agrees := func(other payloadRun) bool { return slices.Equal(other.aspas[customer], r.aspas[customer]) }
			if atLeastHalf(voters, agrees) {
				for _, provider := range r.aspas[customer] {
					merged[provider] = true
				}
			}
		}
		if len(merged) > 1 {
			delete(merged, 0)
		}
		if len(merged) > 0 {
			held = append(held, ASPAText(customer, slices.Sorted(maps.Keys(merged))))
		}
	}
	return held
}

// State returns a route's state, and how many nodes of how many give it.
func (m *Payloads) State(at time.Time, route netip.Prefix, origin uint32) string {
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

// payloadsOf returns the texts of one state of a run, and whether the run has that state.
func payloadsOf(r payloadRun, state string) (texts []string, ok bool) {
	if state == "ROA" {
		for v := range r.vrps {
			texts = append(texts, ROAText(v))
		}
		return texts, r.vrps != nil
	}
	for customer, providers := range r.aspas {
		texts = append(texts, ASPAText(customer, providers))
	}
	return texts, r.aspas != nil
}

// ChangeText names a payload that a run gained or lost.
func ChangeText(at time.Time, node string, isAdded bool, payload string) string {
	return fmt.Sprintln(at.Format(time.RFC3339), node, isAdded, payload)
}

// Changes returns the text of each change from one of a node's runs to its next.
func (m *Payloads) Changes() (all []string) {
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
					all = append(all, ChangeText(r.time, r.node, has, text))
				}
			}
			last[[2]string{r.node, state}] = now
		}
	}
	return all
}

// Route returns one that lies in or near the payloads.
func (m *Payloads) Route() (prefix netip.Prefix, origin uint32) {
	near := m.pool[m.IntN(len(m.pool))].Prefix
	bits := min(near.Bits()-1+m.IntN(11), near.Addr().BitLen())
	return netip.PrefixFrom(near.Addr(), bits).Masked(), uint32(m.IntN(3))
}
