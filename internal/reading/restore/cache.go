package restore

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// A cache is the directory being filled. Nothing outside it can be written:
// os.Root resolves each directory, and each file is created anew in its
// directory, so no link that was there, symbolic or hard, is written through.
type cache struct {
	root *os.Root
	// The directory of the last file stays open. Resolving it for each of half a
	// million files would cost more than writing them.
	dirName string
	dir     *os.File
}

func openCache(dir string) (_ *cache, wasEmpty bool, err error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, false, err
	}
	c := &cache{}
	c.root, err = os.OpenRoot(dir)
	if err != nil {
		return nil, false, err
	}
	if err := c.enter("."); err != nil {
		return nil, false, errors.Join(err, c.close())
	}
	_, err = c.dir.Readdirnames(1)
	return c, errors.Is(err, io.EOF), nil
}

func (c *cache) enter(name string) error {
	if name == c.dirName {
		return nil
	}
	if err := c.root.MkdirAll(name, 0o755); err != nil {
		return err
	}
	dir, err := c.root.OpenFile(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	if c.dir != nil {
		_ = c.dir.Close() // It was only read.
	}
	c.dirName = name
	c.dir = dir
	return nil
}

// write stores a file whose name has passed layout.CheckPath.
func (c *cache) write(name string, data []byte, mtime int64) error {
	if err := c.enter(path.Dir(name)); err != nil {
		return err
	}
	dir, base := int(c.dir.Fd()), path.Base(name)
	fd, err := create(dir, base)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(fd), base)
	_, err = f.Write(data)
	if err := errors.Join(err, f.Close()); err != nil {
		_ = unix.Unlinkat(dir, base, 0) // The first error is the one to tell.
		return err
	}
	t, err := unix.TimeToTimespec(time.Unix(mtime, 0))
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(dir, base, []unix.Timespec{t, t}, unix.AT_SYMLINK_NOFOLLOW)
}

func create(dir int, name string) (int, error) {
	for removed := false; ; {
		fd, err := unix.Openat(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o644)
		if errors.Is(err, unix.EEXIST) && !removed {
			err = unix.Unlinkat(dir, name, 0)
			removed = true
			if err == nil {
				continue
			}
		}
		if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

func (c *cache) close() error {
	if c.dir != nil {
		_ = c.dir.Close() // It was only read.
	}
	return c.root.Close()
}

// failsAll reports whether an error is the file system's, and not one name's.
func failsAll(err error) bool {
	ofDisk := []error{unix.ENOSPC, unix.EDQUOT, unix.EROFS, unix.EIO, unix.EACCES}
	return slices.ContainsFunc(ofDisk, func(e error) bool { return errors.Is(err, e) })
}

// cause drops the path from an error, since that came from an archive.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
