// Package columns writes Parquet column by column, and reads files that nobody vouches for.
//
// Parquet is full of counts: of the lists in a footer, the bytes in a page, the values in
// a run. Five bytes can stand for two billion values, and parquet-go, which encodes our
// pages, allocates whatever such a count says. So this package decodes the pages itself,
// and holds each count against a budget before it makes room for anything.
//
// It knows only what our tables use: data pages of version 1, Zstandard, integers,
// booleans and byte arrays, and columns that are optional or lists.
package columns

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"rpkispool/internal/limits"
)

// The parts of Parquet's Thrift structures that are needed here.
type (
	fileMetaData struct {
		Schema    []schemaElement   `thrift:"2,required"`
		RowGroups []rowGroup        `thrift:"4,required"`
		Pairs     []format.KeyValue `thrift:"5,optional"`
	}
	schemaElement struct {
		Repetition format.FieldRepetitionType `thrift:"3,optional"`
		Name       string                     `thrift:"4,required"`
		Children   int32                      `thrift:"5,optional"`
	}
	rowGroup struct {
		Chunks []columnChunk `thrift:"1,required"`
		Rows   int64         `thrift:"3,required"`
	}
	columnChunk struct {
		MetaData chunkMetaData `thrift:"3,required"`
	}
	chunkMetaData struct {
		Type             format.Type             `thrift:"1,required"`
		Codec            format.CompressionCodec `thrift:"4,required"`
		Size             int64                   `thrift:"7,required"`
		DataOffset       int64                   `thrift:"9,required"`
		DictionaryOffset int64                   `thrift:"11,optional"`
	}
)

func (c chunkMetaData) start() int64 {
	if c.DictionaryOffset > 0 {
		return c.DictionaryOffset
	}
	return c.DataOffset
}

// A Footer describes a file.
type Footer struct {
	meta   fileMetaData
	leaves map[string]leaf // by path, such as "nodes.list.element"
}

// A leaf is a column's place in each row group, and its highest levels.
type leaf struct{ index, definition, repetition int }

// ParseFooter reads the Thrift part of a file's footer, and holds its memory.
func ParseFooter(data []byte, memory *limits.Budget) (*Footer, error) {
	f := &Footer{leaves: map[string]leaf{}}
	r := newBoundedReader(data, memory)
	if err := thrift.NewDecoder(r).Decode(&f.meta); err != nil {
		return nil, malformed(errFooter, err)
	}
	if len(f.meta.Schema) == 0 || len(f.meta.Schema) > maxSchema {
		return nil, errSchema
	}
	root := f.meta.Schema[0]
	rest, err := f.addLeaves(f.meta.Schema[1:], root.Children, nil, leaf{})
	if err != nil || len(rest) > 0 {
		return nil, errSchema
	}
	for _, g := range f.meta.RowGroups {
		if len(g.Chunks) != len(f.leaves) || len(g.Chunks) == 0 || g.Rows < 0 {
			return nil, errors.New("a row group does not fit its schema")
		}
	}
	return f, nil
}

// The bounds on a schema are far above what any release will write.
const maxSchema, maxPathLength, maxNameLength = 1000, 8, 100

var (
	errFooter = errors.New("its footer is malformed")
	errSchema = errors.New("its schema is malformed")
)

// malformed blames a failure to decode on the file, unless memory has run out.
func malformed(blame, cause error) error {
	if limit, ok := errors.AsType[*limits.Error](cause); ok {
		return limit
	}
	return fmt.Errorf("%w: %w", blame, cause)
}

// addLeaves takes so many sibling elements off a schema, which lists its tree depth first.
func (f *Footer) addLeaves(
	schema []schemaElement, siblings int32, parents []string, above leaf,
) (rest []schemaElement, err error) {
	for range siblings {
		if len(schema) == 0 || len(parents) == maxPathLength || len(schema[0].Name) > maxNameLength {
			return nil, errSchema
		}
		element, levels := schema[0], above
		schema = schema[1:]
		if element.Repetition != format.Required {
			levels.definition++
		}
		if element.Repetition == format.Repeated {
			levels.repetition++
		}
		path := slices.Concat(parents, []string{element.Name})
		if element.Children == 0 {
			levels.index = len(f.leaves)
			f.leaves[strings.Join(path, ".")] = levels
			continue
		}
		schema, err = f.addLeaves(schema, element.Children, path, levels)
		if err != nil {
			return nil, err
		}
	}
	return schema, nil
}

// Lookup returns the value of a key in the file's metadata, or "".
func (f *Footer) Lookup(key string) string {
	for _, pair := range f.meta.Pairs {
		if pair.Key == key {
			return pair.Value
		}
	}
	return ""
}

// Groups returns the number of row groups.
func (f *Footer) Groups() int { return len(f.meta.RowGroups) }

// Place returns where a row group starts and ends, by the footer's word.
func (f *Footer) Place(group int) (start, end int64) {
	chunks := f.meta.RowGroups[group].Chunks
	last := chunks[len(chunks)-1].MetaData
	return chunks[0].MetaData.start(), last.start() + last.Size
}

// thriftReader can be embedded, though the interface has a method of its own name.
type thriftReader = thrift.Reader

// A boundedReader lets no Thrift structure be larger than its bytes can be, or deep.
type boundedReader struct {
	thriftReader
	size   int
	memory *limits.Budget
	// open has, for each structure or list of them that is being read, how many are yet to end.
	open []int32
}

func newBoundedReader(data []byte, memory *limits.Budget) *boundedReader {
	unbounded := new(thrift.CompactProtocol).NewReaderFromBytes(data)
	return &boundedReader{thriftReader: unbounded, size: len(data), memory: memory}
}

var errNesting = errors.New("it nests too deep, or in a way that Parquet does not")

func (r *boundedReader) enter(structures int32) error {
	const maxDepth = 16
	if len(r.open) == maxDepth {
		return errNesting
	}
	r.open = append(r.open, structures)
	return nil
}

func (r *boundedReader) ReadField() (thrift.Field, error) {
	field, err := r.thriftReader.ReadField()
	switch last := len(r.open) - 1; {
	case err != nil:
	case field.Type == thrift.STRUCT:
		err = r.enter(1)
	case field.Type == thrift.STOP && last >= 0:
		r.open[last]--
		if r.open[last] == 0 {
			r.open = r.open[:last]
		}
	}
	return field, err
}

func (r *boundedReader) ReadList() (thrift.List, error) {
	const perElement = 48 // the size of the largest structure above
	list, err := r.thriftReader.ReadList()
	switch {
	case err != nil || list.Size == 0:
		return list, err
	case int(list.Size) > r.size-r.BytesRead():
		return list, fmt.Errorf("a list of %d elements is longer than the bytes that are left", list.Size)
	case list.Type == thrift.LIST || list.Type == thrift.SET || list.Type == thrift.MAP:
		return list, errNesting
	case list.Type == thrift.STRUCT:
		if err := r.enter(list.Size); err != nil {
			return list, err
		}
	}
	return list, r.memory.Hold(perElement * int(list.Size))
}

func (r *boundedReader) ReadSet() (thrift.Set, error) { return thrift.Set{}, errNesting }
func (r *boundedReader) ReadMap() (thrift.Map, error) { return thrift.Map{}, errNesting }

// Discard is how the decoder skips a string. Without it, the decoder would not move on.
func (r *boundedReader) Discard(n int) (int, error) {
	for i := range n {
		if _, err := r.ReadInt8(); err != nil {
			return i, err
		}
	}
	return n, nil
}
