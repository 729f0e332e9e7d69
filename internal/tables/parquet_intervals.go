package tables

import (
	"errors"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
)

// The leaves of a list of intervals. Only that of the objects has the last.
const (
	intervalNode = iota
	intervalFrom
	intervalUntil
	intervalRevoked
)

var intervalParts = []columns.Field{
	intervalNode:    {Name: "node", Type: columns.Text | columns.Dictionary},
	intervalFrom:    {Name: "held_from", Type: columns.Time | columns.Dictionary},
	intervalUntil:   {Name: "held_until", Type: columns.Time | columns.Dictionary},
	intervalRevoked: {Name: "revoked", Type: columns.Bool},
}

// intervalsColumn has some or all of the intervalParts. A row gives its intervals, and the
// nodes that they refer to.
func intervalsColumn[R any](name string, parts []columns.Field, value func(R) ([]catalogue.Interval, []string)) column[R] {
	put := func(row R, leaves []columns.Cells) {
		intervals, nodes := value(row)
		for _, in := range intervals {
			leaves[intervalNode].AddText(nodes[in.Node])
			leaves[intervalFrom].AddInt(in.From * millis)
			leaves[intervalUntil].AddInt(in.Until * millis)
			if len(leaves) > intervalRevoked {
				leaves[intervalRevoked].AddBool(in.Revoked)
			}
		}
	}
	return column[R]{Field: columns.Field{Name: name, Type: columns.List, Parts: parts}, put: put}
}

// A storedColumn is one column of the catalogue's tables, as it was read from a row group.
type storedColumn struct {
	leaves []columns.Column
	// These turn a list of intervals into those of a day.
	day    *Day
	move   func(int64) int64 // as Day.Move returns it
	places []int             // in day.Nodes, of each entry of the nodes' leaf; empty until it is needed
}

// read reads each of a column's leaves, which must be of one length in each row.
func (c *storedColumn) read(g *columns.Group, field columns.Field) error {
	leaves := field.Leaves()
	if c.leaves == nil {
		c.leaves = make([]columns.Column, len(leaves))
	}
	c.places = c.places[:0]
	for i, leaf := range leaves {
		if err := g.Read(&c.leaves[i], leaf.Path, leaf.Shape()); err != nil {
			return err
		}
		for row := 0; i > 0 && row < g.Rows; row++ {
			_, firstEnd := c.leaves[0].Row(row)
			if _, end := c.leaves[i].Row(row); end != firstEnd {
				return errors.New("the fields of a list differ in length")
			}
		}
	}
	return nil
}

// appendIntervals is the inverse of intervalsColumn.
func (c *storedColumn) appendIntervals(intervals []catalogue.Interval, row int) (_ []catalogue.Interval, err error) {
	nodes := &c.leaves[intervalNode]
	if len(c.places) == 0 {
		c.places, err = placesOf(c.places, nodes, c.day)
		if err != nil {
			return nil, err
		}
	}
	for i, end := nodes.Row(row); i < end; i++ {
		intervals = append(intervals, catalogue.Interval{
			Node:    c.places[nodes.Entry(i)],
			From:    c.move(c.leaves[intervalFrom].Int(i) / millis),
			Until:   c.move(c.leaves[intervalUntil].Int(i) / millis),
			Revoked: len(c.leaves) > intervalRevoked && c.leaves[intervalRevoked].Int(i) != 0,
		})
	}
	return intervals, nil
}
