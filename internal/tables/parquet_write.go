package tables

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress/zstd"

	"rpkispool/internal/rpki/ccr"
)

// groupRows is the size at which a row group ends, after the payload at hand.
// One of real VRPs then has about 25 kB, and adds 700 bytes to the footer, which
// every question fetches.
const groupRows = 8192

// Times in the files are milliseconds, which is Parquet's coarsest unit.
const millis = 1000

type vrpRow struct {
	Prefix    string   `parquet:"prefix,delta"`
	MaxLength uint32   `parquet:"max_length,dict"`
	AS        uint32   `parquet:"asn,plain"`
	Nodes     []string `parquet:"nodes,list" parquet-element:",dict"`
	From      int64    `parquet:"held_from,dict,timestamp"`
	Until     int64    `parquet:"held_until,dict,timestamp"`
}

type aspaRow struct {
	Customer  uint32   `parquet:"customer"`
	Providers []uint32 `parquet:"providers,list"`
	Nodes     []string `parquet:"nodes,list" parquet-element:",dict"`
	From      int64    `parquet:"held_from,dict,timestamp"`
	Until     int64    `parquet:"held_until,dict,timestamp"`
}

// A routerKeyRow without a key says which runs have the state of router keys at all.
type routerKeyRow struct {
	AS        *uint32  `parquet:"asn"`
	KeyID     string   `parquet:"ski,optional"`
	PublicKey string   `parquet:"pubkey,optional"`
	Nodes     []string `parquet:"nodes,list" parquet-element:",dict"`
	From      int64    `parquet:"held_from,dict,timestamp"`
	Until     int64    `parquet:"held_until,dict,timestamp"`
}

// hasState is the payload of such a row.
var hasState ccr.RouterKey

// A runRow has the counts of the states that its CCR has, or else its member and fault.
type runRow struct {
	Time     int64  `parquet:"time,delta,timestamp"`
	Node     string `parquet:"node,dict"`
	VRPs     *int64 `parquet:"vrps"`
	IPv4VRPs *int64 `parquet:"ipv4_vrps"`
	IPv6VRPs *int64 `parquet:"ipv6_vrps"`
	ASPAs    *int64 `parquet:"aspas"`
	Member   string `parquet:"member,optional"`
	Fault    string `parquet:"fault,optional"`
}

// Encode returns the day's files. The same day always gives the same bytes.
func (d *Day) Encode() (map[Kind][]byte, error) {
	names := make([][][]string, len(d.Holdings))
	for i, holding := range d.Holdings {
		names[i] = d.namesOf(holding)
	}
	vrps, err := d.encodeVRPs(names)
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", VRPs.Name(d.Date), err)
	}
	aspas, err := d.encodeASPAs(names)
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", ASPAs.Name(d.Date), err)
	}
	runs, err := d.encodeRuns(map[Kind]Part{VRPs: PartOf(vrps), ASPAs: PartOf(aspas)})
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", Runs.Name(d.Date), err)
	}
	routerKeys, err := d.encodeRouterKeys(names)
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", RouterKeys.Name(d.Date), err)
	}
	byAS, err := d.encodeVRPsByAS(names)
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", VRPsByAS.Name(d.Date), err)
	}
	files := map[Kind][]byte{VRPs: vrps, VRPsByAS: byAS, ASPAs: aspas, Runs: runs, RouterKeys: routerKeys}
	if d.catalogue == nil {
		return files, nil
	}
	files[Objects], err = d.encodeObjects()
	if err != nil {
		return nil, catalogueError{fmt.Errorf("writing %s: %w", Objects.Name(d.Date), err)}
	}
	files[CAs], err = d.encodeCAs()
	if err != nil {
		return nil, catalogueError{fmt.Errorf("writing %s: %w", CAs.Name(d.Date), err)}
	}
	return files, nil
}

