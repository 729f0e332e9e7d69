package tables

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
)

// keyText is how rpki-client writes a key identifier.
func keyText(key string) string { return strings.ToUpper(hex.EncodeToString([]byte(key))) }

func parseKey(text []byte) (string, error) {
	key, err := hex.AppendDecode(nil, text)
	return string(key), err
}

// printable makes valid UTF-8 of a name that a CA chose. Other readers refuse a whole
// file for one byte that is not. A backslash is escaped too, so that it can be undone.
func printable(name string) string {
	if utf8.ValidString(name) && !strings.Contains(name, `\`) {
		return name
	}
	var text []byte
	for _, c := range []byte(name) {
		if c >= utf8.RuneSelf || c == '\\' {
			text = fmt.Appendf(text, `\x%02x`, c)
		} else {
			text = append(text, c)
		}
	}
	return string(text)
}

// original is the inverse of printable.
func original(text []byte) string {
	if !bytes.Contains(text, []byte(`\x`)) {
		return string(text)
	}
	return escapedByte.ReplaceAllStringFunc(string(text), func(escape string) string {
		c, _ := hex.DecodeString(escape[2:]) // The pattern has checked it.
		return string(c)
	})
}

var escapedByte = regexp.MustCompile(`\\x[0-9a-f]{2}`)

// objectTable returns the objectColumns as they are written.
func objectTable() (table []column[objectRow]) {
	for _, c := range objectColumns {
		table = append(table, c.column)
	}
	return table
}

// objectRows yields those of the whole catalogue. Each is valid until the next.
func (d *Day) objectRows() iter.Seq[objectRow] {
	return func(yield func(objectRow) bool) {
		for o := range d.catalogue.Objects() {
			if !yield(objectRow{o, d.Nodes}) {
				return
			}
		}
	}
}

// encodeObjects also sets the day's ObjectCount and OverQuota.
func (d *Day) encodeObjects() ([]byte, error) {
	w, totals := newWriter(d, objectTable()), hostTotals{}
	h := &w.header
	h.Initstate = d.Initstate
	for row := range d.objectRows() {
		o := row.object
		if w.breakAt(groupRows) {
			h.firsts = append(h.firsts, asFirst(o.URI))
		}
		if o.HidesFiles() {
			h.hiding = slices.Compact(append(h.hiding, len(h.firsts)-1))
		}
		if o.Problem == catalogue.OverQuota && !slices.Contains(d.OverQuota, o.Host()) {
			d.OverQuota = append(d.OverQuota, o.Host())
		}
		totals.add(o)
		w.group.add(row)
		d.ObjectCount++
	}
	h.Hosts = totals.largest()
	return w.close()
}

// checkPlace fails unless the footer would lead a reader to an object, which is in some row
// of some group.
func (f *File) checkPlace(o *object, group, row int) error {
	switch {
	case row == 0 && asFirst(o.URI) != f.firsts[group]:
		return errors.New("its first URI is not the one in the footer")
	case o.HidesFiles() && !slices.Contains(f.hiding, group):
		return errors.New("it has a manifest with a problem, of which the footer says nothing")
	}
	return nil
}

// An objectReader reads what a query needs of the objects, one row group at a time.
type objectReader struct {
	query   *CatalogueQuery
	uris    columns.Column
	columns []storedColumn // one for each of the objectColumns
	isRead  bool           // whether these are of the group at hand
	object  object
}

// objectReaders spares a year's question some megabytes of garbage for each day.
var objectReaders = sync.Pool{
	New: func() any { return &objectReader{columns: make([]storedColumn, len(objectColumns))} },
}

// eachObject gives visit the objects that a query may be shown, with move applied to their
// intervals. Each is valid until the next, but for its strings and payloads.
func (f *File) eachObject(d *Day, q *CatalogueQuery, move func(int64) int64, visit func(*object) error) error {
	groups, err := f.groupsWith(q.Prefix)
	if err != nil {
		return err
	}
	beside, _ := f.groupsWith(catalogue.DirOf(q.Prefix)) // This fails only where the other does.
	beside = slices.DeleteFunc(beside, func(group int) bool { return !slices.Contains(f.hiding, group) })
	groups = append(groups, beside...)
	slices.Sort(groups)
	r := objectReaders.Get().(*objectReader)
	defer objectReaders.Put(r)
	r.query = q
	for i := range r.columns {
		r.columns[i].day = d
		r.columns[i].move = move
	}
	return f.eachGroup(slices.Compact(groups), func(group int, g *columns.Group) error {
		if err := g.Read(&r.uris, uriColumn.Name, text); err != nil {
			return err
		}
		r.isRead = false
		for row := range g.Rows {
			if row > 0 && r.isElsewhere(row) {
				continue
			}
			isShown, err := r.readRow(g, row)
			if err == nil {
				err = f.checkPlace(&r.object, group, row)
			}
			if err == nil && isShown {
				err = visit(&r.object)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// isElsewhere reports whether a row is plainly in another directory than the query's, without
// making a string of its URI.
func (r *objectReader) isElsewhere(row int) bool {
	uri, dir := r.uris.Bytes(row), catalogue.DirOf(r.query.Prefix)
	isWithin := len(uri) >= len(dir) && string(uri[:len(dir)]) == dir
	return !isWithin && bytes.IndexByte(uri, '\\') < 0
}

func (r *objectReader) needs(c *objectColumn) bool {
	return c.get != nil && (c.isBrief || !r.query.Brief)
}

// readRow sets the object. If the query may not be shown that, it has only its URI.
func (r *objectReader) readRow(g *columns.Group, row int) (isShown bool, _ error) {
	o := &r.object
	*o = object{URI: original(r.uris.Bytes(row)), Held: o.Held[:0]}
	if !r.query.mayShow(o.URI) {
		return false, nil
	}
	for i := range objectColumns {
		c := &objectColumns[i]
		if !r.needs(c) {
			continue
		}
		if !r.isRead {
			if err := r.columns[i].read(g, c.Field); err != nil {
				return false, err
			}
		}
		if err := c.get(o, &r.columns[i], row); err != nil {
			return false, fmt.Errorf("%.100q: %w", o.URI, err)
		}
	}
	r.isRead = true
	return true, nil
}
