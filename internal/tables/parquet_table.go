package tables

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"github.com/parquet-go/parquet-go"

	"rpkispool/internal/format/columns"
)

// A column is one column of a table whose rows are of type R. A table is a list of them, and
// that list is all that is needed to write it and to check what was written.
type column[R any] struct {
	columns.Field
	// put adds a row's values to the cells of the column's leaves. It adds none for a null.
	put func(row R, leaves []columns.Cells)
	// since is the first revision that has the column, if that is not 1.
	since int
}

func newColumn[R any](name string, t columns.Type, put func(R, *columns.Cells)) column[R] {
	return column[R]{
		Field: columns.Field{Name: name, Type: t},
		put:   func(row R, leaves []columns.Cells) { put(row, &leaves[0]) },
	}
}

// textColumn writes the empty text as null, if the column is optional.
func textColumn[R any](name string, t columns.Type, value func(R) string) column[R] {
	return newColumn(name, t|columns.Text, func(row R, cells *columns.Cells) {
		if text := value(row); text != "" || t&columns.Optional == 0 {
			cells.AddText(text)
		}
	})
}

// numberColumn writes a negative number as null.
func numberColumn[R any](name string, t columns.Type, value func(R) int64) column[R] {
	return newColumn(name, t, func(row R, cells *columns.Cells) {
		if n := value(row); n >= 0 {
			cells.AddInt(n)
		}
	})
}

// millis are the files' units of time in a second.
const millis = 1000

// timeColumn takes seconds. It writes 0 as null, if the column is optional.
func timeColumn[R any](name string, t columns.Type, value func(R) int64) column[R] {
	return newColumn(name, t|columns.Time, func(row R, cells *columns.Cells) {
		if seconds := value(row); seconds != 0 || t&columns.Optional == 0 {
			cells.AddInt(seconds * millis)
		}
	})
}

// textsColumn writes a nil list as null, if the column is optional.
func textsColumn[R any](name string, t columns.Type, value func(R) []string) column[R] {
	return newColumn(name, t|columns.List|columns.Text, func(row R, cells *columns.Cells) {
		list := value(row)
		if list == nil && t&columns.Optional != 0 {
			cells.SetNullList()
		}
		for _, text := range list {
			cells.AddText(text)
		}
	})
}

func asesColumn[R any](name string, value func(R) []uint32) column[R] {
	return newColumn(name, columns.List|columns.Uint32, func(row R, cells *columns.Cells) {
		for _, as := range value(row) {
			cells.AddInt(int64(as))
		}
	})
}

func (c column[R]) addedIn(revision int) column[R] {
	c.since = revision
	return c
}

// A group is the rows of one row group as they are meant to be, leaf by leaf.
type group[R any] struct {
	table    []column[R]
	rows     int
	cells    []columns.Cells   // of each leaf
	byColumn [][]columns.Cells // the same, divided among the table's columns
}

func newGroup[R any](table []column[R]) *group[R] {
	g, leaves := &group[R]{table: table}, 0
	for _, c := range table {
		leaves += len(c.Leaves())
	}
	g.cells = make([]columns.Cells, leaves)
	rest := g.cells
	for _, c := range table {
		n := len(c.Leaves())
		g.byColumn = append(g.byColumn, rest[:n])
		rest = rest[n:]
	}
	return g
}

func (g *group[R]) add(row R) {
	for i := range g.table {
		g.table[i].put(row, g.byColumn[i])
	}
	for i := range g.cells {
		g.cells[i].EndRow()
	}
	g.rows++
}

func (g *group[R]) reset() {
	for i := range g.cells {
		g.cells[i].Reset()
	}
	g.rows = 0
}

const (
	// groupRows is the usual size of a row group. One of real VRPs then has about 25 kB, and
	// adds 500 bytes to the footer, which every question fetches.
	groupRows = 8192
	// maxLeafSize ends a group early, so that a reader has room for it whatever a CA publishes.
	// A group of 18 nodes' holdings takes about 5 MiB for each leaf.
	maxLeafSize = 8 << 20
)

// size is about the memory that the group takes, at most.
func (g *group[R]) size() (bytes int) {
	for i := range g.cells {
		bytes += g.cells[i].Size()
	}
	return bytes
}

