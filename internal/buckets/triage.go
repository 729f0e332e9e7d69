package buckets

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"rpkispool/storage"
)

// MaxFailures is how many writes in a row may fail before a store is given up.
// A full store may well take a probe, and then refuse each archive.
const MaxFailures = 3

// A Triage is every job's policy for giving up. It tells a bad store, at which each further
// piece of work would fail or wait in vain, from a bad day, which must not cost the others.
//
// So no failure counts by itself. After each one the stores are asked, at a place that
// belongs to no day, and only their answer ends a job. It is safe for concurrent use.
type Triage struct {
	From []storage.Bucket // are read; some may be nil
	To   storage.Bucket   // is written, and may be nil

	hasSucceeded atomic.Bool
	failedWrites atomic.Int32 // in a row
}

// Note takes the outcome of a piece of work, whose writes go to dir. It returns why to
// give up the rest, or nil. Leave out work that had nothing to do, and call Answered for it.
func (t *Triage) Note(ctx context.Context, dir string, err error) error {
	switch {
	case err == nil:
		t.Answered()
		t.failedWrites.Store(0)
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, ErrUnwritable):
		return ErrUnwritable
	case errors.Is(err, ErrWrite) && t.To != nil:
		return t.noteFailedWrite(ctx, dir)
	}
	for _, store := range append([]storage.Bucket{t.To}, t.From...) {
		if store == nil {
			continue
		}
		// A store that has served other days may just not show what lies outside them.
		if err := ask(ctx, store); err != nil && (!errors.Is(err, fs.ErrPermission) || !t.hasSucceeded.Load()) {
			return fmt.Errorf("a store is failing: %w", err)
		}
	}
	return nil
}

// Answered notes that the stores have served a piece of work.
func (t *Triage) Answered() { t.hasSucceeded.Store(true) }

func (t *Triage) noteFailedWrite(ctx context.Context, dir string) error {
	if Probe(ctx, t.To, dir+ProbeKey) != nil {
		return CheckWritable(ctx, t.To) // If that passes, only this directory is barred.
	}
	if t.failedWrites.Add(1) >= MaxFailures {
		return fmt.Errorf("%s takes a small file, but has failed %d writes in a row", t.To, MaxFailures)
	}
	return nil
}

// ask fails unless a store can say that something is absent. The name has no dot in
// front, since web servers often refuse such names.
func ask(ctx context.Context, b storage.Bucket) error {
	const nothing = "rpkispool-nothing"
	_, err := b.Stat(ctx, nothing)
	if errors.Is(err, fs.ErrPermission) {
		_, err = b.List(ctx, nothing+"/")
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
