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
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// A Query says how much of a day is needed. The answer may have more nodes.
type Query struct {
	Selection
	Nodes []string // all if empty
}

// Wants reports whether a node is asked for.
func (q Query) Wants(node string) bool { return len(q.Nodes) == 0 || slices.Contains(q.Nodes, node) }

// A derivation is a day's CCRs being compared, each with its node's last.
type derivation struct {
	Query
	scanner *reading.Scanner
	memory  *limits.Budget
	strict  bool // a limit is an error, and no fault of a CCR

	// base is the day's first CCR. Each node's first is compared with it, so only
	// one is decoded whole.
	base    *ccr.CCR
	nodes   map[string]*state // each one's last usable CCR
	waiting *state            // for a second, to be checked with
	spares  [][]byte
	runs    []run
	faults  []Fault
	vrps    ledger[ccr.VRP]
	aspas   ledger[ASPA]
}

// A state is a run's CCR.
type state struct {
	run
	member string
	ccr    *ccr.CCR
	buf    []byte
}

type run struct {
	node string
	time int64
}

// Derive reads what a query needs from a day's rpkispool. The day has no Source,
// and its runs count only the picked payloads. If the archive is damaged, the day
// up to there comes with the error.
func Derive(ctx context.Context, s *reading.Scanner, day reading.Day, q Query) (*Day, error) {
	return (&derivation{Query: q, scanner: s}).read(ctx, day, reading.Taps{})
}

// DeriveWhole reads all that a day's tables hold. These must not depend on the
// limits, so a CCR that is past one is an error.
func DeriveWhole(ctx context.Context, s *reading.Scanner, day reading.Day) (*Day, error) {
	file := &sourceMeter{Meter: meter.Meter{Hash: sha256.New()}}
	d, err := (&derivation{scanner: s, strict: true}).read(ctx, day, reading.Taps{File: file})
	if err != nil {
		return nil, err
	}
	d.Source = Source{SHA256: file.Hex(), Size: file.Size, Tail: hex.EncodeToString(file.tail)}
	return d, nil
}

// A sourceMeter also keeps the end of the file.
type sourceMeter struct {
	meter.Meter
	tail []byte
}

func (m *sourceMeter) Write(p []byte) (int, error) {
	m.tail = append(m.tail, p[max(len(p)-TailSize, 0):]...)
	m.tail = m.tail[max(len(m.tail)-TailSize, 0):]
	return m.Meter.Write(p)
}

func (d *derivation) read(ctx context.Context, day reading.Day, taps reading.Taps) (*Day, error) {
	if err := day.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	d.nodes = map[string]*state{}
	d.vrps.compare, d.aspas.compare = CompareVRPs, ASPA.Compare
	d.memory = d.scanner.Share()
	defer d.memory.Release()
	for _, a := range day.Archives {
		if a.Kind == layout.Initstate {
			continue
		}
		damage := d.scanner.Scan(ctx, a, taps, d.visit)
		if damage != nil && !reading.IsDamage(damage) {
			return nil, damage
		}
		if err := d.flush(); err != nil {
			return nil, fmt.Errorf("%s: %w", a.URL, err)
		}
		if damage != nil {
			return d.day(day.Date), damage
		}
	}
	return d.day(day.Date), nil
}

func (d *derivation) hold(n int) error {
	if err := d.memory.Hold(n); err != nil {
		return fmt.Errorf("following %d nodes: %w", len(d.nodes)+1, err)
	}
	return nil
}

// visit takes CCRs in pairs, which halves the cost of checking their hashes.
func (d *derivation) visit(m *reading.Member) error {
	if !m.IsCCR() || !d.Wants(m.Node) {
		return nil
	}
	next := &state{run: run{m.Node, m.Run.Time.Unix()}, member: m.Name}
	if n := len(d.spares); n > 0 {
		next.buf, d.spares = d.spares[n-1], d.spares[:n-1]
	}
	var err error
	before := cap(next.buf)
	next.ccr, err = m.Payloads(&next.buf)
	if err != nil && reading.Fault(err) == nil {
		return err
	}
	if full := d.hold(cap(next.buf) - before); full != nil {
		return full
	}
	if err != nil {
		return d.reject(next, reading.Fault(err))
	}
	first := d.waiting
	if first == nil {
		d.waiting = next
		return nil
	}
	d.waiting = nil
	firstErr, nextErr := ccr.VerifyPayloadsOfTwo(first.ccr, next.ccr)
	if err := d.step(first, firstErr); err != nil {
		return err
	}
	return d.step(next, nextErr)
}

