package commit

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// errRefused says that a store does not take the writes that replace a day.
var errRefused = errors.New("the day is left as it is, since the store does not let its files be replaced")

// A rehearsal tries each kind of write that replacing a day takes, where failing
// does no harm. Without it, a store that is write-once
// would show that only after the report is withdrawn.
type rehearsal struct {
	dir    daydir.Dir
	passed bool
}

// run makes its writes only until they have passed once. The first two leave
// nothing in a store that keeps whatever it is given.
func (r *rehearsal) run(ctx context.Context) error {
	if r.passed {
		return nil
	}
	b := r.dir.Bucket
	own := buckets.OwnProbeKey()
	removeShared := func() error { return b.Delete(ctx, buckets.ProbeKey) }
	rewriteSums := func() error { return rewrite(ctx, b, r.dir.Key(layout.SumsName)) }
	create := func() error { return b.Create(ctx, own, buckets.Bytes([]byte(buckets.ProbeContent))) }
	replace := func() error { return rewrite(ctx, b, own) }
	remove := func() error { return b.Delete(ctx, own) }
	defer func() {
		if !r.passed {
			_ = remove() // What stays does no harm.
		}
	}()
	for _, write := range []func() error{removeShared, rewriteSums, create, replace, remove, create, remove} {
		switch err := write(); {
		case errors.Is(err, fs.ErrPermission), errors.Is(err, errors.ErrUnsupported):
			return fmt.Errorf("%w: %w", errRefused, err)
		case errors.Is(err, fs.ErrExist), errors.Is(err, fs.ErrNotExist), errors.Is(err, storage.ErrChanged):
			// Another process has just written SHA256 or swept the probe, or the day has no SHA256.
		case err != nil:
			return err
		}
	}
	r.passed = true
	return nil
}

// rewrite replaces a small file with itself.
func rewrite(ctx context.Context, b storage.Bucket, key string) error {
	old, err := b.Stat(ctx, key)
	if err != nil {
		return err
	}
	data, err := buckets.ReadAll(ctx, b, key)
	if err != nil {
		return err
	}
	return b.Swap(ctx, old, buckets.Bytes(data))
}
