package columns

import (
	"slices"

	"github.com/parquet-go/parquet-go"
)

// A Type says what a field holds, and how that is stored. It is one kind of value, and any
// of the flags that follow those.
type Type uint16

// The kinds of value, and the flags.
const (
	Uint32 Type = 1 << iota
	Int64
	Time // milliseconds since 1970, which is Parquet's coarsest unit
	Bool
	Text

	Optional   // A row may have null in place of its value or its list.
	List       // A row has any number of values, none of them null.
	Dictionary // There are few distinct values.
	Delta      // A value is much like the one before.
	Bounded    // The footer has each group's least and greatest text, as it has for numbers.
)

func (t Type) has(flag Type) bool { return t&flag != 0 }

// A Field is a column as SQL sees it. One with Parts is a List of structures.
type Field struct {
	Name  string
	Type  Type
	Parts []Field
}

// A Leaf is a column as Parquet stores it: a field without parts, or one part.
type Leaf struct {
	Path string
	Type Type
}

// Leaves returns the field's leaves, in the file's order.
func (f Field) Leaves() (leaves []Leaf) {
	path := f.Name
	if f.Type.has(List) {
		path += ".list.element"
	}
	if f.Parts == nil {
		return []Leaf{{path, f.Type}}
	}
	for _, part := range f.Parts {
		leaves = append(leaves, Leaf{path + "." + part.Name, f.Type | part.Type})
	}
	return leaves
}

// Shape returns what Group.Read must find for the leaf.
func (l Leaf) Shape() Shape {
	shape := Numbers
	if l.Type.has(Text) {
		shape = Texts
	}
	if !l.Type.has(Optional | List) {
		shape |= Required
	}
	return shape
}

func (f Field) node() parquet.Node {
	var node parquet.Node
	switch {
	case f.Parts != nil:
		node = newStructure(f.Parts)
	case f.Type.has(Uint32):
		node = parquet.Uint(32)
	case f.Type.has(Int64):
		node = parquet.Int(64)
	case f.Type.has(Time):
		node = parquet.Timestamp(parquet.Millisecond)
	case f.Type.has(Bool):
		node = parquet.Leaf(parquet.BooleanType)
	default:
		node = parquet.String()
	}
	switch {
	case f.Type.has(Dictionary):
		node = parquet.Encoded(node, &parquet.RLEDictionary)
	case f.Type.has(Delta) && f.Type.has(Text):
		node = parquet.Encoded(node, &parquet.DeltaByteArray)
	case f.Type.has(Delta):
		node = parquet.Encoded(node, &parquet.DeltaBinaryPacked)
	}
	if f.Type.has(List) {
		node = parquet.List(node)
	}
	if f.Type.has(Optional) {
		node = parquet.Optional(node)
	}
	return node
}

// A structure is a parquet.Group whose fields keep their order, where that would sort them by name.
type structure struct {
	parquet.Group
	names []string
}

func newStructure(fields []Field) structure {
	s := structure{Group: parquet.Group{}}
	for _, f := range fields {
		s.Group[f.Name] = f.node()
		s.names = append(s.names, f.Name)
	}
	return s
}

func (s structure) Fields() []parquet.Field {
	fields := s.Group.Fields()
	slices.SortFunc(fields, func(a, b parquet.Field) int {
		return slices.Index(s.names, a.Name()) - slices.Index(s.names, b.Name())
	})
	return fields
}
