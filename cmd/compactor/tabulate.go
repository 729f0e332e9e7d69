package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/pipeline"
)

// A dayRange is the flags that name one day, a range, or the last days.
type dayRange struct {
	date, since, until time.Time
	lookback           int
	part               shard
}

func (r *dayRange) define(cmd *cobra.Command) {
	r.lookback, r.part = defaultLookback, shard{0, 1}
	flags := cmd.Flags()
	cli.DayVar(flags, &r.date, "date", "only this day")
	cli.DayVar(flags, &r.since, "since", "the first day")
	cli.DayVar(flags, &r.until, "until", "the last day (default: yesterday)")
	cli.CountVar(flags, &r.lookback, "lookback", "without --date or --since, take this many days, up to --until")
	cli.Var(flags, "shard", "I/N", "0/1", "take every Nth day of the range, starting with day I, counted from 0", r.part.parse)
}

func (r *dayRange) days(cmd *cobra.Command) ([]time.Time, error) {
	typed := func(flag string) bool { return cmd.Flags().Changed(flag) && !cli.FromEnvironment(cmd, flag) }
	if typed("date") && (typed("since") || typed("until") || typed("lookback")) || typed("since") && typed("lookback") {
		return nil, cli.Usage(errors.New("give only one of --date, --since and --lookback"))
	}
	if typed("since") || typed("until") || typed("lookback") {
		r.date = time.Time{}
	}
	if !r.date.IsZero() {
		r.since, r.until = r.date, r.date
	}
	if r.until.IsZero() {
		r.until = layout.Day(time.Now()).AddDate(0, 0, -1)
	}
	if r.since.IsZero() || typed("lookback") {
		r.since = r.until.AddDate(0, 0, 1-r.lookback)
	}
	return r.part.of(pipeline.Days(r.since, r.until)), checkRange(r.since, r.until)
}

func newTabulateCommand() *cobra.Command {
	var (
		from, to string
		within   dayRange
		memory   int64
		rec      metrics.Recorder
	)
	maker := tables.Maker{Scanner: &reading.Scanner{}}
	cmd := &cobra.Command{
		Use:   "tabulate --from URL --to URL [--date DAY | --since DAY --until DAY | --lookback N] [--shard I/N]",
		Short: "Derive Parquet tables of payloads and runs from published days",
		Long: `Read each day's rpkispool, whoever made it, and write three Parquet tables under
YYYY/MM/DD/: its ROA payloads, its ASPAs and its runs. With them, rpkispool answers
questions without the archives. Days whose tables match their rpkispool are left
alone. It is safe to repeat, to kill, and to run twice at once.

A CCR that cannot be used is named, here and in the runs table, and makes it exit 3.`,
		Example: `  compactor tabulate --from s3://archive --to s3://archive
  compactor tabulate --from https://mirror.example.net --to tables --since 2026-01-01 --until 2026-03-31 --shard 0/3`,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&from, "from", "", "read the published days at this `URL`")
	flags.StringVar(&to, "to", "", "write the tables under this `URL`, which may be the same")
	within.define(cmd)
	flags.BoolVar(&maker.Rebuild, "rebuild", false, "also make anew the tables that seem up to date")
	cli.BytesVar(flags, &memory, limits.MemoryFlag, "memory to plan for (default: the cgroup's limit, or else 2GiB)")
	cli.LimitFlags(flags, &maker.Scanner.Limits)
	cli.UseArchiveLimits(flags)
	cli.Require(cmd, "from", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		days, err := within.days(cmd)
		if err != nil {
			return err
		}
		if maker.From, err = buckets.Open(cmd.Context(), from); err != nil {
			return err
		}
		if maker.To, err = buckets.OpenWritable(cmd.Context(), to); err != nil {
			return err
		}
		maker.Scanner.Memory = cli.UseMemory(memory)
		t := tabulate(cmd, &maker, days)
		rec.Tables(t.newest, t.failed)
		return t.verdict(cmd, within)
	}
	return rec.Attach(cmd, "tabulate")
}

// A tabulation counts what became of the days.
type tabulation struct {
	published, failed, faults int
	newest                    time.Time // that has tables
	absent, err               error     // the last of each
}

// tabulate goes on after a day that fails, unless a whole store does, and prints a line for each.
func tabulate(cmd *cobra.Command, maker *tables.Maker, days []time.Time) (t tabulation) {
	progress, log := cli.StartProgress(cmd), cli.Logger(cmd)
	defer progress.Stop()
	maker.Scanner.Progress = progress.Update
	for _, day := range days {
		made, err := maker.Make(cmd.Context(), day)
		progress.Clear()
		date, line := day.Format(time.DateOnly), "up to date"
		switch {
		case errors.Is(err, reading.ErrAbsent):
			t.absent, line = err, "not published"
		case err != nil:
			t.failed, t.err, line = t.failed+1, err, "failed"
			if len(days) > 1 {
				log.Error("failed", "day", date, "cause", err)
			}
		case made.Size > 0:
			line = describeTables(made)
			for _, f := range made.Faults {
				t.faults++
				log.Warn("left out", "day", date, "member", f.Member, "cause", f.Cause)
			}
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", date, line)
		if err == nil {
			t.published, t.newest = t.published+1, day
		} else if !errors.Is(err, reading.ErrAbsent) && len(days) > 1 && (cmd.Context().Err() != nil || storeFails(cmd, maker, day)) {
			break
		}
	}
	return t
}

// storeFails tells bad days from an outage.
func storeFails(cmd *cobra.Command, maker *tables.Maker, day time.Time) bool {
	_, err := reading.OpenDay(cmd.Context(), maker.From, day)
	if err == nil {
		_, err = maker.To.List(cmd.Context(), layout.Dir(day))
	}
	if err != nil {
		cli.Logger(cmd).Error("giving up the remaining days, since a store is failing", "cause", err)
	}
	return err != nil
}

func describeTables(made tables.Made) string {
	return fmt.Sprintf("tabulated %s and %s from %s of %s (%s)", cli.Count(len(made.VRPs), "ROA payload"), cli.Count(len(made.ASPAs), "ASPA"),
		cli.Count(len(made.Runs), "run"), cli.Count(len(made.Nodes), "node"), cli.Size(made.Size))
}

func (t tabulation) verdict(cmd *cobra.Command, within dayRange) error {
	switch {
	case t.failed == 1:
		return t.err
	case t.failed > 1:
		return fmt.Errorf("%d days failed; for the last, %w", t.failed, t.err)
	case t.faults > 0:
		return cli.Exit(cli.ExitOmissions, fmt.Errorf("the tables lack %s, which could not be used", cli.Count(t.faults, "CCR")))
	case t.published > 0 || t.absent == nil:
		return nil
	case !within.date.IsZero():
		return t.absent
	case cmd.Flags().Changed("since") && within.part.count == 1: // one shard of many may well get only gaps
		return fmt.Errorf("no day of the range is published; for the last, %w", t.absent)
	}
	cli.Logger(cmd).Warn("nothing to tabulate; --date and --since reach other days", "cause", t.absent)
	return nil
}
