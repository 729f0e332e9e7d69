package remote

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"strings"

	"rpkispool/storage"
	"rpkispool/storage/internal/span"
)

// A reader resumes a body that breaks or stalls, at the same offset of the same
// version. A build holds inputs open for minutes, and the SDKs retry only until
// the response begins.
type reader struct {
	ctx    context.Context
	bucket *bucket
	key    string
	object storage.Object

	body   io.ReadCloser // nil after a break
	offset int64
	end    int64  // -1 if the server gives no size
	tries  *Tries // since the last byte arrived, or nil
	err    error
	// partial means that the server has answered with a range.
	partial bool
}

// maxKept bounds a range that is held in memory, while the rest of the object is
// read to learn its size.
const maxKept = 256 << 20

func (b *bucket) Open(ctx context.Context, key string) (io.ReadCloser, error) {
	r, err := b.open(ctx, key, span.Whole)
	if err != nil {
		return nil, b.fail(ctx, "read", key, err)
	}
	return r, nil
}

func (b *bucket) OpenRange(ctx context.Context, key string, offset, length int64) (io.ReadCloser, storage.Object, error) {
	s := span.Span{Offset: offset, Length: length}
	r, err := b.open(ctx, key, s)
	if errors.Is(err, ErrRange) { // The object is empty, or ends before the offset.
		o, statErr := b.Stat(ctx, key)
		if start, end := s.Within(o.Size); statErr != nil || o.Size >= 0 && start == end {
			return http.NoBody, o, statErr
		}
		if o.Size < 0 {
			r, err = b.open(ctx, key, span.Whole)
			if err == nil {
				return r.measure(s)
			}
		}
	}
	if err != nil {
		return nil, storage.Object{}, b.fail(ctx, "read", key, err)
	}
	if r.object.Size < 0 && !r.partial {
		return r.measure(s)
	}
	return r, r.object, nil
}

// IgnoresRange reports whether the server is sending the object from its start, so that
// reading a part of it downloads all that comes before.
func (r *reader) IgnoresRange() bool { return !r.partial }

// open returns a reader of s, or of the whole object if the server gives no size.
func (b *bucket) open(ctx context.Context, key string, s span.Span) (*reader, error) {
	a, err := b.driver.Read(ctx, b.prefix+key, "", s.Header())
	if err != nil {
		return nil, err
	}
	r := &reader{ctx: ctx, bucket: b, key: key, end: -1, partial: a.ContentRange != ""}
	first, end, size, err := a.extent()
	switch {
	case size >= 0:
		r.offset, r.end = s.Within(size)
	case r.partial && s.Offset < 0:
		size = end // The last bytes of an object show its size.
		r.offset, r.end = s.Within(size)
	case r.partial:
		r.offset, r.end = s.Within(end)
	}
	if err == nil {
		err = r.take(a, first)
	}
	if err != nil {
		_ = a.Body.Close()
		return nil, err
	}
	r.object = storage.Object{Key: key, Size: size, ModTime: a.Object.ModTime, Version: a.Object.Version}
	return r, nil
}

// take goes on with an answer that starts at the byte first.
func (r *reader) take(a Answer, first int64) error {
	if first > r.offset {
		return fmt.Errorf("the server answered a read from byte %d with the range %q", r.offset, a.ContentRange)
	}
	r.body = &skipper{a.Body, r.offset - first}
	return nil
}

// measure reads an object of unknown size to its end, and keeps s of it.
func (r *reader) measure(s span.Span) (io.ReadCloser, storage.Object, error) {
	defer func() { _ = r.Close() }()
	var kept bytes.Buffer // up to the end of s, as far as that is known
	for chunk := make([]byte, 64<<10); ; {
		n, err := r.Read(chunk)
		if err != nil && err != io.EOF {
			return nil, storage.Object{}, err
		}
		start, end := s.Within(r.offset)
		kept.Write(chunk[:max(0, end-(r.offset-int64(n)))])
		kept.Next(kept.Len() - int(end-start))
		if kept.Len() > maxKept {
			tooLarge := errors.New("the server serves no ranges of it, and the range is too large to hold")
			return nil, storage.Object{}, r.bucket.fail(r.ctx, "read", r.key, tooLarge)
		}
		if err == io.EOF {
			r.object.Size = r.offset
			return io.NopCloser(&kept), r.object, nil
		}
	}
}

