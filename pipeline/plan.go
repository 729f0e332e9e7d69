package pipeline

import (
	"context"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/reading/daydir"
	"rpkispool/stages"
)

// LastDue returns the latest day that ended at least grace before now.
func LastDue(now time.Time, grace time.Duration) time.Time {
	return layout.Day(now.Add(-grace)).AddDate(0, 0, -1)
}

// Days returns the days from first to last, both included.
func Days(first, last time.Time) []time.Time {
	var days []time.Time
	for day := layout.Day(first); !day.After(last); day = day.AddDate(0, 0, 1) {
		days = append(days, day)
	}
	return days
}

// Unfinished returns the days, however old, whose publication was begun and has
// not been completed. Run completes them.
func (b *Builder) Unfinished(ctx context.Context) ([]time.Time, error) {
	return commit.Pending(ctx, b.To, b.Staging)
}

// A Plan says what Run would do with a day.
type Plan struct {
	Outcome Outcome
	Err     error          // set for NoInput, Waiting and Failed
	Inputs  []stages.Input // set for Built
}

// Plan writes nothing, and reads no input. So a day that it says is Built may
// turn out to have omissions, and to be Waiting.
func (b *Builder) Plan(ctx context.Context, day time.Time) Plan {
	p, err := b.plan(ctx, daydir.Of(b.To, day))
	if err != nil {
		return Plan{Outcome: outcomeOf(err), Err: err}
	}
	return p
}

func (b *Builder) plan(ctx context.Context, s daydir.Dir) (Plan, error) {
	if err := b.checkEnded(s.Day); err != nil {
		return Plan{}, err
	}
	pending, err := commit.IsPending(ctx, s, b.Staging)
	if err != nil {
		return Plan{}, err
	}
	v := s.Judge(ctx, daydir.Options{Staging: b.Staging})
	switch {
	case v.Cause != nil:
		return Plan{}, v.Cause
	case b.Rebuild:
	case pending:
		return Plan{Outcome: Finished}, nil
	case !v.IsPublished():
	case v.State == daydir.Damaged:
		return Plan{}, v.Err()
	case v.IsForeign:
		return Plan{Outcome: Foreign}, nil
	default:
		return Plan{Outcome: Unchanged}, nil
	}
	in, passedOver, err := b.intake(ctx, s.Day)
	logProblems(orDiscard(b.Log).With("day", date(s.Day)), "would be left out", passedOver)
	return Plan{Outcome: Built, Inputs: in.inputs}, err
}
