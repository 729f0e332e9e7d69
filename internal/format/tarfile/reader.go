package tarfile

import (
	"archive/tar"
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"

	"rpkispool/internal/limits"
)

// A Type is a kind of member.
type Type uint8

// The types. Special is a device, a FIFO, or a type of another tar's own.
const (
	Regular Type = iota
	Directory
	HardLink
	Symlink
	Special
)

// A Header describes a member.
type Header struct {
	Name  string
	Link  string // a link's target
	Type  Type
	Size  int64
	MTime int64 // seconds since 1970
}

// A DamageError says that a file's bytes are wrong, or past a limit. Any other
// error of a Reader, but io.EOF, comes from reading the file: an outage.
type DamageError struct {
	Offset int64 // the offset in the tar
	// Trusted is the offset up to which the bytes delivered can be believed.
	// It is less than Offset when they came from corrupt compressed data.
	Trusted int64
	// Located is false when only a checksum failed, so that the fault may lie
	// anywhere after Trusted. Otherwise it lies shortly before Offset.
	Located bool
	Err     error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("at byte %d of the tar: %v", e.Offset, e.Err)
}
func (e *DamageError) Unwrap() error { return e.Err }

// ErrCut is the cause of a DamageError for a file that ends too early.
var ErrCut = errors.New("it is cut short")

// A Reader reads a tar, or several joined, plain or compressed with zstd, gzip,
// xz or bzip2. It enforces the limits on names, members, expanded bytes and the window;
// the limit on a member's size is the caller's. Its first error is final.
type Reader struct {
	stream  stream
	in      *bufio.Reader
	block   [BlockSize]byte
	name    []byte
	content io.Reader // set for a sparse member, whose holes archive/tar fills
	left    int64     // unread bytes of the current member's content
	holes   int64     // bytes of sparse members, which count as expanded
	start   int64     // where the content of the member before the current one ended
	members int
	err     error
}

// NewReader returns a Reader of r. It holds a buffer as large as the window.
func NewReader(r io.Reader, l limits.Limits) *Reader {
	// Small enough to stay in the cache, and to be bypassed by large reads.
	const bufferSize = 64 << 10
	t := &Reader{
		stream: stream{in: bufio.NewReaderSize(nil, bufferSize), limits: l},
		in:     bufio.NewReaderSize(nil, bufferSize),
	}
	t.Reset(r)
	return t
}

// Reset starts on another file, and keeps the buffers.
func (t *Reader) Reset(r io.Reader) {
	t.stream.reset(r)
	t.in.Reset(&t.stream)
	t.content = nil
	t.left = 0
	t.holes = 0
	t.members = 0
	t.err = nil
}

// Offset returns how many bytes of the tar have been consumed.
func (t *Reader) Offset() int64 { return t.stream.offset - int64(t.in.Buffered()) }

// Next moves to the next member. It returns io.EOF only after an end marker at
// the end of a file whose checksums match.
func (t *Reader) Next() (Header, error) {
	if t.err != nil {
		return Header{}, t.err
	}
	t.start = t.Offset() + t.left
	h, err := t.next()
	if err == nil {
		err = t.checkLimits(h)
	}
	if err != nil {
		return Header{}, t.fail(err)
	}
	t.left = h.Size
	return h, nil
}

// Exempt stops the current member from counting against the limits on members and
// expanded bytes. So that a file still ends, it does nothing once sixteen times the
// limit on those bytes are exempt.
func (t *Reader) Exempt() {
	const mostTimes = 16
	if t.stream.exempt/mostTimes < t.stream.limits.Expanded {
		t.members--
		t.stream.exempt += t.Offset() + t.left - t.start
	}
}

// Counted returns the bytes of the tar so far that are not exempt.
func (t *Reader) Counted() int64 { return t.Offset() - t.stream.exempt }

// Read reads the current member's content.
func (t *Reader) Read(p []byte) (int, error) {
	if t.err != nil {
		return 0, t.err
	}
	if t.left == 0 {
		return 0, io.EOF
	}
	from := t.content
	if from == nil {
		from = t.in
	}
	n, err := from.Read(p[:min(int64(len(p)), t.left)])
	t.left -= int64(n)
	if err != nil && t.left > 0 {
		return n, t.fail(unexpected(err))
	}
	return n, nil
}

