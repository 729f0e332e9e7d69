// Package remote makes a storage.Bucket of a provider's requests. It adds what
// the SDKs leave out: resumed reads, a time limit on silence, patience with an
// outage, and conditional writes that can tell a rival from their own retry.
package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"rpkispool/storage"
)

// A Driver makes one provider's requests, each with its own retries. Its keys
// are whole. Its errors are in plain words, free of secrets, and match
// fs.ErrNotExist only if the key is absent from a bucket that exists.
type Driver interface {
	List(ctx context.Context, prefix string) ([]storage.Object, error)
	Stat(ctx context.Context, key string) (storage.Object, error)
	// Read sends byteRange as the Range header, unless it is empty. Given a
	// version, it may ask for that one.
	Read(ctx context.Context, key, version, byteRange string) (Answer, error)
	Write(ctx context.Context, key string, body *io.SectionReader, c Condition) error
	Delete(ctx context.Context, key string) error
}

// A Bucket can also read ranges.
type Bucket interface {
	storage.Bucket
	storage.RangeReader
}

// New returns the bucket of the keys under prefix. Its name is for messages.
func New(d Driver, patience *Patience, name, prefix string) Bucket {
	prefix = strings.Trim(prefix, "/")
	if prefix != "" {
		name += "/" + prefix
		prefix += "/"
	}
	return &bucket{driver: d, patience: patience, name: name, prefix: prefix}
}

type bucket struct {
	driver       Driver
	patience     *Patience
	name, prefix string
	refused      refusedConditions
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
