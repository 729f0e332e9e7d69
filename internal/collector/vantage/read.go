package vantage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
)

// ErrCacheChanged is in the error of a capture that found the cache at odds with the CCR.
var ErrCacheChanged = errors.New("the cache has changed since the CCR was written; capture between the validator's runs")

var errIrregular = errors.New("it is not a regular file")

// openFlags keep a FIFO from blocking the open.
const openFlags = os.O_RDONLY | syscall.O_NONBLOCK

// readRegular reads and closes a regular file whose size passes check.
func readRegular(f *os.File, check func(size int64) error) ([]byte, error) {
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errIrregular
	}
	if err := check(info.Size()); err != nil {
		return nil, err
	}
	data := make([]byte, info.Size())
	n, err := io.ReadFull(f, data)
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		err = nil // it shrank; what has a hash now fails it
	}
	return data[:n], err
}

// unusable reports whether a read failed because there is no file to be had at
// that path, and not for a fault of the disk or of permissions.
func unusable(err error) bool {
	errno, system := errors.AsType[syscall.Errno](err)
	if !system {
		// Irregular, over a limit, or behind a link that os.Root refuses to follow.
		return err != nil
	}
	switch errno {
	case syscall.ENOENT, syscall.ENOTDIR, syscall.ENAMETOOLONG, syscall.ELOOP, syscall.ENXIO, syscall.EOPNOTSUPP:
		return true
	}
	return false
}

// cause strips from an error the path that the message around it gives in full.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

// A cache reads a validator's cache. No path or link leads it outside.
type cache struct {
	root   *os.Root
	limits limits.Limits
}

func (c cache) name(path string) string { return filepath.Join(c.root.Name(), path) }

// checkPath says why no object can have this path in the cache, or returns nil.
func (c cache) checkPath(path string) error {
	if len(path) > c.limits.NameLength {
		return &limits.Error{What: "name length", Max: int64(c.limits.NameLength), Flag: limits.NameLengthFlag}
	}
	if err := layout.CheckPath(path); err != nil {
		return err
	}
	if strings.HasPrefix(path, ".") {
		return errors.New("unsafe name: it lies in the validator's private state")
	}
	return nil
}

func (c cache) read(path string) ([]byte, error) {
	f, err := c.root.OpenFile(path, openFlags, 0)
	if err != nil {
		return nil, cause(err)
	}
	data, err := readRegular(f, c.limits.CheckObject)
	return data, cause(err)
}

// An absentError says that the cache has no usable file at a path.
type absentError struct{ error }

func (e absentError) Unwrap() error { return e.error }

func lacks(err error) bool { return errors.As(err, new(absentError)) }

// object reads a file that must have this hash. The error for another hash is
// ErrCacheChanged, and that for no file an absentError.
func (c cache) object(path string, hash digest) ([]byte, error) {
	data, err := c.read(path)
	if unusable(err) {
		err = absentError{err}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.name(path), err)
	}
	if sha256.Sum256(data) != hash {
		return nil, fmt.Errorf("%s does not match its hash: %w", c.name(path), ErrCacheChanged)
	}
	return data, nil
}

// manifest is object for a file that the validator has certainly put there.
func (c cache) manifest(path string, hash digest) ([]byte, error) {
	data, err := c.object(path, hash)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("manifest %s is missing: %w", c.name(path), ErrCacheChanged)
	}
	return data, err
}
