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
	"rpkispool/internal/format/tarfile"
)

// The encoders.
const (
	Delta = "delta"
	Zstd  = "zstd"
)

// A Member is a file to put in an archive.
type Member struct {
	Name  string
	MTime int64
	Data  []byte
	// Lent promises that Data stays as it is until a member starts more than Window
	// bytes after this one does. That spares a copy; otherwise Data is not kept.
	Lent bool
	// Claims are in order, and do not overlap.
	Claims []Claim
}

// Window is the most that zstd decodes without a flag, and how long a Member may be lent for.
const Window = delta.Window

// Add puts the next member in an archive.
type Add func(Member) error

// An encoder turns members into one Zstandard frame.
type encoder interface {
	Add(delta.Member) error
	// Finish ends the tar, which has this XXH64, and the frame.
	Finish(checksum uint64) error
	// Abort ends what Finish has not.
	Abort()
}

// Write creates the file at path from the members that produce adds, with the
// named encoder on that many cores. It succeeds only if the file decodes to the
// tar that went in, and all claims hold.
func Write(ctx context.Context, path, encoderName string, workers int, produce func(Add) error) (report.Archive, error) {
	f, err := os.Create(path)
	if err != nil {
		return report.Archive{}, err
	}
	var (
		file    = newGrowingFile(f)
		members int
		decoded decoded
	)
	g, ctx := errgroup.WithContext(ctx)
	tar := newTarHash(ctx)
	g.Go(tar.run)
	g.Go(func() error {
		defer close(tar.parts)
		e, err := newEncoder(ctx, file, encoderName, workers)
		if err != nil {
			return err
		}
		defer e.Abort()
		var header []byte
		err = produce(func(m Member) error {
			members++
			header = tarfile.AppendHeader(header[:0], m.Name, int64(len(m.Data)), m.MTime)
			if err := tar.add(header, m); err != nil {
				return err
			}
			return e.Add(delta.Member{Name: m.Name, Header: header, Data: m.Data, Lent: m.Lent})
		})
		if err != nil {
			return err
		}
		if err := tar.end(); err != nil {
			return err
		}
		if err = e.Finish(tar.hash.XXH64()); err == nil {
			file.end()
		}
		return err
	})
	g.Go(func() (err error) {
		if decoded, err = readBack(ctx, file.follow(ctx), tar.makeWay); err != nil {
			return fmt.Errorf("read back: %w", err)
		}
		return nil
	})
	if err = g.Wait(); err == nil {
		err = decoded.compare(tar.size, tar.hash.XXH64())
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return report.Archive{}, fmt.Errorf("write %s: %w", filepath.Base(path), err)
	}
	decoded.Name, decoded.Members, decoded.TarSHA256 = filepath.Base(path), members, fmt.Sprintf("%x", tar.hash.SHA256())
	return decoded.Archive, nil
}

func newEncoder(ctx context.Context, w io.Writer, name string, workers int) (encoder, error) {
	if name == Zstd {
		return startProgram(ctx, w, workers)
	}
	return delta.NewWriter(ctx, w, workers), nil
}
