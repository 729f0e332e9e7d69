// Package changes follows each node's validated payloads from one run to the next.
package changes

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Change is one payload that appeared or went. One of VRP and ASPA is set.
type Change struct {
	Time  time.Time // of the run that first shows it
	Node  string
	Added bool
	VRP   *ccr.VRP
	ASPA  *tables.ASPA
}

// A Filter picks changes.
type Filter struct {
	tables.Query
	Since, Until time.Time // inclusive; open if zero
	// Initial adds all that a node has at its first run from Since on.
	Initial bool
}

func (f *Filter) before(t int64) bool { return !f.Since.IsZero() && time.Unix(t, 0).Before(f.Since) }
func (f *Filter) after(t int64) bool  { return !f.Until.IsZero() && time.Unix(t, 0).After(f.Until) }

// LookBack is how many days before the first are searched for a node's last run.
const LookBack = 14

// A Follower compares runs over any number of days, which it is given in order
// and which hold only the payloads that the filter picks.
type Follower struct {
	Filter Filter
	Emit   func(Change) error
	// Skip is told of each CCR that cannot be used. The node's next one is
	// compared with the one before it.
	Skip reading.Skip
	// Mirror, if set, is searched for the run before each node's first.
	Mirror *tables.Mirror
	// Unread is told of an earlier day that cannot be read.
	Unread func(error)

	// Baselines are the nodes whose first run in the span had none to be compared with.
	Baselines []string

	first time.Time // the first date given
	nodes map[string]*state
	met   []string // the nodes of the last day
}

// A state is a node's last usable run.
type state struct {
	day    *tables.Day
	node   int
	time   int64
	inSpan bool
}

// Seen reports whether the node has had a usable run, and whether one in the span.
func (f *Follower) Seen(node string) (ever, inSpan bool) {
	s := f.nodes[node]
	return s != nil || slices.Contains(f.met, node), s != nil && s.inSpan
}

// Follow emits the changes of a day.
func (f *Follower) Follow(ctx context.Context, day *tables.Day) error {
	if f.nodes == nil {
		f.first, f.nodes = day.Date, map[string]*state{}
	}
	f.met = day.Nodes
	for _, fault := range day.Faults {
		if f.Filter.Wants(fault.Node) && !f.Filter.after(fault.Time) && (!f.Filter.Initial || !f.Filter.before(fault.Time)) {
			f.Skip(fault.Member, errors.New(fault.Cause))
		}
	}
	if !f.Filter.Initial {
		var unknown []string
		for i, times := range day.RunsByNode() {
			if node := day.Nodes[i]; f.nodes[node] == nil && f.Filter.Wants(node) && !f.Filter.before(times[0]) && !f.Filter.after(times[0]) {
				unknown = append(unknown, node)
			}
		}
		if err := f.lookBack(ctx, day.Date.AddDate(0, 0, -LookBack), unknown); err != nil {
			return err
		}
	}
	c := newComparer(day)
	for _, run := range day.Runs {
		if f.Filter.Wants(day.Nodes[run.Node]) && !f.Filter.after(run.Time) {
			if err := f.step(c, &state{day, run.Node, run.Time, !f.Filter.before(run.Time)}); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (f *Follower) step(c *comparer, next *state) error {
	node := next.day.Nodes[next.node]
	last := f.nodes[node]
	if last != nil && next.time < last.time {
		name := fmt.Sprintf("the CCR of %s at %s", node, time.Unix(next.time, 0).UTC().Format(time.RFC3339))
		f.Skip(name, tables.ErrOrder(last.time))
		return nil
	}
	f.nodes[node] = next
	switch {
	case !next.inSpan:
		return nil
	case f.Filter.Initial && (last == nil || !last.inSpan):
		last = &state{day: &tables.Day{}}
	case last == nil:
		f.Baselines = append(f.Baselines, node)
		return nil
	}
	return c.compare(last, next, f.Emit)
}

// lookBack finds the last run of these nodes before the first day, from oldest on.
func (f *Follower) lookBack(ctx context.Context, oldest time.Time, nodes []string) error {
	sought := func(node string) bool { return slices.Contains(nodes, node) }
	for date := f.first.AddDate(0, 0, -1); f.Mirror != nil && len(nodes) > 0 && !date.Before(oldest); date = date.AddDate(0, 0, -1) {
		var day *tables.Day
		may, err := f.Mirror.MayHaveRun(ctx, date, sought)
		if may && err == nil {
			day, err = f.Mirror.Day(ctx, date, tables.Query{Selection: f.Filter.Selection, Nodes: nodes})
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, reading.ErrAbsent):
		case err != nil:
			f.Unread(err)
			return nil
		case may:
			for i, times := range day.RunsByNode() {
				if sought(day.Nodes[i]) {
					f.nodes[day.Nodes[i]] = &state{day: day, node: i, time: times[len(times)-1]}
				}
			}
			nodes = slices.DeleteFunc(nodes, func(node string) bool { return f.nodes[node] != nil })
		}
	}
	return nil
}

// End follows the last day. A span may lie between two runs: Initial then gives
// the state at its start, with the time of the run that stands for it.
func (f *Follower) End(ctx context.Context) error {
	quiet := f.Filter.Nodes
	if len(quiet) == 0 {
		for _, s := range f.nodes {
			if s.inSpan {
				return nil
			}
		}
		quiet = slices.Concat(slices.Collect(maps.Keys(f.nodes)), f.met)
	}
	quiet = slices.Compact(slices.Sorted(slices.Values(quiet)))
	unknown := slices.DeleteFunc(slices.Clone(quiet), func(node string) bool { return f.nodes[node] != nil })
	if err := f.lookBack(ctx, f.first.AddDate(0, 0, -1), unknown); err != nil || !f.Filter.Initial {
		return err
	}
	for _, node := range quiet {
		if s := f.nodes[node]; s != nil && !s.inSpan {
			if err := newComparer(s.day).compare(&state{day: &tables.Day{}}, s, f.Emit); err != nil {
				return err
			}
		}
	}
	return nil
}
