// Package tables gets a day's table.Day: from its Parquet files where a mirror
// has ones that match its rpkispool, and otherwise from the rpkispool itself.
package tables

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/table"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// A Query says how much of a day is needed. The answer may have more nodes.
type Query struct {
	table.Selection
	Nodes []string // all if empty
}

// Wants reports whether a node is asked for.
func (q Query) Wants(node string) bool { return len(q.Nodes) == 0 || slices.Contains(q.Nodes, node) }

// A derivation is a day's CCRs being compared, each with its node's last.
type derivation struct {
	Query
	scanner *reading.Scanner
	held    int
	strict  bool // a limit is an error, and no fault of a CCR

	// base is the day's first CCR. Each node's first is compared with it, so only
	// one is decoded whole.
	base   *ccr.CCR
	nodes  map[string]*node
	spare  []byte
	runs   []run
	faults []table.Fault
	vrps   ledger[ccr.VRP]
	aspas  ledger[table.ASPA]
}

// A node is its last usable CCR.
type node struct {
	time int64
	ccr  *ccr.CCR
	buf  []byte
}

type run struct {
	node string
	time int64
}

// Derive reads what a query needs from a day's rpkispool. The day has no Source,
// and its runs count only the picked payloads. If the archive is damaged, the day
// up to there comes with the error.
func Derive(ctx context.Context, s *reading.Scanner, day reading.Day, q Query) (*table.Day, error) {
	return (&derivation{Query: q, scanner: s}).read(ctx, day, reading.Taps{})
}

// DeriveWhole reads all that a day's tables hold. These must not depend on the
// limits, so a CCR that is past one is an error.
func DeriveWhole(ctx context.Context, s *reading.Scanner, day reading.Day) (*table.Day, error) {
	file := &tailedMeasure{Measure: reading.Measure{Hash: sha256.New()}}
	d, err := (&derivation{scanner: s, strict: true}).read(ctx, day, reading.Taps{File: file})
	if err != nil {
		return nil, err
	}
	d.Source = table.Source{SHA256: file.Hex(), Size: file.Size, Tail: hex.EncodeToString(file.tail)}
	return d, nil
}

type tailedMeasure struct {
	reading.Measure
	tail []byte
}

func (m *tailedMeasure) Write(p []byte) (int, error) {
	m.tail = append(m.tail, p[max(len(p)-table.TailSize, 0):]...)
	m.tail = m.tail[max(len(m.tail)-table.TailSize, 0):]
	return m.Measure.Write(p)
}

func (d *derivation) read(ctx context.Context, day reading.Day, taps reading.Taps) (*table.Day, error) {
	if err := day.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	d.nodes = map[string]*node{}
	d.vrps.compare, d.aspas.compare = table.CompareVRPs, table.ASPA.Compare
	defer func() { _ = d.scanner.Hold(-d.held) }() // giving back cannot fail
	for _, a := range day.Archives {
		if a.Kind == layout.Initstate {
			continue
		}
		if err := d.scanner.Scan(ctx, a, taps, d.visit); reading.IsDamage(err) {
			return d.day(day.Date), err
		} else if err != nil {
			return nil, err
		}
	}
	return d.day(day.Date), nil
}

func (d *derivation) hold(n int) error {
	d.held += n
	if err := d.scanner.Hold(n); err != nil {
		return fmt.Errorf("following %d nodes: %w", len(d.nodes), err)
	}
	return nil
}

func (d *derivation) visit(m *reading.Member) error {
	if !m.IsCCR() || !d.Wants(m.Node) {
		return nil
	}
	err := d.step(m)
	cause := reading.Fault(err)
	if _, limited := errors.AsType[*limits.Error](cause); cause == nil || limited && d.strict {
		return err
	}
	d.faults = append(d.faults, table.Fault{Node: m.Node, Time: m.Run.Time.Unix(), Member: m.Name, Cause: cause.Error()})
	const perFault = 256
	return d.hold(perFault + len(m.Name))
}

// ErrOrder returns the fault of a CCR that comes after a later one of its node.
func ErrOrder(last int64) error {
	return fmt.Errorf("it comes after the node's CCR of %s; compactor repack puts a day in order", time.Unix(last, 0).UTC().Format(time.RFC3339))
}

