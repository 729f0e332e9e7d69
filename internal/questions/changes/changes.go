// Package changes follows each node's validated payloads from one run to the next.
package changes

import (
	"context"
	"errors"
	"fmt"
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
	last  map[subject]*position
	met   []string // the nodes of the last day
}

// A subject is one node's payloads of one type. A CCR may lack the state of either type,
// and then says nothing of it, so each is followed alone.
type subject struct {
	node  string
	state ccr.State
}

// A position is the last usable run that tells of a subject.
type position struct {
	day    *tables.Day
	node   int
	time   int64
	inSpan bool
}

// nowhere is a run that holds nothing.
var nowhere = &position{day: &tables.Day{}}

// states returns the types of payload that can be picked.
func (f *Filter) states() []ccr.State {
	if len(f.Prefixes) > 0 {
		return []ccr.State{ccr.VRPs}
	}
	return []ccr.State{ccr.VRPs, ccr.ASPAs}
}

// Seen reports whether the node has had a usable run, and whether one in the span.
func (f *Follower) Seen(node string) (ever, inSpan bool) {
	ever = slices.Contains(f.met, node)
	for _, state := range f.Filter.states() {
		if p := f.last[subject{node, state}]; p != nil {
			ever = true
			inSpan = inSpan || p.inSpan
		}
	}
	return ever, inSpan
}

// Follow emits the changes of a day.
func (f *Follower) Follow(ctx context.Context, day *tables.Day) error {
	if f.last == nil {
		f.first = day.Date
		f.last = map[subject]*position{}
	}
	f.met = day.Nodes
	for _, fault := range day.Faults {
		couldCount := !f.Filter.after(fault.Time) && (!f.Filter.Initial || !f.Filter.before(fault.Time))
		if couldCount && f.Filter.Wants(fault.Node) {
			f.Skip(fault.Member, errors.New(fault.Cause))
		}
	}
	if !f.Filter.Initial {
		if err := f.lookBack(ctx, day.Date.AddDate(0, 0, -LookBack), f.newcomers(day)); err != nil {
			return err
		}
	}
	c := newComparer(day)
	for _, run := range day.Runs {
		if f.Filter.Wants(day.Nodes[run.Node]) && !f.Filter.after(run.Time) {
			if err := f.step(c, run); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// newcomers returns the subjects whose first run so far is in this day and in the span.
func (f *Follower) newcomers(day *tables.Day) (subjects []subject) {
	for _, state := range f.Filter.states() {
		for i, times := range day.RunsByNode(state) {
			s := subject{day.Nodes[i], state}
			startsInSpan := len(times) > 0 && !f.Filter.before(times[0]) && !f.Filter.after(times[0])
			if startsInSpan && f.last[s] == nil && f.Filter.Wants(s.node) {
				subjects = append(subjects, s)
			}
		}
	}
	return subjects
}

// step emits the changes of a run of the comparer's day.
func (f *Follower) step(c *comparer, run tables.Run) error {
	node := c.day.Nodes[run.Node]
	next := &position{c.day, run.Node, run.Time, !f.Filter.before(run.Time)}
	for _, state := range f.Filter.states() {
		if last := f.last[subject{node, state}]; last != nil && next.time < last.time {
			name := fmt.Sprintf("the CCR of %s at %s", node, time.Unix(next.time, 0).UTC().Format(time.RFC3339))
			f.Skip(name, tables.ErrOrder(last.time))
			return nil
		}
	}
	var d difference
	for _, state := range f.Filter.states() {
		if !run.States.Has(state) {
			continue
		}
		last := f.last[subject{node, state}]
		f.last[subject{node, state}] = next
		switch {
		case !next.inSpan:
		case f.Filter.Initial && (last == nil || !last.inSpan):
			c.compare(&d, state, nowhere, next)
		case last != nil:
			c.compare(&d, state, last, next)
		case !slices.Contains(f.Baselines, node):
			f.Baselines = append(f.Baselines, node)
		}
	}
	return d.emit(next, f.Emit)
}

// lookBack finds the last run of these subjects before the first day, from oldest on.
func (f *Follower) lookBack(ctx context.Context, oldest time.Time, subjects []subject) error {
	if f.Mirror == nil {
		return nil
	}
	for date := f.first.AddDate(0, 0, -1); len(subjects) > 0 && !date.Before(oldest); date = date.AddDate(0, 0, -1) {
		err := f.searchDay(ctx, date, subjects)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil && !errors.Is(err, reading.ErrAbsent) {
			f.Unread(err)
			return nil
		}
		subjects = slices.DeleteFunc(subjects, func(s subject) bool { return f.last[s] != nil })
	}
	return nil
}

// searchDay notes the last run that an earlier day has of each subject.
func (f *Follower) searchDay(ctx context.Context, date time.Time, subjects []subject) error {
	q := tables.Query{Selection: f.Filter.Selection}
	for _, s := range subjects {
		q.Nodes = append(q.Nodes, s.node)
	}
	may, err := f.Mirror.MayHaveRun(ctx, date, q, func(node string, states ccr.States) bool {
		return slices.ContainsFunc(subjects, func(s subject) bool { return s.node == node && states.Has(s.state) })
	})
	if err != nil || !may {
		return err
	}
	day, err := f.Mirror.Day(ctx, date, q)
	if err != nil {
		return err
	}
	for _, run := range day.Runs {
		for _, s := range subjects {
			if s.node == day.Nodes[run.Node] && run.States.Has(s.state) {
				f.last[s] = &position{day: day, node: run.Node, time: run.Time}
			}
		}
	}
	return nil
}

// End follows the last day. A span may lie between two runs: Initial then gives
// the state at its start, with the time of the run that stands for it.
func (f *Follower) End(ctx context.Context) error {
	quiet := slices.Clone(f.Filter.Nodes)
	if len(quiet) == 0 {
		quiet = slices.Clone(f.met)
		for s, p := range f.last {
			if p.inSpan {
				return nil
			}
			quiet = append(quiet, s.node)
		}
	}
	slices.Sort(quiet)
	quiet = slices.Compact(quiet)
	var unknown []subject
	for _, node := range quiet {
		for _, state := range f.Filter.states() {
			if _, inSpan := f.Seen(node); !inSpan && f.last[subject{node, state}] == nil {
				unknown = append(unknown, subject{node, state})
			}
		}
	}
	if err := f.lookBack(ctx, f.first.AddDate(0, 0, -1), unknown); err != nil || !f.Filter.Initial {
		return err
	}
	for _, node := range quiet {
		if err := f.emitStanding(node); err != nil {
			return err
		}
	}
	return nil
}

// emitStanding emits all that a node holds by runs before the span.
func (f *Follower) emitStanding(node string) error {
	for _, state := range f.Filter.states() {
		p := f.last[subject{node, state}]
		if p == nil || p.inSpan {
			continue
		}
		var d difference
		newComparer(p.day).compare(&d, state, nowhere, p)
		if err := d.emit(p, f.Emit); err != nil {
			return err
		}
	}
	return nil
}
