package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/storeurl"
	"rpkispool/pipeline"
)

func newRepackCommand() *cobra.Command {
	var (
		f       buildFlags
		from    string
		day     time.Time
		rebuild bool
	)
	cmd := &cobra.Command{
		Use:   "repack --from URL --to URL --date DAY",
		Short: "Rewrite a published day in our order and encoding",
		Long: `Rewrite a day that any tool has published, to another place and with a report.
Every member keeps its name, bytes and mtime. The new archives are decoded again
and compared with the old ones before anything is published.`,
		Example: `  compactor repack --from /srv/old-mirror --to /srv/mirror --date 2026-02-14
  compactor repack --from https://mirror.example.net --to s3://archive --date 2026-02-14`,
	}
	cmd.Flags().StringVar(&from, "from", "", "read the day from the mirror, or the folder of archives, at this `URL`")
	cli.DayVar(cmd.Flags(), &day, "date", "the day to repack")
	cmd.Flags().BoolVar(&rebuild, "rebuild", false, "replace the day if --to has it already")
	f.define(cmd)
	cli.UseArchiveLimits(cmd.Flags())
	cli.Require(cmd, "from", "date")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		b, err := f.builder(cmd)
		if err != nil {
			return err
		}
		source, err := storeurl.Open(cmd.Context(), from)
		if err != nil {
			return err
		}
		progress := cli.StartProgress(cmd)
		defer progress.Stop()
		progress.Begin(day, "read initstate", "write initstate", "prove initstate",
			"read rpkispool", "write rpkispool", "prove rpkispool", "upload", "publish")
		b.Options.Progress = progress.Update
		b.Rebuild = rebuild
		res := b.Repack(cmd.Context(), source, day)
		if errors.Is(res.Err, pipeline.ErrInPlace) {
			return cli.Usage(res.Err)
		}
		progress.Clear()
		printResult(cmd, res)
		return verdict([]pipeline.Result{res}, true)
	}
	return cmd
}
