package daily

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/pipeline"
	"rpkispool/storage"
)

// A State says whether a day is as it should be by now.
type State string

// The states.
const (
	Published  State = "published"
	Foreign    State = "foreign" // published by another tool
	Missing    State = "missing"
	Waiting    State = "waiting" // due and with input, but the build may still wait for more
	NotDue     State = "not-due"
	NotStarted State = "not-started" // before the first day that has anything
)

// ReadStatuses returns the status of each day.
func ReadStatuses(ctx context.Context, intake []storage.Bucket, archive storage.Bucket, days []time.Time) ([]pipeline.Status, error) {
	const daysAtOnce = 8
	statuses := make([]pipeline.Status, len(days))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(daysAtOnce)
	for i, day := range days {
		g.Go(func() (err error) {
			statuses[i], err = pipeline.ReadStatus(ctx, intake, archive, day)
			return err
		})
	}
	return statuses, g.Wait()
}

// Judge gives each day its state. A due day without input is missing too, or the
// silence of every node would pass for health. Only a new archive's first days are
// excused. The days after lastForced may still wait.
func Judge(statuses []pipeline.Status, lastDue, lastForced time.Time) []State {
	start := slices.IndexFunc(statuses, func(s pipeline.Status) bool {
		return s.Published || s.Unfinished || s.Inputs > 0 || len(s.Damaged) > 0
	})
	states := make([]State, len(statuses))
	for i, s := range statuses {
		switch {
		case s.Foreign:
			states[i] = Foreign
		case s.Published:
			states[i] = Published
		case s.Day.After(lastDue):
			states[i] = NotDue
		case s.Day.After(lastForced) && s.Inputs > 0:
			states[i] = Waiting
		case i < start:
			states[i] = NotStarted
		default:
			states[i] = Missing
		}
	}
	return states
}
