package timeline

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Window answers for the moments of one day.
type Window struct {
	Question
	// Unread says why the day before could not be read, if it is damaged or lost, and could
	// have counted. The answers are then as if it were not published.
	Unread error

	days       [2]*tables.Day // today, and the day before; that is empty if it is not needed
	vrps       []entry[ccr.VRP]
	aspas      []entry[tables.ASPA]
	routerKeys []entry[ccr.RouterKey]

	nodes   map[ccr.State][]*nodeRuns
	parents []int32         // see covering
	moments map[int]*Moment // by the number of runs and faults until then
}

// The places of a window's days.
const today, yesterday = 0, 1

// An entry is a payload of either of a window's days.
type entry[T comparable] struct {
	payload  T
	holdings holdings
}

// holdings has a payload's place in the Holdings of each day of a window, or -1.
type holdings [2]int32

// A nodeRuns has a node's runs with some state, in each day of a window.
type nodeRuns struct {
	name   string
	places [2]int // in each day's Nodes
	times  [2][]int64
}

// Windows yields a window or an error for each of the times, which are on
// different days and in order. A window serves from its time to the day's end.
func Windows(ctx context.Context, m *tables.Mirror, earliest []time.Time, q Question) iter.Seq2[*Window, error] {
	q.AllASPAs = true
	var dates []time.Time
	for _, t := range earliest {
		dates = append(dates, layout.Day(t))
	}
	return func(yield func(*Window, error) bool) {
		last, rest := &tables.Day{}, earliest
		for day, err := range m.Days(ctx, dates, q.Query) {
			at := rest[0]
			rest = rest[1:]
			var w *Window
			if err == nil {
				w, err = openWindow(ctx, m, q, at, day, last)
			} else {
				day = &tables.Day{Date: layout.Day(at)} // The caller is told of it once, here.
			}
			last = day
			if !yield(w, err) {
				return
			}
		}
	}
}

// openWindow reads the day before, unless that was read last or cannot count from at on.
func openWindow(ctx context.Context, m *tables.Mirror, q Question, at time.Time,
	day, last *tables.Day) (*Window, error) {
	date := day.Date.AddDate(0, 0, -1)
	if last.Date.Equal(date) {
		return newWindow(q, day, last), nil
	}
	before, err := readDayBefore(ctx, m, q, at, day)
	if err != nil && !IsGap(err) {
		return nil, err
	}
	if err != nil || before == nil {
		before = &tables.Day{Date: date}
	}
	w := newWindow(q, day, before)
	if !errors.Is(err, reading.ErrAbsent) {
		w.Unread = err
	}
	return w, nil
}

// readDayBefore returns nil if no run of that day can have a say from at on.
func readDayBefore(ctx context.Context, m *tables.Mirror, q Question, at time.Time,
	day *tables.Day) (*tables.Day, error) {
	date := day.Date.AddDate(0, 0, -1)
	if q.needsDayBeforeForOpenings(at) {
		return m.Day(ctx, date, q.Query)
	}
	runsAlone := &Window{Question: q, days: [2]*tables.Day{day, {}}}
	var open []ccr.State // A run before midnight can still have a say about these.
	for _, state := range q.states() {
		p := runsAlone.newPoll(state, at.Unix())
		isUnknown := state == ccr.RouterKeys && day.RouterKeysUnknown
		if !isUnknown && q.hasSay(day.Date.Unix()-1, p.Newest.Unix()) {
			open = append(open, state)
		}
	}
	canCount := func(node string, states ccr.States) bool {
		return q.Wants(node) && slices.ContainsFunc(open, func(state ccr.State) bool {
			return states.Has(state) && !runsAlone.hasRun(node, state, at)
		})
	}
	waits := func(node string) bool { return canCount(node, ccr.Of(open...)) }
	if len(open) == 0 || len(q.Nodes) > 0 && !slices.ContainsFunc(q.Nodes, waits) {
		return nil, nil
	}
	needed, err := m.MayHaveRun(ctx, date, q.Query, canCount)
	if err != nil || !needed {
		return nil, err
	}
	return m.Day(ctx, date, q.Query)
}

// states returns what the question is about.
func (q Question) states() []ccr.State {
	switch {
	case q.Catalogue != nil:
		return []ccr.State{ccr.Manifests}
	case len(q.Prefixes) > 0:
		return []ccr.State{ccr.VRPs}
	case q.RouterKeys:
		return []ccr.State{ccr.VRPs, ccr.ASPAs, ccr.RouterKeys}
	}
	return []ccr.State{ccr.VRPs, ccr.ASPAs}
}

func newWindow(q Question, day, before *tables.Day) *Window {
	return &Window{
		Question:   q,
		days:       [2]*tables.Day{day, before},
		vrps:       join(day.VRPs, before.VRPs, tables.CompareVRPs),
		aspas:      join(day.ASPAs, before.ASPAs, tables.ASPA.Compare),
		routerKeys: join(day.RouterKeys, before.RouterKeys, ccr.RouterKey.Compare),
		moments:    map[int]*Moment{},
	}
}

func join[T comparable](a, b []tables.Held[T], compare func(a, b T) int) []entry[T] {
	all := make([]entry[T], 0, max(len(a), len(b))/50*51) // Two days differ by under 2%.
	for payload, places := range tables.Join(a, b, compare) {
		all = append(all, entry[T]{*payload, holdings{int32(places[0]), int32(places[1])}})
	}
	return all
}

// nodesWith returns the wanted nodes of both days by name, with their runs that have a state.
func (w *Window) nodesWith(state ccr.State) []*nodeRuns {
	if nodes, ok := w.nodes[state]; ok {
		return nodes
	}
	names := slices.Concat(w.days[today].Nodes, w.days[yesterday].Nodes)
	names = slices.DeleteFunc(names, func(name string) bool { return !w.Wants(name) })
	slices.Sort(names)
	times := [2][][]int64{w.days[today].RunsByNode(state), w.days[yesterday].RunsByNode(state)}
	var nodes []*nodeRuns
	for _, name := range slices.Compact(names) {
		n := &nodeRuns{name: name}
		for day := range w.days {
			if place, ok := slices.BinarySearch(w.days[day].Nodes, name); ok {
				n.places[day] = place
				n.times[day] = times[day][place]
			}
		}
		nodes = append(nodes, n)
	}
	if w.nodes == nil {
		w.nodes = map[ccr.State][]*nodeRuns{}
	}
	w.nodes[state] = nodes
	return nodes
}

func (w *Window) hasRun(node string, state ccr.State, at time.Time) bool {
	return slices.ContainsFunc(w.nodesWith(state), func(n *nodeRuns) bool {
		if n.name != node {
			return false
		}
		_, _, ok := n.lastRun(at.Unix())
		return ok
	})
}

// customers yields the ASPAs of each customer that has one which the question picks.
func (w *Window) customers() iter.Seq[[]entry[tables.ASPA]] {
	isPicked := func(e entry[tables.ASPA]) bool { return w.PicksASPA(e.payload) }
	return func(yield func([]entry[tables.ASPA]) bool) {
		for rest := w.aspas; len(rest) > 0; {
			n := 1
			for n < len(rest) && rest[n].payload.Customer == rest[0].payload.Customer {
				n++
			}
			if slices.ContainsFunc(rest[:n], isPicked) && !yield(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

func unix(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }
