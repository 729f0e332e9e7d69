package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
	"rpkispool/internal/collector/vantage"
	"rpkispool/internal/storeurl"
	"rpkispool/storage"
)

// vantageFlags are the flags that capture and run share.
type vantageFlags struct {
	config vantage.Config
	flush  bool
	rec    metrics.Recorder
}

func (v *vantageFlags) define(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&v.config.Node, "node", "",
		"this vantage point's `NAME`: lower-case letters and digits, such as ams1")
	flags.StringVar(&v.config.Cache, "cache", "", "the validator's cache `DIR`")
	flags.StringVar(&v.config.Output, "output", "", "the validator's output `DIR`, with rpki.ccr")
	flags.StringVar(&v.config.State, "state", "", "the `DIR` where runs wait for their upload")
	flags.StringVar(&v.config.To, "to", "", "the `URL` to upload hours and snapshots to")
	flags.StringSliceVar(&v.config.Extra, "extra", nil,
		"another `FILE` of the output directory to keep, such as json; may be repeated")
	flags.BoolVar(&v.flush, "flush", false, "upload the open hour too; its later runs become another part")
	cli.LimitFlags(flags, &v.config.Limits)
	cli.Require(cmd, "node", "cache", "output", "state", "to")
	v.rec.Attach(cmd, "capture")
}

// record notes the state directory's backlog for the next export.
func (v *vantageFlags) record() {
	if !v.rec.Wanted() {
		return
	}
	status, err := vantage.ReadStatus(v.config.State)
	if err != nil {
		v.config.Log.Warn("the metrics of the state were not brought up to date", "cause", err)
		return
	}
	v.rec.Vantage(status)
}

// with calls use while it holds the state directory.
func (v *vantageFlags) with(cmd *cobra.Command, use func(*vantage.Collector) error) error {
	v.config.Log = cli.Logger(cmd)
	v.rec.Node = v.config.Node
	v.config.OpenStore = func() (storage.Bucket, error) {
		// The last upload comes after the signal.
		return storeurl.OpenWritable(context.WithoutCancel(cmd.Context()), v.config.To)
	}
	// Any other error may pass, and is no reason to lose a run. Each delivery reports it.
	if _, err := v.config.OpenStore(); errors.Is(err, buckets.ErrURL) {
		return err
	}
	if err := v.config.Check(); err != nil {
		return cli.Usage(err)
	}
	collector, err := vantage.Open(v.config)
	if err != nil {
		return err
	}
	defer v.record()
	return errors.Join(use(collector), collector.Close())
}

// capture takes the validator's last run, and delivers what is due.
func (v *vantageFlags) capture(cmd *cobra.Command) error {
	isCaptured := false
	err := v.with(cmd, func(c *vantage.Collector) error {
		run, err := c.Capture(cmd.Context())
		isCaptured = err == nil
		// Under cron a failed run shows only in that the CCR stays the same.
		if age := time.Since(run.ProducedAt); run.Repeated && age > time.Hour {
			v.config.Log.Warn("the validator has written no new CCR, so it fails or does not run",
				"for", age.Round(time.Minute).String())
		}
		// What is queued goes out even if this run fails, as it may for a disk
		// that the queue has filled. A failed run's zero time ends no hour.
		if v.flush {
			return errors.Join(err, c.Flush(cmd.Context()))
		}
		return errors.Join(err, c.Deliver(cmd.Context(), run.ProducedAt))
	})
	if !isCaptured {
		v.rec.Refused(time.Now())
	}
	return err
}

func newCapture() *cobra.Command {
	var v vantageFlags
	cmd := &cobra.Command{
		Use:   "capture --node NAME --cache DIR --output DIR --state DIR --to URL",
		Short: "Capture the validator's last run",
		Long: `Capture adds the validator's last run to the open hour: the objects that are new
since the run before, the CCR, and the log and metrics where present. The first
run of a day also takes a snapshot of the cache. Hours before the CCR's are then
compressed and uploaded.

Call it after each run, and before the next starts. Calling it again is harmless.
While the store is down it still captures, queues the hours, and exits 1.`,
		Example: `  rpki-client -Bcjmo >/var/lib/rpki-client/log 2>&1 &&
  collector capture --node ams1 --cache /var/cache/rpki-client --output /var/lib/rpki-client \
      --state /var/lib/rpkispool --to s3://spool-ams1`,
		RunE: func(cmd *cobra.Command, _ []string) error { return v.capture(cmd) },
	}
	v.define(cmd)
	return cmd
}
