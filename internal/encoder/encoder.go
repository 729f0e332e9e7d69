// Package encoder writes a .tar.zst file, and has an independent decoder read it
// back from the disk while it grows.
package encoder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/encoder/delta"
	"rpkispool/internal/format/report"
)

// The encoders.
const (
	Delta = "delta"
	Zstd  = "zstd"
)

// A Member is a file to put in an archive.
type Member = delta.Member

// Window is the most that zstd decodes without a flag, and how long a Member may be lent for.
const Window = delta.Window

// Add puts the next member in an archive.
type Add func(Member) error

// An encoder turns members into one Zstandard frame, whose checksum it computes
// from the bytes of the tar.
type encoder interface {
	Add(Member) error
	// Finish ends the frame, and returns the tar's size and XXH64.
	Finish() (size int64, checksum uint64, err error)
	// Abort ends what Finish has not.
	Abort()
}

// Write creates the file at path from the members that produce adds, with the
// named encoder on that many cores. It succeeds only if the file decodes to the
// tar that went in.
func Write(ctx context.Context, path, encoderName string, workers int, produce func(Add) error) (report.Archive, error) {
	f, err := os.Create(path)
	if err != nil {
		return report.Archive{}, err
	}
	var (
		file     = newGrowingFile(f)
		members  int
		size     int64
		checksum uint64
		decoded  decoded
	)
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		e, err := newEncoder(ctx, file, encoderName, workers)
		if err != nil {
			return err
		}
		defer e.Abort()
		err = produce(func(m Member) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			members++
			return e.Add(m)
		})
		if err != nil {
			return err
		}
		if size, checksum, err = e.Finish(); err == nil {
			file.end()
		}
		return err
	})
	g.Go(func() (err error) {
		if decoded, err = readBack(ctx, file.follow(ctx)); err != nil {
			return fmt.Errorf("read back: %w", err)
		}
		return nil
	})
	if err = g.Wait(); err == nil {
		err = decoded.compare(size, checksum)
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return report.Archive{}, fmt.Errorf("write %s: %w", filepath.Base(path), err)
	}
	decoded.Name, decoded.Members = filepath.Base(path), members
	return decoded.Archive, nil
}

func newEncoder(ctx context.Context, w io.Writer, name string, workers int) (encoder, error) {
	if name == Zstd {
		return startProgram(ctx, w, workers)
	}
	return delta.NewWriter(ctx, w, workers), nil
}
