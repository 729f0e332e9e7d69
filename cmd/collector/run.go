package main

import (
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/collector/vantage"
)

func newRun() *cobra.Command {
	var v vantageFlags
	var interval time.Duration
	cmd := &cobra.Command{
		Use:   "run --node NAME --cache DIR --output DIR --state DIR --to URL [flags] -- VALIDATOR [ARG...]",
		Short: "Run the validator on an interval, and capture each run",
		Long: `Run starts the validator on an interval, keeps what it prints as the run's log,
and captures each run before the next starts. An hour is uploaded when it ends,
even while the validator hangs or fails. The validator's environment lacks the
credentials of the stores and of the Pushgateway.

SIGTERM or SIGINT stops the validator and uploads the open hour. The exit code
is then 0, or 1 if something still waits for the store.`,
		Example: `  collector run --node ams1 --cache /var/cache/rpki-client --output /var/lib/rpki-client \
      --state /var/lib/rpkispool --to s3://spool-ams1 --interval 10m \
      -- rpki-client -m -d /var/cache/rpki-client /var/lib/rpki-client`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, validator []string) error {
			if len(validator) == 0 {
				return cli.Usage(errors.New("name the validator after the flags, as in: -- rpki-client -m"))
			}
			if _, err := exec.LookPath(validator[0]); err != nil {
				return cli.Usage(fmt.Errorf("the validator cannot be run: %w", err))
			}
			if interval <= 0 {
				return cli.Usage(fmt.Errorf("--interval is %v, and must be above zero", interval))
			}
			schedule := vantage.NewSchedule(validator, interval)
			schedule.Flush = v.flush
			schedule.Observe = func(h vantage.Health) {
				v.rec.Validator(h.Failures)
				v.rec.Refused(h.LastRefusal)
				v.record()
				v.rec.Export(cmd)
			}
			err := v.with(cmd, func(c *vantage.Collector) error { return c.Supervise(cmd.Context(), schedule) })
			if errors.Is(err, vantage.ErrRenamed) {
				return cli.Usage(err) // A supervisor is not to start it again.
			}
			return err
		},
	}
	v.define(cmd)
	cmd.Flags().DurationVar(&interval, "interval", 10*time.Minute,
		"time from the start of one run to the start of the next")
	cmd.Flags().SetInterspersed(false) // the validator's flags are its own, even without "--"
	return cmd
}
