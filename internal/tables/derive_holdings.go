package tables

import (
	"cmp"
	"slices"
)

// A ledger follows one type of payload through a day. Payloads that came and
// went together share their chain of steps, so a node that loses everything
// costs one step and not a million.
type ledger[T comparable] struct {
	compare func(a, b T) int
	// base is the payloads of the day's first CCR, sorted. Until settle, Holding
	// is a payload's last step.
	base   []Held[T]
	others map[T]int
	steps  []step
}

// A step is a run at which a payload came or went, and the step before it. At a
// node's first run that is against the day's first CCR.
type step struct {
	before, run int
	added       bool
}

// The chains start with one of these steps.
const (
	inBase = iota
	notInBase
)

// start takes the day's first CCR. Like note, it returns the memory that took.
func (l *ledger[T]) start(payloads []T) int {
	slices.SortFunc(payloads, l.compare)
	payloads = slices.Compact(payloads)
	l.base, l.others, l.steps = make([]Held[T], len(payloads)), map[T]int{}, make([]step, notInBase+1)
	for i, p := range payloads {
		l.base[i] = Held[T]{Payload: p, Holding: inBase}
	}
	return len(payloads) * HeldSize
}

func (l *ledger[T]) note(run int, added bool, payloads []T) int {
	others, steps := len(l.others), len(l.steps)
	next := map[int]int{}
	after := func(before int) int {
		if _, ok := next[before]; !ok {
			next[before], l.steps = len(l.steps), append(l.steps, step{before, run, added})
		}
		return next[before]
	}
	for _, p := range payloads {
		if i, ok := slices.BinarySearchFunc(l.base, p, func(h Held[T], p T) int { return l.compare(h.Payload, p) }); ok {
			l.base[i].Holding = after(l.base[i].Holding)
		} else {
			l.others[p] = after(cmp.Or(l.others[p], notInBase))
		}
	}
	const perStep = 96 // with its stay
	return (len(l.others)-others)*2*HeldSize + (len(l.steps)-steps)*perStep
}

// settle returns all payloads in order, and adds their holdings to the day.
func (l *ledger[T]) settle(day *Day, runs []Run) []Held[T] {
	others := make([]Held[T], 0, len(l.others))
	for p, last := range l.others {
		others = append(others, Held[T]{Payload: p, Holding: last})
	}
	slices.SortFunc(others, func(a, b Held[T]) int { return l.compare(a.Payload, b.Payload) })
	all := make([]Held[T], 0, len(l.base)+len(others))
	times, holdings := day.RunsByNode(), map[int]int{}
	for payload, either := range Join(l.base, others, l.compare) {
		last := max(either[0], either[1])
		place, ok := holdings[last]
		if !ok {
			place, holdings[last] = len(day.Holdings), len(day.Holdings)
			day.Holdings = append(day.Holdings, l.holding(day, runs, times, last))
		}
		all = append(all, Held[T]{Payload: *payload, Holding: place})
	}
	return all
}

// holding replays a chain of steps.
func (l *ledger[T]) holding(day *Day, runs []Run, times [][]int64, last int) Holding {
	var chain []step
	for ; last > notInBase; last = l.steps[last].before {
		chain = append(chain, l.steps[last])
	}
	start, end := day.Bounds()
	held, since := slices.Repeat([]bool{last == inBase}, len(times)), slices.Repeat([]int64{start}, len(times))
	var stays []Stay
	leave := func(node int, at int64) {
		if held[node] && since[node] < at {
			stays = append(stays, Stay{Nodes: []int{node}, From: since[node], Until: at})
		}
		held[node] = false
	}
	for _, s := range slices.Backward(chain) {
		node, at := runs[s.run].Node, runs[s.run].Time
		if at == times[node][0] {
			at = start
		}
		if !s.added {
			leave(node, at)
		} else if !held[node] {
			held[node], since[node] = true, at
		}
	}
	for node := range held {
		leave(node, end)
	}
	return joinStays(stays)
}

// joinStays makes one stay of those of single nodes that have the same times.
func joinStays(stays []Stay) (h Holding) {
	slices.SortFunc(stays, func(a, b Stay) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Until, b.Until), a.Nodes[0]-b.Nodes[0])
	})
	for _, s := range stays {
		if n := len(h) - 1; n >= 0 && h[n].From == s.From && h[n].Until == s.Until {
			h[n].Nodes = append(h[n].Nodes, s.Nodes[0])
		} else {
			h = append(h, s)
		}
	}
	return h
}

// count gives each run the number of payloads that it holds.
func count(day *Day) {
	totals := make([]Run, len(day.Holdings))
	for _, v := range day.VRPs {
		if v.Payload.Prefix.Addr().Is4() {
			totals[v.Holding].IPv4VRPs++
		} else {
			totals[v.Holding].IPv6VRPs++
		}
	}
	for _, a := range day.ASPAs {
		totals[a.Holding].ASPAs++
	}
	add := func(r *Run, sign int, n Run) {
		r.IPv4VRPs, r.IPv6VRPs, r.ASPAs = r.IPv4VRPs+sign*n.IPv4VRPs, r.IPv6VRPs+sign*n.IPv6VRPs, r.ASPAs+sign*n.ASPAs
	}
	times := day.RunsByNode()
	changes := make([][]Run, len(times)) // at each of a node's runs, and after the last
	for node := range times {
		changes[node] = make([]Run, len(times[node])+1)
	}
	for i, holding := range day.Holdings {
		for _, s := range holding {
			for _, node := range s.Nodes {
				from, _ := slices.BinarySearch(times[node], s.From)
				until, _ := slices.BinarySearch(times[node], s.Until)
				add(&changes[node][from], 1, totals[i])
				add(&changes[node][until], -1, totals[i])
			}
		}
	}
	for i, r := range day.Runs {
		rest := changes[r.Node]
		add(&day.Runs[i], 1, rest[0])
		add(&rest[1], 1, rest[0])
		changes[r.Node] = rest[1:]
	}
}
