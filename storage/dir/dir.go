// Package dir keeps a bucket in a local directory. It follows symbolic links.
// What it writes is world-readable, whatever the umask.
package dir

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"rpkispool/internal/buckets"
	"rpkispool/internal/meter"
	"rpkispool/storage"
	"rpkispool/storage/internal/span"
)

// Options are the settings of a directory.
type Options struct {
	// Make lets the directory be absent: it then reads as empty, and the first
	// write makes it. Without Make, each call fails with storage.ErrNoBucket.
	Make bool
}

// New returns the bucket at root. It does not touch the disk.
func New(root string, opts Options) storage.Bucket {
	return &bucket{root: filepath.Clean(root), make: opts.Make}
}

type bucket struct {
	root string
	make bool
}

func (b *bucket) String() string { return b.root }

// path checks what every call needs, and returns the file name of key.
func (b *bucket) path(ctx context.Context, key string) (string, error) {
	if err := ctx.Err(); err != nil {
		return "", err
	}
	name := filepath.Join(b.root, key)
	if !filepath.IsLocal(key) || filepath.Clean(key) != key {
		return "", fmt.Errorf("%s: key %q is not a clean relative path", b.root, key)
	}
	info, err := os.Stat(b.root)
	switch {
	case errors.Is(err, fs.ErrNotExist) && b.make:
		return name, nil
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("%s: %w", b.root, storage.ErrNoBucket)
	case err == nil && !info.IsDir():
		return "", fmt.Errorf("%s is a file: %w", b.root, storage.ErrNoBucket)
	}
	return name, err
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

func describe(key string, info fs.FileInfo) storage.Object {
	o := storage.Object{Key: key, Size: info.Size(), ModTime: info.ModTime()}
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		o.Version = fmt.Sprintf("%d-%d-%d", st.Ino, o.Size, o.ModTime.UnixNano())
	}
	return o
}

func (b *bucket) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	key := "."
	if prefix != "" {
		key = strings.TrimSuffix(prefix, "/")
	}
	if _, err := b.path(ctx, key); err != nil {
		return nil, err
	}
	var partial buckets.PartialListing
	objects, err := b.walk(ctx, nil, prefix, nil, &partial)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(objects, func(a, b storage.Object) int { return strings.Compare(a.Key, b.Key) })
	return partial.Result(objects)
}

// walk appends the files under prefix. It knows the directories above, so that
// a link to one of them is not followed for ever.
func (b *bucket) walk(
	ctx context.Context, objects []storage.Object, prefix string, above []fs.FileInfo, partial *buckets.PartialListing,
) ([]storage.Object, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	name := filepath.Join(b.root, prefix)
	self, err := os.Stat(name)
	if err == nil && slices.ContainsFunc(above, func(a fs.FileInfo) bool { return os.SameFile(a, self) }) {
		return objects, nil
	}
	entries, err := os.ReadDir(name)
	// Another program's private directory, such as rsync's .~tmp~, is no reason to
	// fail a listing that did not ask for it.
	base := filepath.Base(prefix)
	foreign := func(err error) bool {
		return errors.Is(err, fs.ErrPermission) && len(above) > 0 && (base[0] == '.' || base == "lost+found")
	}
	if absent(err) || foreign(err) {
		return objects, nil
	}
	if errors.Is(err, fs.ErrPermission) && len(above) > 0 {
		partial.Refuse(prefix, err)
		return objects, nil
	}
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		key := prefix + e.Name()
		info, err := os.Stat(filepath.Join(name, e.Name()))
		switch {
		case strings.HasPrefix(e.Name(), tempPrefix):
		case err != nil && e.Type()&fs.ModeSymlink != 0:
			// Listed, so that whoever needs it fails to open it and says so.
			objects = append(objects, storage.Object{Key: key})
		case absent(err), foreign(err):
		case err != nil:
			return nil, err
		case info.IsDir():
			objects, err = b.walk(ctx, objects, key+"/", append(above, self), partial)
			if err != nil {
				return nil, err
			}
		case info.Mode().IsRegular():
			objects = append(objects, describe(key, info))
		}
	}
	return objects, nil
}

func (b *bucket) Stat(ctx context.Context, key string) (storage.Object, error) {
	name, err := b.path(ctx, key)
	if err != nil {
		return storage.Object{}, err
	}
	info, err := os.Stat(name)
	if absent(err) || err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "stat", Path: name, Err: fs.ErrNotExist}
	}
	if err != nil {
		return storage.Object{}, err
	}
	return describe(key, info), nil
}

func (b *bucket) Open(ctx context.Context, key string) (io.ReadCloser, error) {
	f, err := b.open(ctx, key)
	if err != nil {
		return nil, err
	}
	return readCloser{meter.Stoppable(ctx, f), f}, nil
}

func (b *bucket) OpenRange(ctx context.Context, key string, offset, length int64) (io.ReadCloser, storage.Object, error) {
	f, err := b.open(ctx, key)
	if err != nil {
		return nil, storage.Object{}, err
	}
	info, err := f.Stat()
	if err != nil {
		_ = f.Close()
		return nil, storage.Object{}, err
	}
	start, end := span.Span{Offset: offset, Length: length}.Within(info.Size())
	return readCloser{meter.Stoppable(ctx, io.NewSectionReader(f, start, end-start)), f}, describe(key, info), nil
}

func (b *bucket) open(ctx context.Context, key string) (*os.File, error) {
	// Opening a named pipe would block.
	if _, err := b.Stat(ctx, key); err != nil {
		return nil, err
	}
	return os.Open(filepath.Join(b.root, key))
}

type readCloser struct {
	io.Reader
	io.Closer
}
