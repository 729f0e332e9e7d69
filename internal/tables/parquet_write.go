package tables

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"iter"
	"slices"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/rpki/ccr"
)

// Encode returns the day's files: those of the catalogue too, if all of that has been
// derived. The same day always gives the same bytes.
func (d *Day) Encode() (map[Kind][]byte, error) {
	files := map[Kind][]byte{}
	encoders := map[Kind]func() ([]byte, error){
		VRPs:       d.encodeVRPs,
		VRPsByAS:   d.encodeVRPsByAS,
		ASPAs:      d.encodeASPAs,
		RouterKeys: d.encodeRouterKeys,
		Runs:       func() ([]byte, error) { return d.encodeRuns(files) },
		Objects:    d.encodeObjects,
		CAs:        d.encodeCAs,
	}
	for _, kind := range Kinds {
		if kind.isOfCatalogue() && d.catalogue == nil {
			continue
		}
		file, err := encoders[kind]()
		if err != nil {
			return nil, kind.blame(fmt.Errorf("writing %s: %w", kind.Name(d.Date), err))
		}
		files[kind] = file
	}
	return files, nil
}

// A stayRow is a row of a table of payloads: one of a payload's stays.
type stayRow[T comparable] struct {
	payload T
	isFirst bool // of its payload's rows
	stay    Stay
	nodes   []string // the day's, which the stay refers to
}

// stayRows yields the rows of some of the day's payloads. Each is valid until the next.
func stayRows[T comparable](d *Day, payloads iter.Seq2[T, Holding]) iter.Seq[*stayRow[T]] {
	return func(yield func(*stayRow[T]) bool) {
		var row stayRow[T]
		for payload, holding := range payloads {
			for i, stay := range holding {
				row = stayRow[T]{payload: payload, isFirst: i == 0, stay: stay, nodes: d.Nodes}
				if !yield(&row) {
					return
				}
			}
		}
	}
}

func withHoldings[T comparable](d *Day, payloads iter.Seq[Held[T]]) iter.Seq2[T, Holding] {
	return func(yield func(T, Holding) bool) {
		for held := range payloads {
			if !yield(held.Payload, d.Holdings[held.Holding]) {
				return
			}
		}
	}
}

// payloadTable adds to a payload's own columns those that say who held it when.
func payloadTable[T comparable](own ...column[*stayRow[T]]) []column[*stayRow[T]] {
	return append(own,
		newColumn("nodes", columns.List|columns.Text|columns.Dictionary, func(r *stayRow[T], cells *columns.Cells) {
			for _, node := range r.stay.Nodes {
				cells.AddText(r.nodes[node])
			}
		}),
		timeColumn("held_from", columns.Dictionary, func(r *stayRow[T]) int64 { return r.stay.From }),
		timeColumn("held_until", columns.Dictionary, func(r *stayRow[T]) int64 { return r.stay.Until }),
	)
}

type (
	vrpRow       = stayRow[ccr.VRP]
	aspaRow      = stayRow[ASPA]
	routerKeyRow = stayRow[ccr.RouterKey]
)

// vrpTable is that of both VRPs and VRPsByAS.
var vrpTable = payloadTable(
	textColumn("prefix", columns.Delta|columns.Bounded, func(r *vrpRow) string { return r.payload.Prefix.String() }),
	numberColumn("max_length", columns.Uint32|columns.Dictionary, func(r *vrpRow) int64 {
		return int64(r.payload.MaxLength)
	}),
	numberColumn("asn", columns.Uint32, func(r *vrpRow) int64 { return int64(r.payload.AS) }),
)

func (d *Day) vrpRows() iter.Seq[*vrpRow] { return stayRows(d, withHoldings(d, slices.Values(d.VRPs))) }

func (d *Day) encodeVRPs() ([]byte, error) {
	w := newWriter(d, vrpTable)
	for row := range d.vrpRows() {
		if row.isFirst {
			w.header.cover(row.payload, w.breakAt(groupRows))
		}
		w.group.add(row)
	}
	return w.close()
}

// cover widens the last extent, or a new one, to include a VRP.
func (h *Header) cover(v ccr.VRP, newGroup bool) {
	if e := extentOf(v.Prefix); newGroup {
		h.extents = append(h.extents, e)
	} else if group := &h.extents[len(h.extents)-1]; group.last.Less(e.last) {
		group.last = e.last
	}
}

// vrpRowsByAS yields the rows by AS, and those of one AS in the order of vrpRows.
func (d *Day) vrpRowsByAS() iter.Seq[*vrpRow] {
	return stayRows(d, withHoldings(d, func(yield func(Held[ccr.VRP]) bool) {
		asAndIndex := make([]uint64, len(d.VRPs))
		for i, v := range d.VRPs {
			asAndIndex[i] = uint64(v.Payload.AS)<<32 | uint64(i)
		}
		slices.Sort(asAndIndex)
		for _, both := range asAndIndex {
			if !yield(d.VRPs[uint32(both)]) {
				return
			}
		}
	}))
}

