package buckets

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"rpkispool/storage"
)

// ProbeKey is the file that tries what a store allows. The next probe removes what a
// crash has left of it.
const ProbeKey = ".rpkispool-probe"

// ProbeContent is what that file holds.
const ProbeContent = "rpkispool probe, version 1\n"

var (
	// ErrWrite is in the error of a write that a store has failed.
	ErrWrite = errors.New("a write has failed")
	// ErrUnwritable is in the error of CheckWritable.
	ErrUnwritable = errors.New("the store cannot be written to")
)

type writeError struct{ error }

func (e writeError) Unwrap() []error { return []error{e.error, ErrWrite} }

// OfWrite adds ErrWrite to the error of a write, unless that has only lost a race.
func OfWrite(err error) error {
	if err == nil || errors.Is(err, fs.ErrExist) || errors.Is(err, storage.ErrChanged) {
		return err
	}
	return writeError{err}
}

// CheckWritable finds out with a small file that a store takes writes, before
// anything costly is made for it. In a store that allows no delete, the file stays.
func CheckWritable(ctx context.Context, b storage.Bucket) error {
	err := b.Create(ctx, ProbeKey, Bytes([]byte(ProbeContent)))
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w: %w", ErrUnwritable, err)
	}
	_ = b.Delete(ctx, ProbeKey)
	return nil
}

// SweepProbe removes what a crash has left of a probe, if a listing shows that.
func SweepProbe(ctx context.Context, b storage.Bucket, listing []storage.Object) {
	if slices.ContainsFunc(listing, func(o storage.Object) bool { return o.Key == ProbeKey }) {
		_ = b.Delete(ctx, ProbeKey) // A store that keeps it comes to no harm.
	}
}

// MaxFailures is how many pieces of work in a row may fail before a store is given up.
// A full store may well take a probe, and then refuse each archive.
const MaxFailures = 3

// A Streak counts the pieces of work in a row that a store has failed.
type Streak struct{ failures int }

// Note takes the outcome of work that had something to write, and reports whether to give up.
func (s *Streak) Note(err error) (giveUp bool) {
	switch {
	case err == nil:
		s.failures = 0
	case errors.Is(err, ErrUnwritable):
		s.failures = MaxFailures
	case errors.Is(err, ErrWrite):
		s.failures++
	}
	return s.failures >= MaxFailures
}
