package columns

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"rpkispool/internal/limits"
)

// A Column is the values of one leaf in one row group. A row has one value if the column
// is required, none or one if it is optional, and any number if it is a list. Reading
// into a Column again reuses its memory.
type Column struct {
	distinct  values  // each value in turn, or the dictionary if there is one
	indexed   bool    // whether there is a dictionary
	entries   []int32 // the values, as places in the dictionary
	starts    []int32 // each row's first value, and then the end; none in a required column
	nullLists []int32 // the rows that have null in place of a list

	page             []byte  // a buffer
	repeats, defined []int32 // buffers for its levels
}

// values are integers or byte arrays.
type values struct {
	numbers []int64
	text    []byte
	ends    []int32 // where each byte array ends in text
}

func (v *values) reset() { *v = values{v.numbers[:0], v.text[:0], v.ends[:0]} }

func (v *values) len() int { return len(v.numbers) + len(v.ends) }

func (v *values) bytes(i int) []byte {
	start := int32(0)
	if i > 0 {
		start = v.ends[i-1]
	}
	return v.text[start:v.ends[i]]
}

// Row returns the range of a row's values.
func (c *Column) Row(row int) (start, end int) {
	if len(c.starts) == 0 {
		return row, row + 1
	}
	return int(c.starts[row]), int(c.starts[row+1])
}

// Entry returns a value's place among the Entries. Equal values often share one.
func (c *Column) Entry(value int) int {
	if c.indexed {
		return int(c.entries[value])
	}
	return value
}

// Entries returns the number of entries.
func (c *Column) Entries() int { return c.distinct.len() }

// EntryBytes returns an entry of a column of byte arrays, until the next read.
func (c *Column) EntryBytes(entry int) []byte { return c.distinct.bytes(entry) }

// Bytes returns a value of a column of byte arrays, until the next read.
func (c *Column) Bytes(value int) []byte { return c.distinct.bytes(c.Entry(value)) }

// Int returns a value of a column of numbers. One of 32 bits is taken as unsigned, and a
// boolean as 0 or 1.
func (c *Column) Int(value int) int64 { return c.distinct.numbers[c.Entry(value)] }

// A Shape is what a column must be, so that its values can be asked for without a check.
type Shape uint8

// A Shape is one of the first two, with Required if each row must have exactly one value.
const (
	Numbers Shape = 1 << iota
	Texts
	Required
)

// A Group is a row group whose bytes are at hand.
type Group struct {
	Rows int

	footer *Footer
	chunks []columnChunk
	data   []byte
	start  int64
	memory *limits.Budget
}

// Group returns a row group, given the bytes at its Place. The columns that are read from
// it are charged to memory.
func (f *Footer) Group(group int, data []byte, memory *limits.Budget) *Group {
	g := f.meta.RowGroups[group]
	start, _ := f.Place(group)
	return &Group{Rows: int(g.Rows), footer: f, chunks: g.Chunks, data: data, start: start, memory: memory}
}

// Read replaces c with the column at a path.
func (g *Group) Read(c *Column, path string, shape Shape) error {
	l, ok := g.footer.leaves[path]
	if !ok {
		return fmt.Errorf("it has no column %s", path)
	}
	if err := g.read(c, l, shape); err != nil {
		return fmt.Errorf("column %s: %w", path, err)
	}
	return nil
}

var errMalformed = errors.New("a page is malformed")

func (g *Group) read(c *Column, l leaf, shape Shape) error {
	chunk := g.chunks[l.index].MetaData
	isText := chunk.Type == format.ByteArray
	hasShape := isText == (shape&Texts != 0) && (shape&Required == 0 || l.definition == 0)
	if !hasShape || l.repetition > 1 || chunk.Codec != format.Zstd {
		return errors.New("it is of another type than it should be")
	}
	start := chunk.start() - g.start
	if start < 0 || chunk.Size < 0 || chunk.Size > int64(len(g.data))-start {
		return errors.New("it lies outside its row group")
	}
	c.reset()
	d := decoder{Column: c, leaf: l, kind: chunk.Type, memory: g.memory}
	for pages := g.data[start : start+chunk.Size]; len(pages) > 0; {
		var err error
		pages, err = d.nextPage(pages)
		if err != nil {
			return err
		}
	}
	rows := d.count()
	if l.definition > 0 {
		rows = len(c.starts)
		c.starts = append(c.starts, int32(d.count()))
	}
	if rows != g.Rows {
		return errors.New("it has another number of rows than the footer says")
	}
	return nil
}

