package tables

import (
	"errors"
	"iter"
	"slices"
	"strings"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// A caRow is a CA, or else says in Working when each node's CCRs had a state.
type caRow struct {
	ca    catalogue.CA
	state string
	part  string
	nodes []string // the day's, which the intervals refer to
}

var (
	workingColumn = intervalsColumn("working", intervalParts[:intervalRevoked],
		func(r *caRow) ([]catalogue.Interval, []string) { return r.ca.Working, r.nodes })
	lackingColumn = intervalsColumn("lacking", intervalParts[:intervalRevoked],
		func(r *caRow) ([]catalogue.Interval, []string) { return r.ca.Lacking, r.nodes })

	caTable = []column[*caRow]{
		textColumn("ski", columns.Optional|columns.Bounded, func(r *caRow) string { return keyText(r.ca.Key) }),
		textColumn("ta", rareText, func(r *caRow) string { return printable(r.ca.TrustAnchor) }),
		textColumn("manifest_uri", columns.Optional|columns.Delta, func(r *caRow) string {
			return printable(r.ca.Manifest)
		}),
		workingColumn,
		lackingColumn,
		textColumn("state", columns.Optional, func(r *caRow) string { return r.state }),
	}
)

// The table has three parts, each in row groups of its own, so that a question about
// non-functional CAs fetches little. A row's sort key is its part and then its key.
const (
	statesPart  = "0"
	lackingPart = "1"
	othersPart  = "2"
)

// catalogueStates are the states in the table, by their names there.
var catalogueStates = []struct {
	name  string
	state ccr.State
}{{"manifests", ccr.Manifests}, {"subordinates", ccr.Subordinates}}

// caRows yields those of the whole catalogue, part by part.
func (d *Day) caRows() iter.Seq[*caRow] {
	return func(yield func(*caRow) bool) {
		for _, s := range catalogueStates {
			row := caRow{state: s.name, part: statesPart, nodes: d.Nodes}
			for _, stay := range d.RunsWith(s.state) {
				for _, node := range stay.Nodes {
					in := catalogue.Interval{Node: node, From: stay.From, Until: stay.Until}
					row.ca.Working = append(row.ca.Working, in)
				}
			}
			if !yield(&row) {
				return
			}
		}
		lacking, others := d.catalogue.Keys()
		for i, key := range slices.Concat(lacking, others) {
			part := othersPart
			if i < len(lacking) {
				part = lackingPart
			}
			for _, ca := range d.catalogue.CAs(key) {
				if !yield(&caRow{ca: ca, part: part, nodes: d.Nodes}) {
					return
				}
			}
		}
	}
}

// encodeCAs keeps the rows of one key in one group.
func (d *Day) encodeCAs() ([]byte, error) {
	w := newWriter(d, caTable)
	w.header.Initstate = d.Initstate
	last := &caRow{}
	for row := range d.caRows() {
		if row.part != last.part {
			w.endGroup()
		}
		isFirstOfKey := row.part != last.part || row.ca.Key != last.ca.Key
		if isFirstOfKey && w.breakAt(groupRows/2) {
			w.header.firsts = append(w.header.firsts, asFirst(row.part+keyText(row.ca.Key)))
		}
		w.group.add(row)
		last = row
	}
	return w.close()
}

// eachCA gives visit the rows of the groups that can have a sort key with this prefix,
// in the prefix's part. A row of the first part has the name of its state for a key.
func (f *File) eachCA(d *Day, prefix string, move func(int64) int64, visit func(catalogue.CA) error) error {
	groups, err := f.groupsWith(prefix)
	if err != nil {
		return err
	}
	part := prefix[:1]
	groups = slices.DeleteFunc(groups, func(group int) bool { return !strings.HasPrefix(f.firsts[group], part) })
	c := caColumns{working: storedColumn{day: d, move: move}, lacking: storedColumn{day: d, move: move}}
	return f.eachGroup(groups, func(group int, g *columns.Group) error {
		if err := c.read(g); err != nil {
			return err
		}
		for row := range g.Rows {
			sortKey := part + optionalText(&c.keys, row)
			if row == 0 && asFirst(sortKey) != f.firsts[group] {
				return errors.New("its first key is not the one in the footer")
			}
			if !strings.HasPrefix(sortKey, prefix) {
				continue
			}
			ca, err := c.row(row)
			if err != nil {
				return err
			}
			if err := visit(ca); err != nil {
				return err
			}
		}
		return nil
	})
}

// caColumns are a row group of the CAs.
type caColumns struct {
	keys, trustAnchors, manifests, states columns.Column
	working, lacking                      storedColumn
}

func (c *caColumns) read(g *columns.Group) error {
	err := readColumns(g,
		columnOf{&c.keys, "ski", texts},
		columnOf{&c.trustAnchors, "ta", texts},
		columnOf{&c.manifests, "manifest_uri", texts},
		columnOf{&c.states, "state", texts})
	if err != nil {
		return err
	}
	if err := c.working.read(g, workingColumn.Field); err != nil {
		return err
	}
	return c.lacking.read(g, lackingColumn.Field)
}

func (c *caColumns) row(row int) (ca catalogue.CA, err error) {
	key, err := parseKey(optionalBytes(&c.keys, row))
	if err != nil {
		return ca, errors.New("a key is malformed")
	}
	ca.Key = key + optionalText(&c.states, row)
	ca.TrustAnchor = original(optionalBytes(&c.trustAnchors, row))
	ca.Manifest = original(optionalBytes(&c.manifests, row))
	ca.Working, err = c.working.appendIntervals(nil, row)
	if err != nil {
		return ca, err
	}
	ca.Lacking, err = c.lacking.appendIntervals(nil, row)
	return ca, err
}

// unmoved is Move for a day that is read under its own date.
func unmoved(t int64) int64 { return t }

// readStates tells which of the day's runs have manifests, and which name subordinates.
func (f *File) readStates(d *Day) error {
	return f.eachCA(d, statesPart, unmoved, func(row catalogue.CA) error {
		for _, s := range catalogueStates {
			if s.name == row.Key {
				markRuns(d, s.state, HoldingOf(row.Working))
			}
		}
		return nil
	})
}

// readLacking also lets the day look up any other CA.
func (f *File) readLacking(d *Day, move func(int64) int64) error {
	d.findCA = func(key string) (found []catalogue.CA, _ error) {
		err := f.eachCA(d, othersPart+keyText(key), move, func(ca catalogue.CA) error {
			if ca.Key == key && found == nil {
				found = append(found, ca)
			}
			return nil
		})
		return found, err
	}
	return f.eachCA(d, lackingPart, move, func(ca catalogue.CA) error {
		if n := len(d.Lacking); n > 0 && d.Lacking[n-1].Key > ca.Key {
			return errRowOrder
		}
		d.Lacking = append(d.Lacking, ca)
		const perCA, perInterval = 256, 128 // bytes, with the holdings that are made of them
		names := len(ca.Key) + len(ca.TrustAnchor) + len(ca.Manifest)
		return f.memory.Hold(perCA + names + perInterval*(len(ca.Working)+len(ca.Lacking)))
	})
}
