// Package encoder writes a .tar.zst file, and has an independent decoder read it
// back from the disk while it grows.
package encoder

import (
	"context"
	"encoding/hex"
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

// A Member is a file to put in an archive. Its Data is not kept.
type Member struct {
	Name  string
	MTime int64
	Data  []byte
}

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
// tar that went in.
func Write(
	ctx context.Context, path, encoderName string, workers int, produce func(Add) error,
) (report.Archive, error) {
	f, err := os.Create(path)
	if err != nil {
		return report.Archive{}, err
	}
	var (
		file    = newGrowingFile(f)
		tar     = newTarHash()
		decoded decoded
	)
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		e, err := newEncoder(ctx, file, encoderName, workers)
		if err != nil {
			return err
		}
		defer e.Abort()
		if err := encode(ctx, e, tar, produce); err != nil {
			return err
		}
		file.end()
		return nil
	})
	g.Go(func() (err error) {
		const smallFile = 4 << 20
		reach := int64(delta.Window)
		if file.endsWithin(ctx, smallFile) {
			reach = tar.size
		}
		decoded, err = readBack(ctx, file.follow(ctx), reach)
		if err != nil {
			return fmt.Errorf("read back: %w", err)
		}
		return nil
	})
	err = g.Wait()
	if err == nil {
		err = decoded.compare(tar.size, tar.xxh.Sum64())
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return report.Archive{}, fmt.Errorf("write %s: %w", filepath.Base(path), err)
	}
	archive := decoded.Archive
	archive.Name = filepath.Base(path)
	archive.Members = tar.members
	archive.TarSHA256 = hex.EncodeToString(tar.sha.Sum(nil))
	return archive, nil
}

// encode gives each member to the hashes first, and then to the encoder.
func encode(ctx context.Context, e encoder, tar *tarHash, produce func(Add) error) error {
	var header []byte
	err := produce(func(m Member) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		header = tarfile.AppendHeader(header[:0], m.Name, int64(len(m.Data)), m.MTime)
		tar.add(header, m.Data)
		return e.Add(delta.Member{Name: m.Name, Header: header, Data: m.Data})
	})
	if err != nil {
		return err
	}
	tar.write(tarfile.End())
	return e.Finish(tar.xxh.Sum64())
}

func newEncoder(ctx context.Context, w io.Writer, name string, workers int) (encoder, error) {
	if name == Zstd {
		return startProgram(ctx, w, workers)
	}
	return delta.NewWriter(ctx, w, workers), nil
}
