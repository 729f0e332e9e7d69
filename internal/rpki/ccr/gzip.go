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

// Gunzip returns a gzipped CCR plain, in a slice that alloc gives for the size
// it expects. With an error it returns as much as it had unpacked.
func Gunzip(data []byte, l limits.Limits, alloc func(size int) []byte) ([]byte, error) {
	var size int64 // what the file's last four bytes claim
	if len(data) >= 4 {
		size = int64(binary.LittleEndian.Uint32(data[len(data)-4:]))
	}
	plain := bytes.NewBuffer(alloc(int(min(size, l.RunFileSize)) + bytes.MinRead + 1)[:0])
	z, err := gzip.NewReader(bytes.NewReader(data))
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

// Is reports whether a file starts as a CCR does, plain or gzipped, sound or not.
func Is(data []byte) bool {
	var head [24]byte // the outer tag and length, and the content type
	n := copy(head[:], data)
	if IsGzipped(data) {
		z, err := gzip.NewReader(bytes.NewReader(data))
		if err != nil {
			return false
		}
		n, _ = io.ReadFull(z, head[:])
	}
	return n > 0 && ber.Tag(head[0]) == ber.Sequence && slices.ContainsFunc([]string{oidCCR, oidPrivate825, oidPrivate828}, func(oid string) bool {
		return bytes.Contains(head[:n], []byte(oid))
	})
}
