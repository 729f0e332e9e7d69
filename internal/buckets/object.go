package buckets

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"rpkispool/storage"
)

// MaxSmall is the most bytes that ReadAll takes. The largest small file is a report, at about 2 MB.
const MaxSmall = 256 << 20

// Name returns the path or URL of an object, for messages.
func Name(b storage.Bucket, key string) string {
	return strings.TrimSuffix(b.String(), "/") + "/" + key
}

// AbsoluteName returns a store's URL, or a path to it that holds from any directory.
func AbsoluteName(b storage.Bucket) string {
	name := b.String()
	if abs, err := filepath.Abs(name); err == nil && !strings.Contains(name, "://") {
		return abs
	}
	return name
}

// Bytes returns data as the body of a write.
func Bytes(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// Sweep removes from a directory what a killed process left of a write, in a store
// where that can happen.
func Sweep(b storage.Bucket, dir string) {
	if s, ok := b.(interface{ Sweep(dir string) }); ok {
		s.Sweep(dir)
	}
}

// ReadAll returns a small object, such as a report.
func ReadAll(ctx context.Context, b storage.Bucket, key string) ([]byte, error) {
	r, err := b.Open(ctx, key)
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	data, err := io.ReadAll(io.LimitReader(r, MaxSmall+1))
	if len(data) > MaxSmall {
		return nil, fmt.Errorf("%s is over %d MiB, too large for a file of its kind", Name(b, key), MaxSmall>>20)
	}
	return data, err
}

// Copy writes an object to w, and returns its size and hexadecimal SHA-256.
func Copy(ctx context.Context, w io.Writer, b storage.Bucket, key string) (size int64, sum string, err error) {
	r, err := b.Open(ctx, key)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = r.Close() }()
	h := sha256.New()
	size, err = io.Copy(io.MultiWriter(h, w), r)
	return size, hex.EncodeToString(h.Sum(nil)), err
}

// IgnoresRange reports whether reading the result of an OpenRange would download all of
// the object up to the range.
func IgnoresRange(body io.Reader) bool {
	r, ok := body.(interface{ IgnoresRange() bool })
	return ok && r.IgnoresRange()
}
