// Package remote makes a storage.Bucket of a provider's requests. It adds what
// the SDKs leave out: resumed reads, a time limit on silence, and conditional
// writes that can tell a rival from their own retry.
package remote

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"rpkispool/storage"
	"rpkispool/storage/internal/span"
)

// A Driver makes one provider's requests, each with its own retries. Its keys
// are whole. Its errors are in plain words, free of secrets, and match
// fs.ErrNotExist only if the key is absent from a bucket that exists.
type Driver interface {
	List(ctx context.Context, prefix string) ([]storage.Object, error)
	Stat(ctx context.Context, key string) (storage.Object, error)
	// Read sends byteRange as the Range header, unless it is empty. Given a
	// version, it should ask for that one.
	Read(ctx context.Context, key, version, byteRange string) (Answer, error)
	Write(ctx context.Context, key string, body *io.SectionReader, c Condition) error
	Delete(ctx context.Context, key string) error
}

// A Condition is what a write expects to find. The zero value is anything.
type Condition struct {
	Absent  bool
	Version string
	// Check tests the condition with a request of its own, for stores that
	// ignore it. A long upload calls it just before its last request.
	Check func(context.Context) error
}

// The errors of a driver that this package acts on.
var (
	ErrCondition = errors.New("the condition of the write does not hold")
	ErrRange     = errors.New("the range lies outside the object")
	ErrBusy      = errors.New("another write to the key is under way")
	ErrUnsure    = errors.New("the store no longer knows the upload")
	ErrCorrupt   = errors.New("the bytes that arrived fail the checksum of the store")
	ErrDenied    = errors.New("access denied: check the credentials and their permissions")
)

// A Bucket can also read ranges.
type Bucket interface {
	storage.Bucket
	storage.RangeReader
}

// New returns the bucket of the keys under prefix. Its name is for messages.
func New(d Driver, name, prefix string) Bucket {
	if prefix = strings.Trim(prefix, "/"); prefix != "" {
		name, prefix = name+"/"+prefix, prefix+"/"
	}
	return &bucket{d, name, prefix}
}

type bucket struct {
	driver       Driver
	name, prefix string
}

func (b *bucket) String() string { return b.name }

// fail names the operation and the object in err.
func (b *bucket) fail(ctx context.Context, op, key string, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return fmt.Errorf("%s %s/%s: %w", op, b.name, key, err)
}

func (b *bucket) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	objects, err := b.driver.List(ctx, b.prefix+prefix)
	if err != nil {
		return nil, b.fail(ctx, "list", prefix, err)
	}
	// Consoles and Hadoop stand for a folder with an empty object.
	objects = slices.DeleteFunc(objects, func(o storage.Object) bool {
		return strings.HasSuffix(o.Key, "/") || o.Size == 0 && strings.HasSuffix(o.Key, "_$folder$")
	})
	for i := range objects {
		objects[i].Key = strings.TrimPrefix(objects[i].Key, b.prefix)
	}
	slices.SortFunc(objects, func(a, b storage.Object) int { return strings.Compare(a.Key, b.Key) })
	return objects, nil
}

func (b *bucket) Stat(ctx context.Context, key string) (storage.Object, error) {
	o, err := b.driver.Stat(ctx, b.prefix+key)
	o.Key = key
	return o, b.fail(ctx, "stat", key, err)
}

func (b *bucket) Delete(ctx context.Context, key string) error {
	if err := b.driver.Delete(ctx, b.prefix+key); !errors.Is(err, fs.ErrNotExist) {
		return b.fail(ctx, "delete", key, err)
	}
	return nil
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

// write returns unmet if the condition does not hold.
func (b *bucket) write(ctx context.Context, key string, body *io.SectionReader, c Condition, unmet error) error {
	c.Check = func(ctx context.Context) error { return b.check(ctx, key, c) }
	for attempt := 1; ; attempt++ {
		err := c.Check(ctx)
		if errors.Is(err, ErrCondition) && attempt == 1 {
			return unmet
		}
		if err == nil {
			err = b.driver.Write(ctx, b.prefix+key, io.NewSectionReader(body, 0, body.Size()), c)
		}
		if errors.Is(err, ErrCondition) || errors.Is(err, ErrUnsure) {
			// If the answer to a request was lost, its retry meets its own write.
			if same, err := b.holds(ctx, key, body); err != nil || same {
				return err
			}
		}
		if errors.Is(err, ErrCondition) {
			return unmet
		}
		if again := errors.Is(err, ErrBusy) || errors.Is(err, ErrUnsure); !again || !Pause(ctx, attempt) {
			return err
		}
	}
}

func (b *bucket) check(ctx context.Context, key string, c Condition) error {
	if !c.Absent && c.Version == "" {
		return nil
	}
	o, err := b.driver.Stat(ctx, b.prefix+key)
	switch absent := errors.Is(err, fs.ErrNotExist); {
	case errors.Is(err, ErrDenied): // a vantage point may only be allowed to write
		return nil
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
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrDenied) {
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