func (c *Column) reset() {
	c.distinct.reset()
	c.nullLists = c.nullLists[:0]
	c.entries = c.entries[:0]
	c.starts = c.starts[:0]
	c.indexed = false
}

type (
	pageHeader struct {
		Type       format.PageType `thrift:"1,required"`
		Size       int32           `thrift:"2,required"`
		StoredSize int32           `thrift:"3,required"`
		Data       pageContent     `thrift:"5,optional"`
		Dictionary pageContent     `thrift:"7,optional"`
	}
	pageContent struct {
		Count    int32           `thrift:"1,required"`
		Encoding format.Encoding `thrift:"2,required"`
	}
)

// perValue is the most memory that reading a value takes: for its two levels, its row's
// start, and itself or its lengths.
const perValue = 32

// A decoder reads one column's pages.
type decoder struct {
	*Column
	leaf
	kind   format.Type
	memory *limits.Budget
	held   int // what the column has taken of the memory
}

// hold keeps a column small enough for its 32-bit offsets, whatever the budget.
func (d *decoder) hold(n int) error {
	const maxColumn = 1 << 30
	d.held += n
	if n < 0 || d.held > maxColumn {
		return errMalformed
	}
	return d.memory.Hold(n)
}

func (d *decoder) count() int {
	if d.indexed {
		return len(d.entries)
	}
	return d.distinct.len()
}

// unzstd writes no more than the capacity of the slice that it is given.
var unzstd = sync.OnceValue(func() *zstd.Decoder {
	z, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true)) // The options are sound.
	return z
})

// nextPage decodes the first of the pages, and returns the others.
func (d *decoder) nextPage(pages []byte) (rest []byte, _ error) {
	var h pageHeader
	r := newBoundedReader(pages, d.memory)
	if err := thrift.NewDecoder(r).Decode(&h); err != nil {
		return nil, malformed(errMalformed, err)
	}
	pages = pages[r.BytesRead():]
	content := h.Data
	if h.Type == format.DictionaryPage {
		content = h.Dictionary
	}
	if h.StoredSize < 0 || int(h.StoredSize) > len(pages) || h.Size < 0 || content.Count < 0 {
		return nil, errMalformed
	}
	if err := d.hold(int(h.Size) + perValue*int(content.Count)); err != nil {
		return nil, err
	}
	d.page = slices.Grow(d.page[:0], int(h.Size))
	page, err := unzstd().DecodeAll(pages[:h.StoredSize], d.page[:0:h.Size])
	if err != nil {
		return nil, malformed(errMalformed, err)
	}
	switch {
	case h.Type == format.DictionaryPage && !d.indexed && d.count() == 0:
		d.indexed = true
		err = d.addPlain(page, int(content.Count))
	case h.Type == format.DataPage:
		err = d.addData(page, content)
	default:
		err = errMalformed
	}
	return pages[h.StoredSize:], err
}

func (d *decoder) addData(page []byte, content pageContent) error {
	count, page, err := d.addLevels(page, int(content.Count))
	if err != nil || count == 0 {
		return err
	}
	isText := d.kind == format.ByteArray
	switch encoding := content.Encoding; {
	case d.indexed != (encoding == format.RLEDictionary):
	case d.indexed:
		return d.addEntries(page, count)
	case encoding == format.Plain:
		return d.addPlain(page, count)
	case encoding == format.DeltaBinaryPacked && !isText:
		return d.addDeltas(page, count)
	case encoding == format.DeltaLengthByteArray && isText:
		return d.addSuffixes(page, make([]int64, count))
	case encoding == format.DeltaByteArray && isText:
		prefixes, rest, err := appendDeltas(nil, page, count)
		if err != nil {
			return err
		}
		return d.addSuffixes(rest, prefixes)
	}
	return fmt.Errorf("the encoding %d is not one of ours", content.Encoding)
}

