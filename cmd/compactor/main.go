// Compactor builds each day's RPKISPOOL archives from the intake, and publishes
// them to buckets and mirrors.
package main

import (
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
)

func main() { cli.Main(newRoot()) }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "compactor",
		Short: "Build and publish each day's RPKISPOOL archives",
		Long: `Compactor builds each day's RPKISPOOL archives from the vantage points' hourly
tars, and publishes them to buckets and mirrors.

A URL is a path, file://, s3://bucket/prefix, gs://bucket/prefix or, to read
published days, http(s)://. A DAY is 2026-03-16, 20260316, 2026/03/16 or
yesterday, always in UTC.

Exit codes: 0 done; 1 failed, and a retry may help; 2 wrong usage;
3 published, with omissions: the day is not whole.`,
		Example: `  compactor demo
  compactor run --from s3://intake --to s3://archive
  compactor tabulate --from s3://archive --to s3://archive
  compactor publish --from s3://archive --to /var/www/rpkispool
  compactor scrub --from s3://archive`,
	}
	root.AddCommand(newDemoCommand())
	root.AddCommand(newRunCommand())
	root.AddCommand(newBackfillCommand())
	root.AddCommand(newStatusCommand())
	root.AddCommand(newTabulateCommand())
	root.AddCommand(newPublishCommand())
	root.AddCommand(newScrubCommand())
	root.AddCommand(newRepackCommand())
	return root
}