// flush takes a CCR that has no partner.
func (d *derivation) flush() error {
	last := d.waiting
	if d.waiting = nil; last == nil {
		return nil
	}
	return d.step(last, last.ccr.VerifyPayloads())
}

// reject notes a CCR that cannot be used.
func (d *derivation) reject(s *state, cause error) error {
	if _, limited := errors.AsType[*limits.Error](cause); limited && d.strict {
		return &reading.MemberError{Name: s.member, Err: cause}
	}
	d.spares = append(d.spares, s.buf)
	d.faults = append(d.faults, Fault{Node: s.node, Time: s.time, Member: s.member, Cause: cause.Error()})
	const perFault = 256
	return d.hold(perFault + len(s.member))
}

// ErrOrder returns the fault of a CCR that comes after a later one of its node.
func ErrOrder(last int64) error {
	return fmt.Errorf("it comes after the node's CCR of %s; compactor repack puts a day in order", time.Unix(last, 0).UTC().Format(time.RFC3339))
}

// step takes a node's next CCR, and what checking its hashes gave.
func (d *derivation) step(next *state, unsound error) error {
	last, known := d.nodes[next.node]
	if !known {
		last = &state{ccr: d.base}
	} else if next.time < last.time {
		return d.reject(next, ErrOrder(last.time))
	}
	if unsound != nil {
		return d.reject(next, unsound)
	}
	diff, err := d.compare(last.ccr, next.ccr)
	if known && next.time == last.time && err == nil {
		if diff.isEmpty() { // the same run, as once plain and once gzipped
			d.spares = append(d.spares, next.buf)
			return nil
		}
		err = errors.New("the run has another CCR, with other payloads")
	}
	if err != nil {
		return d.reject(next, err)
	}
	if last.ccr != d.base {
		d.spares = append(d.spares, last.buf)
	}
	d.base, d.nodes[next.node] = cmp.Or(d.base, next.ccr), next
	grown := d.record(diff, d.base == next.ccr)
	d.runs = append(d.runs, next.run)
	const perRun = 64
	return d.hold(perRun + grown)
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
	if err := d.scanner.Fits(16 * after.PayloadSize()); err != nil {
		return diff, err
	}
	if before == nil {
		diff.addedVRPs, err = after.VRPs()
		if err != nil {
			return diff, err
		}
		diff.addedASPAs, err = after.ASPAs()
		return diff, err
	}
	diff.goneVRPs, diff.addedVRPs, err = ccr.DiffVRPs(before, after)
	if err != nil {
		return diff, err
	}
	diff.goneASPAs, diff.addedASPAs, err = ccr.DiffASPAs(before, after)
	return diff, err
}

// record notes the picked changes of the next run, and returns the memory that took.
func (d *derivation) record(diff difference, isBase bool) int {
	vrps := func(all []ccr.VRP) []ccr.VRP {
		return slices.DeleteFunc(all, func(v ccr.VRP) bool { return !d.PicksVRP(v) })
	}
	aspas := func(all []ccr.ASPA) (picked []ASPA) {
		for _, a := range all {
			if packed := NewASPA(a.Customer, a.Providers); d.PicksASPA(packed) {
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

func (d *derivation) day(date time.Time) *Day {
	day := &Day{Date: date, Nodes: slices.Sorted(maps.Keys(d.nodes)), Faults: d.faults}
	runs := make([]Run, len(d.runs)) // in the archive's order, as the ledgers count them
	for i, r := range d.runs {
		node, _ := slices.BinarySearch(day.Nodes, r.node)
		runs[i] = Run{Node: node, Time: r.time}
	}
	day.Runs = slices.SortedFunc(slices.Values(runs), func(a, b Run) int { return cmp.Or(cmp.Compare(a.Time, b.Time), a.Node-b.Node) })
	slices.SortStableFunc(day.Faults, func(a, b Fault) int { return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Node, b.Node)) })
	day.VRPs, day.ASPAs = d.vrps.settle(day, runs), d.aspas.settle(day, runs)
	count(day)
	return day
}