// Content returns the current member's content, in buf if that has room.
// Check the header's Size against a limit first.
func (t *Reader) Content(buf []byte) ([]byte, error) { return t.ContentInPieces(buf, nil) }

// ContentInPieces is Content, and gives each piece to seen, unless that is nil,
// while it is still in the processor's cache.
func (t *Reader) ContentInPieces(buf []byte, seen func(piece []byte)) ([]byte, error) {
	buf = slices.Grow(buf[:0], int(t.left))[:t.left]
	for at := 0; at < len(buf); {
		n, err := t.Read(buf[at:])
		if err != nil {
			return buf, err
		}
		if seen != nil {
			seen(buf[at : at+n])
		}
		at += n
	}
	return buf, nil
}

func (t *Reader) checkLimits(h Header) error {
	l := t.stream.limits
	if t.content != nil {
		t.holes += min(h.Size, l.Expanded)
	}
	t.members++
	switch {
	case t.members > l.Members:
		return &limits.Error{What: "the number of members", Max: int64(l.Members), Flag: limits.MembersFlag}
	case max(len(h.Name), len(h.Link)) > l.NameLength:
		return &limits.Error{
			What: fmt.Sprintf("the length of the name %.80q", h.Name),
			Max:  int64(l.NameLength),
			Flag: limits.NameLengthFlag,
		}
	case h.Size > l.Expanded-t.Counted() || t.holes > l.Expanded-t.Counted():
		return fmt.Errorf("%.200q: %w", h.Name, l.ExpandedError())
	}
	return nil
}

// fail makes err final, as damage unless it is the end or an outage.
func (t *Reader) fail(err error) error {
	damage := &DamageError{Offset: t.Offset(), Trusted: t.Offset(), Located: true, Err: err}
	_, overLimit := errors.AsType[*limits.Error](err)
	fromStream := t.stream.err != nil && errors.Is(err, t.stream.err)
	switch {
	case err == io.EOF, overLimit:
	case errors.Is(err, io.ErrUnexpectedEOF):
		damage.Err = ErrCut
	case fromStream:
		damage.Trusted = t.stream.checked
		damage.Located = !errors.Is(err, errChecksum) && !errors.Is(err, gzip.ErrChecksum)
	case t.stream.compression != plain && !t.frameEndsWell():
		damage.Trusted = t.stream.checked
	}
	if t.stream.compression == whole && damage.Trusted < damage.Offset {
		damage.Located = false // A fault in a bzip2 block changes bytes all over it.
	}
	switch {
	case t.stream.source.err != nil:
		t.err = t.stream.source.err
	case err == io.EOF:
		t.err = io.EOF
	default:
		t.err = damage
	}
	return t.err
}

// frameEndsWell reads on to the compressor's next checksum, which tells a tar
// that was compressed after it was damaged from corrupt compressed data.
func (t *Reader) frameEndsWell() bool {
	for at := t.Offset(); t.stream.checked < at; {
		if _, err := t.in.Discard(t.in.Size()); err != nil {
			return t.stream.checked >= at
		}
	}
	return true
}

func (t *Reader) next() (Header, error) {
	for {
		if t.content != nil {
			if _, err := io.Copy(io.Discard, t.content); err != nil {
				return Header{}, err
			}
			t.content = nil
			t.left = 0
		}
		if _, err := t.in.Discard(int(t.left + -(t.Offset()+t.left)&(BlockSize-1))); err != nil {
			return Header{}, unexpected(err)
		}
		t.left = 0
		if err := t.nextBlock(); err != nil {
			return Header{}, err
		}
		if h, ok := t.plainHeader(); ok {
			return h, nil
		}
		h, isMember, err := t.otherHeader()
		if err != nil || isMember {
			return h, err
		}
		if err := t.checkLimits(h); err != nil {
			return Header{}, err
		}
		t.left = h.Size
	}
}

// nextBlock reads the next block that is not part of an end marker.
func (t *Reader) nextBlock() error {
	for empty := 0; ; empty++ {
		n, err := io.ReadFull(t.in, t.block[:])
		blank := bytes.Equal(t.block[:n], zeros[:n])
		switch {
		case err != nil && blank && empty >= 2 && t.stream.err == io.EOF:
			return io.EOF
		case err != nil:
			return unexpected(err)
		case !blank && empty == 1:
			return errors.New("a header is blank")
		case !blank:
			return nil
		}
	}
}

