package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
	"rpkispool/internal/daily"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/storeurl"
	"rpkispool/internal/tables"
	"rpkispool/pipeline"
)

// A dayRange is the flags that name one day, a range, or the last days.
type dayRange struct {
	date, since, until time.Time
	lookback           int
	part               shard
	// isRecent is set by days, if no day is named, so that older ones may be caught up on.
	isRecent bool
}

func (r *dayRange) define(cmd *cobra.Command) {
	r.lookback = defaultLookback
	r.part = shard{0, 1}
	flags := cmd.Flags()
	cli.DayVar(flags, &r.date, "date", "only this day")
	cli.DayVar(flags, &r.since, "since", "the first day")
	cli.DayVar(flags, &r.until, "until", "the last day (default: yesterday)")
	cli.CountVar(flags, &r.lookback, "lookback", "without --date or --since, take this many days, up to --until")
	cli.Var(flags, "shard", "I/N", "0/1", "take every Nth day of the range, starting with day I, counted from 0", r.part.parse)
}

func (r *dayRange) days() ([]time.Time, error) {
	if !r.date.IsZero() {
		r.since = r.date
		r.until = r.date
	}
	if r.until.IsZero() {
		r.until = layout.Day(time.Now()).AddDate(0, 0, -1)
	}
	if r.since.IsZero() {
		r.isRecent = true
		r.since = r.until.AddDate(0, 0, 1-r.lookback)
	}
	return r.part.of(pipeline.Days(r.since, r.until)), checkRange(r.since, r.until)
}

// isOurs extends the shard to the days before the range.
func (r *dayRange) isOurs(day time.Time) bool {
	place := int(day.Sub(r.since) / (24 * time.Hour))
	return (place-r.part.index)%r.part.count == 0
}

// defaultCatchUp keeps a scheduled run of real days within an hour.
const defaultCatchUp = 10

func newTabulateCommand() *cobra.Command {
	var (
		from, to string
		within   dayRange
		memory   int64
		bounds   limits.Limits
		maker    tables.Maker
		rec      metrics.Recorder
		catchUp  int
	)
	cmd := &cobra.Command{
		Use:   "tabulate --from URL --to URL [--date DAY | --since DAY --until DAY | --lookback N] [--shard I/N]",
		Short: "Derive Parquet tables of payloads, runs, objects and CAs from published days",
		Long: `Read each day's archives, whoever made them, and write its Parquet tables under
YYYY/MM/DD/. With those, rpkispool answers questions without the archives. Days whose
tables match their archives are left alone. Without --date or --since, it takes the last
days, and then some older ones whose tables are missing or stale. It is safe to repeat,
to kill, and to run twice at once.

A CCR that cannot be used is named, here and in the runs table, and makes it exit 3.
So does a host that is cut short in the table of objects.`,
		Example: `  compactor tabulate --from s3://archive --to s3://archive
  compactor tabulate --from https://mirror.example.net --to tables --since 2026-01-01 --until 2026-03-31 --shard 0/3`,
	}
	flags := cmd.Flags()
	flags.StringVar(&from, "from", "", "read the published days at this `URL`")
	flags.StringVar(&to, "to", "", "write the tables under this `URL`, which may be the same")
	within.define(cmd)
	flags.IntVar(&catchUp, "catch-up", defaultCatchUp, "without --date or --since, also make the missing or stale tables of up to `N` older days")
	flags.BoolVar(&maker.Rebuild, "rebuild", false, "also make anew the tables that seem up to date")
	cli.MemoryVar(flags, &memory)
	cli.LimitFlags(flags, &bounds)
	cli.UseArchiveLimits(flags)
	cli.Require(cmd, "from", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		days, err := within.days()
		if err != nil {
			return err
		}
		if catchUp < 0 {
			return cli.Usage(errors.New("--catch-up cannot be negative"))
		}
		maker.From, err = storeurl.Open(cmd.Context(), from)
		if err != nil {
			return err
		}
		maker.To, err = storeurl.OpenWritable(cmd.Context(), to)
		if err != nil {
			return err
		}
		memory = cli.UseMemory(memory)
		cli.ExpectPointers(memory)
		maker.Scanner = reading.NewScanner(bounds, memory)
		progress := cli.StartProgress(cmd)
		defer progress.Stop()
		job := newTabulateJob(cmd, &maker, progress)
		job.Run(cmd.Context(), days)
		if within.isRecent {
			err = job.CatchUp(cmd.Context(), within.since, within.isOurs, catchUp)
		}
		rec.Tables(job.Newest, job.Failed)
		if err != nil && job.Failed == 0 {
			return err
		}
		return tabulationVerdict(cmd, job.Tabulation, within)
	}
	return rec.Attach(cmd, "tabulate")
}

// newTabulateJob returns one that prints a line for each day.
func newTabulateJob(cmd *cobra.Command, maker *tables.Maker, progress *cli.Progress) *daily.TabulateJob {
	maker.Scanner.Progress = progress.Update
	job := &daily.TabulateJob{Maker: maker, Log: cli.Logger(cmd)}
	job.Begin = func(day time.Time) {
		progress.Begin(day, "read "+layout.ArchiveName(day, layout.Initstate), "read "+layout.ArchiveName(day, layout.Rpkispool))
	}
	job.Done = func(day time.Time, made tables.Made, err error) {
		line := "up to date"
		switch {
		case errors.Is(err, reading.ErrAbsent):
			line = "not published"
		case err != nil:
			line = "failed"
		case made.Size > 0:
			line = describeTables(made)
		}
		progress.Clear()
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", day.Format(time.DateOnly), line)
	}
	return job
}

func describeTables(made tables.Made) string {
	return fmt.Sprintf("tabulated %s, %s and %s from %s of %s (%s)", cli.Count(len(made.VRPs), "ROA payload"), cli.Count(len(made.ASPAs), "ASPA"),
		cli.Count(made.ObjectCount, "object"), cli.Count(len(made.Runs), "run"), cli.Count(len(made.Nodes), "node"), cli.Size(made.Size))
}

func tabulationVerdict(cmd *cobra.Command, t daily.Tabulation, within dayRange) error {
	switch {
	case t.Failed == 1:
		return t.Failure
	case t.Failed > 1:
		return fmt.Errorf("%d days failed; for the last, %w", t.Failed, t.Failure)
	case t.Faults > 0:
		return cli.Exit(cli.ExitOmissions, fmt.Errorf("the tables lack %s, which could not be used", cli.Count(t.Faults, "CCR")))
	case t.CutHosts > 0:
		return cli.Exit(cli.ExitOmissions, fmt.Errorf("the table of objects is cut short for %s", cli.Count(t.CutHosts, "host")))
	case t.Tabulated > 0 || t.Absence == nil:
		return nil
	case !within.date.IsZero():
		return t.Absence
	case cmd.Flags().Changed("since") && within.part.count == 1: // One shard of many may well get only gaps.
		return fmt.Errorf("no day of the range is published; for the last, %w", t.Absence)
	}
	cli.Logger(cmd).Warn("nothing to tabulate; --date and --since reach other days", "cause", t.Absence)
	return nil
}
