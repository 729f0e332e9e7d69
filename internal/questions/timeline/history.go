package timeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Span is the time that a history is asked for. It includes both its ends.
type Span struct {
	Since, Until time.Time
	// Open has the span end with the last day up to Until that is published.
	Open bool
	// Now tells which days have not ended. It is no gap that those are not published.
	Now time.Time
}

// A Gap is days in a row that have no data.
type Gap struct {
	First, Last time.Time
	Cause       error // This is the first day's, and the others' is of the same kind.
}

// Days returns the length of the gap.
func (g Gap) Days() int { return int(g.Last.Sub(g.First)/(24*time.Hour)) + 1 }

// Coverage says what the days of a span lacked.
type Coverage struct {
	Until time.Time // This is where the span has ended.
	Gaps  []Gap
	// Unended is set if the span reaches into days that have not ended, and so have no data.
	Unended bool
	Faults  []tables.Fault
}

var errNoCCR = errors.New("no usable CCR")

// AddGap takes the days in order.
func (c *Coverage) AddGap(date time.Time, cause error) {
	if n := len(c.Gaps); n > 0 {
		last := &c.Gaps[n-1]
		bothAre := func(kind error) bool { return errors.Is(last.Cause, kind) && errors.Is(cause, kind) }
		if last.Last.AddDate(0, 0, 1).Equal(date) && (bothAre(reading.ErrAbsent) || bothAre(errNoCCR)) {
			last.Last = date
			return
		}
	}
	c.Gaps = append(c.Gaps, Gap{date, date, cause})
}

// Close cuts off the days at the end that are not published and need not be.
func (c *Coverage) Close(span Span) {
	c.Until = span.Until
	if len(c.Gaps) == 0 {
		return
	}
	last := &c.Gaps[len(c.Gaps)-1]
	if !errors.Is(last.Cause, reading.ErrAbsent) || !last.Last.Equal(layout.Day(span.Until)) {
		return
	}
	switch unended := layout.Day(span.Now); {
	case span.Open && last.First.After(span.Since):
		c.Until = last.First.Add(-time.Second)
		c.Gaps = c.Gaps[:len(c.Gaps)-1]
	case !last.First.Before(unended):
		c.Gaps = c.Gaps[:len(c.Gaps)-1]
		c.Unended = true
	case !last.Last.Before(unended):
		last.Last = unended.AddDate(0, 0, -1)
		c.Unended = true
	}
}

// eachWindow gives visit each day of a span that can be read, and the part of it to look at,
// from one time on and before another. That starts a second early, so that a change at
// the span's first moment shows as one.
func eachWindow(ctx context.Context, m *tables.Mirror, span Span, q Question, visit func(w *Window, from, until int64) error) (Coverage, error) {
	var c Coverage
	starts := tables.Dates(span.Since, span.Until)
	if len(starts) > 0 && span.Since.After(starts[0]) {
		starts[0] = span.Since.Add(-time.Second)
	}
	rest := starts
	for w, err := range Windows(ctx, m, starts, q) {
		from, date := rest[0], layout.Day(rest[0])
		rest = rest[1:]
		if errors.Is(err, reading.ErrAbsent) || reading.IsDamage(err) {
			c.AddGap(date, err)
			continue
		}
		if err != nil {
			return c, err
		}
		if w.Unread != nil {
			c.AddGap(date.AddDate(0, 0, -1), w.Unread)
		}
		for _, f := range w.days[today].Faults {
			if f.Time >= span.Since.Unix() && f.Time <= span.Until.Unix() && q.Wants(f.Node) {
				c.Faults = append(c.Faults, f)
			}
		}
		if !slices.ContainsFunc(slices.Concat(w.days[today].Nodes, w.days[yesterday].Nodes), q.Wants) {
			c.AddGap(date, fmt.Errorf("%s has %w%s", date.Format(time.DateOnly), errNoCCR, q.ofNodes()))
			continue
		}
		until := min(date.AddDate(0, 0, 1).Unix(), span.Until.Unix()+1)
		if err := visit(w, from.Unix(), until); err != nil {
			return c, err
		}
	}
	c.Close(span)
	return c, nil
}

// A History is the intervals of a span, by payload and time.
type History struct {
	Coverage
	VRPs  []Interval[ccr.VRP]
	ASPAs []Interval[tables.ASPA]
	// Minority counts the payloads that some node held, and that have no interval.
	Minority int
	// NewestRun is that of the last moment that has data.
	NewestRun time.Time
}

// Over returns the history of the picked payloads. A payload's intervals are just the
// moments at which a Moment has it.
func Over(ctx context.Context, m *tables.Mirror, span Span, q Question) (*History, error) {
	ids := nodeIDs{}
	vrps, aspas := newTracker[ccr.VRP](), newTracker[tables.ASPA]()
	memory := m.Scanner.Share()
	defer memory.Release()
	held := 0
	h := &History{}
	coverage, err := eachWindow(ctx, m, span, q, func(w *Window, from, until int64) error {
		s := newSweep(w, ccr.VRPs, from, until, ids)
		followVRPs(vrps, s)
		if newest := s.poll(until - 1).Newest; !newest.IsZero() {
			h.NewestRun = newest
		}
		if len(q.Prefixes) == 0 {
			followASPAs(aspas, newSweep(w, ccr.ASPAs, from, until, ids))
		}
		grown := vrps.size() + aspas.size() - held
		held += grown
		return memory.Hold(grown)
	})
	if err != nil {
		return nil, err
	}
	h.Coverage = coverage
	h.VRPs = vrps.intervals(span.Since, coverage.Until, tables.CompareVRPs)
	h.ASPAs = aspas.intervals(span.Since, coverage.Until, tables.ASPA.Compare)
	h.Minority = vrps.minority() + aspas.minority()
	return h, nil
}

// followVRPs works out the spells once for all payloads that have the same holdings.
func followVRPs(t *tracker[ccr.VRP], s *sweep) {
	t.addKnown(s)
	fates := map[holdings]fate{}
	for _, e := range s.window.vrps {
		f, ok := fates[e.holdings]
		if !ok {
			f = s.fateOf(e.holdings)
			fates[e.holdings] = f
		}
		t.noteFate(e.payload, f)
		for _, spell := range f.spells {
			t.add(e.payload, spell)
		}
	}
}

func followASPAs(t *tracker[tables.ASPA], s *sweep) {
	t.addKnown(s)
	for ofCustomer := range s.window.customers() {
		var all []holdings
		for _, e := range ofCustomer {
			all = append(all, e.holdings)
			if s.window.PicksASPA(e.payload) {
				t.noteFate(e.payload, s.fateOf(e.holdings))
			}
		}
		for step := range s.steps(all...) {
			if merged, holders := step.heldASPA(ofCustomer); holders != nil && s.window.PicksASPA(merged) {
				t.add(merged, s.spell(step, holders))
			}
		}
	}
}
