package pipeline

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/scratch"
	"rpkispool/stages"
	"rpkispool/storage"
)

var (
	// ErrNoInput is the error for a day that has no file of its own in the intake.
	ErrNoInput = errors.New("no input")
	// ErrNotEnded is the error for today and the days after it.
	ErrNotEnded = errors.New("the day has not ended in UTC")
)

// A Builder builds days from an intake and publishes them.
type Builder struct {
	From []storage.Bucket
	To   storage.Bucket
	// Staging, if set, holds the claims and staged files in place of To, which then
	// gets each file once. Every Builder of one To needs the same.
	Staging storage.Bucket
	// Options are passed to each build, with its Day and a Scratch of its own.
	// That is made under Options.Scratch, or else under os.TempDir.
	Options stages.Options
	Strict  bool // publish nothing, rather than a day with omissions
	Rebuild bool // replace a day that is published, if nothing of it would be lost
	// Force allows a rebuild that loses something or cannot show that it does not, and a day without a CCR.
	Force bool
	// Wait holds a day back for up to this long after its end, while it would have
	// omissions or a node has not sent its last hour.
	Wait time.Duration
	// Sign, if set, returns SHA256.sig for the content of SHA256.
	Sign func(sums []byte) []byte
	Log  *slog.Logger     // may be nil
	Now  func() time.Time // time.Now if nil
}

// An Outcome is what became of a day, or would.
type Outcome string

// The outcomes.
const (
	Built     Outcome = "built"     // It was built and published.
	Finished  Outcome = "finished"  // It was published from the files of another attempt.
	Unchanged Outcome = "unchanged" // It was published already.
	Foreign   Outcome = "foreign"   // Another tool has published it.
	NoInput   Outcome = "no-input"  // The error is ErrNoInput.
	Waiting   Outcome = "waiting"   // See Builder.Wait.
	Failed    Outcome = "failed"
)

// A Result says what became of a day.
type Result struct {
	Day     time.Time
	Outcome Outcome
	Err     error // set for NoInput, Waiting and Failed
	// Report is the JSON of the day that this call published, or that Strict
	// refused. Omissions counts those in it.
	Report    []byte
	Omissions int
	// Stages has the time spent in each stage that showed progress.
	Stages map[string]time.Duration
}

// A BuildFunc makes a day's archives and report in an empty directory.
type BuildFunc func(ctx context.Context, scratch string) (stages.Result, error)

func (b *Builder) now() time.Time {
	if b.Now == nil {
		return time.Now()
	}
	return b.Now()
}

// Commit is Run for a day that is made in some other way. It calls build only
// if the day needs it, and does not use From.
func (b *Builder) Commit(ctx context.Context, day time.Time, build BuildFunc) Result {
	return b.commit(ctx, day, b.stopwatch(), build)
}

func (b *Builder) commit(ctx context.Context, day time.Time, clock *stopwatch, build BuildFunc) Result {
	res := Result{Day: layout.Day(day), Outcome: Failed}
	res.Err = b.checkEnded(res.Day)
	if res.Err != nil {
		return res
	}
	opts := commit.Options{
		Rebuild: b.Rebuild, Strict: b.Strict, Sign: b.Sign, Staging: b.Staging,
		Scratch: b.Options.Scratch, Progress: clock.progress, Log: orDiscard(b.Log).With("day", date(day)), Now: b.now,
	}
	guarded := func(ctx context.Context, dir string, old *daydir.Verdict) (commit.Edition, error) {
		var made stages.Result
		err := scratch.Within(ctx, dir, b.Options.ScratchSize, func(ctx context.Context) (err error) {
			made, err = b.guard(old, build)(ctx, dir)
			return err
		})
		return commit.Edition(made), err
	}
	var outcome commit.Outcome
	outcome, res.Report, res.Err = commit.Publish(ctx, daydir.Of(b.To, day), opts, guarded)
	res.Outcome = outcomes[outcome]
	res.Stages = clock.stop()
	if res.Err != nil {
		res.Outcome = outcomeOf(res.Err)
	}
	if r, err := report.Parse(res.Report); err == nil {
		res.Omissions = len(r.Omissions)
		logProblems(opts.Log, "doubtful input", r.Warnings)
		logProblems(opts.Log, "left out", r.Omissions)
	}
	return res
}

var outcomes = map[commit.Outcome]Outcome{
	commit.Failed: Failed, commit.Built: Built, commit.Finished: Finished, commit.Unchanged: Unchanged, commit.Foreign: Foreign,
}

func outcomeOf(err error) Outcome {
	switch {
	case errors.Is(err, ErrNoInput):
		return NoInput
	case errors.Is(err, errWaiting):
		return Waiting
	}
	return Failed
}

func logProblems(log *slog.Logger, message string, problems []report.Problem) {
	for _, p := range problems {
		log := log
		if p.Input != "" {
			log = log.With("input", p.Input)
		}
		if p.Member != "" {
			log = log.With("member", p.Member)
		}
		log.Warn(message, "cause", p.Cause)
	}
}

// checkWritable tries the store that a build's files go to first.
func (b *Builder) checkWritable(ctx context.Context) error {
	return buckets.CheckWritable(ctx, cmp.Or(b.Staging, b.To))
}

func (b *Builder) checkEnded(day time.Time) error {
	if b.now().Before(day.AddDate(0, 0, 1)) {
		return ErrNotEnded
	}
	return nil
}

// A stopwatch passes progress on, and learns from it how long each stage took.
type stopwatch struct {
	now  func() time.Time
	next func(stage string, done, total int64)

	mu    sync.Mutex
	stage string
	since time.Time
	spent map[string]time.Duration
}

func (b *Builder) stopwatch() *stopwatch {
	return &stopwatch{now: b.now, next: b.Options.Progress, spent: map[string]time.Duration{}}
}

func (s *stopwatch) progress(stage string, done, total int64) {
	s.enter(stage)
	if s.next != nil {
		s.next(stage, done, total)
	}
}

func (s *stopwatch) enter(stage string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if stage == s.stage {
		return
	}
	now := s.now()
	if s.stage != "" {
		s.spent[s.stage] += now.Sub(s.since)
	}
	s.stage = stage
	s.since = now
}

func (s *stopwatch) stop() map[string]time.Duration {
	s.enter("")
	return s.spent
}
