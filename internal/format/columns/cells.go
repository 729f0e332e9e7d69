package columns

import (
	"bytes"
	"slices"

	"github.com/parquet-go/parquet-go"
)

// Cells are what one leaf is meant to hold in one row group. They can be written, or held
// against the Column that was read. Add a row's values, and then call EndRow. A row without
// a value is null, or in a list empty.
type Cells struct {
	all       values
	rowEnds   []int32 // where each row's values end
	nullLists []int32 // the rows that have null in place of a list
}

// AddInt adds a number or a time.
func (c *Cells) AddInt(n int64) { c.all.numbers = append(c.all.numbers, n) }

// AddBool adds a truth value.
func (c *Cells) AddBool(isTrue bool) {
	if isTrue {
		c.AddInt(1)
	} else {
		c.AddInt(0)
	}
}

// AddText adds a text, which may be empty.
func (c *Cells) AddText(text string) {
	c.all.text = append(c.all.text, text...)
	c.all.ends = append(c.all.ends, int32(len(c.all.text)))
}

// SetNullList gives the row null in place of a list, which must be Optional.
func (c *Cells) SetNullList() { c.nullLists = append(c.nullLists, int32(len(c.rowEnds))) }

// EndRow starts the next row.
func (c *Cells) EndRow() { c.rowEnds = append(c.rowEnds, int32(c.all.len())) }

// Reset removes all rows, and keeps their memory.
func (c *Cells) Reset() {
	c.all.reset()
	c.rowEnds = c.rowEnds[:0]
	c.nullLists = c.nullLists[:0]
}

// Size is about the memory that reading the cells takes.
func (c *Cells) Size() int { return perValue*c.all.len() + len(c.all.text) }

func (c *Cells) row(row int) (start, end int) {
	if row > 0 {
		start = int(c.rowEnds[row-1])
	}
	return start, int(c.rowEnds[row])
}

func hasRow(rows []int32, row int) bool {
	_, found := slices.BinarySearch(rows, int32(row))
	return found
}

// appendValues appends the cells as parquet-go takes them, with their levels.
func (c *Cells) appendValues(dst []parquet.Value, leaf parquet.LeafColumn) []parquet.Value {
	kind, defined := leaf.Node.Type().Kind(), leaf.MaxDefinitionLevel
	for row := range c.rowEnds {
		start, end := c.row(row)
		switch {
		case start == end && hasRow(c.nullLists, row):
			dst = append(dst, parquet.NullValue().Level(0, 0, leaf.ColumnIndex))
		case start == end:
			dst = append(dst, parquet.NullValue().Level(0, defined-1, leaf.ColumnIndex))
		}
		for i := start; i < end; i++ {
			repetition := min(i-start, 1)
			dst = append(dst, c.value(i, kind).Level(repetition, defined, leaf.ColumnIndex))
		}
	}
	return dst
}

func (c *Cells) value(i int, kind parquet.Kind) parquet.Value {
	switch kind {
	case parquet.ByteArray:
		return parquet.ByteArrayValue(c.all.bytes(i))
	case parquet.Boolean:
		return parquet.BooleanValue(c.all.numbers[i] != 0)
	case parquet.Int32:
		return parquet.Int32Value(int32(c.all.numbers[i]))
	}
	return parquet.Int64Value(c.all.numbers[i])
}

// SameRow reports whether a row has just the cells' values. It tells null from an empty
// text, from zero and from an empty list. The column must have the Shape of the cells' leaf.
func (c *Column) SameRow(want *Cells, row int) bool {
	start, end := c.Row(row)
	wantStart, wantEnd := want.row(row)
	if end-start != wantEnd-wantStart {
		return false
	}
	if start == end {
		return hasRow(c.nullLists, row) == hasRow(want.nullLists, row)
	}
	isText := len(want.all.ends) > 0
	for i := range end - start {
		if isText && !bytes.Equal(c.Bytes(start+i), want.all.bytes(wantStart+i)) {
			return false
		}
		if !isText && c.Int(start+i) != want.all.numbers[wantStart+i] {
			return false
		}
	}
	return true
}

// IsZeroForNull reports whether a row has one zero or one empty text, where the cells have nothing.
func (c *Column) IsZeroForNull(want *Cells, row int) bool {
	start, end := c.Row(row)
	if wantStart, wantEnd := want.row(row); wantStart < wantEnd || end-start != 1 {
		return false
	}
	if len(c.distinct.ends) > 0 {
		return len(c.Bytes(start)) == 0
	}
	return c.Int(start) == 0
}
