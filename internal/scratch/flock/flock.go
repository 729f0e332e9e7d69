// Package flock tells the temporary files of a live process from those that a
// killed one left. The owner holds a lock, which the kernel drops when it dies.
package flock

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// Lock waits for the lock on f, which lasts until f is closed, and fails only if
// ctx ends. On a file system without locks it does nothing, and neither does Sweep.
func Lock(ctx context.Context, f *os.File) error {
	for errors.Is(tryLock(f), syscall.EWOULDBLOCK) {
		select {
		case <-time.After(time.Millisecond): // It is held for one rename.
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func tryLock(f *os.File) error { return syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }

// dirSuffix turns the name of a locked file into that of the directory that it
// guards. NFS does not share the locks on directories between hosts.
const dirSuffix = ".d"

// TempFile sweeps dir, and makes a file in it that is locked until it is closed.
func TempFile(dir, prefix string) (*os.File, error) {
	Sweep(dir, prefix)
	for {
		f, err := os.CreateTemp(dir, prefix)
		if err != nil {
			return nil, err
		}
		// Another sweep may have come between the creation and the lock.
		swept := errors.Is(tryLock(f), syscall.EWOULDBLOCK)
		_, err = os.Lstat(f.Name())
		if err == nil && !swept {
			return f, nil
		}
		_ = f.Close()
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return nil, err
		}
	}
}

// TempDir is TempFile for an empty directory, which is safe until remove.
func TempDir(dir, prefix string) (name string, remove func(), err error) {
	f, err := TempFile(dir, prefix)
	if err != nil {
		return "", nil, err
	}
	if err := os.Mkdir(f.Name()+dirSuffix, 0o700); err != nil {
		discard(f)
		return "", nil, err
	}
	return f.Name() + dirSuffix, func() { discard(f) }, nil
}

// Sweep removes the temporary files and directories in dir whose owner is dead.
// What it cannot remove it leaves for the next sweep.
func Sweep(dir, prefix string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if !strings.HasPrefix(e.Name(), prefix) || !e.Type().IsRegular() {
			continue
		}
		f, err := os.OpenFile(filepath.Join(dir, e.Name()), os.O_RDWR|syscall.O_NOFOLLOW, 0)
		if err != nil {
			continue
		}
		if tryLock(f) == nil {
			discard(f)
		} else {
			_ = f.Close()
		}
	}
}

func discard(f *os.File) {
	if os.RemoveAll(f.Name()+dirSuffix) == nil {
		_ = os.Remove(f.Name())
	}
	_ = f.Close()
}