// addLevels notes where each row of a page starts. It returns the number of values that
// are not null, and the rest of the page.
func (d *decoder) addLevels(page []byte, slots int) (count int, rest []byte, err error) {
	if d.definition == 0 {
		return slots, page, nil
	}
	if d.repetition > 0 {
		d.repeats, page, err = readLevels(d.repeats, page, d.repetition, slots)
		if err != nil {
			return 0, nil, err
		}
	}
	d.defined, page, err = readLevels(d.defined, page, d.definition, slots)
	if err != nil {
		return 0, nil, err
	}
	before := d.count()
	for i, level := range d.defined {
		if d.repetition == 0 || d.repeats[i] == 0 {
			if int(level) < d.definition-1 {
				d.nullLists = append(d.nullLists, int32(len(d.starts)))
			}
			d.starts = append(d.starts, int32(before+count))
		}
		if int(level) == d.definition {
			count++
		}
	}
	return count, page, nil
}

func (d *decoder) addEntries(page []byte, count int) (err error) {
	if len(page) == 0 {
		return errMalformed
	}
	before := len(d.entries)
	d.entries, err = appendRuns(d.entries, page[1:], int(page[0]), count)
	for _, entry := range d.entries[before:] {
		if entry < 0 || int(entry) >= d.distinct.len() {
			return errMalformed
		}
	}
	return err
}

func (d *decoder) addPlain(page []byte, count int) error {
	v := &d.distinct
	switch {
	case d.kind == format.ByteArray:
		return d.addPlainTexts(page, count)
	case d.kind == format.Boolean && count <= 8*len(page):
		for i := range count {
			v.numbers = append(v.numbers, int64(page[i/8]>>(i%8)&1))
		}
	case d.kind == format.Int32 && count <= len(page)/4:
		for i := range count {
			v.numbers = append(v.numbers, int64(binary.LittleEndian.Uint32(page[4*i:])))
		}
	case d.kind == format.Int64 && count <= len(page)/8:
		for i := range count {
			v.numbers = append(v.numbers, int64(binary.LittleEndian.Uint64(page[8*i:])))
		}
	default:
		return errMalformed
	}
	return nil
}

func (d *decoder) addPlainTexts(page []byte, count int) error {
	if err := d.hold(len(page)); err != nil {
		return err
	}
	v := &d.distinct
	for range count {
		var text []byte
		var ok bool
		text, page, ok = cutSized(page)
		if !ok {
			return errMalformed
		}
		v.text = append(v.text, text...)
		v.ends = append(v.ends, int32(len(v.text)))
	}
	return nil
}

func (d *decoder) addDeltas(page []byte, count int) (err error) {
	v, before := &d.distinct, len(d.distinct.numbers)
	v.numbers, _, err = appendDeltas(v.numbers, page, count)
	if d.kind == format.Int32 {
		for i, n := range v.numbers[before:] {
			v.numbers[before+i] = int64(uint32(n))
		}
	}
	return err
}

// addSuffixes reads byte arrays, of which each starts with so many bytes of the one before.
func (d *decoder) addSuffixes(page []byte, prefixes []int64) error {
	lengths, page, err := appendDeltas(nil, page, len(prefixes))
	if err != nil {
		return err
	}
	v := &d.distinct
	var last []byte
	for i, prefix := range prefixes {
		if prefix < 0 || prefix > int64(len(last)) || lengths[i] < 0 || lengths[i] > int64(len(page)) {
			return errMalformed
		}
		if err := d.hold(int(prefix + lengths[i])); err != nil {
			return err
		}
		start := len(v.text)
		v.text = append(v.text, last[:prefix]...)
		v.text = append(v.text, page[:lengths[i]]...)
		v.ends = append(v.ends, int32(len(v.text)))
		page = page[lengths[i]:]
		last = v.text[start:]
	}
	return nil
}
