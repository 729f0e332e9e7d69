package tables

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/parquet-go/parquet-go"

	"rpkispool/internal/rpki/ccr"
)

// A Grow is told of bytes that are about to be kept in memory, and may refuse.
type Grow func(bytes int) error

// HeldSize is the memory that a payload of a Day takes, in a list that grows.
const HeldSize = 72

// ReadRuns returns the day of a runs table, without payloads.
func (f *File) ReadRuns() (_ *Day, err error) {
	defer catch(&err)
	rows, err := readRows[runRow](f)
	if err != nil {
		return nil, err
	}
	d := &Day{Date: f.Date, Source: f.Source}
	for _, r := range rows {
		if i, known := slices.BinarySearch(d.Nodes, r.Node); !known && r.Fault == "" {
			d.Nodes = slices.Insert(d.Nodes, i, r.Node)
		}
	}
	for i, r := range rows {
		node, _ := slices.BinarySearch(d.Nodes, r.Node)
		switch {
		case i > 0 && r.Time < rows[i-1].Time:
			return nil, errOrder
		case r.Fault != "":
			d.Faults = append(d.Faults, Fault{r.Node, r.Time / millis, r.Member, r.Fault})
		case r.IPv4VRPs == nil || r.IPv6VRPs == nil || r.ASPAs == nil:
			return nil, errors.New("a run has neither counts nor a fault")
		default:
			d.Runs = append(d.Runs, Run{node, r.Time / millis, int(*r.IPv4VRPs), int(*r.IPv6VRPs), int(*r.ASPAs)})
		}
	}
	return d, nil
}

var errOrder = errors.New("its rows are out of order")

// maxRows bounds the rows that are decoded at once. A real day has 3,400 runs.
const maxRows = 1 << 22

// readRows reads all of a small table.
func readRows[R row](f *File) ([]R, error) {
	for _, path := range parquet.SchemaOf(new(R)).Columns() {
		if _, ok := f.parquet.Schema().Lookup(path...); !ok {
			return nil, fmt.Errorf("it has no column %s", path[0])
		}
	}
	if f.parquet.NumRows() > maxRows {
		return nil, fmt.Errorf("it has over %d rows", maxRows)
	}
	groups := make([]int, len(f.parquet.RowGroups()))
	for i := range groups {
		groups[i] = i
	}
	if err := f.needGroups(groups); err != nil {
		return nil, err
	}
	rows := make([]R, f.parquet.NumRows())
	r := parquet.NewGenericReader[R](f.parquet)
	defer func() { _ = r.Close() }()
	n, err := r.Read(rows)
	if err != nil && err != io.EOF {
		return nil, err
	}
	if n != len(rows) {
		return nil, errCount
	}
	return rows, nil
}

var errCount = errors.New("it has another number of rows than its footer says")

// ReadASPAs adds the picked ASPAs to the day of their runs table.
func (f *File) ReadASPAs(d *Day, pick Selection, grow Grow) (err error) {
	defer catch(&err)
	rows, err := readRows[aspaRow](f)
	if err != nil {
		return err
	}
	j := newJoiner(d, &d.ASPAs, ASPA.Compare)
	for _, r := range rows {
		if a := NewASPA(r.Customer, r.Providers); pick.PicksASPA(a) {
			nodes := make([]int, len(r.Nodes))
			for i, name := range r.Nodes {
				nodes[i] = slices.Index(d.Nodes, name)
			}
			j.add(a, nodes, r.From, r.Until)
		}
	}
	return j.end(grow)
}

