package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/collector/gather"
	"rpkispool/internal/format/layout"
	"rpkispool/storage"
)

func newGatherCommand() *cobra.Command {
	var from []string
	var to string
	var lookback int
	opts := gather.Options{Parallel: 8}
	cmd := &cobra.Command{
		Use:   "gather --from URL... --to URL",
		Short: "Copy what is new from the vantage points' stores into the intake",
		Long: `Copy each hourly tar and snapshot that the intake lacks, and read it back. It is
safe to repeat. A source that fails does not stop the others, but exits 1.`,
		Example: `  collector gather --from s3://spool-ams1 --from gs://spool-syd1 --to s3://intake
  collector gather --from 's3://spool?endpoint=https://s3.example.net&profile=nyc1' --to /srv/intake --lookback 14`,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&from, "from", nil, "a vantage point's store at this `URL`; may be repeated")
	flags.StringVar(&to, "to", "", "the intake's `URL`")
	cli.CountVar(flags, &lookback, "lookback", "take only today and this many days before it (default: all)")
	flags.BoolVar(&opts.Verify, "verify", false, "also compare the bytes of files that the intake has")
	cli.CountVar(flags, &opts.Parallel, "parallel", "files to copy at once")
	flags.StringVar(&opts.Scratch, "scratch", os.TempDir(), "keep temporary files under `DIR`")
	cli.Require(cmd, "from", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if lookback > 0 {
			opts.Since = layout.Day(time.Now()).AddDate(0, 0, -lookback)
		}
		return runGather(cmd, from, to, opts)
	}
	return cmd
}

func runGather(cmd *cobra.Command, from []string, to string, opts gather.Options) error {
	opts.Log = cli.Logger(cmd)
	intake, err := buckets.OpenWritable(cmd.Context(), to)
	if err != nil {
		return err
	}
	var sources []storage.Bucket
	for _, url := range from {
		source, err := buckets.Open(cmd.Context(), url)
		switch {
		case errors.Is(err, buckets.ErrURL):
			return err
		case err != nil: // such as a profile that is gone
			opts.Log.Error("failed", "cause", err)
		default:
			sources = append(sources, source)
		}
	}
	progress := cli.StartProgress(cmd)
	opts.Progress = progress.Update
	results, err := gather.Run(cmd.Context(), sources, intake, opts)
	progress.Stop()
	failed := len(from) - len(sources)
	for i, res := range results {
		line := fmt.Sprintf("copied %s (%s), %d already there", cli.Count(res.Copied, "file"), cli.Size(res.Bytes), res.Present)
		if len(res.Errs) > 0 {
			failed++
			line += ", " + cli.Count(len(res.Errs), "failure")
		}
		for _, err := range res.Errs {
			opts.Log.Error("failed", "source", sources[i].String(), "cause", err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", sources[i], line)
	}
	if err == nil && failed > 0 {
		err = fmt.Errorf("%d of %s failed", failed, cli.Count(len(from), "source"))
	}
	return err
}
