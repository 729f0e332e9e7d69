package ccr

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"

	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ber"
)

// IsGzipped reports whether a file is in gzip form, as CCRs often are, whatever their names.
func IsGzipped(data []byte) bool { return bytes.HasPrefix(data, []byte("\x1f\x8b")) }

// Load is Parse for a file that may be gzipped. It unpacks such a file into a slice
// from alloc, which may be nil. It returns the plain bytes even with an error, as
// far as it has them.
func Load(file []byte, l limits.Limits, alloc func(size int) []byte) (c *CCR, plain []byte, err error) {
	plain = file
	if IsGzipped(file) {
		plain, err = gunzip(file, l, alloc)
		if err != nil {
			return nil, plain, err
		}
	}
	c, err = Parse(plain, l.Nesting)
	return c, plain, err
}

func gunzip(file []byte, l limits.Limits, alloc func(size int) []byte) ([]byte, error) {
	plain := &bytes.Buffer{}
	room := int(min(likelySize(file), l.RunFileSize)) + bytes.MinRead + 1
	if alloc != nil {
		plain = bytes.NewBuffer(alloc(room)[:0])
	}
	plain.Grow(room)
	z, err := gzip.NewReader(bytes.NewReader(file))
	if err == nil {
		_, err = plain.ReadFrom(io.LimitReader(z, l.RunFileSize+1))
	}
	if err != nil {
		return plain.Bytes(), fmt.Errorf("the gzipped CCR is corrupt: %w", err)
	}
	if err := l.CheckRunFile(int64(plain.Len())); err != nil {
		return plain.Bytes(), fmt.Errorf("after gunzip, %w", err)
	}
	return plain.Bytes(), nil
}

// likelySize returns the size that a gzipped file states in its last four bytes, as
// far as that is plausible. A real CCR shrinks to about a third.
func likelySize(file []byte) int64 {
	const sizeField, maxRatio = 4, 8
	if len(file) < sizeField {
		return 0
	}
	stated := binary.LittleEndian.Uint32(file[len(file)-sizeField:])
	return min(int64(stated), maxRatio*int64(len(file)))
}

// Is reports whether a file starts as a CCR does, plain or gzipped, sound or not.
func Is(data []byte) bool {
	var head [24]byte // enough for the outer tag and length, and the content type
	n := copy(head[:], data)
	if IsGzipped(data) {
		z, err := gzip.NewReader(bytes.NewReader(data))
		if err != nil {
			return false
		}
		n, _ = io.ReadFull(z, head[:])
	}
	oids := []string{oidCCR, oidPrivate825, oidPrivate828}
	return n > 0 && ber.Tag(head[0]) == ber.Sequence && slices.ContainsFunc(oids, func(oid string) bool {
		return bytes.Contains(head[:n], []byte(oid))
	})
}
