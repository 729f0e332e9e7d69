package tables

import (
	"cmp"
	"slices"

	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
)

// A stateFollower follows one of the states of the CCRs.
type stateFollower interface {
	// compare finds how a node's next CCR differs from its last, and reports whether it does.
	compare(node string, next *ccr.CCR, memory *limits.Budget) (differs bool, err error)
	// record keeps what compare has found, for a run by its place in the archive. It
	// returns the memory that this took.
	record(place int, run namedRun, next *ccr.CCR) (grown int)
}

// A follower follows one type of payload through a day.
//
// Only the day's first CCR, the base, is decoded whole. Each node's first CCR is compared
// with the base, and each later one with the node's last. A payload then has a chain of
// steps, one for each run at which it came or went. Payloads that came and went together
// share their chain, so a node that loses everything costs one step and not a million.
type follower[T comparable] struct {
	state ccr.State
	diff  func(before, after *ccr.CCR) (gone, added []T, err error)
	picks func(T) bool
	order func(a, b T) int

	base        *ccr.CCR
	last        map[string]*lastState // by node
	gone, added []T                   // what compare has found

	// inBase is the payloads of the base, sorted, and notInBase has all others. Until
	// finish, a payload's Holding or value is its last step.
	inBase    []Held[T]
	notInBase map[T]int
	steps     []step
}

// A lastState is a copy of one state of a node's last CCR that had it.
type lastState struct {
	ccr *ccr.CCR
	buf []byte
}

// A step is a run at which a payload came or went, and the step before it.
type step struct {
	before, run int
	added       bool
}

// Each chain starts with one of these steps.
const (
	stepInBase = iota
	stepNotInBase
	firstSteps
)

func newFollower[T comparable](
	state ccr.State,
	diff func(before, after *ccr.CCR) (gone, added []T, err error),
	picks func(T) bool,
	order func(a, b T) int,
) follower[T] {
	return follower[T]{
		state: state, diff: diff, picks: picks, order: order,
		last: map[string]*lastState{}, notInBase: map[T]int{}, steps: make([]step, firstSteps),
	}
}

// compare decodes only what the earlier CCR lacks. That one has passed through here, so
// an error is always the next one's.
func (f *follower[T]) compare(node string, next *ccr.CCR, memory *limits.Budget) (differs bool, err error) {
	f.gone = nil
	f.added = nil
	if !next.States().Has(f.state) {
		return false, nil
	}
	// At worst each payload is decoded, from 6 bytes to 48, into a list that grows.
	const worstGrowth = 16
	if err := memory.Fits(worstGrowth * next.Size(f.state)); err != nil {
		return false, err
	}
	before := cmp.Or(f.base, &ccr.CCR{})
	if last := f.last[node]; last != nil {
		before = last.ccr
	}
	f.gone, f.added, err = f.diff(before, next)
	return len(f.gone)+len(f.added) > 0, err
}

func (f *follower[T]) record(place int, run namedRun, next *ccr.CCR) (grown int) {
	if !next.States().Has(f.state) {
		return 0
	}
	isLeftOut := func(payload T) bool { return !f.picks(payload) }
	gone, added := slices.DeleteFunc(f.gone, isLeftOut), slices.DeleteFunc(f.added, isLeftOut)
	if f.base == nil {
		grown += f.start(next, added)
	} else {
		grown += f.addSteps(place, false, gone)
		grown += f.addSteps(place, true, added)
	}
	if f.last[run.node] == nil {
		f.last[run.node] = &lastState{}
	}
	last := f.last[run.node]
	grown -= cap(last.buf)
	last.ccr = next.Copy(f.state, &last.buf)
	return grown + cap(last.buf)
}

// start takes the base, and returns the memory that this took.
func (f *follower[T]) start(base *ccr.CCR, payloads []T) (grown int) {
	f.base = base.Copy(f.state, new([]byte))
	slices.SortFunc(payloads, f.order)
	f.inBase = make([]Held[T], len(payloads))
	for i, p := range payloads {
		f.inBase[i] = Held[T]{Payload: p, Holding: stepInBase}
	}
	return base.Size(f.state) + len(payloads)*heldSize
}

// addSteps lengthens the chains of payloads that came or went, and returns the memory that this took.
func (f *follower[T]) addSteps(run int, added bool, payloads []T) (grown int) {
	const perStep = 96 // bytes, with its stay
	next := map[int]int{}
	after := func(before int) int {
		if _, ok := next[before]; !ok {
			next[before] = len(f.steps)
			f.steps = append(f.steps, step{before, run, added})
			grown += perStep
		}
		return next[before]
	}
	for _, p := range payloads {
		i, isInBase := slices.BinarySearchFunc(f.inBase, p, func(h Held[T], p T) int {
			return f.order(h.Payload, p)
		})
		if isInBase {
			f.inBase[i].Holding = after(f.inBase[i].Holding)
			continue
		}
		last, known := f.notInBase[p]
		if !known {
			last = stepNotInBase
			grown += 2 * heldSize
		}
		f.notInBase[p] = after(last)
	}
	return grown
}

