package metrics

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
)

const (
	pushTimeout = 10 * time.Second
	// stopTimeout is what a push may still take after a signal.
	stopTimeout = 2 * time.Second
)

var (
	lastRun     = gauge{name: "last_run_timestamp_seconds", help: "When the task last ended."}
	lastSuccess = gauge{name: "last_success_timestamp_seconds", help: "When the task last ended with exit code 0 or 3."}
	runTime     = gauge{name: "last_run_duration_seconds", help: "Wall time of the task's last run."}
	exitCode    = gauge{name: "last_run_exit_code", help: "Exit code of the task's last run."}
)

// Attach gives cmd the metrics flags, and has it export when its RunE, which
// must be set, returns. It returns cmd.
func (r *Recorder) Attach(cmd *cobra.Command, task string) *cobra.Command {
	r.task = task
	flags := cmd.Flags()
	flags.StringVar(&r.file, "metrics-file", "", "keep Prometheus metrics in this text `FILE`")
	pushURL := flags.String("metrics-push", "", "push metrics to the Pushgateway at this `URL`")
	flags.StringVar(&r.push.job, "metrics-job", "rpkispool", "the job `NAME` to push under")
	cli.Group(flags, cli.MetricsFlags, "metrics-file", "metrics-push", "metrics-job")
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// Not left to the flag, whose errors would quote a password.
		if err := r.push.parse(*pushURL); err != nil {
			return cli.Usage(err)
		}
		start := time.Now()
		err := run(cmd, args)
		r.ended(start, time.Now(), cli.ExitCode(err))
		r.Export(cmd)
		return err
	}
	return cmd
}

func (r *Recorder) ended(start, end time.Time, code int) {
	r.set(lastRun, seconds(end))
	r.set(runTime, end.Sub(start).Seconds())
	r.set(exitCode, float64(code))
	if code == cli.ExitOK || code == cli.ExitOmissions {
		r.set(lastSuccess, seconds(end))
	}
}

// Export writes and pushes what is recorded. A failure is only logged: it must
// not turn finished work into a retry, and stale metrics raise their own alert.
func (r *Recorder) Export(cmd *cobra.Command) {
	if !r.Wanted() {
		return
	}
	if r.file != "" {
		if err := r.writeFile(); err != nil {
			cli.Logger(cmd).Warn("the metrics were not written", "file", r.file, "cause", err)
		}
	}
	if r.push.url != "" {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(cmd.Context()), pushTimeout)
		defer cancel()
		defer context.AfterFunc(cmd.Context(), func() { time.AfterFunc(stopTimeout, cancel) })()
		if err := r.pushTo(ctx); err != nil {
			cli.Logger(cmd).Warn("the metrics were not pushed", "cause", err)
		}
	}
}
