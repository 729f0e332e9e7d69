package encoder

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"math/bits"
	"os"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/encoder/delta"
	"rpkispool/internal/format/report"
)

// decoded is what the decoder found in a file.
type decoded struct {
	report.Archive
	checksum uint64 // the tar's XXH64
	trailer  uint32 // the file's last four bytes, where a frame has its checksum
}

// compare holds the decoded tar against the one that went into the encoder.
func (d decoded) compare(size int64, checksum uint64) error {
	if d.TarSize != size || d.checksum != checksum || d.trailer != uint32(checksum) {
		return fmt.Errorf("read back: %d bytes with XXH64 %016x went in, "+
			"but %d with %016x came out, and the frame says %08x",
			size, checksum, d.TarSize, d.checksum, d.trailer)
	}
	return nil
}

// readBack decodes a file with klauspost's decoder. Each block is hashed where
// the decoder left it, while it is in the processor's cache. reach is the size of the
// tar, or delta.Window if that is not known yet.
func readBack(ctx context.Context, file io.Reader, reach int64) (decoded, error) {
	var d decoded
	fileHash, tar := sha256.New(), &tarChecksum{ctx: ctx, xxh: xxhash.New()}
	in := bufio.NewReaderSize(io.TeeReader(file, io.MultiWriter(fileHash, &d)), 256<<10)
	// The decoder reports a header that is cut short.
	head, _ := in.Peek(zstd.HeaderMaxSize)
	narrowWindow(head, reach)
	// compare checks all 64 bits of the checksum; the decoder would check 32.
	z, err := zstd.NewReader(in,
		zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(delta.Window), zstd.IgnoreChecksum(true))
	if err != nil {
		return d, err
	}
	defer z.Close()
	d.TarSize, err = z.WriteTo(tar)
	d.SHA256 = hex.EncodeToString(fileHash.Sum(nil))
	d.checksum = tar.xxh.Sum64()
	return d, err
}

// narrowWindow has a frame's header ask for little more window than reach. The decoder clears
// all of its window, and 128 MiB cost more than the whole build of a small day. No match can
// reach back further than the tar is long, so a frame decodes the same either way.
func narrowWindow(head []byte, reach int64) {
	const (
		descriptor = 5  // the window's place in the header (RFC 8878, 3.1.1.1.2)
		baseLog    = 10 // of the descriptor's exponent
		blockLog   = 17 // a smaller window would also limit the blocks
	)
	var h zstd.Header
	if h.Decode(head) != nil || h.WindowSize != delta.Window || reach >= delta.Window {
		return
	}
	windowLog := max(bits.Len64(uint64(reach)), blockLog)
	head[descriptor] = byte(windowLog-baseLog) << 3
}

type tarChecksum struct {
	ctx context.Context
	xxh *xxhash.Digest
}

func (t *tarChecksum) Write(p []byte) (int, error) {
	_, _ = t.xxh.Write(p) // cannot fail
	return len(p), t.ctx.Err()
}

// Write notes the compressed bytes as they pass.
func (d *decoded) Write(p []byte) (int, error) {
	d.Size += int64(len(p))
	for _, c := range p[max(0, len(p)-4):] {
		d.trailer = d.trailer>>8 | uint32(c)<<24
	}
	return len(p), nil
}

// A growingFile is written by one goroutine and followed by another.
type growingFile struct {
	f     *os.File
	size  atomic.Int64
	grown chan struct{} // closed at the end
}

func newGrowingFile(f *os.File) *growingFile {
	return &growingFile{f: f, grown: make(chan struct{}, 1)}
}

func (g *growingFile) Write(p []byte) (int, error) {
	n, err := g.f.Write(p)
	g.size.Add(int64(n))
	select {
	case g.grown <- struct{}{}:
	default:
	}
	return n, err
}

func (g *growingFile) end() { close(g.grown) }

// endsWithin waits until the file has ended or is larger than size, and reports the former.
func (g *growingFile) endsWithin(ctx context.Context, size int64) bool {
	for g.size.Load() <= size {
		select {
		case _, open := <-g.grown:
			if !open {
				return true
			}
		case <-ctx.Done():
			return false
		}
	}
	return false
}

func (g *growingFile) follow(ctx context.Context) io.Reader { return &follower{ctx: ctx, file: g} }

type follower struct {
	ctx    context.Context
	file   *growingFile
	offset int64
}

func (f *follower) Read(p []byte) (int, error) {
	for open := true; f.offset == f.file.size.Load(); {
		if !open {
			return 0, io.EOF
		}
		select {
		case _, open = <-f.file.grown:
		case <-f.ctx.Done():
			return 0, f.ctx.Err()
		}
	}
	n, err := f.file.f.ReadAt(p[:min(int64(len(p)), f.file.size.Load()-f.offset)], f.offset)
	f.offset += int64(n)
	return n, err
}