func (d *derivation) step(m *reading.Member) error {
	at := m.Run.Time.Unix()
	last, known := d.nodes[m.Node]
	if !known {
		last = &node{ccr: d.base}
	} else if at < last.time {
		return &reading.MemberError{Name: m.Name, Err: ErrOrder(last.time)}
	}
	next, err := m.Payloads(&d.spare)
	if err != nil {
		return err
	}
	diff, err := d.compare(last.ccr, next)
	if known && at == last.time && err == nil {
		if diff.isEmpty() {
			return nil // the same run, as once plain and once gzipped
		}
		err = errors.New("the run has another CCR, with other payloads")
	}
	if err != nil {
		return &reading.MemberError{Name: m.Name, Err: err}
	}
	const perRun = 64
	grown := perRun + cap(d.spare) - cap(last.buf)
	kept := &node{at, next, d.spare}
	if d.base == nil {
		d.base, kept.buf = next, nil // its buffer is never used again
	}
	d.nodes[m.Node], d.spare = kept, last.buf
	grown += d.record(diff, d.base == next)
	d.runs = append(d.runs, run{m.Node, at})
	return d.hold(grown)
}

type difference struct {
	goneVRPs, addedVRPs   []ccr.VRP
	goneASPAs, addedASPAs []ccr.ASPA
}

func (d difference) isEmpty() bool {
	return len(d.goneVRPs)+len(d.addedVRPs)+len(d.goneASPAs)+len(d.addedASPAs) == 0
}

// compare decodes all of after that is not in before, which is nil or has passed
// through here, so an error is always after's.
func (d *derivation) compare(before, after *ccr.CCR) (diff difference, err error) {
	// At worst each payload is decoded, from 6 bytes to 48, into a list that grows.
	if err := cmp.Or(d.scanner.Fits(16*after.PayloadSize()), after.VerifyPayloads()); err != nil {
		return diff, err
	}
	var aspaErr error
	if before == nil {
		diff.addedVRPs, err = after.VRPs()
		diff.addedASPAs, aspaErr = after.ASPAs()
	} else {
		diff.goneVRPs, diff.addedVRPs, err = ccr.DiffVRPs(before, after)
		diff.goneASPAs, diff.addedASPAs, aspaErr = ccr.DiffASPAs(before, after)
	}
	return diff, cmp.Or(err, aspaErr)
}

// record notes the picked changes of the next run, and returns the memory that took.
func (d *derivation) record(diff difference, isBase bool) int {
	vrps := func(all []ccr.VRP) []ccr.VRP {
		return slices.DeleteFunc(all, func(v ccr.VRP) bool { return !d.PicksVRP(v) })
	}
	aspas := func(all []ccr.ASPA) (picked []table.ASPA) {
		for _, a := range all {
			if packed := table.NewASPA(a.Customer, a.Providers); d.PicksASPA(packed) {
				picked = append(picked, packed)
			}
		}
		return picked
	}
	if isBase {
		return d.vrps.start(vrps(diff.addedVRPs)) + d.aspas.start(aspas(diff.addedASPAs))
	}
	run := len(d.runs)
	return d.vrps.note(run, false, vrps(diff.goneVRPs)) + d.vrps.note(run, true, vrps(diff.addedVRPs)) +
		d.aspas.note(run, false, aspas(diff.goneASPAs)) + d.aspas.note(run, true, aspas(diff.addedASPAs))
}

func (d *derivation) day(date time.Time) *table.Day {
	day := &table.Day{Date: date, Nodes: slices.Sorted(maps.Keys(d.nodes)), Faults: d.faults}
	runs := make([]table.Run, len(d.runs)) // in the archive's order, as the ledgers count them
	for i, r := range d.runs {
		node, _ := slices.BinarySearch(day.Nodes, r.node)
		runs[i] = table.Run{Node: node, Time: r.time}
	}
	day.Runs = slices.SortedFunc(slices.Values(runs), func(a, b table.Run) int { return cmp.Or(cmp.Compare(a.Time, b.Time), a.Node-b.Node) })
	slices.SortStableFunc(day.Faults, func(a, b table.Fault) int { return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Node, b.Node)) })
	day.VRPs, day.ASPAs = d.vrps.settle(day, runs), d.aspas.settle(day, runs)
	count(day)
	return day
}
