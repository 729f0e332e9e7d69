package tables

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"

	"rpkispool/internal/rpki/ccr"

	"github.com/parquet-go/parquet-go"
)

// A group is a row group of the VRPs, column by column. A day has 18 million
// names of nodes, and parquet-go's rows would make a string of each.
type group struct {
	picked           []int          // rows
	prefixes         []netip.Prefix // of those
	maxLengths, ases []int32
	from, until      []int64
	entries          []int32 // the nodes of all rows, as places in the column's dictionary
	starts           []int   // of each row's entries, and then their end
	places           []int   // of the dictionary's nodes in Day.Nodes, or -1
	nodes            []int
}

// groupPool spares a year's history a megabyte of garbage for each day.
var groupPool = sync.Pool{New: func() any { return new(group) }}

// read replaces the group. It stops as soon as it is plain that no row is picked.
func (g *group) read(rg parquet.RowGroup, nodes []string, pick Selection) (err error) {
	g.picked, g.prefixes, g.entries, g.starts = g.picked[:0], g.prefixes[:0], g.entries[:0], g.starts[:0]
	if g.ases, err = readNumbers(rg, "asn", g.ases, int32sOf); err != nil {
		return err
	}
	if !slices.ContainsFunc(g.ases, func(as int32) bool { return pick.picksAS(uint32(as)) }) {
		return nil
	}
	rows := 0
	err = eachPage(rg, func(p parquet.Page) error {
		first := rows
		rows += int(p.NumRows())
		return g.pickRows(p, first, pick)
	}, "prefix")
	if err != nil || len(g.picked) == 0 {
		return err
	}
	return g.readStays(rg, nodes, rows)
}

// readStays reads the columns that matter only once a row is picked.
func (g *group) readStays(rg parquet.RowGroup, nodes []string, rows int) (err error) {
	g.maxLengths, err = readNumbers(rg, "max_length", g.maxLengths, int32sOf)
	if err != nil {
		return err
	}
	g.from, err = readNumbers(rg, "held_from", g.from, int64sOf)
	if err != nil {
		return err
	}
	g.until, err = readNumbers(rg, "held_until", g.until, int64sOf)
	if err != nil {
		return err
	}
	err = eachPage(rg, func(p parquet.Page) error { return g.addNodes(p, nodes) }, "nodes", "list", "element")
	if err != nil {
		return err
	}
	for _, n := range []int{len(g.ases), len(g.maxLengths), len(g.from), len(g.until), len(g.starts)} {
		if n != rows {
			return errCount
		}
	}
	g.starts = append(g.starts, len(g.entries))
	return nil
}

// nodesOf returns a row's nodes, until the next call.
func (g *group) nodesOf(row int) []int {
	g.nodes = g.nodes[:0]
	for _, entry := range g.entries[g.starts[row]:g.starts[row+1]] {
		g.nodes = append(g.nodes, g.places[entry])
	}
	return g.nodes
}

func eachPage(rg parquet.RowGroup, visit func(parquet.Page) error, path ...string) error {
	column, ok := rg.Schema().Lookup(path...)
	if !ok {
		return fmt.Errorf("it has no column %s", path[0])
	}
	pages := rg.ColumnChunks()[column.ColumnIndex].Pages()
	defer func() { _ = pages.Close() }()
	for {
		page, err := pages.ReadPage()
		if err == io.EOF {
			return nil
		}
		if err == nil {
			err = visit(page)
			parquet.Release(page)
		}
		if err != nil {
			return fmt.Errorf("column %s: %w", path[0], err)
		}
	}
}

func int32sOf(p parquet.Page) []int32 {
	data := p.Data()
	return data.Int32()
}

func int64sOf(p parquet.Page) []int64 {
	data := p.Data()
	return data.Int64()
}

func readNumbers[N int32 | int64](rg parquet.RowGroup, name string, buf []N, values func(parquet.Page) []N) ([]N, error) {
	buf = buf[:0]
	err := eachPage(rg, func(p parquet.Page) error {
		if p.Dictionary() == nil {
			buf = append(buf, values(p)...)
			return nil
		}
		dictionary := values(p.Dictionary().Page())
		for _, i := range int32sOf(p) {
			buf = append(buf, dictionary[i])
		}
		return nil
	}, name)
	return buf, err
}

// pickRows takes a page of prefixes that starts at a row.
func (g *group) pickRows(p parquet.Page, first int, pick Selection) error {
	data := p.Data()
	bytes, offsets := data.ByteArray()
	text := string(bytes)
	for i := range len(offsets) - 1 {
		as := uint32(g.ases[first+i])
		if !pick.picksAS(as) {
			continue
		}
		prefix, err := netip.ParsePrefix(text[offsets[i]:offsets[i+1]])
		if err != nil {
			return err
		}
		if pick.PicksVRP(ccr.VRP{AS: as, Prefix: prefix}) {
			g.picked, g.prefixes = append(g.picked, first+i), append(g.prefixes, prefix)
		}
	}
	return nil
}

func (g *group) addNodes(p parquet.Page, nodes []string) error {
	if p.Dictionary() == nil || p.NumNulls() > 0 {
		return errors.New("it has no dictionary, or an empty list")
	}
	g.places = g.places[:0]
	for i := range p.Dictionary().Len() {
		g.places = append(g.places, slices.Index(nodes, p.Dictionary().Index(int32(i)).String()))
	}
	for i, level := range p.RepetitionLevels() {
		if level == 0 {
			g.starts = append(g.starts, len(g.entries)+i)
		}
	}
	g.entries = append(g.entries, int32sOf(p)...)
	return nil
}