// finish returns all payloads in order, and adds their holdings to the day. The runs are
// in the archive's order.
func (f *follower[T]) finish(day *Day, runs []Run) []Held[T] {
	others := make([]Held[T], 0, len(f.notInBase))
	for p, last := range f.notInBase {
		others = append(others, Held[T]{Payload: p, Holding: last})
	}
	slices.SortFunc(others, func(a, b Held[T]) int { return f.order(a.Payload, b.Payload) })
	all := slices.Grow([]Held[T](nil), len(f.inBase)+len(others))
	times := day.RunsByNode(f.state)
	holdings := map[int]int{} // the place in day.Holdings, by last step
	for payload, either := range Join(f.inBase, others, f.order) {
		last := max(either[0], either[1])
		if _, ok := holdings[last]; !ok {
			holdings[last] = len(day.Holdings)
			day.Holdings = append(day.Holdings, f.replay(day, runs, times, last))
		}
		all = append(all, Held[T]{Payload: *payload, Holding: holdings[last]})
	}
	return all
}

// replay makes a holding of the chain that ends in a step.
func (f *follower[T]) replay(day *Day, runs []Run, times [][]int64, last int) Holding {
	var chain []step
	first := last
	for ; first >= firstSteps; first = f.steps[first].before {
		chain = append(chain, f.steps[first])
	}
	start, _ := day.Bounds()
	stays := newStays(day)
	for node := range times {
		if first == stepInBase && len(times[node]) > 0 {
			stays.set(node, start, true)
		}
	}
	for _, s := range slices.Backward(chain) {
		run := runs[s.run]
		if run.Time == times[run.Node][0] {
			run.Time = start
		}
		stays.set(run.Node, run.Time, s.added)
	}
	return stays.finish()
}

// stays makes a Holding of the times at which each node came to hold something, or ceased to.
type stays struct {
	end   int64
	holds []bool  // by node
	since []int64 // by node
	ended []Stay
}

func newStays(day *Day) *stays {
	_, end := day.Bounds()
	return &stays{end: end, holds: make([]bool, len(day.Nodes)), since: make([]int64, len(day.Nodes))}
}

// set must be given each node's times in order.
func (s *stays) set(node int, at int64, holds bool) {
	if holds == s.holds[node] {
		return
	}
	s.holds[node] = holds
	if holds {
		s.since[node] = at
	} else if s.since[node] < at {
		s.ended = append(s.ended, Stay{Nodes: []int{node}, From: s.since[node], Until: at})
	}
}

// finish makes one stay of those that have the same times.
func (s *stays) finish() (h Holding) {
	for node := range s.holds {
		s.set(node, s.end, false)
	}
	slices.SortFunc(s.ended, func(a, b Stay) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Until, b.Until), a.Nodes[0]-b.Nodes[0])
	})
	for _, stay := range s.ended {
		if last := len(h) - 1; last >= 0 && h[last].From == stay.From && h[last].Until == stay.Until {
			h[last].Nodes = append(h[last].Nodes, stay.Nodes[0])
		} else {
			h = append(h, stay)
		}
	}
	return h
}

// countPayloads gives each run the number of payloads that it holds.
func countPayloads(day *Day) {
	ipv4 := make([]int, len(day.Holdings))
	ipv6 := make([]int, len(day.Holdings))
	aspas := make([]int, len(day.Holdings))
	for _, v := range day.VRPs {
		if v.Payload.Prefix.Addr().Is4() {
			ipv4[v.Holding]++
		} else {
			ipv6[v.Holding]++
		}
	}
	for _, a := range day.ASPAs {
		aspas[a.Holding]++
	}
	countRuns(day, ccr.VRPs, ipv4, func(r *Run) *int { return &r.IPv4VRPs })
	countRuns(day, ccr.VRPs, ipv6, func(r *Run) *int { return &r.IPv6VRPs })
	countRuns(day, ccr.ASPAs, aspas, func(r *Run) *int { return &r.ASPAs })
}

// countRuns sets a count of each run that has a state, given the payloads of each holding.
func countRuns(day *Day, state ccr.State, payloads []int, count func(*Run) *int) {
	times := day.RunsByNode(state)
	// changes has by how much the count changes at each of a node's runs, and after its last.
	changes := make([][]int, len(times))
	for node := range times {
		changes[node] = make([]int, len(times[node])+1)
	}
	for i, holding := range day.Holdings {
		if payloads[i] == 0 {
			continue
		}
		for _, s := range holding {
			for _, node := range s.Nodes {
				from, _ := slices.BinarySearch(times[node], s.From)
				until, _ := slices.BinarySearch(times[node], s.Until)
				changes[node][from] += payloads[i]
				changes[node][until] -= payloads[i]
			}
		}
	}
	totals := make([]int, len(times))
	for i, r := range day.Runs {
		if r.States.Has(state) {
			totals[r.Node] += changes[r.Node][0]
			changes[r.Node] = changes[r.Node][1:]
			*count(&day.Runs[i]) = totals[r.Node]
		}
	}
}
