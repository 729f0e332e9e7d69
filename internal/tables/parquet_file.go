package tables

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/limits"
)

// A Fetch returns length bytes of a file from offset on. With a negative offset it returns
// up to that many of the file's last bytes, and tells the file's size.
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
	// firstFetch holds all of a small table, or most of the VRPs' footer.
	firstFetch = 64 << 10
	// runsFetch holds a runs table of the real scale, all of which every question needs.
	runsFetch = 384 << 10
	// maxFetch bounds the row groups that are fetched with one request, unless one is larger.
	maxFetch = 4 << 20
	// maxFooter is ten times the largest of a real day.
	maxFooter = 8 << 20
)

// A Parquet file starts with the magic, and ends with its footer's length and the magic.
const (
	magic = columns.Magic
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

	fetch  Fetch
	tail   []byte // the file's last bytes, which include its footer
	footer *columns.Footer
	memory *limits.Budget
}

// SmallTableMemory is enough for any real footer, and for a runs table.
const SmallTableMemory = 64 << 20

// OpenFile reads a table's footer. A mirror is not trusted, so all that is read of the
// file is charged to memory: what is kept for good, and the rest while it is in use.
func OpenFile(fetch Fetch, memory *limits.Budget) (*File, error) {
	return openWithTail(fetch, firstFetch, memory)
}

// openWithTail starts with so many of the file's last bytes, and keeps them.
func openWithTail(fetch Fetch, tailSize int64, memory *limits.Budget) (*File, error) {
	tail, size, err := fetch(-tailSize, tailSize)
	if err != nil {
		return nil, err
	}
	if len(tail) < frame || !bytes.HasSuffix(tail, []byte(magic)) {
		return nil, errors.New("it is cut short, or not Parquet")
	}
	f := &File{Size: size, fetch: fetch, tail: tail, memory: memory}
	length := footerSize(tail)
	if length > min(size, maxFooter) {
		return nil, errors.New("its footer is larger than that of any table")
	}
	if err := memory.Hold(int(length)); err != nil {
		return nil, err
	}
	if length > int64(len(tail)) {
		f.tail, err = f.read(size-length, size)
		if err != nil {
			return nil, err
		}
	}
	footer := f.tail[int64(len(f.tail))-length:]
	f.footer, err = columns.ParseFooter(footer[:len(footer)-frame], memory)
	if err != nil {
		return nil, err
	}
	f.Header, err = loadHeader(f.footer, footer)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// read returns the bytes from start to end. It fetches only those before the tail.
func (f *File) read(start, end int64) ([]byte, error) {
	tailStart := f.Size - int64(len(f.tail))
	inTail := f.tail[max(start-tailStart, 0):max(end-tailStart, 0)]
	if start >= tailStart {
		return inTail, nil
	}
	length := min(end, tailStart) - start
	data, _, err := f.fetch(start, length)
	if err != nil {
		return nil, err
	}
	if int64(len(data)) != length {
		return nil, io.ErrUnexpectedEOF
	}
	return append(slices.Clip(data), inTail...), nil
}

// allGroups returns the number of each row group.
func (f *File) allGroups() []int {
	groups := make([]int, f.footer.Groups())
	for i := range groups {
		groups[i] = i
	}
	return groups
}

// eachGroup fetches row groups, given in order, checks them, and gives each to visit. It
// makes one request for each stretch of neighbours.
func (f *File) eachGroup(groups []int, visit func(number int, g *columns.Group) error) error {
	for len(groups) > 0 {
		count, start, end, err := f.nextStretch(groups)
		if err != nil {
			return err
		}
		if err := f.visitStretch(groups[:count], start, end, visit); err != nil {
			return err
		}
		groups = groups[count:]
	}
	return nil
}

// nextStretch returns how many of the groups follow one another in the file, and where.
func (f *File) nextStretch(groups []int) (count int, start, end int64, _ error) {
	for _, group := range groups {
		groupStart, groupEnd := f.footer.Place(group)
		if groupStart < 0 || groupEnd <= groupStart || groupEnd > f.Size {
			return 0, 0, 0, errors.New("its footer points outside the file")
		}
		if count == 0 {
			start = groupStart
		} else if groupStart != end || groupEnd-start > maxFetch {
			break
		}
		end = groupEnd
		count++
	}
	return count, start, end, nil
}

func (f *File) visitStretch(groups []int, start, end int64, visit func(int, *columns.Group) error) error {
	fetched := f.memory.Share()
	defer fetched.Release()
	if err := fetched.Hold(int(end - start)); err != nil {
		return err
	}
	stretch, err := f.read(start, end)
	if err != nil {
		return err
	}
	for _, group := range groups {
		groupStart, groupEnd := f.footer.Place(group)
		data := stretch[groupStart-start : groupEnd-start]
		if group >= len(f.checksums) || checksum(data) != f.checksums[group] {
			return fmt.Errorf("row group %d does not match its checksum", group)
		}
		decoded := f.memory.Share()
		err := visit(group, f.footer.Group(group, data, decoded))
		decoded.Release()
		if err != nil {
			return fmt.Errorf("row group %d: %w", group, err)
		}
	}
	return nil
}

// checkGroups fails unless each row group matches its checksum.
func (f *File) checkGroups() error {
	return f.eachGroup(f.allGroups(), func(int, *columns.Group) error { return nil })
}

// A columnOf says where to read a column.
type columnOf struct {
	into  *columns.Column
	path  string
	shape columns.Shape
}

// The shapes of the tables' columns.
const (
	number  = columns.Numbers | columns.Required
	text    = columns.Texts | columns.Required
	numbers = columns.Numbers // A row may have none, or in a list many.
	texts   = columns.Texts
)

func readColumns(g *columns.Group, wanted ...columnOf) error {
	for _, c := range wanted {
		if err := g.Read(c.into, c.path, c.shape); err != nil {
			return err
		}
	}
	return nil
}

// optionalBytes returns nil for a null.
func optionalBytes(c *columns.Column, row int) []byte {
	if start, end := c.Row(row); start < end {
		return c.Bytes(start)
	}
	return nil
}

func optionalText(c *columns.Column, row int) string { return string(optionalBytes(c, row)) }

func optionalNumber(c *columns.Column, row int) (_ int64, ok bool) {
	if start, end := c.Row(row); start < end {
		return c.Int(start), true
	}
	return 0, false
}
