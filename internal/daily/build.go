// Package daily is the policy of the jobs that work through many days: which days
// they take, when they give up, and what state a day is in.
package daily

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

// ToCatchUp returns, in order, the last days that are due, and any older ones that a
// crash has left half published.
func ToCatchUp(ctx context.Context, b *pipeline.Builder, lastDue time.Time, lookback int) ([]time.Time, error) {
	days, err := b.Unfinished(ctx)
	if err != nil {
		return nil, err
	}
	days = append(days, pipeline.Days(lastDue.AddDate(0, 0, 1-lookback), lastDue)...)
	slices.SortFunc(days, time.Time.Compare)
	return slices.CompactFunc(days, time.Time.Equal), nil
}

// Build calls build for each day, which runs or plans it with b. It goes on after a
// day that fails, unless a whole store does.
func Build(ctx context.Context, b *pipeline.Builder, days []time.Time, build func(time.Time) pipeline.Result) []pipeline.Result {
	var results []pipeline.Result
	stores := append([]storage.Bucket{b.To, b.Staging}, b.From...)
	eachDay(ctx, b.Log, days, func(day time.Time) error {
		result := build(day)
		results = append(results, result)
		if result.Outcome != pipeline.Failed {
			return nil
		}
		return result.Err
	}, func(day time.Time) error { return listEach(ctx, stores, day) })
	return results
}

// eachDay does the work of each day. After a failure it calls probe with the last
// day, to tell a bad day from an outage, in which each further day would wait in vain.
// It leaves the last day's failure to the caller to tell.
func eachDay(ctx context.Context, log *slog.Logger, days []time.Time, work, probe func(time.Time) error) (isGivenUp bool) {
	var streak buckets.Streak
	for i, day := range days {
		err := work(day)
		refusesWrites := streak.Note(err)
		if err == nil {
			continue
		}
		if ctx.Err() != nil || i == len(days)-1 {
			return refusesWrites
		}
		log.Error("failed", "day", day.Format(time.DateOnly), "cause", err)
		if refusesWrites {
			log.Error("giving up the remaining days, since the store does not take what is written")
			return true
		}
		if err := probe(days[len(days)-1]); err != nil {
			log.Error("giving up the remaining days, since a store is failing", "cause", err)
			return true
		}
	}
	return false
}

// listEach lists a day's directory in each store that is not nil.
func listEach(ctx context.Context, stores []storage.Bucket, day time.Time) error {
	for _, store := range stores {
		if store == nil {
			continue
		}
		if _, err := store.List(ctx, layout.Dir(day)); err != nil {
			return err
		}
	}
	return nil
}

// NoInputAtAll returns the last day's error if no day has input or is published.
func NoInputAtAll(results []pipeline.Result) error {
	hasAnything := func(r pipeline.Result) bool { return r.Outcome != pipeline.NoInput }
	if len(results) == 0 || slices.ContainsFunc(results, hasAnything) {
		return nil
	}
	return results[len(results)-1].Err
}
