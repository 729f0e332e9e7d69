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
	"rpkispool/internal/storeurl"
	"rpkispool/pipeline"
)

// intakeFlags are the flags of the commands that build days from the intake.
type intakeFlags struct {
	buildFlags
	from   []string
	grace  time.Duration
	dryRun bool
}

func (f *intakeFlags) define(cmd *cobra.Command) {
	fromVar(cmd, &f.from)
	graceVar(cmd.Flags(), &f.grace)
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "show the plan, and write nothing")
	f.buildFlags.define(cmd)
	cli.HostLimitFlags(cmd.Flags(), &f.limits)
}

func fromVar(cmd *cobra.Command, p *[]string) {
	cmd.Flags().StringArrayVar(p, "from", nil, "read the intake at this `URL`; may be repeated")
	cli.Require(cmd, "from")
}

func graceVar(flags *pflag.FlagSet, p *time.Duration) {
	*p = time.Hour
	cli.DurationVar(flags, p, "grace", "1h", "a day is due this long after its end")
}

const defaultLookback = 7 // days

func (f *intakeFlags) builder(cmd *cobra.Command) (*pipeline.Builder, error) {
	b, err := f.buildFlags.builder(cmd)
	if err != nil {
		return nil, err
	}
	b.From, err = storeurl.OpenAll(cmd.Context(), storeurl.Open, f.from)
	return b, err
}

func newRunCommand() *cobra.Command {
	var f intakeFlags
	var day time.Time
	var rebuild bool
	var wait time.Duration
	var rec metrics.Recorder
	lookback := defaultLookback
	cmd := &cobra.Command{
		Use:   "run --from URL... --to URL [--date DAY]",
		Short: "Build and publish one day, or catch up on recent days",
		Long: `Build and publish one day. Without --date, build each of the last days that is
due, has input and is not published, and finish any day that a crash left half
published. It is safe to repeat, to kill, and to run twice at once.`,
		Example: `  compactor run --from intake --to out --date 2026-03-16
  compactor run --from s3://intake --to s3://archive --sign-key rpkispool.sec --wait 12h
  compactor run --from s3://intake --to s3://archive --date yesterday --rebuild`,
	}
	cli.DayVar(cmd.Flags(), &day, "date", "build only this day")
	cmd.Flags().BoolVar(&rebuild, "rebuild", false, "replace the day if it is published; needs --date")
	cli.CountVar(cmd.Flags(), &lookback, "lookback", "without --date, the number of days to consider")
	cli.DurationVar(cmd.Flags(), &wait, "wait", "", "without --date, hold a day for up to this long after its end while it is not whole")
	f.define(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		rec.Off = f.dryRun
		if rebuild && day.IsZero() {
			return cli.Usage(errors.New("--rebuild needs --date"))
		}
		b, err := f.builder(cmd)
		if err != nil {
			return err
		}
		b.Rebuild = rebuild
		last := pipeline.LastDue(time.Now(), f.grace)
		defer recordArchive(cmd.Context(), &rec, b, f.grace, wait)
		if !day.IsZero() {
			results := f.runDays(cmd, b, []time.Time{day})
			rec.Stages(results)
			if day.After(last) && results[0].Outcome == pipeline.Built {
				b.Log.Warn("the day ended less than --grace ago, so input may still be on its way")
			}
			return verdict(results, true)
		}
		b.Wait = wait
		days, err := daily.ToCatchUp(cmd.Context(), b, last, lookback)
		if err != nil {
			return err
		}
		results := f.runDays(cmd, b, days)
		rec.Stages(results)
		if err := daily.NoInputAtAll(results); err != nil {
			b.Log.Warn("nothing to build; --date and backfill reach older days", "cause", err)
		}
		return verdict(results, false)
	}
	return rec.Attach(cmd, "build")
}

// buildSteps are the stages of a build that show progress.
var buildSteps = []string{"collect snapshots", "write initstate", "collect runs", "write rpkispool", "upload", "publish"}

// runDays builds or plans the days, and prints a line for each.
func (f *intakeFlags) runDays(cmd *cobra.Command, b *pipeline.Builder, days []time.Time) []pipeline.Result {
	progress := cli.StartProgress(cmd)
	defer progress.Stop()
	b.Options.Progress = progress.Update
	return daily.Build(cmd.Context(), b, days, func(day time.Time) pipeline.Result {
		if f.dryRun {
			return printPlan(cmd, day, b.Plan(cmd.Context(), day))
		}
		progress.Begin(day, buildSteps...)
		res := b.Run(cmd.Context(), day)
		progress.Clear()
		printResult(cmd, res)
		return res
	})
}

func printPlan(cmd *cobra.Command, day time.Time, p pipeline.Plan) pipeline.Result {
	text := outcomeText[p.Outcome]
	switch p.Outcome {
	case pipeline.Built:
		var size int64
		for _, in := range p.Inputs {
			size += in.Size
		}
		text = fmt.Sprintf("would build from %s (%s)", cli.Count(len(p.Inputs), "input"), cli.Size(size))
	case pipeline.Finished:
		text = "would finish an earlier attempt"
	case pipeline.Waiting:
		text = p.Err.Error()
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", day.Format(time.DateOnly), text)
	return pipeline.Result{Day: day, Outcome: p.Outcome, Err: p.Err}
}
