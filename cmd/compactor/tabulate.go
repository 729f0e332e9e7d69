package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
	"rpkispool/internal/daily"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/storeurl"
	"rpkispool/internal/tables"
)

func selectionVars(flags *pflag.FlagSet, s *daily.Selection) {
	s.Lookback = defaultLookback
	cli.DayVar(flags, &s.Date, "date", "only this day")
	cli.DayVar(flags, &s.Since, "since", "the first day")
	cli.DayVar(flags, &s.Until, "until", "the last day (default: yesterday)")
	cli.CountVar(flags, &s.Lookback, "lookback", "without --date or --since, take this many days, up to --until")
	cli.RefuseUnused(flags, "lookback")
	shardVar(flags, &s.Shard)
}

// defaultCatchUp keeps a scheduled run of real days within an hour.
const defaultCatchUp = 10

func newTabulateCommand() *cobra.Command {
	var (
		from, to string
		selected daily.Selection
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
days, and then some older ones whose tables are missing, stale or damaged. It is safe to repeat,
to kill, and to run twice at once.

A CCR that cannot be used is named, here and in the runs table, and makes it exit 3.
So does a host that is cut short in the table of objects.`,
		Example: `  compactor tabulate --from s3://archive --to s3://archive
  compactor tabulate --from https://mirror.example.net --to tables --since 2026-01-01 --until 2026-03-31 --shard 0/3`,
	}
	flags := cmd.Flags()
	flags.StringVar(&from, "from", "", "read the published days at this `URL`")
	flags.StringVar(&to, "to", "", "write the tables under this `URL`, which may be the same")
	selectionVars(flags, &selected)
	flags.IntVar(&catchUp, "catch-up", defaultCatchUp, "without --date or --since, also make the missing, stale or damaged tables of up to `N` older days")
	flags.BoolVar(&maker.Rebuild, "rebuild", false, "also make anew the tables that seem up to date")
	cli.MemoryVar(flags, &memory)
	cli.LimitFlags(flags, &bounds)
	cli.UseArchiveLimits(flags)
	cli.Require(cmd, "from", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		within := selected.Range(time.Now())
		err := checkRange(within.Since, within.Until)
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
		job.Run(cmd.Context(), within.Days())
		if selected.IsRecent() {
			err = job.CatchUp(cmd.Context(), within.Since, within.Takes, catchUp)
		}
		rec.Tables(job.Result.Newest, job.Result.Failed)
		if err != nil && job.Result.Failed == 0 {
			return err
		}
		err = job.Result.Err(selected)
		if err == nil && job.Result.FoundNoDay() {
			job.Log.Warn("nothing to tabulate; --date and --since reach other days", "cause", job.Result.Absence)
		}
		return withExitCode(err)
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
	return fmt.Sprintf("tabulated %s, %s and %s from %s of %s (%s)",
		cli.Count(len(made.VRPs), "ROA payload"), cli.Count(len(made.ASPAs), "ASPA"), cli.Count(made.ObjectCount, "object"),
		cli.Count(len(made.Runs), "run"), cli.Count(len(made.Nodes), "node"), cli.Size(made.Size))
}
