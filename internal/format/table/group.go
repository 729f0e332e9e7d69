package table

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/parquet-go/parquet-go"
)

// A group is a row group of the VRPs, column by column. A day has 18 million
// names of nodes, and parquet-go's rows would make a string of each.
type group struct {
	prefixes         []netip.Prefix
	maxLengths, ases []int32
	from, until      []int64
	nodes            []int // of all rows, as places in Day.Nodes or -1
	starts           []int // of each row's nodes, and then their end
}

// read replaces the group. It leaves no prefixes if no row can be picked.
func (g *group) read(rg parquet.RowGroup, nodes []string, pick Selection) (err error) {
	g.prefixes, g.nodes, g.starts = g.prefixes[:0], g.nodes[:0], g.starts[:0]
	if g.ases, err = readNumbers(rg, "asn", g.ases, int32sOf); err != nil {
		return err
	}
	if int64(len(g.ases)) != rg.NumRows() {
		return errCount
	}
	if !slices.ContainsFunc(g.ases, func(as int32) bool { return pick.picksAS(uint32(as)) }) {
		return nil
	}
	var errs [3]error
	g.maxLengths, errs[0] = readNumbers(rg, "max_length", g.maxLengths, int32sOf)
	g.from, errs[1] = readNumbers(rg, "held_from", g.from, int64sOf)
	g.until, errs[2] = readNumbers(rg, "held_until", g.until, int64sOf)
	err = cmp.Or(cmp.Or(errs[:]...),
		eachPage(rg, g.addPrefixes, "prefix"),
		eachPage(rg, func(p parquet.Page) error { return g.addNodes(p, nodes) }, "nodes", "list", "element"))
	for _, n := range []int{len(g.maxLengths), len(g.from), len(g.until), len(g.prefixes), len(g.starts)} {
		if n != len(g.ases) {
			return cmp.Or(err, errCount)
		}
	}
	g.starts = append(g.starts, len(g.nodes))
	return err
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

func (g *group) addPrefixes(p parquet.Page) error {
	data := p.Data()
	bytes, offsets := data.ByteArray()
	text := string(bytes)
	for i := 1; i < len(offsets); i++ {
		prefix, err := netip.ParsePrefix(text[offsets[i-1]:offsets[i]])
		if err != nil {
			return err
		}
		g.prefixes = append(g.prefixes, prefix)
	}
	return nil
}

func (g *group) addNodes(p parquet.Page, nodes []string) error {
	if p.Dictionary() == nil || p.NumNulls() > 0 {
		return errors.New("it has no dictionary, or an empty list")
	}
	places := make([]int, p.Dictionary().Len())
	for i := range places {
		places[i] = slices.Index(nodes, p.Dictionary().Index(int32(i)).String())
	}
	levels := p.RepetitionLevels()
	for i, entry := range int32sOf(p) {
		if levels[i] == 0 {
			g.starts = append(g.starts, len(g.nodes))
		}
		g.nodes = append(g.nodes, places[entry])
	}
	return nil
}
