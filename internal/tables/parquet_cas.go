package tables

import (
	"errors"
	"slices"
	"strings"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// A caRow is a CA, or else says when each node's CCRs had a state.
type caRow struct {
	Key         string          `parquet:"ski,optional"`
	TrustAnchor string          `parquet:"ta,optional,dict"`
	Manifest    string          `parquet:"manifest_uri,optional,delta"`
	Working     []intervalValue `parquet:"working,list"`
	Lacking     []intervalValue `parquet:"lacking,list"`
	State       string          `parquet:"state,optional"`
}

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

func (d *Day) encodeCAs() ([]byte, error) {
	w := newWriter[caRow]("ta", "manifest_uri", "working.list.element.node", "lacking.list.element.node")
	h := Header{Date: d.Date, Source: d.Source, Initstate: d.Initstate, firsts: []string{statesPart}}
	for _, s := range catalogueStates {
		row := caRow{State: s.name}
		for _, stay := range d.RunsWith(s.state) {
			for _, node := range stay.Nodes {
				row.Working = append(row.Working, intervalValue{d.Nodes[node], stay.From * millis, stay.Until * millis})
			}
		}
		w.rows = append(w.rows, row)
	}
	addPart := func(part string, keys []string) {
		w.endGroup(1)
		values := 0
		for _, key := range keys {
			if len(w.rows) == 0 {
				first := part + keyText(key)
				h.firsts = append(h.firsts, first[:min(len(first), maxFirst)])
				values = 0
			}
			for _, ca := range d.catalogue.CAs(key) {
				w.rows = append(w.rows, caRow{
					Key: keyText(key), TrustAnchor: printable(ca.TrustAnchor), Manifest: printable(ca.Manifest),
					Working: d.intervalValues(ca.Working), Lacking: d.intervalValues(ca.Lacking),
				})
				values += len(ca.Working) + len(ca.Lacking)
			}
			if values >= groupValues {
				w.endGroup(1)
			}
			w.endGroup(groupRows / 2)
		}
	}
	lacking, others := d.catalogue.Keys()
	addPart(lackingPart, lacking)
	addPart(othersPart, others)
	return w.close(h)
}

// eachCA gives visit the rows of the groups that can have a sort key with this prefix,
// in the prefix's part. A row of the first part has the name of its state for a key.
func (f *File) eachCA(d *Day, prefix string, move func(int64) int64, visit func(catalogue.CA) error) error {
	groups, err := f.groupsWith(prefix)
	if err != nil {
		return err
	}
	groups = slices.DeleteFunc(groups, func(group int) bool { return !strings.HasPrefix(f.firsts[group], prefix[:1]) })
	var keys, trustAnchors, manifests, states columns.Column
	var working, lacking intervalColumns
	return f.eachGroup(groups, func(group int, g *columns.Group) error {
		err := readColumns(g, columnOf{&keys, "ski", texts}, columnOf{&trustAnchors, "ta", texts}, columnOf{&manifests, "manifest_uri", texts}, columnOf{&states, "state", texts})
		if err != nil {
			return err
		}
		if err := errors.Join(working.read(g, "working", d), lacking.read(g, "lacking", d)); err != nil {
			return err
		}
		for row := range g.Rows {
			sortKey := prefix[:1] + optionalText(&keys, row)
			if row == 0 && sortKey[:min(len(sortKey), maxFirst)] != f.firsts[group] {
				return errors.New("its first key is not the one in the footer")
			}
			if !strings.HasPrefix(sortKey, prefix) {
				continue
			}
			key, err := parseKey(optionalBytes(&keys, row))
			if err != nil {
				return errors.New("a key is malformed")
			}
			err = visit(catalogue.CA{
				Key: key + optionalText(&states, row), TrustAnchor: original(optionalBytes(&trustAnchors, row)), Manifest: original(optionalBytes(&manifests, row)),
				Working: working.appendRow(nil, row, move), Lacking: lacking.appendRow(nil, row, move),
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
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
		const perCA, perInterval = 256, 128 // These include the holdings that are made of them.
		return f.memory.Hold(perCA + len(ca.Key) + len(ca.TrustAnchor) + len(ca.Manifest) + perInterval*(len(ca.Working)+len(ca.Lacking)))
	})
}
