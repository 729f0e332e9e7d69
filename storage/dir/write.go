package dir

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"rpkispool/internal/meter"
	"rpkispool/internal/scratch/flock"
	"rpkispool/storage"
)

// tempPrefix starts the name of a file until it is whole. Sweep, or the next write
// to a directory, removes those that a killed process left there.
const tempPrefix = ".rpkispool-tmp-"

func (b *bucket) Create(ctx context.Context, key string, body *io.SectionReader) error {
	return b.write(ctx, key, body, renameNew)
}

func (b *bucket) Replace(ctx context.Context, key string, body *io.SectionReader) error {
	return b.write(ctx, key, body, os.Rename)
}

func (b *bucket) Swap(ctx context.Context, old storage.Object, body *io.SectionReader) error {
	return b.write(ctx, old.Key, body, func(temp, name string) error {
		info, err := os.Stat(name)
		if absent(err) || err == nil && describe(old.Key, info).Version != old.Version {
			return storage.ErrChanged
		}
		if err != nil {
			return err
		}
		return os.Rename(temp, name)
	})
}

// write syncs body to a temporary file, has rename give it its name, and syncs
// the directory.
func (b *bucket) write(ctx context.Context, key string, body *io.SectionReader, rename func(temp, name string) error) error {
	name, err := b.path(ctx, key)
	if err != nil {
		return err
	}
	dir := filepath.Dir(name)
	if err := makeDir(ctx, dir); err != nil {
		return fmt.Errorf("write %s: %w", name, err)
	}
	f, err := flock.TempFile(dir, tempPrefix)
	if err != nil {
		return fmt.Errorf("write %s: %w", name, cause(err))
	}
	defer func() {
		_ = os.Remove(f.Name())
		_ = f.Close() // Sync has reported any error.
	}()
	err = fill(ctx, f, body)
	if err == nil {
		err = change(ctx, dir, func() error { return rename(f.Name(), name) })
	}
	if err != nil {
		return fmt.Errorf("write %s: %w", name, cause(err))
	}
	return nil
}

// cause drops the temporary file's name from an error.
func cause(err error) error {
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok && e.Op != "read" {
		return e.Err
	}
	return err
}

func fill(ctx context.Context, f *os.File, body *io.SectionReader) error {
	buf := make([]byte, min(body.Size()+1, 1<<20))
	n, err := io.CopyBuffer(struct{ io.Writer }{f}, meter.Stoppable(ctx, io.NewSectionReader(body, 0, body.Size())), buf)
	if err != nil {
		return err
	}
	if n != body.Size() {
		return io.ErrUnexpectedEOF
	}
	if err := f.Chmod(0o644); err != nil {
		return err
	}
	return f.Sync()
}

// change runs do under the directory's lock, and makes its result durable.
func change(ctx context.Context, dir string, do func() error) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer func() { _ = d.Close() }()
	if err := flock.Lock(ctx, d); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return d.Sync()
}

// makeDir is a durable os.MkdirAll that ignores the umask.
func makeDir(ctx context.Context, dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDir(ctx, filepath.Dir(dir)); err != nil {
		return err
	}
	return change(ctx, filepath.Dir(dir), func() error {
		err := os.Mkdir(dir, 0o755)
		if errors.Is(err, fs.ErrExist) {
			return nil
		}
		if err != nil {
			return err
		}
		info, err := os.Stat(dir)
		if err != nil {
			return err
		}
		return os.Chmod(dir, info.Mode()|0o755)
	})
}

// linkNew names a file unless the name is taken, atomically even on NFS.
func linkNew(temp, name string) error {
	err := os.Link(temp, name)
	if err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// Without hard links, the directory's lock is the only guard.
	if _, err := os.Lstat(name); err == nil {
		return fs.ErrExist
	} else if !absent(err) {
		return err
	}
	return os.Rename(temp, name)
}

// Sweep is for a directory, such as "2026/03/01/", that no write may come to again.
func (b *bucket) Sweep(dir string) { flock.Sweep(filepath.Join(b.root, dir), tempPrefix) }

func (b *bucket) Delete(ctx context.Context, key string) error {
	name, err := b.path(ctx, key)
	if err != nil {
		return err
	}
	b.Sweep(filepath.Dir(key))
	if err := change(ctx, filepath.Dir(name), func() error { return os.Remove(name) }); !absent(err) {
		return err
	}
	return nil
}
