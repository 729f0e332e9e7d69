package main

import (
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
)

// A source is the flags that say which archives to read, and within what limits.
type source struct {
	from   string
	date   time.Time
	memory int64
	limits limits.Limits
}

// define comes before a command's own flags, and defineLimits after them.
func (s *source) define(cmd *cobra.Command) {
	cmd.Args = cobra.ArbitraryArgs
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&s.from, "from", "", "read the mirror at this `URL`, unless archives are named")
}

func (s *source) defineDate(cmd *cobra.Command) {
	cli.DayVar(cmd.Flags(), &s.date, "date", "the day to read")
}

func (s *source) defineLimits(cmd *cobra.Command) {
	cli.BytesVar(cmd.Flags(), &s.memory, limits.MemoryFlag, "memory to plan for (default: the cgroup's limit, or else 2GiB)")
	cli.LimitFlags(cmd.Flags(), &s.limits)
	cli.UseArchiveLimits(cmd.Flags())
}

// scanner returns a Scanner that shows its progress. The caller stops that.
func (s *source) scanner(cmd *cobra.Command) (*reading.Scanner, *cli.Progress) {
	progress := cli.StartProgress(cmd)
	return &reading.Scanner{Limits: s.limits, Memory: cli.UseMemory(s.memory), Progress: progress.Update}, progress
}

// days yields the named archives, or else the mirror's day: that of --date, or
// each that the span touches. A day that cannot be opened comes with its error.
func (s *source) days(cmd *cobra.Command, args []string, within span) (iter.Seq2[reading.Day, error], error) {
	ctx := cmd.Context()
	if len(args) > 0 {
		days, err := reading.Locate(ctx, args, s.date, cmd.InOrStdin())
		return func(yield func(reading.Day, error) bool) {
			for _, day := range days {
				if !yield(day, nil) {
					return
				}
			}
		}, err
	}
	first, last := s.date, s.date
	if s.date.IsZero() {
		first, last = layout.Day(within.since), layout.Day(within.until)
	}
	switch {
	case s.from == "":
		return nil, cli.Usage(errors.New("name an archive, or a mirror with --from"))
	case (first.IsZero() || last.IsZero()) && cmd.Flags().Lookup("since") == nil:
		return nil, cli.Usage(errors.New("--from needs --date"))
	case first.IsZero() || last.IsZero():
		return nil, cli.Usage(errors.New("--from needs --date, or both --since and --until"))
	}
	mirror, err := buckets.Open(ctx, s.from)
	return func(yield func(reading.Day, error) bool) {
		for date := first; !date.After(last) && yield(reading.OpenDay(ctx, mirror, date)); {
			date = date.AddDate(0, 0, 1)
		}
	}, err
}

// eachDay reads the days in order. In a span of several it goes on after a day
// that is not published, and counts that as a gap.
func (s *source) eachDay(cmd *cobra.Command, args []string, within span, left *gaps, read func(reading.Day) error) error {
	if !within.until.IsZero() && within.until.Before(within.since) {
		return cli.Usage(errors.New("--until is before --since"))
	}
	warnOfVariables(cmd)
	days, err := s.days(cmd, args, within)
	if err != nil {
		return err
	}
	several := s.date.IsZero() && !layout.Day(within.since).Equal(layout.Day(within.until))
	for day, err := range days {
		if err == nil {
			err = read(day)
		}
		if several && errors.Is(err, reading.ErrAbsent) {
			left.days++
			cli.Logger(cmd).Error("passing over a day", "cause", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// gaps counts what a command had to pass over. Any makes it exit 1, at its end.
type gaps struct {
	cmd           *cobra.Command
	days, members int
}

func (g *gaps) skip(member string, cause error) {
	g.members++
	cli.Logger(g.cmd).Error("passing over a member", "member", member, "cause", cause)
}

func (g *gaps) err() error {
	if g.days+g.members == 0 {
		return nil
	}
	return fmt.Errorf("the output is incomplete: %s and %s could not be read", cli.Count(g.days, "day"), cli.Count(g.members, "member"))
}