// ReadVRPs adds the picked ROA payloads to the day of their runs table. It
// fetches only the row groups that can hold a picked prefix.
func (f *File) ReadVRPs(d *Day, pick Selection, grow Grow) (err error) {
	defer catch(&err)
	if len(f.extents) != len(f.parquet.RowGroups()) {
		return errors.New("its extents are not those of its row groups")
	}
	var groups []int
	rows := 0
	for i, e := range f.extents {
		if len(pick.Prefixes) == 0 || slices.ContainsFunc(pick.Prefixes, func(p netip.Prefix) bool { return e.overlaps(extentOf(p)) }) {
			groups, rows = append(groups, i), rows+int(f.parquet.RowGroups()[i].NumRows())
		}
	}
	if err := f.needGroups(groups); err != nil {
		return err
	}
	if pick.All() && len(d.Runs) > 0 {
		most := slices.MaxFunc(d.Runs, func(a, b Run) int { return cmp.Compare(a.IPv4VRPs+a.IPv6VRPs, b.IPv4VRPs+b.IPv6VRPs) })
		d.VRPs = slices.Grow(d.VRPs, min(rows, maxRows, (most.IPv4VRPs+most.IPv6VRPs)/10*11))
	}
	j := newJoiner(d, &d.VRPs, CompareVRPs)
	g := groupPool.Get().(*group)
	defer groupPool.Put(g)
	for _, i := range groups {
		if err := g.read(f.parquet.RowGroups()[i], d.Nodes, pick); err != nil {
			return fmt.Errorf("row group %d: %w", i, err)
		}
		for k, row := range g.picked {
			v := ccr.VRP{AS: uint32(g.ases[row]), Prefix: g.prefixes[k], MaxLength: int(uint32(g.maxLengths[row]))}
			if e := f.extents[i]; v.Prefix.Addr().Less(e.first) || e.last.Less(extentOf(v.Prefix).last) {
				return fmt.Errorf("row group %d: %s is outside its extent", i, v.Prefix)
			}
			j.add(v, g.nodesOf(row), g.from[row], g.until[row])
		}
		if err := j.end(grow); err != nil { // no payload's rows are in two groups
			return err
		}
	}
	return nil
}

// A joiner makes a Held of each payload's rows.
type joiner[T comparable] struct {
	day     *Day
	list    *[]Held[T]
	compare func(a, b T) int

	payload T
	key     []byte         // its stays so far, encoded; empty before its first
	known   map[string]int // places in Day.Holdings, by key
	grown   int
	err     error
}

func newJoiner[T comparable](d *Day, list *[]Held[T], compare func(a, b T) int) *joiner[T] {
	return &joiner[T]{day: d, list: list, compare: compare, known: map[string]int{}}
}

// add takes a row. A node that the day lacks is -1.
func (j *joiner[T]) add(payload T, nodes []int, from, until int64) {
	if payload != j.payload {
		j.endPayload()
	}
	j.payload = payload
	j.key = binary.AppendVarint(binary.AppendVarint(j.key, from/millis), until/millis)
	j.key = binary.AppendVarint(j.key, int64(len(nodes)))
	for _, node := range nodes {
		j.key = binary.AppendVarint(j.key, int64(node))
	}
}

func (j *joiner[T]) endPayload() {
	if len(j.key) == 0 {
		return
	}
	if n := len(*j.list); n > 0 && j.compare((*j.list)[n-1].Payload, j.payload) >= 0 {
		j.err = errOrder
	}
	holding, ok := j.known[string(j.key)]
	if !ok {
		holding, j.known[string(j.key)] = len(j.day.Holdings), len(j.day.Holdings)
		j.day.Holdings = append(j.day.Holdings, j.decodeKey())
		j.grown += 10 * len(j.key)
	}
	*j.list, j.key = append(*j.list, Held[T]{j.payload, holding}), j.key[:0]
	j.grown += HeldSize
}

func (j *joiner[T]) decodeKey() (h Holding) {
	key := j.key
	next := func() int64 {
		v, n := binary.Varint(key)
		key = key[n:]
		return v
	}
	for len(key) > 0 {
		s := Stay{From: next(), Until: next()}
		for range next() {
			s.Nodes = append(s.Nodes, int(next()))
		}
		if slices.Contains(s.Nodes, -1) {
			j.err = errors.New("it names a node that the runs table lacks")
		}
		h = append(h, s)
	}
	return h
}

// end must follow a payload's last row, at some time.
func (j *joiner[T]) end(grow Grow) error {
	j.endPayload()
	if j.err != nil {
		return j.err
	}
	grown := j.grown
	j.grown = 0
	return grow(grown)
}
