package main

import (
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/storeurl"
	"rpkispool/internal/tables"
)

// A source is the flags that say which archives to read, and within what limits.
type source struct {
	from   string
	tables string
	date   time.Time
	memory int64
	limits limits.Limits
}

// define comes before a command's own flags, and defineLimits after them.
func (s *source) define(cmd *cobra.Command) {
	cmd.Args = cobra.ArbitraryArgs
	cmd.Flags().StringVar(&s.from, "from", "", "read the mirror or the folder of downloads at this `URL`, unless archives are named")
}

func (s *source) defineDate(cmd *cobra.Command) {
	cli.DayVar(cmd.Flags(), &s.date, "date", "the day to read")
}

func (s *source) defineLimits(cmd *cobra.Command) {
	cli.MemoryVar(cmd.Flags(), &s.memory)
	cli.LimitFlags(cmd.Flags(), &s.limits)
	cli.UseArchiveLimits(cmd.Flags())
}

// scanner returns a Scanner that shows its progress. The caller stops that.
func (s *source) scanner(cmd *cobra.Command) (*reading.Scanner, *cli.Progress) {
	progress := cli.StartProgress(cmd)
	scanner := reading.NewScanner(s.limits, cli.UseMemory(s.memory))
	scanner.Progress = progress.Update
	return scanner, progress
}

// days yields the named archives, or else the mirror's day: that of --date, or
// each that the span touches. A day that cannot be opened comes with its error.
func (s *source) days(cmd *cobra.Command, args []string, within span) (iter.Seq2[reading.Day, error], error) {
	ctx := cmd.Context()
	if len(args) > 0 {
		days, err := reading.Locate(ctx, args, s.date, cmd.InOrStdin(), storeurl.Open)
		return func(yield func(reading.Day, error) bool) {
			for _, day := range days {
				if !yield(day, nil) {
					return
				}
			}
		}, err
	}
	dates, err := s.dates(cmd, within)
	if err != nil {
		return nil, err
	}
	mirror, err := storeurl.Open(ctx, s.from)
	return func(yield func(reading.Day, error) bool) {
		for _, date := range dates {
			if !yield(reading.OpenDay(ctx, mirror, date)) {
				return
			}
		}
	}, err
}

// dates returns the days to read of the mirror.
func (s *source) dates(cmd *cobra.Command, within span) ([]time.Time, error) {
	if !s.date.IsZero() {
		within = span{s.date, s.date}
	}
	switch open := within.since.IsZero() || within.until.IsZero(); {
	case s.from == "":
		return nil, cli.Usage(errors.New("name an archive, or a mirror with --from"))
	case open && cmd.Flags().Lookup("since") == nil:
		return nil, cli.Usage(errors.New("--from needs --date"))
	case open:
		return nil, cli.Usage(errors.New("--from needs --date, or both --since and --until"))
	}
	return tables.Dates(within.since, within.until), nil
}

// eachDay reads the days in order. In a span of several it goes on after a day
// that is not published, and counts that as a gap.
func (s *source) eachDay(cmd *cobra.Command, args []string, within span, left *gaps, read func(reading.Day) error) error {
	if err := within.check(); err != nil {
		return err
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
		if err := left.passAbsent(err, several); err != nil {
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

func (g *gaps) skipDay(cause error) {
	g.days++
	cli.Logger(g.cmd).Error("passing over a day", "cause", cause)
}

// passAbsent passes over one of several days that is not published, and returns any other error.
func (g *gaps) passAbsent(err error, several bool) error {
	if several && errors.Is(err, reading.ErrAbsent) {
		g.skipDay(err)
		return nil
	}
	return err
}

func (g *gaps) err() error {
	if g.days+g.members == 0 {
		return nil
	}
	return fmt.Errorf("the output is incomplete: %s and %s could not be read", cli.Count(g.days, "day"), cli.Count(g.members, "member"))
}