func (d *Day) encodeVRPsByAS() ([]byte, error) {
	w := newWriter(d, vrpTable)
	for row := range d.vrpRowsByAS() {
		if row.isFirst && w.breakAt(groupRows) {
			w.header.firsts = append(w.header.firsts, fmt.Sprint(row.payload.AS))
		}
		w.group.add(row)
	}
	return w.close()
}

var aspaTable = payloadTable(
	numberColumn("customer", columns.Uint32, func(r *aspaRow) int64 { return int64(r.payload.Customer) }),
	asesColumn("providers", func(r *aspaRow) []uint32 { return r.payload.Providers() }),
)

func (d *Day) aspaRows() iter.Seq[*aspaRow] {
	return stayRows(d, withHoldings(d, slices.Values(d.ASPAs)))
}

func (d *Day) encodeASPAs() ([]byte, error) { return newWriter(d, aspaTable).writeAll(d.aspaRows()) }

// hasState is the payload of the rows that say which runs have the state of router keys at
// all. Its columns are null.
var hasState ccr.RouterKey

var routerKeyTable = payloadTable(
	newColumn("asn", columns.Uint32|columns.Optional, func(r *routerKeyRow, cells *columns.Cells) {
		if r.payload != hasState {
			cells.AddInt(int64(r.payload.AS))
		}
	}),
	textColumn("ski", columns.Optional, func(r *routerKeyRow) string { return keyText(r.payload.KeyID) }),
	textColumn("pubkey", columns.Optional, func(r *routerKeyRow) string {
		return base64.StdEncoding.EncodeToString([]byte(r.payload.PublicKey))
	}),
)

func (d *Day) routerKeyRows() iter.Seq[*routerKeyRow] {
	return stayRows(d, func(yield func(ccr.RouterKey, Holding) bool) {
		if yield(hasState, d.RunsWith(ccr.RouterKeys)) {
			withHoldings(d, slices.Values(d.RouterKeys))(yield)
		}
	})
}

func (d *Day) encodeRouterKeys() ([]byte, error) {
	return newWriter(d, routerKeyTable).writeAll(d.routerKeyRows())
}

// A runRow is a CCR. It has a run if that is usable, and else a fault.
type runRow struct {
	time  int64
	node  string
	run   Run
	fault Fault
}

var runTable = []column[runRow]{
	timeColumn("time", columns.Delta, func(r runRow) int64 { return r.time }),
	textColumn("node", columns.Dictionary, func(r runRow) string { return r.node }),
	countColumn("vrps", ccr.VRPs, Run.VRPs),
	countColumn("ipv4_vrps", ccr.VRPs, func(r Run) int { return r.IPv4VRPs }),
	countColumn("ipv6_vrps", ccr.VRPs, func(r Run) int { return r.IPv6VRPs }),
	countColumn("aspas", ccr.ASPAs, func(r Run) int { return r.ASPAs }),
	textColumn("member", columns.Optional, func(r runRow) string { return r.fault.Member }),
	textColumn("fault", columns.Optional, func(r runRow) string { return r.fault.Cause }),
	hashColumn("manifests_hash", ccr.Manifests),
	hashColumn("vrps_hash", ccr.VRPs),
	hashColumn("aspas_hash", ccr.ASPAs),
	hashColumn("trust_anchors_hash", ccr.TrustAnchors),
	hashColumn("router_keys_hash", ccr.RouterKeys),
}

// countColumn is null for a CCR that lacks the state.
func countColumn(name string, state ccr.State, count func(Run) int) column[runRow] {
	return newColumn(name, columns.Int64|columns.Optional, func(r runRow, cells *columns.Cells) {
		if r.run.States.Has(state) {
			cells.AddInt(int64(count(r.run)))
		}
	})
}

// hashColumn is null for a CCR that lacks the state.
func hashColumn(name string, state ccr.State) column[runRow] {
	return textColumn(name, columns.Optional|columns.Dictionary, func(r runRow) string {
		return hex.EncodeToString([]byte(r.run.hashes.of(state)))
	}).addedIn(2)
}

func (d *Day) runRows() iter.Seq[runRow] {
	var rows []runRow
	for _, r := range d.Runs {
		rows = append(rows, runRow{time: r.Time, node: d.Nodes[r.Node], run: r})
	}
	for _, f := range d.Faults {
		rows = append(rows, runRow{time: f.Time, node: f.Node, fault: f})
	}
	slices.SortStableFunc(rows, func(a, b runRow) int {
		return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(a.node, b.node))
	})
	return slices.Values(rows)
}

// encodeRuns takes the files that the runs table names.
func (d *Day) encodeRuns(files map[Kind][]byte) ([]byte, error) {
	w := newWriter(d, runTable)
	w.header.Parts = map[Kind]Part{VRPs: PartOf(files[VRPs]), ASPAs: PartOf(files[ASPAs])}
	return w.writeAll(d.runRows())
}
