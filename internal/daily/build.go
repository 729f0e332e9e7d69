// Package daily is the policy of the jobs that work through many days: which days
// they take, how they end, and whether a day is overdue.
package daily

import (
	"cmp"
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
	triage := &buckets.Triage{From: append([]storage.Bucket{b.To}, b.From...), To: cmp.Or(b.Staging, b.To)}
	eachDay(ctx, b.Log, triage, days, func(day time.Time) (wrote bool, _ error) {
		result := build(day)
		results = append(results, result)
		if result.Outcome == pipeline.Failed {
			return false, result.Err
		}
		return result.Outcome == pipeline.Built || result.Outcome == pipeline.Finished, nil
	})
	return results
}

// dayWork does a job's work for one day, and reports whether that took any writing.
type dayWork func(time.Time) (wrote bool, _ error)

// eachDay does the work of each day, until the triage gives up the rest. It leaves the
// last day's failure to the caller to tell.
func eachDay(ctx context.Context, log *slog.Logger, triage *buckets.Triage, days []time.Time, work dayWork) (isGivenUp bool) {
	for i, day := range days {
		wrote, err := work(day)
		if err == nil && !wrote {
			triage.Answered()
			continue
		}
		cause := triage.Note(ctx, layout.Dir(day), err)
		if ctx.Err() != nil || i == len(days)-1 {
			return cause != nil
		}
		if err != nil {
			log.Error("failed", "day", day.Format(time.DateOnly), "cause", err)
		}
		if cause != nil {
			log.Error("giving up the remaining days", "cause", cause)
			return true
		}
	}
	return false
}

// NoInputAtAll returns the last day's error if no day has input or is published.
func NoInputAtAll(results []pipeline.Result) error {
	hasAnything := func(r pipeline.Result) bool { return r.Outcome != pipeline.NoInput }
	if len(results) == 0 || slices.ContainsFunc(results, hasAnything) {
		return nil
	}
	return results[len(results)-1].Err
}