// namesOf returns the nodes of each stay.
func (d *Day) namesOf(h Holding) [][]string {
	names := make([][]string, len(h))
	for i, s := range h {
		for _, node := range s.Nodes {
			names[i] = append(names[i], d.Nodes[node])
		}
	}
	return names
}

func (d *Day) encodeVRPs(names [][][]string) ([]byte, error) {
	w, h := newWriter[vrpRow](), Header{Date: d.Date, Source: d.Source}
	for _, v := range d.VRPs {
		h.cover(v.Payload, len(w.rows) == 0)
		prefix := v.Payload.Prefix.String()
		for i, s := range d.Holdings[v.Holding] {
			w.rows = append(w.rows, vrpRow{prefix, uint32(v.Payload.MaxLength), v.Payload.AS, names[v.Holding][i], s.From * millis, s.Until * millis})
		}
		w.endGroup(groupRows)
	}
	return w.close(h)
}

func (d *Day) encodeVRPsByAS(names [][][]string) ([]byte, error) {
	w, h := newWriter[vrpRow](), Header{Date: d.Date, Source: d.Source}
	for v := range inOrderOfAS(d.VRPs) {
		if len(w.rows) == 0 {
			h.firsts = append(h.firsts, fmt.Sprint(v.Payload.AS))
		}
		prefix := v.Payload.Prefix.String()
		for i, s := range d.Holdings[v.Holding] {
			w.rows = append(w.rows, vrpRow{prefix, uint32(v.Payload.MaxLength), v.Payload.AS, names[v.Holding][i], s.From * millis, s.Until * millis})
		}
		w.endGroup(groupRows)
	}
	return w.close(h)
}

// inOrderOfAS yields the payloads by AS, and those of one AS in the order that they have.
func inOrderOfAS(vrps []Held[ccr.VRP]) iter.Seq[Held[ccr.VRP]] {
	return func(yield func(Held[ccr.VRP]) bool) {
		asAndPlace := make([]uint64, len(vrps))
		for place, v := range vrps {
			asAndPlace[place] = uint64(v.Payload.AS)<<32 | uint64(place)
		}
		slices.Sort(asAndPlace)
		for _, both := range asAndPlace {
			if !yield(vrps[uint32(both)]) {
				return
			}
		}
	}
}

// cover widens the last extent, or a new one, to include a VRP.
func (h *Header) cover(v ccr.VRP, newGroup bool) {
	if e := extentOf(v.Prefix); newGroup {
		h.extents = append(h.extents, e)
	} else if group := &h.extents[len(h.extents)-1]; group.last.Less(e.last) {
		group.last = e.last
	}
}

func (d *Day) encodeASPAs(names [][][]string) ([]byte, error) {
	// A CA chooses the number of providers, and a reader must have room for a whole group.
	const groupProviders = 200_000
	w, inGroup := newWriter[aspaRow](), 0
	for _, a := range d.ASPAs {
		providers := a.Payload.Providers()
		for i, s := range d.Holdings[a.Holding] {
			if len(w.rows) == 0 {
				inGroup = 0
			}
			w.rows = append(w.rows, aspaRow{a.Payload.Customer, providers, names[a.Holding][i], s.From * millis, s.Until * millis})
			inGroup += len(providers)
			if inGroup >= groupProviders {
				w.endGroup(1)
			}
		}
		w.endGroup(groupRows)
	}
	return w.close(Header{Date: d.Date, Source: d.Source})
}

func (d *Day) encodeRouterKeys(names [][][]string) ([]byte, error) {
	w := newWriter[routerKeyRow]()
	add := func(row routerKeyRow, h Holding, names [][]string) {
		for i, s := range h {
			row.Nodes = names[i]
			row.From = s.From * millis
			row.Until = s.Until * millis
			w.rows = append(w.rows, row)
			w.endGroup(groupRows)
		}
	}
	withState := d.RunsWith(ccr.RouterKeys)
	add(routerKeyRow{}, withState, d.namesOf(withState))
	for _, k := range d.RouterKeys {
		row := routerKeyRow{
			AS:        &k.Payload.AS,
			KeyID:     fmt.Sprintf("%X", k.Payload.KeyID),
			PublicKey: base64.StdEncoding.EncodeToString([]byte(k.Payload.PublicKey)),
		}
		add(row, d.Holdings[k.Holding], names[k.Holding])
	}
	return w.close(Header{Date: d.Date, Source: d.Source})
}

