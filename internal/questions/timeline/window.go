// Package timeline answers what the nodes held at a moment, and over a span.
//
// A node's state is that of its last run at or before the moment, on that day or
// the day before. A node with no such run has no say. The answer is what more
// than half of the others held.
package timeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sort"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Window answers for the moments of one day.
type Window struct {
	query   tables.Query
	days    [2]*tables.Day // that day, and the one before; empty if not needed
	vrps    []entry[ccr.VRP]
	aspas   []entry[tables.ASPA]
	parents []int32         // see covering
	moments map[int]*Moment // by the number of runs and faults until then
}

// An entry is a payload and its holding in each day of a window, or -1.
type entry[T comparable] struct {
	payload  T
	holdings [2]int32
}

// At returns one moment.
func At(ctx context.Context, m *tables.Mirror, at time.Time, q tables.Query) (*Moment, error) {
	for w, err := range Windows(ctx, m, []time.Time{at}, q) {
		if err != nil {
			return nil, err
		}
		return w.At(at)
	}
	panic("each time has a window")
}

// Windows yields a window or an error for each of the times, which are on
// different days and in order. A window serves from its time to the day's end.
func Windows(ctx context.Context, m *tables.Mirror, earliest []time.Time, q tables.Query) iter.Seq2[*Window, error] {
	var dates []time.Time
	for _, t := range earliest {
		dates = append(dates, layout.Day(t))
	}
	return func(yield func(*Window, error) bool) {
		last, i := &tables.Day{}, 0
		for day, err := range m.Days(ctx, dates, q) {
			var w *Window
			if err == nil {
				if !last.Date.AddDate(0, 0, 1).Equal(day.Date) {
					last, err = dayBefore(ctx, m, day, earliest[i], q)
				}
				if err == nil {
					w = newWindow(day, last, q)
				}
				last = day
			}
			if i++; !yield(w, err) {
				return
			}
		}
	}
}

// dayBefore reads that day only if a node's state can come from it.
func dayBefore(ctx context.Context, m *tables.Mirror, day *tables.Day, at time.Time, q tables.Query) (*tables.Day, error) {
	times := day.RunsByNode()
	waits := func(node string) bool {
		i, known := slices.BinarySearch(day.Nodes, node)
		return q.Wants(node) && (!known || times[i][0] > at.Unix())
	}
	before := &tables.Day{Date: day.Date.AddDate(0, 0, -1)}
	if len(q.Nodes) > 0 && !slices.ContainsFunc(q.Nodes, waits) {
		return before, nil
	}
	needed, err := m.MayHaveRun(ctx, before.Date, waits)
	if needed && err == nil {
		var read *tables.Day
		if read, err = m.Day(ctx, before.Date, q); err == nil {
			return read, nil
		}
	}
	if errors.Is(err, reading.ErrAbsent) {
		err = nil
	}
	return before, err
}

func newWindow(day, before *tables.Day, q tables.Query) *Window {
	return &Window{
		query: q, days: [2]*tables.Day{day, before}, moments: map[int]*Moment{},
		vrps:  merge(day.VRPs, before.VRPs, tables.CompareVRPs),
		aspas: merge(day.ASPAs, before.ASPAs, tables.ASPA.Compare),
	}
}

func merge[T comparable](a, b []tables.Held[T], compare func(a, b T) int) []entry[T] {
	all := make([]entry[T], 0, max(len(a), len(b))/50*51)
	for payload, holdings := range tables.Join(a, b, compare) {
		all = append(all, entry[T]{*payload, [2]int32{int32(holdings[0]), int32(holdings[1])}})
	}
	return all
}

// A Moment is the nodes' state at some time.
type Moment struct {
	Runs []Run // of each node that has a say, by name
	// Faults are the unusable CCRs that would otherwise have stood for a node.
	Faults []tables.Fault

	window *Window
	seats  [2][]int // for each node of each day, its place in Runs if its run is of that day, or -1
}

// A Run is the run that stands for a node.
type Run struct {
	Node string
	Time time.Time
	Date time.Time // of the archive that has it
}

