package remote

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"path"
	"sync"
	"sync/atomic"

	"rpkispool/storage"
	"rpkispool/storage/internal/span"
)

// A Condition is what a write expects to find. The zero value is anything.
type Condition struct {
	Absent  bool
	Version string
	// Check tests the condition with a request of its own, for stores that
	// ignore it. A long upload calls it just before its last request.
	Check func(context.Context) error
}

// CacheControl is that of every object. A rebuild replaces any file under its
// name, so a cache may keep it but must ask whether it has changed.
const CacheControl = "no-cache"

// ContentType returns the type of a key, and whether it is bulk data: not a small
// or short-lived file, which a cold storage class would make dear.
func ContentType(key string) (contentType string, bulk bool) {
	switch path.Ext(key) {
	case ".zst":
		return "application/zstd", true
	case ".gz":
		return "application/gzip", true
	case ".tar":
		return "application/x-tar", true
	case ".parquet":
		return "application/vnd.apache.parquet", true
	case ".json":
		return "application/json", false
	case ".html":
		return "text/html; charset=utf-8", false
	case "", ".sig":
		return "text/plain; charset=utf-8", false
	}
	return "application/octet-stream", false
}

func (b *bucket) Create(ctx context.Context, key string, body *io.SectionReader) error {
	return b.fail(ctx, "write", key, b.write(ctx, key, body, Condition{Absent: true}, fs.ErrExist))
}

func (b *bucket) Replace(ctx context.Context, key string, body *io.SectionReader) error {
	return b.fail(ctx, "write", key, b.write(ctx, key, body, Condition{}, ErrCondition))
}

func (b *bucket) Swap(ctx context.Context, old storage.Object, body *io.SectionReader) error {
	if old.Version == "" {
		return b.fail(ctx, "write", old.Key, errors.New("the store gave the object no version"))
	}
	return b.fail(ctx, "write", old.Key, b.write(ctx, old.Key, body, Condition{Version: old.Version}, storage.ErrChanged))
}

// maxRefusals is how often a store must refuse a condition that is seen to hold,
// before that is taken for its habit and not for a rival that came and went.
const maxRefusals = 3

var errConditionRefused = errors.New("the store refuses a write whose condition holds")

// refusedConditions has the kinds of condition that a store refuses even when they hold.
// Ceph does that to each If-Match in a versioned bucket.
type refusedConditions struct {
	absent, version atomic.Bool
	warning         sync.Once
}

func (r *refusedConditions) of(c Condition) *atomic.Bool {
	if c.Absent {
		return &r.absent
	}
	return &r.version
}

// write returns unmet if the condition does not hold.
func (b *bucket) write(ctx context.Context, key string, body *io.SectionReader, c Condition, unmet error) error {
	c.Check = func(ctx context.Context) error {
		// A vantage point may only be allowed to write.
		if err := b.check(ctx, key, c); !errors.Is(err, fs.ErrPermission) {
			return err
		}
		return nil
	}
	refusals := 0
	for attempt := 1; ; attempt++ {
		err := c.Check(ctx)
		if errors.Is(err, ErrCondition) && attempt == 1 {
			return unmet
		}
		if err == nil {
			err = b.send(ctx, key, body, c, refusals == maxRefusals)
		}
		if errors.Is(err, ErrCondition) || errors.Is(err, ErrUnsure) {
			// If the answer to a request was lost, its retry meets its own write.
			if same, err := b.holds(ctx, key, body); err != nil || same {
				return err
			}
		}
		switch {
		case errors.Is(err, ErrCondition):
			return unmet
		case errors.Is(err, errConditionRefused) && refusals < maxRefusals:
			refusals++
		case !errors.Is(err, ErrBusy) && !errors.Is(err, ErrUnsure), attempt-refusals == Attempts:
			return err
		}
		if !sleep(ctx, backoff(attempt)) {
			return err
		}
	}
}

// send makes one try. It leaves out the condition if it is told to, and from then on if
// the store has taken the write that way.
func (b *bucket) send(ctx context.Context, key string, body *io.SectionReader, c Condition, withoutCondition bool) error {
	whole := io.NewSectionReader(body, 0, body.Size())
	if !withoutCondition && !b.refused.of(c).Load() {
		return b.judge(ctx, key, c, b.driver.Write(ctx, b.prefix+key, whole, c))
	}
	if err := b.driver.Write(ctx, b.prefix+key, whole, Condition{Check: c.Check}); err != nil {
		return err
	}
	b.refused.of(c).Store(true)
	b.refused.warning.Do(func() {
		b.patience.log.Warn("the store refuses conditions that hold, so such a write now only looks first; " +
			"of two writers at the same moment, one can overwrite the other")
	})
	return nil
}

// judge holds the refusal of a conditional write against the key as it is now.
func (b *bucket) judge(ctx context.Context, key string, c Condition, err error) error {
	isConditional := c.Absent || c.Version != ""
	switch {
	case isConditional && errors.Is(err, errors.ErrUnsupported):
		return errConditionRefused
	case isConditional && errors.Is(err, ErrCondition):
		switch now := b.check(ctx, key, c); {
		case now == nil:
			return errConditionRefused
		case !errors.Is(now, fs.ErrPermission):
			return now
		}
	case errors.Is(err, fs.ErrPermission) && c.Absent && errors.Is(b.check(ctx, key, c), ErrCondition):
		return ErrCondition // A write-once store may name its policy first.
	}
	return err
}

func (b *bucket) check(ctx context.Context, key string, c Condition) error {
	if !c.Absent && c.Version == "" {
		return nil
	}
	o, err := b.driver.Stat(ctx, b.prefix+key)
	switch absent := errors.Is(err, fs.ErrNotExist); {
	case err != nil && !absent:
		return err
	case absent != c.Absent || o.Version != c.Version:
		return ErrCondition
	}
	return nil
}

// holds reports whether the object can be seen to have the bytes of body.
func (b *bucket) holds(ctx context.Context, key string, body *io.SectionReader) (bool, error) {
	r, err := b.open(ctx, key, span.Whole)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer func() { _ = r.Close() }()
	if r.object.Size != body.Size() {
		return false, nil
	}
	theirs, ours := sha256.New(), sha256.New()
	if _, err := io.Copy(theirs, r); err != nil {
		return false, err
	}
	_, err = io.Copy(ours, io.NewSectionReader(body, 0, body.Size()))
	return bytes.Equal(theirs.Sum(nil), ours.Sum(nil)), err
}
