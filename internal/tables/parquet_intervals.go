package tables

import (
	"errors"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
)

type intervalValue struct {
	Node  string `parquet:"node,dict"`
	From  int64  `parquet:"held_from,dict,timestamp"`
	Until int64  `parquet:"held_until,dict,timestamp"`
}

type heldValue struct {
	Node    string `parquet:"node,dict"`
	From    int64  `parquet:"held_from,dict,timestamp"`
	Until   int64  `parquet:"held_until,dict,timestamp"`
	Revoked bool   `parquet:"revoked"`
}

func (d *Day) intervalValues(intervals []catalogue.Interval) (values []intervalValue) {
	for _, in := range intervals {
		values = append(values, intervalValue{d.Nodes[in.Node], in.From * millis, in.Until * millis})
	}
	return values
}

// intervalColumns are a list of intervals in one row group.
type intervalColumns struct {
	nodes, from, until, revoked columns.Column
	places                      []int
	hasRevoked                  bool
}

func (c *intervalColumns) read(g *columns.Group, list string, d *Day) error {
	element := list + ".list.element."
	wanted := []columnOf{{&c.nodes, element + "node", texts}, {&c.from, element + "held_from", numbers}, {&c.until, element + "held_until", numbers}}
	if c.hasRevoked {
		wanted = append(wanted, columnOf{&c.revoked, element + "revoked", numbers})
	}
	if err := readList(g, wanted...); err != nil {
		return err
	}
	var err error
	c.places, err = placesOf(c.places[:0], &c.nodes, d)
	return err
}

// readList reads the fields of a list of structures, which must be of one length in each row.
func readList(g *columns.Group, fields ...columnOf) error {
	if err := readColumns(g, fields...); err != nil {
		return err
	}
	for row := range g.Rows {
		_, end := fields[0].into.Row(row)
		for _, field := range fields[1:] {
			if _, otherEnd := field.into.Row(row); otherEnd != end {
				return errors.New("the fields of a list differ in length")
			}
		}
	}
	return nil
}

// appendRow has move applied to each time.
func (c *intervalColumns) appendRow(intervals []catalogue.Interval, row int, move func(int64) int64) []catalogue.Interval {
	for i, end := c.nodes.Row(row); i < end; i++ {
		intervals = append(intervals, catalogue.Interval{
			Node: c.places[c.nodes.Entry(i)], From: move(c.from.Int(i) / millis), Until: move(c.until.Int(i) / millis),
			Revoked: c.hasRevoked && c.revoked.Int(i) != 0,
		})
	}
	return intervals
}