func (r *reader) Read(p []byte) (n int, err error) {
	for n == 0 && r.err == nil && len(p) > 0 {
		n, err = r.read(p)
		if errors.Is(err, io.EOF) {
			r.err = io.EOF
		} else {
			r.err = r.bucket.fail(r.ctx, "read", r.key, err)
		}
	}
	return n, r.err
}

// read returns no error for a break that the next call can resume.
func (r *reader) read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	if r.offset == r.end {
		return 0, io.EOF
	}
	if r.end >= 0 {
		p = p[:min(int64(len(p)), r.end-r.offset)]
	}
	if r.body == nil {
		if err := r.resume(); err != nil {
			return 0, err
		}
	}
	n, err := r.body.Read(p)
	r.offset += int64(n)
	if n > 0 {
		r.tries = nil
	}
	switch {
	case err == nil:
		return n, nil
	case errors.Is(err, ErrCorrupt):
		return 0, err
	case r.offset == r.end, errors.Is(err, io.EOF) && r.end < 0:
		return n, io.EOF
	}
	_ = r.Close()
	if r.tries == nil {
		r.tries = r.bucket.patience.Begin()
	}
	if r.object.Version == "" || !r.tries.Wait(r.ctx, Plain(err)) {
		// Not wrapped: to a decoder, an unexpected EOF means damaged data.
		return n, fmt.Errorf("the transfer broke off after %d bytes: %w", r.offset, Plain(err))
	}
	return n, nil
}

func (r *reader) resume() error {
	rest := span.Span{Offset: r.offset, Length: -1}
	switch {
	case r.object.Size < 0 && !r.partial: // It is unpacked on the way, and a range may not be.
		rest = span.Whole
	case r.end != r.object.Size:
		rest.Length = r.end - r.offset
	}
	a, err := r.bucket.driver.Read(r.ctx, r.bucket.prefix+r.key, r.object.Version, rest.Header())
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrCondition) || errors.Is(err, ErrRange) {
		return storage.ErrChanged
	}
	if err != nil {
		return err
	}
	first, _, size, err := a.extent()
	otherSize := size >= 0 && r.object.Size >= 0 && size != r.object.Size
	if err == nil && (a.Object.Version != r.object.Version || otherSize) {
		err = storage.ErrChanged
	}
	if err == nil {
		err = r.take(a, first)
	}
	if err != nil {
		_ = a.Body.Close()
	}
	return err
}

func (r *reader) Close() error {
	if r.body != nil {
		_ = r.body.Close()
		r.body = nil
	}
	return nil
}

// An Answer is the response to a read, whose range the server may have ignored.
type Answer struct {
	Body         io.ReadCloser
	ContentRange string         // empty if the body is the whole object
	Object       storage.Object // Its Size is the body's, or -1.
}

// ContentRange returns that header of a response that is partial.
func ContentRange(resp *http.Response) string {
	if resp.StatusCode != http.StatusPartialContent {
		return ""
	}
	return cmp.Or(resp.Header.Get("Content-Range"), "none")
}

// extent returns where the body starts, where it ends if it is a range, and the size of
// the whole object or -1.
func (a Answer) extent() (first, end, size int64, _ error) {
	if a.ContentRange == "" {
		return 0, -1, a.Object.Size, nil
	}
	bytes, total, _ := strings.Cut(a.ContentRange, "/")
	if total == "0" { // Servers differ on the range of nothing.
		return 0, 0, 0, nil
	}
	var last int64
	_, rangeErr := fmt.Sscanf(bytes, "bytes %d-%d", &first, &last)
	size, sizeErr := strconv.ParseInt(total, 10, 64)
	isUnknown := total == "*"
	if rangeErr != nil || first < 0 || last < first || !isUnknown && (sizeErr != nil || size < 0) {
		return 0, -1, -1, fmt.Errorf("the server answered with the malformed range %q", a.ContentRange)
	}
	if isUnknown {
		size = -1
	}
	return first, last + 1, size, nil
}

// A skipper drops the start of a body.
type skipper struct {
	io.ReadCloser
	skip int64
}

func (s *skipper) Read(p []byte) (int, error) {
	if s.skip > 0 {
		n, err := io.CopyN(io.Discard, s.ReadCloser, s.skip)
		s.skip -= n
		if err != nil {
			return 0, io.ErrUnexpectedEOF
		}
	}
	return s.ReadCloser.Read(p)
}
