package pipeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/reading/daydir"
	"rpkispool/stages"
)

var (
	errWaiting = errors.New("waiting")
	errNoCCR   = errors.New("nothing was published, since the day has no CCR and readers would stall on it; --force publishes it")
)

// Run builds a day from the intake and publishes it, unless it is published. If
// the result has no omissions, the archives hold all of the day's input and all
// that its CCRs reach.
func (b *Builder) Run(ctx context.Context, day time.Time) Result {
	opts, clock := b.Options, b.stopwatch()
	opts.Day = layout.Day(day)
	opts.Progress = clock.progress
	return b.commit(ctx, day, clock, func(ctx context.Context, scratch string) (stages.Result, error) {
		in, passedOver, err := b.intake(ctx, opts.Day)
		if err != nil {
			return stages.Result{}, err
		}
		if err := b.checkWritable(ctx); err != nil {
			return stages.Result{}, err
		}
		log := orDiscard(b.Log).With("day", date(day))
		log.Info("building", "inputs", len(in.inputs), "bytes", in.size())
		opts.Scratch = scratch
		made, err := stages.Build(ctx, in.inputs, opts)
		if err != nil {
			return made, err
		}
		r, err := report.Parse(made.Report)
		if err != nil {
			return made, err
		}
		r.Omissions = append(r.Omissions, passedOver...)
		if err := b.accept(opts.Day, r); err != nil {
			logProblems(log, "would be left out", r.Omissions)
			return made, err
		}
		made.Report, err = r.Marshal()
		return made, err
	})
}

// accept says why a day that is built is not to be published, or returns nil.
func (b *Builder) accept(day time.Time, r report.Report) error {
	switch {
	case len(r.Omissions) > 0 && b.mayWait(day):
		return b.waitFor(day, "it would have "+english.Plural(len(r.Omissions), "omission", ""))
	case !r.HasCCR() && !b.Force:
		return errNoCCR
	}
	return nil
}

func (b *Builder) mayWait(day time.Time) bool { return day.After(LastDue(b.now(), b.Wait)) }

func (b *Builder) waitFor(day time.Time, why string) error {
	return fmt.Errorf("%w until %s at the latest: %s", errWaiting, day.AddDate(0, 0, 1).Add(b.Wait).Format(time.RFC3339), why)
}

// intake lists a day's input, and the files that only look like it. It fails if
// the listing shows that the day is not to be built now.
func (b *Builder) intake(ctx context.Context, day time.Time) (in intake, passedOver []report.Problem, err error) {
	log := orDiscard(b.Log).With("day", date(day))
	in, err = readIntake(ctx, b.From, day)
	if err == nil {
		passedOver, err = in.passedOver(ctx, b.From, log)
	}
	if err != nil {
		return in, nil, err
	}
	err = b.checkListing(in, len(passedOver))
	if err != nil {
		logProblems(log, "would be left out", passedOver)
		return in, nil, err
	}
	return in, passedOver, nil
}

func (b *Builder) checkListing(in intake, passedOver int) error {
	var places []string
	for _, from := range b.From {
		places = append(places, daydir.Of(from, in.day).URL(""))
	}
	looked := fmt.Sprintf("looked for %sTHH-NODE.tar[.zst] and snapshots in %s", in.day.Format("20060102"), strings.Join(places, " and "))
	mayWait := b.mayWait(in.day)
	switch {
	case len(in.own) == 0 && passedOver > 0:
		return fmt.Errorf("all that looks like the day's input is misnamed or misplaced: %s", looked)
	case len(in.own) == 0:
		return fmt.Errorf("%w: %s", ErrNoInput, looked)
	case mayWait && len(in.awaited()) > 0:
		return b.waitFor(in.day, "the last hour has not come from "+english.WordSeries(in.awaited(), "and"))
	case mayWait && !slices.ContainsFunc(in.own, func(name layout.Input) bool { return name.Snapshot }):
		return b.waitFor(in.day, "no snapshot has come")
	case mayWait && !in.hasHours():
		return b.waitFor(in.day, "no hour has come")
	case mayWait && passedOver > 0:
		return b.waitFor(in.day, english.Plural(passedOver, "file", "")+" would be left out")
	case !in.hasHours() && !b.Force:
		return errNoCCR
	}
	return nil
}
