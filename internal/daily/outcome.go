package daily

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"rpkispool/pipeline"
)

// An Omissions error says that a job has done its work, but has had to leave something out.
type Omissions struct{ error }

// BuildError sums up the days of one command, and is nil if all was done. A day without
// input is a failure only if it was asked for by name. A failure outweighs Omissions.
func BuildError(results []pipeline.Result, areNamed bool) error {
	var failed []error
	var incomplete []string
	for _, res := range results {
		day := res.Day.Format(time.DateOnly)
		switch {
		case errors.Is(res.Err, pipeline.ErrNotEnded):
			return fmt.Errorf("%s: %w", day, res.Err)
		case res.Outcome == pipeline.NoInput && !areNamed, res.Outcome == pipeline.Waiting:
		case res.Err != nil:
			failed = append(failed, fmt.Errorf("%s: %w", day, res.Err))
		case res.Omissions > 0:
			incomplete = append(incomplete, day)
		}
	}
	switch {
	case len(failed) > 1:
		return fmt.Errorf("%d days failed, the last of them %w", len(failed), failed[len(failed)-1])
	case len(failed) == 1:
		return failed[0]
	case len(incomplete) > 0:
		return Omissions{fmt.Errorf("published %s with omissions, which the report lists", strings.Join(incomplete, ", "))}
	}
	return nil
}

// Err sums up a tabulation of the selected days, and is nil if all was done. That no day
// is published is a failure only if days were asked for by name.
func (t Tabulation) Err(selected Selection) error {
	switch {
	case t.Failed == 1:
		return t.Failure
	case t.Failed > 1:
		return fmt.Errorf("%d days failed; for the last, %w", t.Failed, t.Failure)
	case t.Faults > 0:
		return Omissions{fmt.Errorf("the tables lack %s, which could not be used", english.Plural(t.Faults, "CCR", ""))}
	case t.CutHosts > 0:
		return Omissions{fmt.Errorf("the table of objects is cut short for %s", english.Plural(t.CutHosts, "host", ""))}
	case !t.FoundNoDay():
		return nil
	case !selected.Date.IsZero():
		return t.Absence
	case !selected.Since.IsZero() && selected.Shard == Unsharded: // One shard of many may well get only gaps.
		return fmt.Errorf("no day of the range is published; for the last, %w", t.Absence)
	}
	return nil
}

// FoundNoDay reports whether each day that was taken is not published.
func (t Tabulation) FoundNoDay() bool { return t.Tabulated+t.Failed == 0 && t.Absence != nil }
