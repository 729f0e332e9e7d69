package vantage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"os"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

// A tarWriter writes a tar in the archives' form.
type tarWriter struct {
	w        io.Writer
	fallback time.Time // the mtime of an object that has no time
	nesting  int
	header   []byte
}

func (t *tarWriter) add(name string, mtime time.Time, data []byte) error {
	size := int64(len(data))
	t.header = tarfile.AppendHeader(t.header[:0], name, size, mtime.Unix())
	for _, b := range [][]byte{t.header, data, tarfile.Padding(size)} {
		if _, err := t.w.Write(b); err != nil {
			return err
		}
	}
	return nil
}

func (t *tarWriter) addObject(name string, data []byte) error {
	info, err := object.Parse(data, t.nesting)
	if err != nil || !tarfile.HoldsTime(info.Time) {
		info.Time = t.fallback
	}
	return t.add(name, info.Time, data)
}

func (t *tarWriter) addRunFiles(out *output) error {
	for _, f := range out.files {
		if err := t.add(layout.RunFile(out.file(f.ext)).Name(), out.ProducedAt, f.data); err != nil {
			return err
		}
	}
	return nil
}

func (t *tarWriter) endWithRun(out *output) error {
	if err := t.addRunFiles(out); err != nil {
		return err
	}
	return t.end()
}

func (t *tarWriter) end() error {
	_, err := t.w.Write(tarfile.End())
	return err
}

// readTar calls each for the regular members of a tar, plain or compressed.
// The data is valid only during the call.
func readTar(ctx context.Context, r io.Reader, l limits.Limits, each func(h tarfile.Header, data []byte) error) error {
	// The node's own files have no such limits. A build cuts short only the host that fills them.
	l.Members = math.MaxInt
	l.Expanded = math.MaxInt64
	var data []byte
	for tar := tarfile.NewReader(r, l); ctx.Err() == nil; {
		h, err := tar.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if h.Type != tarfile.Regular {
			continue
		}
		if err := l.CheckRunFile(h.Size); err != nil && l.CheckObject(h.Size) != nil {
			return fmt.Errorf("%s: %w", h.Name, err)
		}
		data, err = tar.Content(data)
		if err != nil {
			return err
		}
		if err := each(h, data); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// A packing is a setting of the compressor.
type packing struct {
	level  zstd.EncoderLevel
	window int
}

// objectPacking is for objects, whose matches lie near and whose keys and
// signatures no effort would shrink.
var objectPacking = packing{zstd.SpeedDefault, 1 << 20}

// runPacking is for runs of which the largest has this size. The window must
// reach the CCR before, and over megabytes only the best level finds that.
func runPacking(largest int64) packing {
	if 2*largest <= int64(objectPacking.window) {
		return objectPacking
	}
	return packing{zstd.SpeedBestCompression, 1 << min(bits.Len64(uint64(2*largest)), 27)}
}

// pack writes the compressed tar that fill makes, and returns the tar's hash.
func (c *Collector) pack(w io.Writer, p packing, fill func(*tarWriter) error) ([]byte, error) {
	encoder, err := zstd.NewWriter(w, zstd.WithEncoderLevel(p.level), zstd.WithWindowSize(p.window),
		zstd.WithEncoderConcurrency(1), zstd.WithLowerEncoderMem(p.window > 1<<26))
	if err != nil {
		return nil, err
	}
	sum := sha256.New()
	tar := &tarWriter{w: io.MultiWriter(sum, encoder), nesting: c.config.Limits.Nesting}
	if err := fill(tar); err != nil {
		return nil, err
	}
	if err := tar.end(); err != nil {
		return nil, err
	}
	return sum.Sum(nil), encoder.Close()
}

// stagePacked stages a compressed tar, and reads it back before it is trusted.
func (c *Collector) stagePacked(ctx context.Context, name string, p packing, fill func(*tarWriter) error) error {
	var want []byte
	err := c.stage(name, func(w io.Writer) (err error) {
		want, err = c.pack(w, p, fill)
		return err
	})
	if err != nil {
		return err
	}
	f, err := os.Open(c.path(incomingDir, name))
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	decoder, err := zstd.NewReader(f, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(false))
	if err != nil {
		return err
	}
	defer decoder.Close()
	got := sha256.New()
	if _, err := decoder.WriteTo(got); err != nil {
		return fmt.Errorf("read back %s: %w", f.Name(), err)
	}
	if !bytes.Equal(got.Sum(nil), want) {
		return fmt.Errorf("read back %s: it differs from what was written", f.Name())
	}
	return ctx.Err()
}
