// Package buckettest fills, reads and disturbs any bucket in a test. Unlike storetest, it
// links no provider's SDK.
package buckettest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync/atomic"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/storage"
	"rpkispool/storage/dir"
)

// Dir returns a directory as a bucket.
func Dir(path string) storage.Bucket { return dir.New(path, dir.Options{Make: true}) }

// Put stores an object, whether or not its key is taken.
func Put(t testing.TB, b storage.Bucket, key, content string) {
	t.Helper()
	if err := b.Replace(context.Background(), key, buckets.Bytes([]byte(content))); err != nil {
		t.Fatal(err)
	}
}

// Get returns an object, which must exist.
func Get(t testing.TB, b storage.Bucket, key string) string {
	t.Helper()
	data, err := buckets.ReadAll(context.Background(), b, key)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// Keys lists the keys under prefix.
func Keys(t testing.TB, b storage.Bucket, prefix string) []string {
	t.Helper()
	objects, err := b.List(context.Background(), prefix)
	if err != nil {
		t.Fatal(err)
	}
	var keys []string
	for _, o := range objects {
		keys = append(keys, o.Key)
	}
	return keys
}

// Contents returns the objects under prefix by key.
func Contents(t testing.TB, b storage.Bucket, prefix string) map[string]string {
	t.Helper()
	contents := map[string]string{}
	for _, key := range Keys(t, b, prefix) {
		contents[key] = Get(t, b, key)
	}
	return contents
}

// A Hook stands in for each call of a bucket, which it makes by calling do. The
// operation is the method's name.
type Hook func(op, key string, do func() error) error

// Hooked returns b with a hook on its calls.
func Hooked(b storage.Bucket, hook Hook) storage.Bucket { return hooked{b, hook} }

type hooked struct {
	storage.Bucket
	hook Hook
}

func (h hooked) List(ctx context.Context, prefix string) (objects []storage.Object, err error) {
	err = h.hook("List", prefix, func() (err error) {
		objects, err = h.Bucket.List(ctx, prefix)
		return err
	})
	return objects, err
}

func (h hooked) Stat(ctx context.Context, key string) (o storage.Object, err error) {
	err = h.hook("Stat", key, func() (err error) {
		o, err = h.Bucket.Stat(ctx, key)
		return err
	})
	return o, err
}

func (h hooked) Open(ctx context.Context, key string) (r io.ReadCloser, err error) {
	err = h.hook("Open", key, func() (err error) {
		r, err = h.Bucket.Open(ctx, key)
		return err
	})
	if err != nil && r != nil {
		_ = r.Close()
	}
	return r, err
}

func (h hooked) OpenRange(ctx context.Context, key string, offset, length int64) (r io.ReadCloser, o storage.Object, err error) {
	err = h.hook("OpenRange", key, func() (err error) {
		r, o, err = h.Bucket.(storage.RangeReader).OpenRange(ctx, key, offset, length)
		return err
	})
	if err != nil && r != nil {
		_ = r.Close()
	}
	return r, o, err
}

func (h hooked) Create(ctx context.Context, key string, body *io.SectionReader) error {
	return h.hook("Create", key, func() error { return h.Bucket.Create(ctx, key, body) })
}

func (h hooked) Replace(ctx context.Context, key string, body *io.SectionReader) error {
	return h.hook("Replace", key, func() error { return h.Bucket.Replace(ctx, key, body) })
}

func (h hooked) Swap(ctx context.Context, old storage.Object, body *io.SectionReader) error {
	return h.hook("Swap", old.Key, func() error { return h.Bucket.Swap(ctx, old, body) })
}

func (h hooked) Delete(ctx context.Context, key string) error {
	return h.hook("Delete", key, func() error { return h.Bucket.Delete(ctx, key) })
}

// WriteOnce returns b as under a retention policy: no object is replaced or removed.
func WriteOnce(b storage.Bucket) storage.Bucket {
	return Hooked(b, func(op, key string, do func() error) error {
		if op == "Replace" || op == "Swap" || op == "Delete" {
			if _, err := b.Stat(context.Background(), key); err == nil {
				return fmt.Errorf("%s is retained: %w", key, fs.ErrPermission)
			}
		}
		return do()
	})
}

// ErrInjected is the error of a call that a test has made fail.
var ErrInjected = errors.New("injected failure")

// IsWrite reports whether an operation changes a bucket.
func IsWrite(op string) bool {
	return op == "Create" || op == "Replace" || op == "Swap" || op == "Delete"
}

// DieAt returns the hook of a process that dies just before it writes key.
func DieAt(key string) Hook {
	var isDead atomic.Bool
	return func(op, k string, do func() error) error {
		if k == key && (op == "Create" || op == "Swap") {
			isDead.Store(true)
		}
		if isDead.Load() {
			return ErrInjected
		}
		return do()
	}
}

// Failing returns b with err as the outcome of each call for which fails holds.
func Failing(b storage.Bucket, err error, fails func(op, key string) bool) storage.Bucket {
	return Hooked(b, func(op, key string, do func() error) error {
		if fails(op, key) {
			return err
		}
		return do()
	})
}