// At returns a moment of the window's day. It fails if no node has a say then.
func (w *Window) At(at time.Time) (*Moment, error) {
	t, passed := at.Unix(), 0
	for _, d := range w.days {
		passed += sort.Search(len(d.Runs), func(i int) bool { return d.Runs[i].Time > t })
		passed += sort.Search(len(d.Faults), func(i int) bool { return d.Faults[i].Time > t })
	}
	if w.moments[passed] == nil {
		w.moments[passed] = w.moment(t)
	}
	if m := w.moments[passed]; len(m.Runs) > 0 {
		return m, nil
	}
	return nil, w.noRun(at)
}

func (w *Window) noRun(at time.Time) error {
	day, who := w.days[0], ""
	if len(w.query.Nodes) > 0 {
		who = " of " + strings.Join(w.query.Nodes, ", ")
	}
	err := fmt.Errorf("found no run%s with a usable CCR at or before %s, on that day or the one before", who, at.Format(time.RFC3339))
	if i := slices.IndexFunc(day.Runs, func(r tables.Run) bool { return w.query.Wants(day.Nodes[r.Node]) }); i >= 0 {
		return fmt.Errorf("%w; the day's first is at %s", err, unix(day.Runs[i].Time).Format(time.RFC3339))
	} else if len(day.Nodes) > 0 {
		return fmt.Errorf("%w; the day's nodes are %.500s", err, strings.Join(day.Nodes, ", "))
	}
	return err
}

func unix(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

func (w *Window) moment(t int64) *Moment {
	m := &Moment{window: w}
	place := func(node string) (int, bool) {
		return slices.BinarySearchFunc(m.Runs, node, func(r Run, node string) int { return cmp.Compare(r.Node, node) })
	}
	for _, d := range w.days {
		seen := make([]bool, len(d.Nodes))
		for _, r := range slices.Backward(d.Runs) {
			if r.Time > t || seen[r.Node] {
				continue
			}
			seen[r.Node] = true
			if i, known := place(d.Nodes[r.Node]); !known && w.query.Wants(d.Nodes[r.Node]) {
				m.Runs = slices.Insert(m.Runs, i, Run{d.Nodes[r.Node], unix(r.Time), d.Date})
			}
		}
	}
	for age, d := range w.days {
		for _, node := range d.Nodes {
			i, known := place(node)
			if !known || !m.Runs[i].Date.Equal(d.Date) {
				i = -1
			}
			m.seats[age] = append(m.seats[age], i)
		}
		for _, f := range d.Faults {
			i, known := place(f.Node)
			if f.Time <= t && (known && f.Time >= m.Runs[i].Time.Unix() || !known && age == 0 && w.query.Wants(f.Node)) {
				m.Faults = append(m.Faults, f)
			}
		}
	}
	return m
}

// holders appends the places in Runs of the nodes that held a payload.
func (m *Moment) holders(dst []int, holdings [2]int32) []int {
	for age, holding := range holdings {
		if holding < 0 {
			continue
		}
		for _, s := range m.window.days[age].Holdings[holding] {
			for _, node := range s.Nodes {
				if seat := m.seats[age][node]; seat >= 0 && s.Covers(m.Runs[seat].Time.Unix()) {
					dst = append(dst, seat)
				}
			}
		}
	}
	return dst
}

func isMajority(some, all int) bool { return 2*some > all }

// Agreed is a payload and the number of nodes that held it.
type Agreed[T comparable] struct {
	Payload T
	Nodes   int
}

// VRPs returns the ROA payloads that more than half of the nodes held, in address
// order, and the number of those that only fewer did.
func (m *Moment) VRPs() (held []Agreed[ccr.VRP], minority int) { return agreed(m, m.window.vrps) }

// ASPAs is VRPs for the ASPAs.
func (m *Moment) ASPAs() (held []Agreed[tables.ASPA], minority int) { return agreed(m, m.window.aspas) }

func agreed[T comparable](m *Moment, entries []entry[T]) (held []Agreed[T], minority int) {
	held = make([]Agreed[T], 0, len(entries))
	counts := map[[2]int32]int{}
	for _, e := range entries {
		n, ok := counts[e.holdings]
		if !ok {
			n = len(m.holders(nil, e.holdings))
			counts[e.holdings] = n
		}
		if isMajority(n, len(m.Runs)) {
			held = append(held, Agreed[T]{e.payload, n})
		} else if n > 0 {
			minority++
		}
	}
	return held, minority
}
