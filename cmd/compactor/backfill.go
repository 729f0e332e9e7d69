package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/daily"
	"rpkispool/pipeline"
)

// A shard is every Nth day of a range, starting with day I.
type shard struct{ index, count int }

func (s *shard) parse(text string) error {
	i, n, _ := strings.Cut(text, "/")
	var errIndex, errCount error
	s.index, errIndex = strconv.Atoi(i)
	s.count, errCount = strconv.Atoi(n)
	if errIndex != nil || errCount != nil || s.index < 0 || s.index >= s.count {
		return errors.New("write I/N with I from 0 to N-1, such as 0/3")
	}
	return nil
}

func (s shard) of(days []time.Time) []time.Time {
	var mine []time.Time
	for i, day := range days {
		if i%s.count == s.index {
			mine = append(mine, day)
		}
	}
	return mine
}

func checkRange(since, until time.Time) error {
	if !until.IsZero() && since.After(until) {
		return cli.Usage(fmt.Errorf("--since %s is after the last day, %s", since.Format(time.DateOnly), until.Format(time.DateOnly)))
	}
	return nil
}

func newBackfillCommand() *cobra.Command {
	var f intakeFlags
	var since, until time.Time
	part := shard{0, 1}
	cmd := &cobra.Command{
		Use:   "backfill --from URL... --to URL --since DAY --until DAY [--shard I/N]",
		Short: "Build and publish a range of days",
		Long: `Build and publish each day of a range that is due and has input. Days that are
published, by this tool or another, are left alone, so the same command resumes
a backfill that was stopped.`,
		Example: `  compactor backfill --from s3://intake --to s3://archive --since 2026-01-01 --until 2026-03-31
  compactor backfill --from s3://intake --to s3://archive --since 2026-01-01 --until yesterday --shard 0/3`,
	}
	cli.DayVar(cmd.Flags(), &since, "since", "the first day")
	cli.DayVar(cmd.Flags(), &until, "until", "the last day")
	cli.Var(cmd.Flags(), "shard", "I/N", "0/1", "take every Nth day of the range, starting with day I, counted from 0", part.parse)
	f.define(cmd)
	cli.Require(cmd, "since", "until")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkRange(since, until); err != nil {
			return err
		}
		if until.After(pipeline.LastDue(time.Now(), 0)) {
			return cli.Usage(fmt.Errorf("--until %s: %w", until.Format(time.DateOnly), pipeline.ErrNotEnded))
		}
		b, err := f.builder(cmd)
		if err != nil {
			return err
		}
		if last := pipeline.LastDue(time.Now(), f.grace); until.After(last) {
			b.Log.Warn("leaving out the days that ended less than --grace ago", "after", last.Format(time.DateOnly))
			until = last
		}
		results := f.runDays(cmd, b, part.of(pipeline.Days(since, until)))
		// One shard of many may well get only gaps.
		if err := daily.NoInputAtAll(results); err != nil && part.count == 1 {
			return fmt.Errorf("no day of the range has input; for the last, %w", err)
		}
		return verdict(results, false)
	}
	return cmd
}