// plainHeader reads the ustar or GNU header of a regular file, with a GNU long
// name before it if there is one: nearly all of a day's 6 million, at a tenth of
// the cost of archive/tar. It consumes nothing unless it succeeds.
func (t *Reader) plainHeader() (Header, bool) {
	b, consumed := &t.block, 0
	size, ok := plainSize(b)
	t.name = t.name[:0]
	if ok && b[typeAt] == tar.TypeGNULongName && size <= 8*BlockSize {
		consumed = int(size) + len(Padding(size)) + BlockSize
		ahead, err := t.in.Peek(consumed)
		if err != nil {
			return Header{}, false
		}
		t.name = append(t.name, cString(ahead[:size])...)
		b = (*[BlockSize]byte)(ahead[consumed-BlockSize:])
		size, ok = plainSize(b)
	}
	mtime, timeOK := parseOctal(b[mtimeAt:checksumAt])
	if !ok || !timeOK || b[typeAt] != tar.TypeReg {
		return Header{}, false
	}
	if len(t.name) == 0 {
		if b[prefixAt] != 0 && string(b[magicAt:magicAt+8]) == gnuMagic {
			return Header{}, false // times, or a prefix that old releases of Go put there
		}
		if b[prefixAt] != 0 {
			t.name = append(append(t.name, cString(b[prefixAt:prefixEnd])...), '/')
		}
		t.name = append(t.name, cString(b[:nameEnd])...)
	}
	_, _ = t.in.Discard(consumed) // It is buffered.
	return Header{Name: string(t.name), Size: size, MTime: mtime}, true
}

// plainSize returns the size in a valid ustar or GNU header.
func plainSize(b *[BlockSize]byte) (int64, bool) {
	magic := string(b[magicAt : magicAt+8])
	size, sizeOK := parseOctal(b[sizeAt:mtimeAt])
	sum, sumOK := parseOctal(b[checksumAt:typeAt])
	isStar := b[BlockSize-4] != 0 // Its prefix field is shorter.
	return size, (magic == ustarMagic || magic == gnuMagic) && !isStar && sizeOK && sumOK && sum == checksum(b)
}

// otherHeader lets archive/tar read the header that starts with t.block. Volume
// labels and global pax records are not members.
func (t *Reader) otherHeader() (_ Header, isMember bool, _ error) {
	r := tar.NewReader(io.MultiReader(bytes.NewReader(t.block[:]), t.in))
	th, err := r.Next()
	if errors.Is(err, tar.ErrFieldTooLong) {
		return Header{}, false, fmt.Errorf("a name or an extended header is over 1 MiB: %w", err)
	}
	if err != nil && !errors.Is(err, tar.ErrInsecurePath) {
		return Header{}, false, unexpected(err)
	}
	h := Header{Name: th.Name, Link: th.Linkname, MTime: th.ModTime.Unix()}
	switch th.Typeflag {
	case tar.TypeReg, tar.TypeCont, tar.TypeGNUSparse:
		h.Size = th.Size
		pax := th.PAXRecords
		hasSparseRecord := pax["GNU.sparse.major"]+pax["GNU.sparse.numblocks"]+pax["GNU.sparse.map"] != ""
		if th.Typeflag == tar.TypeGNUSparse || hasSparseRecord {
			t.content = r
		}
	case tar.TypeXGlobalHeader:
		return Header{}, false, nil
	case 'V':
		return Header{Size: th.Size}, false, nil
	case tar.TypeDir:
		h.Type = Directory
	case 'D': // a directory with its listing, from GNU tar's incremental mode
		h.Type = Directory
		h.Size = th.Size
	case tar.TypeLink:
		h.Type = HardLink
	case tar.TypeSymlink:
		h.Type = Symlink
	case tar.TypeChar, tar.TypeBlock, tar.TypeFifo:
		h.Type = Special
	default:
		h.Type = Special
		h.Size = th.Size
	}
	return h, true, nil
}

func cString(b []byte) []byte {
	if i := bytes.IndexByte(b, 0); i >= 0 {
		return b[:i]
	}
	return b
}

// parseOctal reads digits that are followed only by spaces and NULs.
func parseOctal(field []byte) (n int64, ok bool) {
	i := 0
	for ; i < len(field) && field[i]&^7 == '0'; i++ {
		n = n<<3 | int64(field[i]&7)
	}
	for _, c := range field[i:] {
		if c != 0 && c != ' ' {
			return 0, false
		}
	}
	return n, true
}
