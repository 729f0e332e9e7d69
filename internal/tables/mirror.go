package tables

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/storage"
)

// A Mirror answers for any day, from its tables or else from its rpkispool. It
// is not safe for concurrent use.
type Mirror struct {
	Archives storage.Bucket
	Tables   storage.Bucket // nil if they are in Archives
	Scanner  *reading.Scanner
	Log      *slog.Logger

	saidSlow, saidMisplaced bool
	sayBySize               sync.Once
}

// A lookup is all that can be learnt of a day without reading its archive.
type lookup struct {
	archives reading.Day
	day      *Day  // nil if the tables cannot be used
	unusable error // why they cannot
	err      error
}

// Current returns the tables of one of the mirror's days, if they Match it.
func (m *Mirror) Current(ctx context.Context, day reading.Day) (*Stored, error) {
	b := cmp.Or(m.Tables, m.Archives)
	s, err := Open(ctx, b, day.Date)
	if errors.Is(err, ErrNone) && dirOf(m.Archives, day) == "" {
		s, err = openIn(ctx, b, "", day.Date)
	}
	if err != nil {
		return nil, err
	}
	err = s.Match(ctx, m.Archives, day)
	if s.BySizeAlone {
		m.sayBySize.Do(func() {
			m.Log.Warn("tables are matched to their archives by size alone, since the mirror has no SHA256 and serves no ranges")
		})
	}
	return s, err
}

// look may run beside others. What it reads of the tables may take so much memory.
func (m *Mirror) look(ctx context.Context, date time.Time, q Query, memory int64) (l lookup) {
	l.archives, l.err = reading.FindDay(ctx, m.Archives, date)
	if l.err != nil && !errors.Is(l.err, reading.ErrAbsent) {
		return l
	}
	s, err := m.Current(ctx, l.archives)
	if err != nil {
		l.unusable = err
		return l
	}
	l.day, l.unusable = s.Read(ctx, q, limits.NewBudget(memory))
	// The archive would take no less memory than the tables.
	if _, tooLarge := errors.AsType[*limits.Error](l.unusable); l.unusable == nil || tooLarge || ctx.Err() != nil {
		l.err = l.unusable
	}
	return l
}

// dayMemory is what one day's payloads may take. A caller may keep two days, and
// what it makes of them.
func (m *Mirror) dayMemory() int64 { return m.Scanner.Left() / 2 }

// finish reads the archive if it must.
func (m *Mirror) finish(ctx context.Context, l lookup, q Query) (day *Day, err error) {
	day = l.day
	if day == nil {
		day, err = m.derive(ctx, l, q)
	}
	if day != nil && !m.saidMisplaced {
		start, end := day.Bounds()
		if time.Duration(end-start)*time.Second != 24*time.Hour {
			m.saidMisplaced = true
			m.Log.Warn("an rpkispool has runs of another day, which can put answers out of order",
				"day", day.Date.Format(time.DateOnly))
		}
	}
	return day, err
}

func (m *Mirror) derive(ctx context.Context, l lookup, q Query) (*Day, error) {
	none := errors.Is(l.unusable, ErrNone)
	if l.unusable != nil && !none && (l.err == nil || errors.Is(l.err, reading.ErrAbsent)) {
		m.Log.Warn("the day's tables are not used", "cause", l.unusable)
	}
	if l.err != nil {
		return nil, l.err
	}
	archives, err := l.archives.WithLost(ctx)
	if err != nil {
		return nil, err
	}
	if err := archives.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	if !m.saidSlow || !none {
		m.Log.Warn("reading the archives, which is the slow way; compactor tabulate makes tables",
			"from", l.archives.Date.Format(time.DateOnly))
		m.saidSlow = true
	}
	return Derive(ctx, m.Scanner, archives, q)
}

// Day returns a day. The error has reading.ErrAbsent if that is not published.
// As with Derive, part of a damaged day comes with its error.
func (m *Mirror) Day(ctx context.Context, date time.Time, q Query) (*Day, error) {
	return m.finish(ctx, m.look(ctx, date, q, m.dayMemory()), q)
}

// Up to maxAhead days' tables are fetched side by side, if each can have memoryAhead.
const maxAhead, memoryAhead = 16, 24 << 20

// isVast reports whether the query can pick a large part of a day.
func (q Query) isVast() bool {
	if c := q.Catalogue; c != nil {
		return c.Pick != nil && c.Prefix == ""
	}
	return q.All() || slices.ContainsFunc(q.Prefixes, func(p netip.Prefix) bool { return p.Bits() < 8 })
}

// Dates returns the days that a span touches.
func Dates(since, until time.Time) (dates []time.Time) {
	for date := layout.Day(since); !date.After(until); date = date.AddDate(0, 0, 1) {
		dates = append(dates, date)
	}
	return dates
}

// Days yields what Day returns for each date.
func (m *Mirror) Days(ctx context.Context, dates []time.Time, q Query) iter.Seq2[*Day, error] {
	ahead := int(min(maxAhead, m.dayMemory()/memoryAhead, int64(len(dates))))
	if q.isVast() {
		ahead = 1 // Such a day takes 70 MB or more.
	}
	ahead = max(ahead, 1)
	memory := m.dayMemory() / int64(ahead)
	look := func(ctx context.Context, date time.Time) lookup { return m.look(ctx, date, q, memory) }
	return func(yield func(*Day, error) bool) {
		for date, l := range lookAhead(ctx, dates, ahead, look) {
			if _, tooLarge := errors.AsType[*limits.Error](l.err); tooLarge && ahead > 1 {
				l = m.look(ctx, date, q, m.dayMemory())
			}
			if !yield(m.finish(ctx, l, q)) {
				return
			}
		}
	}
}

// lookAhead yields each date and what look returns for it, while it looks at so many of the next.
func lookAhead[T any](ctx context.Context, dates []time.Time, ahead int,
	look func(context.Context, time.Time) T) iter.Seq2[time.Time, T] {
	return func(yield func(time.Time, T) bool) {
		var looking sync.WaitGroup
		defer looking.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var results []chan T
		for i, date := range dates {
			for len(results) < min(i+1+ahead, len(dates)) {
				next, result := dates[len(results)], make(chan T, 1)
				results = append(results, result)
				looking.Go(func() { result <- look(ctx, next) })
			}
			if !yield(date, <-results[i]) {
				return
			}
		}
	}
}

// MayHaveRun reports whether a day can have a run that is wanted, by its node and its
// states. It reads only the small tables or the report, and says yes if it has neither.
func (m *Mirror) MayHaveRun(ctx context.Context, date time.Time, q Query,
	wanted func(node string, states ccr.States) bool) (bool, error) {
	q.onlyRuns = true
	l := m.look(ctx, date, q, m.dayMemory())
	if l.day != nil {
		return slices.ContainsFunc(l.day.Runs, func(r Run) bool { return wanted(l.day.Nodes[r.Node], r.States) }), nil
	}
	if l.err != nil {
		return false, l.err
	}
	runs, ok, err := l.archives.Runs(ctx)
	return !ok || slices.ContainsFunc(runs, func(r report.Run) bool { return wanted(r.Node, allStates) }), err
}
