package vantage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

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
		err = nil // It shrank, and will fail its hash if it has one.
	}
	return data[:n], err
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

// read refuses an object past a limit, for which a build would refuse more.
func (c cache) read(path string) ([]byte, error) {
	f, err := c.root.OpenFile(path, openFlags, 0)
	if err != nil {
		return nil, cause(err)
	}
	data, err := readRegular(f, c.limits.CheckObject)
	if err != nil {
		return nil, cause(err)
	}
	_, err = object.Parse(data, c.limits.Nesting)
	if tooDeep, ok := errors.AsType[*limits.Error](err); ok {
		return nil, tooDeep
	}
	return data, nil
}

var errOtherContent = errors.New("it has other content")

// object reads a file that must have this hash.
func (c cache) object(path string, hash digest) ([]byte, error) {
	var data []byte
	err := c.checkPath(path)
	if err == nil {
		data, err = c.read(path)
	}
	if err == nil && sha256.Sum256(data) != hash {
		err = errOtherContent
	}
	if err != nil {
		return nil, fmt.Errorf("%s/%s: %w", c.root.Name(), path, err)
	}
	return data, nil
}

// walk calls each for the regular files under dir, but not for the validator's
// private state. It passes over the directories that are unusable.
func (c cache) walk(ctx context.Context, dir string, each func(path string) error) error {
	f, err := c.root.OpenFile(cmp.Or(dir, "."), openFlags|syscall.O_DIRECTORY, 0)
	var entries []fs.DirEntry
	if err == nil {
		entries, err = f.ReadDir(-1)
		_ = f.Close() // It was only read.
	}
	if err != nil && !unusable(err) {
		return fmt.Errorf("%s: %w", c.name(dir), cause(err))
	}
	err = ctx.Err()
	for i := 0; err == nil && i < len(entries); i++ {
		switch name := path.Join(dir, entries[i].Name()); {
		case c.checkPath(name) != nil:
		case entries[i].IsDir():
			err = c.walk(ctx, name, each)
		case entries[i].Type().IsRegular():
			err = each(name)
		}
	}
	return err
}

// unusable reports whether a read failed because there is no file to be had at
// that path. A repository chooses names, types, modes and contents, so that is
// every error but a fault of the machine.
func unusable(err error) bool {
	faults := []error{
		syscall.EIO, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ESTALE,
		context.Canceled, context.DeadlineExceeded,
	}
	return err != nil && !slices.ContainsFunc(faults, func(fault error) bool { return errors.Is(err, fault) })
}
