package buckets

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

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
	if err := Probe(ctx, b, ProbeKey); err != nil {
		return fmt.Errorf("%w: %w", ErrUnwritable, err)
	}
	return nil
}

// Probe writes a small file and removes it, without a condition. Where jobs make a key come
// and go, a store would seem to refuse conditions that hold.
func Probe(ctx context.Context, b storage.Bucket, key string) error {
	isThere := func() bool {
		_, err := b.Stat(ctx, key)
		return err == nil
	}
	// A write-once store keeps the first probe, and refuses each later one.
	if err := b.Replace(ctx, key, Bytes([]byte(ProbeContent))); err != nil && !isThere() {
		return err
	}
	_ = b.Delete(ctx, key)
	return nil
}

// OwnProbeKey returns a key that no other job uses, for a probe of conditional writes.
func OwnProbeKey() string { return ProbeKey + "-" + rand.Text() }

// SweepProbes removes what crashes have left of probes, if a listing shows any.
func SweepProbes(ctx context.Context, b storage.Bucket, listing []storage.Object) {
	for _, o := range listing {
		if strings.HasPrefix(path.Base(o.Key), ProbeKey) {
			_ = b.Delete(ctx, o.Key) // A store that keeps it comes to no harm.
		}
	}
}
