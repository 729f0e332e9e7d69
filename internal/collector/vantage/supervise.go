package vantage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

// A Schedule says how to run the validator.
type Schedule struct {
	Command  []string
	Interval time.Duration // from one start to the next; a longer run delays the next
	Flush    bool          // upload each run at once, not when its hour ends
	Now      func() time.Time
	Poll     time.Duration // between looks for ended hours, and between retries of uploads
	Patience time.Duration // from the validator's SIGTERM to its SIGKILL
	Grace    time.Duration // for the stop, of which a capture under way may use half
	// Observe, if set, is called after each attempt to deliver, never twice at once.
	Observe func(Health)
}

// A Health says how the supervised runs have gone.
type Health struct {
	Failures    int       // the validator's last runs that have all failed
	LastRefusal time.Time // when a run was last not captured; zero if all were
}

func (c *Collector) health() Health {
	h := Health{Failures: int(c.failures.Load())}
	if at := c.lastRefusal.Load(); at != nil {
		h.LastRefusal = *at
	}
	return h
}

// NewSchedule returns the schedule for real use.
func NewSchedule(command []string, interval time.Duration) Schedule {
	return Schedule{
		Command: command, Interval: interval, Now: time.Now,
		Poll: time.Minute, Patience: 5 * time.Second,
		Grace: 80 * time.Second, // By default, systemd waits for 90.
	}
}

// Supervise runs the validator and captures each run until ctx ends, and then
// flushes. Hours go out beside that, so that neither a validator nor a store
// that hangs holds up the other. It logs all errors but that of the flush.
func (c *Collector) Supervise(ctx context.Context, s Schedule) error {
	c.config.Log.Info("starting", "node", c.config.Node, "cache", c.config.Cache, "output", c.config.Output,
		"state", c.config.State, "store", c.config.To, "validator", strings.Join(s.Command, " "))
	capturing, endCapturing := outlast(ctx, s.Grace/2)
	defer endCapturing()
	flushing, endFlushing := outlast(ctx, s.Grace)
	defer endFlushing()

	if s.Observe == nil {
		s.Observe = func(Health) {}
	}
	captured := make(chan struct{}, 1)
	var group errgroup.Group
	group.Go(func() error {
		c.tryStore(ctx)
		c.keepDelivering(ctx, s, captured)
		return nil
	})
	capture := func() {
		if _, err := c.Capture(capturing); err != nil {
			c.lastRefusal.Store(new(s.Now()))
			c.config.Log.Error("the run was not captured", "error", err)
		}
		select {
		case captured <- struct{}{}:
		default:
		}
	}
	if c.statCCR() != nil {
		capture() // A crash may have come between a run and its capture.
	}
	for ctx.Err() == nil {
		next := time.After(s.Interval)
		if c.validate(ctx, s) {
			capture()
		}
		select {
		case <-next:
		case <-ctx.Done():
		}
	}
	defer s.Observe(c.health())
	c.config.Log.Info("stopping: uploading the open hour")
	return errors.Join(group.Wait(), c.Flush(flushing))
}

// tryStore tells the operator of a store that takes no uploads, long before the first is due.
func (c *Collector) tryStore(ctx context.Context) {
	const patience = 30 * time.Second
	trying, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := c.checkStore(trying); err != nil && ctx.Err() == nil {
		c.config.Log.Error("the store takes no uploads; runs are captured, and wait for it", "error", err)
	}
}

// outlast returns a context that ends some time after its parent.
func outlast(parent context.Context, by time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	context.AfterFunc(parent, func() { time.AfterFunc(by, cancel) })
	return ctx, cancel
}

func (c *Collector) keepDelivering(ctx context.Context, s Schedule, captured <-chan struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-captured:
		case <-time.After(s.Poll):
		}
		now := s.Now()
		if s.Flush {
			now = endOfTime
		}
		if err := c.Deliver(ctx, now); err != nil && ctx.Err() == nil {
			c.config.Log.Error("delivery failed, and will be retried", "error", err)
		}
		s.Observe(c.health())
	}
}

// validate runs the validator once, and reports whether it wrote a CCR.
func (c *Collector) validate(ctx context.Context, s Schedule) bool {
	before := c.statCCR()
	err := c.execute(ctx, s)
	after := c.statCCR()
	wrote := after != nil && !untouched(before, after)
	switch {
	case ctx.Err() != nil:
	case err != nil:
		c.config.Log.Error("the validator failed", "error", err,
			"failures_in_a_row", c.failures.Add(1), "last_output", c.lastOutput())
	case !wrote:
		c.config.Log.Error("the validator wrote no new CCR: "+
			"it must be rpki-client 9.6 or later, with the collector's output directory",
			"file", c.outputPath(ccrFile), "failures_in_a_row", c.failures.Add(1), "last_output", c.lastOutput())
	default:
		if n := c.failures.Swap(0); n > 0 {
			c.config.Log.Info("the validator works again", "failures_in_a_row", n)
		}
	}
	return wrote
}

// execute runs the validator with its standard output and error as the run's log.
func (c *Collector) execute(ctx context.Context, s Schedule) error {
	if err := os.MkdirAll(c.config.Output, 0o755); err != nil {
		return err
	}
	// A new file, so that nothing is written through a link or by an earlier run.
	if err := ignoreAbsent(os.Remove(c.outputPath(logFile))); err != nil {
		return err
	}
	log, err := os.OpenFile(c.outputPath(logFile), os.O_WRONLY|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd := exec.CommandContext(ctx, s.Command[0], s.Command[1:]...)
	cmd.Env = withoutSecrets(os.Environ())
	cmd.Stdout = log
	cmd.Stderr = log
	// rpki-client forks. None of its processes may write to the cache once the run is over.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = s.Patience
	if err := cmd.Start(); err != nil {
		return err
	}
	err = cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // As a rule none is left.
	if err != nil {
		return fmt.Errorf("%s: %w", s.Command[0], err)
	}
	return nil
}

// lastOutput returns the end of the validator's log. A run without a CCR is not
// archived, so this is all that remains of it.
func (c *Collector) lastOutput() (tail string) {
	const most = 1024
	_ = withBody(c.outputPath(logFile), func(log *io.SectionReader) error {
		start := max(log.Size()-most, 0)
		data, err := io.ReadAll(io.NewSectionReader(log, start, most))
		if _, whole, ok := bytes.Cut(bytes.TrimSpace(data), []byte("\n")); ok && start > 0 {
			data = whole
		}
		tail = string(bytes.TrimSpace(data))
		return err
	})
	return tail
}
