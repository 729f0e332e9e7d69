package tarfile

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"

	"rpkispool/internal/limits"
)

// A source remembers whether reading the file itself failed, so that an outage
// is not taken for damage, whatever a decompressor makes of the error.
type source struct {
	r   io.Reader
	err error
}

func (s *source) Read(p []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	n, err := s.r.Read(p)
	if err != nil && err != io.EOF {
		s.err = err
	}
	return n, err
}

type compression int

const (
	undetected compression = iota
	plain
	gzipped
	zstandard
	// whole is xz or bzip2, whose readers take all joined streams as one.
	whole
)

var errChecksum = errors.New("the compressor's checksum does not match")

// A stream is the decompressed bytes of a file. It decodes frame by frame, to
// know how far the checksums vouch for them.
type stream struct {
	source source
	in     *bufio.Reader
	limits limits.Limits

	compression compression
	current     io.Reader // nil between frames
	gzip        gzip.Reader
	zstd        *zstd.Decoder
	frame       frame
	hash        xxhash.Digest

	offset  int64 // bytes delivered
	exempt  int64 // those that do not count against the limit
	checked int64 // those in frames that ended well
	err     error
}

func (s *stream) reset(r io.Reader) {
	s.source = source{r: r}
	s.in.Reset(&s.source)
	s.exempt = 0
	s.compression = undetected
	s.current = nil
	s.offset = 0
	s.checked = 0
	s.err = nil
}

// Read's first error is final.
func (s *stream) Read(p []byte) (n int, _ error) {
	for n == 0 && len(p) > 0 && s.err == nil {
		if s.current == nil {
			s.err = s.openFrame()
			continue
		}
		n, s.err = s.current.Read(p)
		s.err = s.explain(s.err)
		s.offset += int64(n)
		if s.compression == zstandard {
			_, _ = s.hash.Write(p[:n]) // cannot fail
		}
		if s.err == io.EOF && s.compression != plain {
			s.err = s.closeFrame()
		}
		if s.offset-s.exempt > s.limits.Expanded {
			s.err = s.limits.ExpandedError()
		}
	}
	if n > 0 {
		return n, nil
	}
	return 0, s.err
}

// openFrame tells the compression from the content, not from the file's name.
func (s *stream) openFrame() error {
	if s.compression != undetected {
		s.skipZeros() // When it writes to a pipe, bsdtar pads its compressed output to a whole record.
	}
	head, err := s.in.Peek(zstd.HeaderMaxSize)
	if len(head) == 0 {
		return err
	}
	var header zstd.Header
	headerErr := header.Decode(head)
	switch {
	case isGzip(head):
		s.compression = gzipped
		s.current = &s.gzip
		err := s.gzip.Reset(s.in)
		s.gzip.Multistream(false)
		return err
	case headerErr == nil && header.Skippable:
		s.compression = zstandard
		_, err := s.in.Discard(header.HeaderSize + int(header.SkippableSize))
		return unexpected(err)
	case isZstd(head):
		s.compression = zstandard
		if headerErr != nil {
			return headerErr
		}
		return s.openZstd(header)
	case s.compression != undetected:
		return errors.New("foreign bytes follow the compressed data")
	case isXZ(head):
		z, err := xz.NewReader(s.in, uint32(min(s.limits.Window, math.MaxUint32)))
		s.compression = whole
		s.current = z
		return s.explain(err)
	case isBzip2(head):
		s.compression = whole
		s.current = bzip2.NewReader(s.in)
		return nil
	}
	s.compression = plain
	s.current = s.in
	return nil
}

func isGzip(head []byte) bool { return bytes.HasPrefix(head, []byte("\x1f\x8b")) }