func (d *Day) encodeRuns(parts map[Kind]Part) ([]byte, error) {
	w := newWriter[runRow]()
	for _, r := range d.Runs {
		row := runRow{Time: r.Time * millis, Node: d.Nodes[r.Node]}
		if r.States.Has(ccr.VRPs) {
			row.VRPs = new(int64(r.VRPs()))
			row.IPv4VRPs = new(int64(r.IPv4VRPs))
			row.IPv6VRPs = new(int64(r.IPv6VRPs))
		}
		if r.States.Has(ccr.ASPAs) {
			row.ASPAs = new(int64(r.ASPAs))
		}
		w.rows = append(w.rows, row)
	}
	for _, f := range d.Faults {
		w.rows = append(w.rows, runRow{Time: f.Time * millis, Node: f.Node, Member: f.Member, Fault: f.Cause})
	}
	slices.SortStableFunc(w.rows, func(a, b runRow) int { return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Node, b.Node)) })
	return w.close(Header{Date: d.Date, Source: d.Source, Parts: parts})
}

type row interface {
	vrpRow | aspaRow | routerKeyRow | runRow | objectRow | caRow
}

// A writer makes one file in memory. It keeps its first error for close.
type writer[R row] struct {
	rows      []R // These are of the group under way.
	file      bytes.Buffer
	w         *parquet.GenericWriter[R]
	err       error
	checksums []string
}

var codec = &zstd.Codec{Level: zstd.SpeedBetterCompression}

// newWriter leaves out the statistics of some columns, given by their paths.
func newWriter[R row](withoutBounds ...string) *writer[R] {
	const onePage = 16 << 20 // A group is the unit of reading, so more pages would only cost bytes.
	options := []parquet.WriterOption{
		parquet.Compression(codec), parquet.PageBufferSize(onePage), parquet.WriteBufferSize(0),
		parquet.DataPageVersion(1), parquet.DataPageStatistics(false), parquet.CreatedBy("rpkispool", fmt.Sprint(Version), "tables"),
	}
	for _, path := range append(withoutBounds, "nodes.list.element") {
		options = append(options, parquet.SkipPageBounds(strings.Split(path, ".")...))
	}
	w := &writer[R]{}
	w.w = parquet.NewGenericWriter[R](&w.file, options...)
	return w
}

// endGroup writes the rows as a group if there are at least so many.
func (w *writer[R]) endGroup(rows int) {
	if len(w.rows) < rows {
		return
	}
	if w.err == nil {
		w.err = w.writeGroup()
	}
	w.rows = w.rows[:0]
}

func (w *writer[R]) writeGroup() error {
	start := max(w.file.Len(), len(magic))
	if _, err := w.w.Write(w.rows); err != nil {
		return err
	}
	if err := w.w.Flush(); err != nil {
		return err
	}
	w.checksums = append(w.checksums, checksum(w.file.Bytes()[start:]))
	return nil
}

func (w *writer[R]) close(h Header) ([]byte, error) {
	w.endGroup(1)
	if w.err != nil {
		return nil, w.err
	}
	h.checksums = w.checksums
	h.store(w.w.SetKeyValueMetadata)
	if err := w.w.Close(); err != nil {
		return nil, err
	}
	file := w.file.Bytes()
	if len(file) > MaxSize {
		return nil, errTooLarge
	}
	seal(file[int64(len(file))-footerSize(file):])
	return file, nil
}
