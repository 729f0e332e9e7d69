package columns

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress/zstd"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// Magic starts a Parquet file, and ends it after the footer's length.
const Magic = "PAR1"

// A Writer makes one file in memory. The same calls always give the same bytes.
//
// It gives parquet-go each value with its levels. Given Go structures, that library's
// release 0.32.1 writes some zeros that it should take for nulls.
type Writer struct {
	file   bytes.Buffer
	w      *parquet.GenericWriter[any] // any, since its schema is not that of a Go type
	leaves []parquet.LeafColumn
	values []parquet.Value // a buffer
}

var codec = &zstd.Codec{Level: zstd.SpeedBetterCompression}

// NewWriter starts a table that has these fields.
func NewWriter(fields []Field, options ...parquet.WriterOption) *Writer {
	// A leaf's cells are written at once, and so make one page however many they are. This is
	// only the size that their buffer starts with.
	const pageBuffer = 4 << 10
	schema := parquet.NewSchema("row", newStructure(fields))
	options = append(options, schema, parquet.Compression(codec), parquet.WriteBufferSize(0),
		parquet.PageBufferSize(pageBuffer), parquet.DataPageVersion(1), parquet.DataPageStatistics(false))
	w := &Writer{}
	for _, f := range fields {
		for _, leaf := range f.Leaves() {
			path := strings.Split(leaf.Path, ".")
			column, _ := schema.Lookup(path...) // The schema is made of these fields.
			w.leaves = append(w.leaves, column)
			if leaf.Type.has(Text) && !leaf.Type.has(Bounded) {
				options = append(options, parquet.SkipPageBounds(path...))
			}
		}
	}
	w.w = parquet.NewGenericWriter[any](&w.file, options...)
	return w
}

// WriteGroup takes the cells of each leaf of each field, in order. It returns the row
// group's bytes, which are valid until the next call.
func (w *Writer) WriteGroup(cells []Cells) ([]byte, error) {
	start := w.end()
	for i, column := range w.w.ColumnWriters() {
		w.values = cells[i].appendValues(w.values[:0], w.leaves[i])
		if _, err := column.WriteRowValues(w.values); err != nil {
			return nil, fmt.Errorf("column %s: %w", strings.Join(w.leaves[i].Path, "."), err)
		}
	}
	if err := w.w.Flush(); err != nil {
		return nil, err
	}
	return w.file.Bytes()[start:], nil
}

// end returns where the row groups end so far.
func (w *Writer) end() int { return max(w.file.Len(), len(Magic)) }

// Set adds a key and its value to the footer.
func (w *Writer) Set(key, value string) { w.w.SetKeyValueMetadata(key, value) }

// Close returns the file, which has no page index.
//
// parquet-go always writes one, and gives a column without bounds the empty text for both.
// A reader that trusts that skips every page. With one page to a column, even a true index
// would only repeat the footer. So the index is cut off, and the footer is written again.
func (w *Writer) Close() ([]byte, error) {
	end := w.end()
	if err := w.w.Close(); err != nil {
		return nil, err
	}
	meta := w.w.File().Metadata()
	for _, group := range meta.RowGroups {
		for i, chunk := range group.Columns {
			chunk.MetaData.SizeStatistics = format.SizeStatistics{} // Each question would fetch them, to no use.
			group.Columns[i] = format.ColumnChunk{FileOffset: chunk.FileOffset, MetaData: chunk.MetaData}
		}
	}
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), meta)
	if err != nil {
		return nil, err
	}
	w.file.Truncate(end)
	w.file.Write(binary.LittleEndian.AppendUint32(footer, uint32(len(footer))))
	w.file.WriteString(Magic)
	return w.file.Bytes(), nil
}