func isZstd(head []byte) bool { return bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")) }

func isXZ(head []byte) bool { return bytes.HasPrefix(head, []byte("\xfd7zXZ\x00")) }

func isBzip2(head []byte) bool {
	return len(head) > 10 && string(head[:3]) == "BZh" && string(head[4:10]) == "1AY&SY"
}

// LooksLike reports whether a file's first block is that of a tar, or of
// compressed data that a Reader takes.
func LooksLike(head []byte) bool {
	isTar := len(head) >= BlockSize && string(head[257:262]) == "ustar"
	return isTar || isGzip(head) || isZstd(head) || isXZ(head) || isBzip2(head)
}

// explain puts the errors of xz and bzip2 in our terms.
func (s *stream) explain(err error) error {
	switch {
	case err == nil || s.compression != whole:
	case errors.Is(err, xz.ErrMemlimit):
		return &limits.Error{What: "its xz dictionary", Max: s.limits.Window, Flag: limits.WindowFlag}
	case errors.Is(err, xz.ErrBuf):
		return io.ErrUnexpectedEOF
	case errors.Is(err, bzip2.StructuralError("bad magic value in continuation file")) && s.onlyZerosRemain():
		return io.EOF // bsdtar's padding, after the last stream's checksum has passed
	}
	return err
}

func (s *stream) skipZeros() {
	for b, _ := s.in.Peek(1); len(b) == 1 && b[0] == 0; b, _ = s.in.Peek(1) {
		_, _ = s.in.Discard(1) // It is buffered.
	}
}

func (s *stream) onlyZerosRemain() bool {
	s.skipZeros()
	_, err := s.in.Peek(1)
	return err == io.EOF
}

func (s *stream) openZstd(header zstd.Header) (err error) {
	window := header.WindowSize
	if header.SingleSegment {
		window = header.FrameContentSize
	}
	if window > uint64(s.limits.Window) {
		return &limits.Error{
			What: fmt.Sprintf("its Zstandard window of %d", window),
			Max:  s.limits.Window,
			Flag: limits.WindowFlag,
		}
	}
	if s.zstd == nil {
		// The decoder's own check would withhold the frame's last block.
		s.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.IgnoreChecksum(true),
			zstd.WithDecoderMaxWindow(uint64(max(s.limits.Window, zstd.MinWindowSize))))
		if err != nil {
			return err
		}
	}
	s.frame = frame{in: s.in, left: header.HeaderSize, hasChecksum: header.HasCheckSum}
	s.hash.Reset()
	s.current = s.zstd
	return s.zstd.Reset(&s.frame)
}

func (s *stream) closeFrame() error {
	if s.compression == zstandard {
		if !s.frame.ended() {
			return io.ErrUnexpectedEOF
		}
		if s.frame.hasChecksum && s.frame.checksum != uint32(s.hash.Sum64()) {
			return errChecksum
		}
	}
	s.current = nil
	s.checked = s.offset
	return nil
}

// A frame passes on the bytes of one Zstandard frame, by its block headers.
type frame struct {
	in          *bufio.Reader
	left        int // bytes of the current header, block or checksum
	sawLast     bool
	hasChecksum bool
	sawChecksum bool
	checksum    uint32
}

func (f *frame) ended() bool { return f.left == 0 && f.sawLast && f.hasChecksum == f.sawChecksum }

func (f *frame) Read(p []byte) (int, error) {
	if f.ended() {
		return 0, io.EOF
	}
	if f.left == 0 {
		if err := f.advance(); err != nil {
			return 0, unexpected(err)
		}
	}
	n, err := f.in.Read(p[:min(len(p), f.left)])
	f.left -= n
	return n, unexpected(err)
}

func (f *frame) advance() error {
	if f.sawLast {
		b, err := f.in.Peek(4)
		if err == nil {
			f.left = 4
			f.checksum = binary.LittleEndian.Uint32(b)
			f.sawChecksum = true
		}
		return err
	}
	b, err := f.in.Peek(3)
	if err != nil {
		return err
	}
	const runLengthBlock = 1
	header := int(b[0]) | int(b[1])<<8 | int(b[2])<<16
	f.sawLast = header&1 == 1
	f.left = 3 + header>>3
	if header>>1&3 == runLengthBlock {
		f.left = 3 + 1
	}
	return nil
}

func unexpected(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}
