package daily

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
)

// CatchUp takes the days before a date whose tables are not known to be right, the newest
// first. It ends once it has made the tables of so many. Days that fail do not count, so
// that no number of them can keep an older one waiting.
//
// A memo in the tables' store has a mark of the listings for each day that was found right.
// So a day is looked at again when any of its files changes, and else costs no request.
func (t *TabulateJob) CatchUp(ctx context.Context, before time.Time, isOurs func(time.Time) bool, limit int) error {
	if t.isGivenUp || limit == 0 || ctx.Err() != nil {
		return nil //nolint:nilerr // The job's end reports a signal.
	}
	t.start(ctx)
	t.Maker.Rebuild = false
	marks, err := t.marks(ctx)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) {
		t.Log.Info("older days are not looked at, since a store cannot be listed", "cause", err)
		return nil
	}
	if err != nil {
		return err
	}
	known, err := memo.Load(ctx, t.Maker.To, memo.TabulateKey)
	if err != nil {
		return err
	}
	days := slices.DeleteFunc(slices.SortedFunc(maps.Keys(marks), time.Time.Compare), func(day time.Time) bool {
		isRight := known.Day(layout.Dir(day)) == marks[day] && !slices.ContainsFunc(t.damaged, day.Equal)
		return !day.Before(before) || !isOurs(day) || isRight
	})
	slices.Reverse(days)
	made, left := 0, 0
	t.isGivenUp = eachDay(ctx, t.Log, t.triage, days, func(day time.Time) (bool, error) {
		if made == limit {
			left++
			return false, nil
		}
		tabulated, err := t.make(ctx, day)
		if err == nil && tabulated.Size == 0 { // That is no news, and would fill a first run's output.
			known.SetDay(layout.Dir(day), marks[day])
			t.Result.Tabulated++
			return false, nil
		}
		wrote, err := t.note(day, tabulated, err)
		if wrote {
			made++
		}
		return wrote, err
	})
	if left > 0 {
		t.Log.Info("the next run goes on with the older days; see --catch-up", "left", left)
	}
	if err := known.Save(ctx, t.Maker.To); err != nil && ctx.Err() == nil {
		t.Log.Info("the next run looks at these days again, since the memo cannot be written", "cause", err)
	}
	return nil
}

// marks returns one for each day that is begun, as the listings of both stores show it.
func (t *TabulateJob) marks(ctx context.Context) (map[time.Time]string, error) {
	archives, err := daydir.List(ctx, t.Maker.From)
	if err != nil {
		return nil, err
	}
	written, err := daydir.List(ctx, t.Maker.To)
	if err != nil {
		return nil, err
	}
	from, to := daydir.ByDay(archives), daydir.ByDay(written)
	marks := map[time.Time]string{}
	for day := range from {
		if from.IsBegun(day) {
			marks[day] = memo.Mark(fmt.Sprint("revision ", tables.Revision), slices.Concat(from[day], to[day])...)
		}
	}
	return marks, nil
}
