package daily

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A Tabulation counts what became of the days.
type Tabulation struct {
	Tabulated int       // So many days have tables now.
	Newest    time.Time // This is the last of those days.
	Faults    int       // So many CCRs are left out of the tables that were made.
	CutHosts  int       // So many hosts are cut short in them.
	Failed    int
	// Failure and Absence are the errors of the last day that failed, and of the last
	// that is not published.
	Failure, Absence error

	made int // So many days have got new tables.
}

// A TabulateJob is days to give their tables.
type TabulateJob struct {
	*tables.Maker
	Log *slog.Logger
	// Begin and Done are called before and after each day.
	Begin func(time.Time)
	Done  func(time.Time, tables.Made, error)

	Tabulation
	isGivenUp bool
}

// CatchUp takes the days before a date whose tables the listings show to be missing or
// older than the archives, the newest first. It ends once so many have needed work.
func (t *TabulateJob) CatchUp(ctx context.Context, before time.Time, isOurs func(time.Time) bool, limit int) error {
	if t.isGivenUp || limit == 0 || ctx.Err() != nil {
		return nil //nolint:nilerr // The job's end reports a signal.
	}
	days, err := t.suspects(ctx, before)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) {
		t.Log.Info("older days are not looked at, since a store cannot be listed", "cause", err)
		return nil
	}
	if err != nil {
		return err
	}
	t.Rebuild = false
	days = slices.DeleteFunc(days, func(day time.Time) bool { return !isOurs(day) })
	// Failures count apart, so that a damaged day does not keep the older ones waiting.
	madeBefore, failedBefore := t.made, t.Failed
	isEnough := func() bool { return t.made-madeBefore == limit || t.Failed-failedBefore == limit }
	left := 0
	t.run(ctx, days, func() bool {
		if isEnough() {
			left++
		}
		return isEnough()
	})
	if left > 0 {
		t.Log.Info("the next run goes on with the older days; see --catch-up", "left", left)
	}
	return nil
}

// suspects returns the newest day first. Make has the last word on each.
func (t *TabulateJob) suspects(ctx context.Context, before time.Time) (days []time.Time, _ error) {
	archives, err := t.From.List(ctx, "")
	if err != nil {
		return nil, err
	}
	written, err := t.To.List(ctx, "")
	if err != nil {
		return nil, err
	}
	made := map[string]time.Time{}
	for _, o := range written {
		made[o.Key] = o.ModTime
	}
	for _, o := range slices.Backward(archives) {
		day, ok := layout.DayOf(o.Key)
		if !ok || !day.Before(before) || !layout.IsArchive(o.Key) {
			continue
		}
		var newest time.Time
		isWhole := true
		for _, kind := range tables.Kinds {
			at, ok := made[tables.Key(day, kind)]
			isWhole = isWhole && ok
			if at.After(newest) {
				newest = at
			}
		}
		if !isWhole || !newest.After(o.ModTime) {
			days = append(days, day)
		}
	}
	return slices.CompactFunc(days, time.Time.Equal), nil
}

// Run gives each day its tables. It goes on after a day that fails, unless a whole store does.
func (t *TabulateJob) Run(ctx context.Context, days []time.Time) {
	t.run(ctx, days, func() bool { return false })
}

func (t *TabulateJob) run(ctx context.Context, days []time.Time, skip func() bool) {
	work := func(day time.Time) error {
		if skip() {
			return nil
		}
		t.Begin(day)
		made, err := t.Make(ctx, day)
		t.Done(day, made, err)
		switch {
		case errors.Is(err, reading.ErrAbsent):
			t.Absence = err
			return nil
		case err != nil:
			t.Failed++
			t.Failure = err
			return err
		}
		t.Tabulated++
		if day.After(t.Newest) {
			t.Newest = day
		}
		if made.Size > 0 {
			t.made++
			t.CutHosts += len(made.OverQuota)
			for _, host := range made.OverQuota {
				t.Log.Warn("a host is over its quota, and is cut short in the table of objects", "day", day.Format(time.DateOnly), "host", host)
			}
			t.Faults += len(made.Faults)
			for _, f := range made.Faults {
				t.Log.Warn("left out", "day", day.Format(time.DateOnly), "member", f.Member, "cause", f.Cause)
			}
		}
		return nil
	}
	probe := func(day time.Time) error {
		// The archives may be on a web server, which cannot be listed.
		_, err := reading.OpenDay(ctx, t.From, day)
		if err != nil && !errors.Is(err, reading.ErrAbsent) {
			return err
		}
		return listEach(ctx, []storage.Bucket{t.To}, day)
	}
	t.isGivenUp = eachDay(ctx, t.Log, days, work, probe)
}
