package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rpkispool/internal/cli"
	"rpkispool/internal/daily"
	"rpkispool/pipeline"
)

func shardVar(flags *pflag.FlagSet, p *daily.Shard) {
	*p = daily.Unsharded
	cli.Var(flags, "shard", "I/N", "0/1", "take every Nth day of the range, starting with day I, counted from 0", p.Parse)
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
	var shard daily.Shard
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
	shardVar(cmd.Flags(), &shard)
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
		results := f.runDays(cmd, b, daily.Range{Since: since, Until: until, Shard: shard}.Days())
		// One shard of many may well get only gaps.
		if err := daily.NoInputAtAll(results); err != nil && shard == daily.Unsharded {
			return fmt.Errorf("no day of the range has input; for the last, %w", err)
		}
		return verdict(results, false)
	}
	return cmd
}
