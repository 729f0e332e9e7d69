package timeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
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

// OpenSpan returns the span from a time to the last day that is published.
func OpenSpan(since, now time.Time) Span {
	lastDay := layout.Day(slices.MaxFunc([]time.Time{since, now}, time.Time.Compare))
	return Span{Since: since, Until: lastDay.AddDate(0, 0, 1).Add(-time.Second), Open: true, Now: now}
}

// inSeconds drops fractions of a second. Runs have none, so no answer depends on them.
func (s Span) inSeconds() Span {
	s.Since = s.Since.Truncate(time.Second)
	s.Until = s.Until.Truncate(time.Second)
	return s
}

// A Gap is days that were asked for one after the other, and have no data.
type Gap struct {
	First, Last time.Time
	Days        int
	// Cause is why the first of these days could not be read. The others failed in the same way.
	Cause error
}

// Coverage says what the days of a span lacked.
type Coverage struct {
	Until time.Time // where the span has ended
	Gaps  []Gap
	// Unended is set if the span reaches into days that have not ended, and so have no data.
	Unended bool
	Faults  []tables.Fault
}

var errNoCCR = errors.New("no usable CCR")

// IsGap reports whether an error means that a day has no data: it is not published, or its
// archives are damaged or lost. A question goes on past such a day, but not past a store
// that fails.
func IsGap(err error) bool {
	return errors.Is(err, reading.ErrAbsent) || errors.Is(err, reading.ErrLost) || reading.IsDamage(err)
}

// AddGap notes a day of a span that has no data. It takes the days in order.
func (c *Coverage) AddGap(date time.Time, cause error) {
	c.AddGapAfter(date.AddDate(0, 0, -1), date, cause)
}

// AddGapAfter is AddGap for days that need not be adjacent. Previous is the one that was
// asked for before this one.
func (c *Coverage) AddGapAfter(previous, date time.Time, cause error) {
	if n := len(c.Gaps); n > 0 {
		last := &c.Gaps[n-1]
		bothAre := func(kind error) bool { return errors.Is(last.Cause, kind) && errors.Is(cause, kind) }
		if last.Last.Equal(previous) && (bothAre(reading.ErrAbsent) || bothAre(errNoCCR)) {
			last.Last = date
			last.Days++
			return
		}
	}
	c.Gaps = append(c.Gaps, Gap{First: date, Last: date, Days: 1, Cause: cause})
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
		last.Days = len(tables.Dates(last.First, last.Last))
		c.Unended = true
	}
}

// eachWindow gives visit each day of a span that can be read, and the part of it to look at,
// from one time on and before another. That starts a second early, so that a change at
// the span's first moment shows as one.
func eachWindow(ctx context.Context, m *tables.Mirror, span Span, q Question,
	visit func(w *Window, from, until int64) error) (Coverage, error) {
	var c Coverage
	starts := tables.Dates(span.Since, span.Until)
	if len(starts) > 0 && span.Since.After(starts[0]) {
		starts[0] = span.Since.Add(-time.Second)
	}
	rest := starts
	for w, err := range Windows(ctx, m, starts, q) {
		from, date := rest[0], layout.Day(rest[0])
		rest = rest[1:]
		if IsGap(err) {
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
