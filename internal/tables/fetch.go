package tables

import (
	"context"
	"errors"
	"fmt"
	"io"

	"rpkispool/internal/buckets"
	"rpkispool/internal/limits"
	"rpkispool/storage"
)

// MaxSize is the most bytes that a table may have, both to be written and to be read whole.
// The largest of a real day has a sixteenth of that.
const MaxSize = 1 << 30

var errTooLarge = fmt.Errorf("it is over %d MiB, which is the limit for a table", MaxSize>>20)

// readWhole returns a table's file, and charges it to memory.
func readWhole(ctx context.Context, b storage.Bucket, key string, memory *limits.Budget) ([]byte, error) {
	r, err := b.Open(ctx, key)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data, err := io.ReadAll(io.LimitReader(r, min(MaxSize, memory.Left())+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) > MaxSize:
		return nil, errTooLarge
	}
	return data, memory.Hold(len(data))
}

// fetcher reads ranges of one version of an object.
func fetcher(ctx context.Context, b storage.Bucket, key string, memory *limits.Budget) Fetch {
	f := &rangeFetcher{bucket: b, key: key, maxWhole: max(memory.Left(), buckets.MaxSmall)}
	return func(offset, length int64) ([]byte, int64, error) {
		data, size, err := f.fetch(ctx, offset, length)
		if err != nil {
			return nil, 0, fetchError{err}
		}
		return data, size, nil
	}
}

// A rangeFetcher is an object of which some ranges have been read.
type rangeFetcher struct {
	bucket storage.Bucket
	key    string
	first  *storage.Object // what the first answer said
	// A store without ranges is read once, into whole. That may take maxWhole bytes, even
	// if only the footer is wanted.
	whole    []byte
	maxWhole int64
}

func (f *rangeFetcher) fetch(ctx context.Context, offset, length int64) (data []byte, size int64, err error) {
	if f.whole != nil {
		return InMemory(f.whole)(offset, length)
	}
	body, o, err := openRange(ctx, f.bucket, f.key, offset, length)
	if errors.Is(err, errNoRanges) {
		f.whole, err = readWhole(ctx, f.bucket, f.key, limits.NewBudget(f.maxWhole))
		if err != nil {
			return nil, 0, err
		}
		return InMemory(f.whole)(offset, length)
	}
	if err != nil {
		return nil, 0, err
	}
	defer body.Close()
	if f.first == nil {
		f.first = &o
	}
	if o.Version != f.first.Version || o.Size >= 0 && o.Size != f.first.Size {
		return nil, 0, storage.ErrChanged
	}
	if f.first.Size < 0 {
		return nil, 0, errors.New("the server does not tell its size")
	}
	data = make([]byte, min(length, f.first.Size))
	_, err = io.ReadFull(body, data)
	return data, f.first.Size, err
}

var errNoRanges = errors.New("the store serves no ranges")

// openRange fails with errNoRanges, and downloads nothing, if the range can be had only
// with all that comes before it.
func openRange(
	ctx context.Context, b storage.Bucket, key string, offset, length int64,
) (io.ReadCloser, storage.Object, error) {
	ranges, ok := b.(storage.RangeReader)
	if !ok {
		return nil, storage.Object{}, errNoRanges
	}
	body, o, err := ranges.OpenRange(ctx, key, offset, length)
	if err == nil && buckets.IgnoresRange(body) && o.Size > max(length, firstFetch) {
		_ = body.Close()
		return nil, o, errNoRanges
	}
	return body, o, err
}
