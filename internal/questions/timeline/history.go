package timeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// An Edge says why an interval starts or ends.
type Edge string

// The edges.
const (
	Added     Edge = "added"     // more than half of the nodes came to hold it
	Withdrawn Edge = "withdrawn" // more than half came to lack it
	Held      Edge = "held"      // the span starts or ends here, and the payload is held
	Unknown   Edge = "unknown"   // there is no data on the other side
)

// An Interval is a time in which a payload was held. When exactly half of the
// nodes hold it nothing changes, so one of two that is cut off withdraws nothing.
type Interval[T comparable] struct {
	Payload     T
	From, Until time.Time
	Start, End  Edge
	// Nodes held it at some time in the interval, Of those that had a say.
	Nodes, Of int
	// Missing are days without data within it. It was held on both sides of them.
	Missing []time.Time
}

// A History is the intervals of a span, by payload and time.
type History struct {
	VRPs  []Interval[ccr.VRP]
	ASPAs []Interval[tables.ASPA]
	// Minority counts the payloads that some node held, and that have no interval.
	Minority int
	Missing  []error // why, for each day of the span that has no data
	Faults   []tables.Fault
}

// Over returns the history of the picked payloads from since to until, inclusive.
func Over(ctx context.Context, m *tables.Mirror, since, until time.Time, q tables.Query) (*History, error) {
	h, c := &History{}, &clock{query: q, since: since.Unix(), until: until.Unix(), ids: map[string]int{}}
	vrps, aspas := newTracker[ccr.VRP](c), newTracker[tables.ASPA](c)
	dates, held := tables.Dates(since.AddDate(0, 0, -1), until), 0
	memory := m.Scanner.Share()
	defer memory.Release()
	for day, err := range m.Days(ctx, dates, q) {
		date := dates[0]
		dates = dates[1:]
		if err != nil && !errors.Is(err, reading.ErrAbsent) && !reading.IsDamage(err) {
			return nil, err
		}
		if err == nil {
			h.Faults = append(h.Faults, slices.DeleteFunc(day.Faults, func(f tables.Fault) bool {
				return f.Time < c.since || f.Time > c.until || !q.Wants(f.Node)
			})...)
			if slices.ContainsFunc(day.Nodes, q.Wants) {
				c.enter(day)
				vrps.follow(day.VRPs)
				aspas.follow(day.ASPAs)
				grown := vrps.size() + aspas.size() - held
				held += grown
				if err := memory.Hold(grown); err != nil {
					return nil, err
				}
				continue
			}
			if c.stillCounts(date) {
				continue
			}
			err = fmt.Errorf("%s has no usable CCR of %s", date.Format(time.DateOnly), cmp.Or(strings.Join(q.Nodes, ", "), "any node"))
		}
		if c.missing = append(c.missing, date); !date.Before(layout.Day(since)) {
			h.Missing = append(h.Missing, err)
		}
	}
	h.VRPs, h.ASPAs = vrps.end(tables.CompareVRPs), aspas.end(tables.ASPA.Compare)
	h.Minority = vrps.minority() + aspas.minority()
	return h, nil
}

// A clock is what all payloads share: the day at hand, and who has a say in it.
type clock struct {
	query        tables.Query
	since, until int64
	ids          map[string]int // of nodes, over all days
	missing      []time.Time    // days without data so far

	day    *tables.Day
	seats  []int   // the ID of each node of the day, or -1 if it is not wanted
	firsts []int64 // and its first run
	// voters are the nodes of the last day with data, which have a say from midnight on.
	voters []int
	// gap is when the data stopped, if that was just before this day.
	gap    int64
	hasGap bool
	events map[int][]event // by holding
}

// An event gives a node a say, and tells whether it holds the payload.
type event struct {
	time  int64
	node  int // or -1, for only a look at the votes
	holds bool
	first bool // it is the node's first run of the day
}

// stillCounts reports whether the last day's runs stand for a day that has none.
func (c *clock) stillCounts(date time.Time) bool {
	return c.day != nil && c.day.Date.AddDate(0, 0, 1).Equal(date)
}

// stopped returns when the data stopped, if a day has been missing since the last with data.
func (c *clock) stopped() (int64, bool) {
	i := slices.IndexFunc(c.missing, func(date time.Time) bool { return c.day == nil || date.After(c.day.Date) })
	if i < 0 {
		return 0, false
	}
	return c.missing[i].Unix(), true
}

func (c *clock) enter(day *tables.Day) {
	c.gap, c.hasGap = c.stopped()
	c.voters = slices.DeleteFunc(c.seats, func(id int) bool { return id < 0 })
	c.day, c.seats, c.firsts, c.events = day, nil, nil, map[int][]event{}
	for i, times := range day.RunsByNode() {
		node, id := day.Nodes[i], -1
		if c.query.Wants(node) {
			if _, known := c.ids[node]; !known {
				c.ids[node] = len(c.ids)
			}
			id = c.ids[node]
		}
		c.seats, c.firsts = append(c.seats, id), append(c.firsts, times[0])
	}
}

// eventsOf returns the day's events for a holding, or for -1, which nobody held.
func (c *clock) eventsOf(holding int) []event {
	if events, ok := c.events[holding]; ok {
		return events
	}
	start, end := c.day.Bounds()
	events := []event{{time: start, node: -1}}
	atFirst := make([]bool, len(c.seats))
	if holding >= 0 {
		for _, s := range c.day.Holdings[holding] {
			for _, node := range s.Nodes {
				if id := c.seats[node]; id >= 0 {
					if atFirst[node] = atFirst[node] || s.From == start; s.From != start {
						events = append(events, event{time: s.From, node: id, holds: true})
					}
					if s.Until != end {
						events = append(events, event{time: s.Until, node: id})
					}
				}
			}
		}
	}
	for node, id := range c.seats {
		if id >= 0 {
			events = append(events, event{c.firsts[node], id, atFirst[node], true})
		}
	}
	events = slices.DeleteFunc(events, func(e event) bool { return e.time > c.until })
	slices.SortFunc(events, func(a, b event) int { return cmp.Compare(a.time, b.time) })
	c.events[holding] = events
	return events
}
