package main

import (
	"context"
	"time"

	"rpkispool/internal/cli/metrics"
	"rpkispool/pipeline"
)

// surveyTimeout bounds the look at the stores that follows a run.
const surveyTimeout = time.Minute

// recordArchive notes what is published now. If it cannot, the gauges keep the
// values of the last run that could.
func recordArchive(ctx context.Context, rec *metrics.Recorder, b *pipeline.Builder, grace, wait time.Duration) {
	if !rec.Wanted() || ctx.Err() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	if err := rec.Archive(ctx, b.From, b.To, metrics.Schedule{Now: time.Now(), Grace: grace, Wait: wait}); err != nil {
		b.Log.Warn("the metrics of the archive were not brought up to date", "cause", err)
	}
}
