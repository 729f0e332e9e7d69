// Package scratch is the temporary space of a command. It keeps blobs in a file,
// checks them on the way back, and tells how much room is left.
package scratch

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"
)

// compressFrom spares ordinary objects, which are mostly keys and signatures.
const compressFrom = 16 << 10

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is the check on data that passes through scratch space.
func Checksum(data []byte) uint32 { return Extend(0, data) }

// Extend returns the Checksum of some bytes that have the given one, and then more.
// It is four times as fast on bytes that are still in the processor's cache, so
// give it each Piece of a large file as soon as that is there.
func Extend(checksum uint32, more []byte) uint32 { return crc32.Update(checksum, castagnoli, more) }

// Piece is a number of bytes that fits that cache.
const Piece = 64 << 10

// A Blob says where some bytes are kept.
type Blob struct {
	offset   int64
	stored   uint32 // less than size if it is compressed
	size     uint32
	checksum uint32
}

// Size returns the number of bytes in the blob.
func (b Blob) Size() int { return int(b.size) }

// A File holds blobs of under 4 GiB each. It is safe for concurrent use.
type File struct {
	mu     sync.Mutex
	file   *os.File
	w      *bufio.Writer
	size   int64
	packed []byte
}

// Create makes an empty File in dir.
func Create(dir string) (*File, error) {
	f, err := os.CreateTemp(dir, "blobs-")
	if err != nil {
		return nil, err
	}
	return &File{file: f, w: bufio.NewWriterSize(f, 1<<20)}, nil
}

// Put stores a copy of data.
func (f *File) Put(data []byte) (Blob, error) {
	if s2.MaxEncodedLen(len(data)) < 0 {
		return Blob{}, fmt.Errorf("%d bytes are too many for one scratch blob", len(data))
	}
	b := Blob{size: uint32(len(data)), checksum: Checksum(data)}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(data) >= compressFrom {
		f.packed = s2.Encode(f.packed[:cap(f.packed)], data)
		if len(f.packed) < len(data) {
			data = f.packed
		}
	}
	b.offset = f.size
	b.stored = uint32(len(data))
	f.size += int64(len(data))
	_, err := f.w.Write(data)
	return b, err
}

// Get returns a blob's bytes, in buf if that has room.
func (f *File) Get(b Blob, buf []byte) ([]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.w.Flush(); err != nil {
		return nil, err
	}
	buf = slices.Grow(buf[:0], b.Size())[:b.size]
	stored := buf
	if b.stored < b.size {
		f.packed = slices.Grow(f.packed[:0], int(b.stored))[:b.stored]
		stored = f.packed
	}
	_, err := f.file.ReadAt(stored, b.offset)
	if err == nil && b.stored < b.size {
		buf, err = s2.Decode(buf, stored)
	}
	if err == nil && Checksum(buf) != b.checksum {
		err = errors.New("it has changed since it was written")
	}
	if err != nil {
		return nil, fmt.Errorf("scratch file %s at byte %d: %w", f.file.Name(), b.offset, err)
	}
	return buf, nil
}

// Close removes the file.
func (f *File) Close() error {
	return errors.Join(f.file.Close(), os.Remove(f.file.Name()))
}
