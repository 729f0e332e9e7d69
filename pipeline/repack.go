package pipeline

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/daydir"
	"rpkispool/stages"
	"rpkispool/storage"
)

// ErrInPlace is Repack's error for a source that is also the destination.
var ErrInPlace = errors.New("a day is repacked to another place, never over itself")

// Repack is Run for a day that is published, by any tool, in the mirror or flat
// folder from. It does not use From. See stages.Repack for what is kept.
func (b *Builder) Repack(ctx context.Context, from storage.Bucket, day time.Time) Result {
	opts, clock := b.Options, b.stopwatch()
	opts.Day = layout.Day(day)
	opts.Progress = clock.progress
	source := daydir.Of(from, opts.Day)
	if err := checkApart(ctx, source, daydir.Of(b.To, opts.Day)); err != nil {
		return Result{Day: opts.Day, Outcome: Failed, Err: err}
	}
	return b.commit(ctx, day, clock, func(ctx context.Context, scratch string) (stages.Result, error) {
		old, err := openForRepack(ctx, source)
		if err != nil {
			return stages.Result{}, err
		}
		inputs, listed, err := repackInputs(ctx, source, old)
		if err != nil {
			return stages.Result{}, err
		}
		if err := b.checkWritable(ctx); err != nil {
			return stages.Result{}, err
		}
		orDiscard(b.Log).Info("repacking", "day", date(day), "from", old.URL(""))
		opts.Scratch = scratch
		made, err := stages.Repack(ctx, inputs, opts)
		if err != nil {
			return stages.Result{}, err
		}
		return made, checkListed(old, made.Report, listed)
	})
}

// checkApart looks at the rpkispool itself, since a directory has many paths,
// and two servers may have buckets of one name.
func checkApart(ctx context.Context, s, other daydir.Dir) error {
	dir, err := os.Stat(s.URL(""))
	otherDir, otherErr := os.Stat(other.URL(""))
	if sameDir := err == nil && otherErr == nil && os.SameFile(dir, otherDir); !sameDir && s.URL("") != other.URL("") {
		return nil
	}
	name := layout.ArchiveName(s.Day, layout.Rpkispool)
	ours, ok, err := s.Stat(ctx, name)
	if !ok {
		return err
	}
	theirs, ok, err := other.Stat(ctx, name)
	if ok && ours.Version == theirs.Version && ours.ModTime.Equal(theirs.ModTime) {
		return ErrInPlace
	}
	return err
}

func openForRepack(ctx context.Context, s daydir.Dir) (reading.Day, error) {
	day, err := reading.OpenDay(ctx, s.Bucket, s.Day)
	if err == nil {
		err = day.Need(layout.Rpkispool)
	}
	if errors.Is(err, reading.ErrAbsent) {
		err = fmt.Errorf("%w: %w", ErrNoInput, err)
	}
	return day, err
}

// repackInputs returns the archives, and the hashes that SHA256 lists, if any.
// Their keys are a mirror's, so that a flat folder gives the same report.
func repackInputs(ctx context.Context, s daydir.Dir, day reading.Day) (inputs []stages.Input, listed map[string]string, err error) {
	list, err := day.SideFile(ctx, layout.SumsName)
	if err != nil {
		return nil, nil, err
	}
	for _, a := range day.Archives {
		if a.Lost != nil {
			return nil, nil, a.Lost
		}
		inputs = append(inputs, stages.Input{Key: s.Key(a.Name), Size: max(a.Size, 0), Open: a.Open})
	}
	return inputs, sums.Parse(list), nil
}

// checkListed holds the inputs in a report against the hashes that SHA256 lists.
func checkListed(day reading.Day, reportFile []byte, listed map[string]string) error {
	r, err := report.Parse(reportFile)
	for _, in := range r.Inputs {
		if name := path.Base(in.Key); listed[name] != "" && listed[name] != in.SHA256 {
			return fmt.Errorf("%s %w", day.URL(name), commit.ErrMismatch)
		}
	}
	return err
}
