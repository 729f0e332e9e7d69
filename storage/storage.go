// Package storage is a small interface on keys and bytes, with a subpackage
// for each provider. It knows nothing of the RPKISPOOL format.
package storage

import (
	"context"
	"errors"
	"io"
	"time"
)

var (
	// ErrNoBucket says that the bucket or directory itself is absent. That is
	// an outage or a typo, so it is never fs.ErrNotExist.
	ErrNoBucket = errors.New("no such bucket or directory")

	// ErrChanged says that an object is no longer at the version in use.
	ErrChanged = errors.New("the object was replaced or removed meanwhile")
)

// A Bucket is a set of objects under one URL. Keys are relative to that URL
// and separated by slashes. Its methods are safe for concurrent use. What the
// store forbids fails with fs.ErrPermission, and what it cannot do with
// errors.ErrUnsupported.
type Bucket interface {
	// List returns the objects whose keys start with prefix, sorted by key.
	// The prefix is empty or ends in a slash.
	List(ctx context.Context, prefix string) ([]Object, error)

	// Stat describes one object. The error for an absent key is fs.ErrNotExist.
	Stat(ctx context.Context, key string) (Object, error)

	// Open reads one version of an object to its end, or fails. The error for
	// an absent key is fs.ErrNotExist.
	Open(ctx context.Context, key string) (io.ReadCloser, error)

	// Create stores body under a key that is absent. No reader sees part of it,
	// and it is durable on return. The error for a taken key is fs.ErrExist.
	Create(ctx context.Context, key string, body *io.SectionReader) error

	// Replace is Create for a key that may be taken.
	Replace(ctx context.Context, key string, body *io.SectionReader) error

	// Swap is Replace for an object that is still as Stat described it in old.
	// The error for any other is ErrChanged.
	Swap(ctx context.Context, old Object, body *io.SectionReader) error

	// Delete removes an object. An absent key is no error.
	Delete(ctx context.Context, key string) error

	// String returns the bucket's URL, without secrets.
	String() string
}

// A RangeReader reads part of an object. The buckets of every subpackage are one.
type RangeReader interface {
	// OpenRange reads up to length bytes from offset, of one version. A negative
	// length means all the rest. A negative offset means the last -offset bytes,
	// and length is then ignored. The Object gives the version, and the whole size
	// unless a web server does not tell it.
	// The error for an absent key is fs.ErrNotExist.
	OpenRange(ctx context.Context, key string, offset, length int64) (io.ReadCloser, Object, error)
}

// An Object describes what is stored under a key.
type Object struct {
	Key     string
	Size    int64 // -1 where a web server does not say, as in its listings
	ModTime time.Time
	// Version is opaque. It changes when the object's bytes do.
	Version string
}
