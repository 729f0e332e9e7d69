package table

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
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
	// MaxSize bounds a table. The largest of a real day has 4 MB.
	MaxSize = 1 << 30
)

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

// Open reads a table's footer.
func Open(fetch Fetch) (_ *File, err error) {
	defer catch(&err)
	tail, size, err := fetch(-firstFetch, firstFetch)
	const frame = 8 // the footer's length, and the magic
	switch {
	case err != nil:
		return nil, err
	case len(tail) < frame || string(tail[len(tail)-4:]) != "PAR1":
		return nil, errors.New("it is cut short, or not Parquet")
	case size > MaxSize:
		return nil, fmt.Errorf("it is over %d MiB, too large for a table", MaxSize>>20)
	}
	f := &File{Size: size, fetch: fetch, pieces: []piece{{size - int64(len(tail)), tail}}}
	footer := frame + int64(binary.LittleEndian.Uint32(tail[len(tail)-frame:]))
	if err := f.need(size-footer, size); err != nil {
		return nil, err
	}
	f.parquet, err = parquet.OpenFile(fetched{f}, size, parquet.SkipMagicBytes(true), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err == nil {
		f.Header, err = loadHeader(f.parquet)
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

// needGroups fetches row groups, given in order, with one request for each
// stretch of neighbours.
func (f *File) needGroups(groups []int) error {
	var start, end int64
	for i, g := range groups {
		for j, c := range f.parquet.Metadata().RowGroups[g].Columns {
			at := c.MetaData.DataPageOffset
			if c.MetaData.DictionaryPageOffset > 0 {
				at = c.MetaData.DictionaryPageOffset
			}
			if j == 0 && (i == 0 || groups[i-1] != g-1) {
				start = at
			}
			end = at + c.MetaData.TotalCompressedSize
		}
		if i == len(groups)-1 || groups[i+1] != g+1 {
			if err := f.need(start, end); err != nil {
				return err
			}
		}
	}
	return nil
}

// fetched is the file as parquet-go sees it, which so makes no request of its own.
type fetched struct{ *File }

func (f fetched) ReadAt(p []byte, offset int64) (int, error) {
	for _, piece := range f.pieces {
		if at := offset - piece.offset; at >= 0 && at+int64(len(p)) <= int64(len(piece.data)) {
			return copy(p, piece.data[at:]), nil
		}
	}
	return 0, errors.New("a column lies outside its row group")
}
