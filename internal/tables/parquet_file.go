package tables

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// A Fetch returns length bytes of a file from offset on, or with a negative
// offset up to that many of its last bytes. It also tells the file's size.
type Fetch func(offset, length int64) (data []byte, size int64, err error)

// InMemory returns a Fetch of these bytes.
func InMemory(file []byte) Fetch {
	return func(offset, length int64) ([]byte, int64, error) {
		size := int64(len(file))
		if offset < 0 {
			offset = max(size+offset, 0)
		}
		return file[min(offset, size):min(offset+length, size)], size, nil
	}
}

const (
	// firstFetch holds a runs table of the real scale, or most of the VRPs' footer.
	firstFetch = 64 << 10
	// maxSize bounds a table. The largest of a real day has 4 MB.
	maxSize = 1 << 30
)

// A Parquet file starts with the magic, and ends with its footer's length and the magic.
const (
	magic = "PAR1"
	frame = 4 + len(magic)
)

// footerSize includes the frame.
func footerSize(tail []byte) int64 {
	return int64(frame) + int64(binary.LittleEndian.Uint32(tail[len(tail)-frame:]))
}

// A File is a table of which the footer has been read.
type File struct {
	Header
	Size int64

	fetch   Fetch
	pieces  []piece
	parquet *parquet.File
}

// A piece is a part of the file that has been fetched.
type piece struct {
	offset int64
	data   []byte
}

// OpenFile reads a table's footer.
func OpenFile(fetch Fetch) (_ *File, err error) {
	defer catch(&err)
	tail, size, err := fetch(-firstFetch, firstFetch)
	switch {
	case err != nil:
		return nil, err
	case len(tail) < frame || !bytes.HasSuffix(tail, []byte(magic)):
		return nil, errors.New("it is cut short, or not Parquet")
	case size > maxSize:
		return nil, fmt.Errorf("it is over %d MiB, too large for a table", maxSize>>20)
	}
	f := &File{Size: size, fetch: fetch, pieces: []piece{{size - int64(len(tail)), tail}}}
	footer := footerSize(tail)
	if err := f.need(size-footer, size); err != nil {
		return nil, err
	}
	f.parquet, err = parquet.OpenFile(fetched{f}, size, parquet.SkipMagicBytes(true), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err == nil {
		f.Header, err = loadHeader(f.parquet, f.bytes(size-footer, size))
	}
	return f, err
}

// catch makes an error of the panic with which parquet-go meets some damage.
func catch(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("it is damaged: %v", cause)
	}
}

// need fetches the bytes from start to end, but for those of the file's tail.
func (f *File) need(start, end int64) error {
	if start < 0 || end > f.Size {
		return errors.New("its footer points outside the file")
	}
	tail := &f.pieces[0]
	if end = min(end, tail.offset); start >= end {
		return nil
	}
	data, _, err := f.fetch(start, end-start)
	switch {
	case err != nil:
		return err
	case int64(len(data)) != end-start:
		return io.ErrUnexpectedEOF
	case end == tail.offset:
		*tail = piece{start, append(data[:len(data):len(data)], tail.data...)}
	default:
		f.pieces = append(f.pieces, piece{start, data})
	}
	return nil
}

// place returns where a row group starts and ends.
func (f *File) place(group int) (start, end int64) {
	startOf := func(c format.ColumnChunk) int64 {
		return cmp.Or(c.MetaData.DictionaryPageOffset, c.MetaData.DataPageOffset)
	}
	columns := f.parquet.Metadata().RowGroups[group].Columns
	last := columns[len(columns)-1]
	return startOf(columns[0]), startOf(last) + last.MetaData.TotalCompressedSize
}

// needGroups fetches and checks row groups, given in order, with one request for
// each stretch of neighbours.
func (f *File) needGroups(groups []int) error {
	for rest := groups; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n] == rest[0]+n {
			n++
		}
		start, _ := f.place(rest[0])
		_, end := f.place(rest[n-1])
		if err := f.need(start, end); err != nil {
			return err
		}
		rest = rest[n:]
	}
	for _, group := range groups {
		if group >= len(f.checksums) || checksum(f.bytes(f.place(group))) != f.checksums[group] {
			return fmt.Errorf("row group %d does not match its checksum", group)
		}
	}
	return nil
}

// bytes returns a part that has been fetched, or else nil.
func (f *File) bytes(start, end int64) []byte {
	for _, p := range f.pieces {
		if start >= p.offset && end <= p.offset+int64(len(p.data)) {
			return p.data[start-p.offset : end-p.offset]
		}
	}
	return nil
}

// fetched is the file as parquet-go sees it, which so makes no request of its own.
type fetched struct{ *File }

func (f fetched) ReadAt(p []byte, offset int64) (int, error) {
	if n := copy(p, f.bytes(offset, offset+int64(len(p)))); n == len(p) {
		return n, nil
	}
	return 0, errors.New("a column lies outside its row group")
}
