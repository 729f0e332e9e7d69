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
	"rpkispool/storage"
)

// A Mirror answers for any day, from its tables or else from its rpkispool. It
// is not safe for concurrent use.
type Mirror struct {
	Archives storage.Bucket
	Tables   storage.Bucket // Archives if nil
	Scanner  *reading.Scanner
	Log      *slog.Logger

	saidSlow, saidMisplaced bool
}

// A lookup is all that can be learnt of a day without reading its archive.
type lookup struct {
	archives reading.Day
	day      *Day  // nil if the tables cannot be used
	unusable error // why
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
	return s, s.Match(ctx, m.Archives, day)
}

// look may run beside others.
func (m *Mirror) look(ctx context.Context, date time.Time, read func(*Stored) (*Day, error)) (l lookup) {
	if l.archives, l.err = reading.OpenDay(ctx, m.Archives, date); l.err != nil && !errors.Is(l.err, reading.ErrAbsent) {
		return l
	}
	s, err := m.Current(ctx, l.archives)
	if err == nil {
		l.day, err = read(s)
	}
	if _, tooLarge := errors.AsType[*limits.Error](err); err == nil || tooLarge || ctx.Err() != nil {
		l.err = err
	}
	l.unusable = err
	return l
}

func (m *Mirror) lookFor(ctx context.Context, date time.Time, q Query, memory int64) lookup {
	return m.look(ctx, date, func(s *Stored) (*Day, error) {
		return s.Read(ctx, q.Selection, limits.NewBudget(memory).Hold)
	})
}

// dayMemory is what one day's payloads may take. A caller may keep two days, and
// what it makes of them.
func (m *Mirror) dayMemory() int64 { return m.Scanner.Left() / 2 }

// finish reads the archive if it must.
func (m *Mirror) finish(ctx context.Context, l lookup, q Query) (day *Day, err error) {
	if day = l.day; day == nil {
		day, err = m.derive(ctx, l, q)
	}
	if day != nil && !m.saidMisplaced {
		start, end := day.Bounds()
		if m.saidMisplaced = time.Duration(end-start)*time.Second != 24*time.Hour; m.saidMisplaced {
			m.Log.Warn("an rpkispool has runs of another day, which can put answers out of order", "day", day.Date.Format(time.DateOnly))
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
	if err := l.archives.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	if !m.saidSlow || !none {
		m.Log.Warn("reading the archives, which is the slow way; compactor tabulate makes tables", "from", l.archives.Date.Format(time.DateOnly))
		m.saidSlow = true
	}
	return Derive(ctx, m.Scanner, l.archives, q)
}

// Day returns a day. The error has reading.ErrAbsent if that is not published.
// As with Derive, part of a damaged day comes with its error.
func (m *Mirror) Day(ctx context.Context, date time.Time, q Query) (*Day, error) {
	return m.finish(ctx, m.lookFor(ctx, date, q, m.dayMemory()), q)
}

// daysAhead bounds the days whose tables are fetched side by side.
const daysAhead = 16

// isVast reports whether a prefix can hold a large part of all VRPs.
func isVast(p netip.Prefix) bool { return p.Bits() < 8 }

// Dates returns the days that a span touches.
func Dates(since, until time.Time) (dates []time.Time) {
	for date := layout.Day(since); !date.After(until); date = date.AddDate(0, 0, 1) {
		dates = append(dates, date)
	}
	return dates
}

// Days yields what Day returns for each date.
func (m *Mirror) Days(ctx context.Context, dates []time.Time, q Query) iter.Seq2[*Day, error] {
	ahead := daysAhead
	if q.All() || slices.ContainsFunc(q.Prefixes, isVast) {
		ahead = 1 // such a day takes 70 MB
	}
	return func(yield func(*Day, error) bool) {
		var wg sync.WaitGroup
		defer wg.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		memory := m.dayMemory()
		var queue []chan lookup
		for rest := dates; ; queue = queue[1:] {
			for ; len(queue) <= ahead && len(rest) > 0; rest = rest[1:] {
				date, done := rest[0], make(chan lookup, 1)
				queue = append(queue, done)
				wg.Go(func() { done <- m.lookFor(ctx, date, q, memory) })
			}
			if len(queue) == 0 || !yield(m.finish(ctx, <-queue[0], q)) {
				return
			}
		}
	}
}

// MayHaveRun reports whether a day can have a run of a node that is wanted. It
// reads only the runs table or the report, and says yes if it has neither.
func (m *Mirror) MayHaveRun(ctx context.Context, date time.Time, wanted func(node string) bool) (bool, error) {
	l := m.look(ctx, date, (*Stored).Runs)
	if l.day != nil {
		return slices.ContainsFunc(l.day.Nodes, wanted), nil
	}
	if l.err != nil {
		return false, l.err
	}
	runs, ok, err := l.archives.Runs(ctx)
	return !ok || slices.ContainsFunc(runs, func(r report.Run) bool { return wanted(r.Node) }), err
}
