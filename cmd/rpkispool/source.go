package main

import (
	"errors"
	"fmt"
	"iter"
	"slices"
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
	cmd.Args = checkNamedArchives
	cmd.Flags().StringVar(&s.from, "from", "", "read the mirror or the folder of downloads at this `URL`")
}

// checkNamedArchives refuses the typed flags that named archives would leave unused. It
// runs before any variable is read.
func checkNamedArchives(cmd *cobra.Command, archives []string) error {
	switch {
	case len(archives) == 0:
	case cmd.Flags().Changed("tables"):
		return errors.New("--tables goes with --from and --date, not with named archives")
	case cmd.Flags().Changed("from"):
		return errors.New("give either --from or archives as arguments")
	}
	return nil
}

func (s *source) defineDate(cmd *cobra.Command) {
	cli.DayVar(cmd.Flags(), &s.date, "date", "the day to read")
	cli.AllowTimesWithDate(cmd.Flags())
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
// each that the span touches. A day that cannot be opened comes with its date and error.
func (s *source) days(cmd *cobra.Command, args []string, within span) (iter.Seq2[reading.Day, error], error) {
	ctx := cmd.Context()
	if len(args) > 0 {
		days, err := reading.Locate(ctx, args, s.date, cmd.InOrStdin(), storeurl.Open)
		isOther := func(day reading.Day) bool { return !day.Date.Equal(s.date) }
		if i := slices.IndexFunc(days, isOther); i >= 0 && cli.IsTyped(cmd, "date") {
			return nil, cli.Usage(fmt.Errorf("%s is not of the day that --date names", days[i].Archives[0].Name))
		}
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
			day, err := reading.OpenDay(ctx, mirror, date)
			day.Date = date
			if !yield(day, err) {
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
func (s *source) eachDay(cmd *cobra.Command, args []string, within span, left *gaps,
	read func(reading.Day) error) error {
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
		if several {
			err = left.passAbsent(day.Date, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