// isFull reports whether the group has so many rows, or has grown large with fewer.
func (g *group[R]) isFull(rows int) bool {
	for i := range g.cells {
		if g.cells[i].Size() >= maxLeafSize {
			return true
		}
	}
	return g.rows >= rows
}

// A writer makes one file in memory. Its caller adds rows to the group, ends that where it
// sees fit, and fills in the header. The first error is kept for close.
type writer[R any] struct {
	group  *group[R]
	header Header
	file   *columns.Writer
	err    error
}

func newWriter[R any](d *Day, table []column[R]) *writer[R] {
	var fields []columns.Field
	for _, c := range table {
		fields = append(fields, c.Field)
	}
	return &writer[R]{
		group:  newGroup(table),
		header: Header{Date: d.Date, Source: d.Source},
		file:   columns.NewWriter(fields, parquet.CreatedBy("rpkispool", strconv.Itoa(Version), "tables")),
	}
}

// breakAt ends the group if it is full, and reports whether the next row starts one.
func (w *writer[R]) breakAt(rows int) (startsGroup bool) {
	if w.group.isFull(rows) {
		w.endGroup()
	}
	return w.group.rows == 0
}

func (w *writer[R]) endGroup() {
	if w.group.rows > 0 && w.err == nil {
		var data []byte
		data, w.err = w.file.WriteGroup(w.group.cells)
		w.header.checksums = append(w.header.checksums, checksum(data))
	}
	w.group.reset()
}

// writeAll is for a table whose footer says nothing of where its rows are.
func (w *writer[R]) writeAll(rows iter.Seq[R]) ([]byte, error) {
	for row := range rows {
		w.breakAt(groupRows)
		w.group.add(row)
	}
	return w.close()
}

func (w *writer[R]) close() ([]byte, error) {
	w.endGroup()
	if w.err != nil {
		return nil, w.err
	}
	w.header.store(w.file.Set)
	file, err := w.file.Close()
	switch {
	case err != nil:
		return nil, err
	case len(file) > MaxSize:
		return nil, errTooLarge
	}
	seal(file[int64(len(file))-footerSize(file):])
	return file, nil
}

// compareCells fails unless each cell of a file is what the table's columns make of the rows.
// It tells null from zero and from empty, except where revision 1 did not. It passes over
// the columns that the file's revision lacks.
//
// checkRow, unless it is nil, is told where each row lies.
func compareCells[R any](f *File, table []column[R], rows iter.Seq[R], checkRow func(row R, group, place int) error) error {
	next, stop := iter.Pull(rows)
	defer stop()
	want := newGroup(slices.DeleteFunc(slices.Clone(table), func(c column[R]) bool { return c.since > f.Revision }))
	var stored columns.Column
	before := 0
	err := f.eachGroup(f.allGroups(), func(number int, g *columns.Group) error {
		want.reset()
		var misplaced error
		for place := range g.Rows {
			row, ok := next()
			if !ok {
				return errors.New("it differs from the archives, which have fewer rows")
			}
			if checkRow != nil && misplaced == nil {
				misplaced = checkRow(row, number, place)
			}
			want.add(row)
			// The file says how many rows a group has.
			if err := f.memory.Fits(want.size()); err != nil {
				return err
			}
		}
		if err := want.compare(g, &stored, before, f.Revision == 1); err != nil {
			return err
		}
		before += g.Rows
		return misplaced
	})
	if _, more := next(); more && err == nil {
		return fmt.Errorf("it differs from the archives, which have more rows than its %d", before)
	}
	return err
}

// compare reads each leaf into buf. So many rows of the file come before the group.
func (g *group[R]) compare(stored *columns.Group, buf *columns.Column, before int, zeroMayBeNull bool) error {
	for i, c := range g.table {
		for j, leaf := range c.Leaves() {
			if err := stored.Read(buf, leaf.Path, leaf.Shape()); err != nil {
				return err
			}
			want, isLenient := &g.byColumn[i][j], zeroMayBeNull && c.Type&columns.Optional != 0
			for row := range g.rows {
				if !buf.SameRow(want, row) && (!isLenient || !buf.IsZeroForNull(want, row)) {
					return fmt.Errorf("it differs from the archives in row %d, column %s", before+row+1, c.Name)
				}
			}
		}
	}
	return nil
}
