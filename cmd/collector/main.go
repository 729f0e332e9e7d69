// Collector writes the intake: it captures a validator's runs as hourly tars,
// and gathers those of many vantage points in one store.
package main

import (
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
)

func main() { cli.Main(newRoot()) }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "collector",
		Short: "Capture validator runs and gather them in the intake",
		Long: `Collector writes the intake that the compactor reads. It captures a validator's
runs as hourly tars, and gathers those of many vantage points in one store.

A URL is a path, file://, s3://bucket/prefix or gs://bucket/prefix.

Exit codes: 0 done; 1 failed, and a retry may help; 2 wrong usage.`,
		Example: `  collector capture --node ams1 --cache /var/cache/rpki-client --output /var/lib/rpki-client \
      --state /var/lib/rpkispool --to s3://spool-ams1
  collector gather --from s3://spool-ams1 --from gs://spool-syd1 --to s3://intake`,
	}
	// One line for each subcommand.
	root.AddCommand(newCapture(), newRun())
	root.AddCommand(new(metrics.Recorder).Attach(newGatherCommand(), "gather"))
	return root
}
