package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
)

// gaps counts what a command had to pass over. Any makes it exit 1, at its end.
type gaps struct {
	cmd           *cobra.Command
	days, members int
	absent        timeline.Coverage // the days that passAbsent has yet to name
}

func (g *gaps) skip(member string, cause error) {
	g.members++
	cli.Logger(g.cmd).Error("passing over a member", "member", member, "cause", cause)
}

func (g *gaps) skipDay(cause error) {
	g.days++
	cli.Logger(g.cmd).Error("passing over a day", "cause", cause)
}

// passAbsent takes the outcome of each of a span's days, in order. It passes over one that
// is not published or is lost, and returns any other error. Unpublished days in a row are
// named in one line.
func (g *gaps) passAbsent(date time.Time, err error) error {
	if errors.Is(err, reading.ErrAbsent) || errors.Is(err, reading.ErrLost) {
		g.absent.AddGap(date, err)
		return nil
	}
	g.nameAbsent()
	return err
}

func (g *gaps) nameAbsent() {
	g.skipCoverage(g.absent)
	g.absent = timeline.Coverage{}
}

func (g *gaps) skipFaults(faults []tables.Fault) {
	for _, f := range faults {
		g.skip(f.Member, errors.New(f.Cause))
	}
}

// skipCoverage names what the days of a span lacked.
func (g *gaps) skipCoverage(c timeline.Coverage) {
	for _, gap := range c.Gaps {
		if gap.Days == 1 {
			g.skipDay(gap.Cause)
			continue
		}
		g.days += gap.Days
		cli.Logger(g.cmd).Error("passing over "+cli.Count(gap.Days, "day"),
			"first", gap.First.Format(time.DateOnly), "last", gap.Last.Format(time.DateOnly), "cause", gap.Cause)
	}
	if c.Unended {
		cli.Logger(g.cmd).Info("there is no data yet for the days that have not ended")
	}
	g.skipFaults(c.Faults)
}

func (g *gaps) err() error {
	if g.days+g.members == 0 {
		return nil
	}
	return fmt.Errorf("the output is incomplete: %s and %s could not be read",
		cli.Count(g.days, "day"), cli.Count(g.members, "member"))
}
