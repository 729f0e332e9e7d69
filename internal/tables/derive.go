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
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// A derivation is a day's CCRs being compared, each with its node's last.
type derivation struct {
	Query
	scanner *reading.Scanner
	memory  *limits.Budget
	strict  bool // A limit is an error, and no fault of a CCR.

	buf    []byte           // This has the CCR at hand.
	runs   []namedRun       // These are the usable runs, in the archive's order.
	latest map[string]int64 // This has the time of each node's last usable run.
	faults []Fault

	vrps       follower[ccr.VRP]
	aspas      follower[ASPA]
	routerKeys follower[ccr.RouterKey]
}

type namedRun struct {
	node   string
	time   int64
	states ccr.States
}

// payloadStates are the parts of a CCR that a Day comes from.
var payloadStates = ccr.Of(ccr.VRPs, ccr.ASPAs, ccr.RouterKeys)

func newDerivation(s *reading.Scanner, q Query) *derivation {
	return &derivation{
		Query:      q,
		scanner:    s,
		memory:     s.Share(),
		latest:     map[string]int64{},
		vrps:       newFollower(ccr.VRPs, ccr.DiffVRPs, q.PicksVRP, CompareVRPs),
		aspas:      newFollower(ccr.ASPAs, diffASPAs, q.needsASPA, ASPA.Compare),
		routerKeys: newFollower(ccr.RouterKeys, ccr.DiffRouterKeys, q.PicksRouterKey, ccr.RouterKey.Compare),
	}
}

func diffASPAs(before, after *ccr.CCR) (gone, added []ASPA, _ error) {
	pack := func(all []ccr.ASPA) (packed []ASPA) {
		for _, a := range all {
			packed = append(packed, NewASPA(a.Customer, a.Providers))
		}
		return packed
	}
	went, came, err := ccr.DiffASPAs(before, after)
	return pack(went), pack(came), err
}

// Derive reads what a query needs from a day's rpkispool. The day has no Source,
// and its runs count only the picked payloads. If the archive is damaged, the day
// up to there comes with the error.
func Derive(ctx context.Context, s *reading.Scanner, day reading.Day, q Query) (*Day, error) {
	return newDerivation(s, q).read(ctx, day, reading.Taps{})
}

// DeriveWhole reads all that a day's tables hold. These must not depend on the
// limits, so a CCR that is past one is an error.
func DeriveWhole(ctx context.Context, s *reading.Scanner, day reading.Day) (*Day, error) {
	file := &sourceMeter{Meter: meter.Meter{Hash: sha256.New()}}
	whole := newDerivation(s, everything)
	whole.strict = true
	d, err := whole.read(ctx, day, reading.Taps{File: file})
	if err != nil {
		return nil, err
	}
	d.Source = file.source()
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

func (m *sourceMeter) source() Source {
	return Source{SHA256: m.Hex(), Size: m.Size, Tail: hex.EncodeToString(m.tail)}
}

func (d *derivation) read(ctx context.Context, day reading.Day, taps reading.Taps) (*Day, error) {
	defer d.memory.Release()
	if err := day.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	for _, a := range day.Archives {
		if a.Kind == layout.Initstate {
			continue
		}
		err := d.scanner.Scan(ctx, a, taps, d.visit)
		if reading.IsDamage(err) {
			return d.day(day.Date), err
		}
		if err != nil {
			return nil, err
		}
	}
	return d.day(day.Date), nil
}

func (d *derivation) hold(n int) error {
	if err := d.memory.Hold(n); err != nil {
		return fmt.Errorf("following %d nodes: %w", len(d.latest)+1, err)
	}
	return nil
}

func (d *derivation) visit(m *reading.Member) error {
	if !m.IsCCR() || !d.Wants(m.Node) {
		return nil
	}
	state, err := m.CCR(&d.buf)
	if cause := reading.Fault(err); cause != nil {
		return d.reject(m, cause)
	}
	if err != nil {
		return err
	}
	return d.add(m, state, state.Mismatches(payloadStates))
}

// ErrOrder returns the fault of a CCR that comes after a later one of its node.
func ErrOrder(last int64) error {
	return fmt.Errorf("it comes after the node's CCR of %s; compactor repack puts a day in order", time.Unix(last, 0).UTC().Format(time.RFC3339))
}

// add takes a node's next CCR, and those of its states that fail their hashes.
func (d *derivation) add(m *reading.Member, state *ccr.CCR, mismatches ccr.States) error {
	run := namedRun{strings.Clone(m.Node), m.Run.Time.Unix(), state.States() & payloadStates}
	latest, known := d.latest[run.node]
	if known && run.time < latest {
		return d.reject(m, ErrOrder(latest))
	}
	if err := (mismatches & payloadStates).Err(); err != nil {
		return d.reject(m, err)
	}
	if err := state.CheckTimes(); err != nil {
		return d.reject(m, err)
	}
	// All are compared before any is recorded, so that a fault in one leaves no trace of the others.
	followers := []stateFollower{&d.vrps, &d.aspas, &d.routerKeys}
	changed := false
	for _, f := range followers {
		differs, err := f.compare(run.node, state, d.memory)
		if err != nil {
			return d.reject(m, err)
		}
		changed = changed || differs
	}
	if known && run.time == latest {
		if changed {
			return d.reject(m, errors.New("the run has another CCR, with other payloads"))
		}
		return nil // It is the same run, as once plain and once gzipped.
	}
	const perRun = 64
	grown := perRun
	for _, f := range followers {
		grown += f.record(len(d.runs), run.node, state)
	}
	d.runs = append(d.runs, run)
	d.latest[run.node] = run.time
	return d.hold(grown)
}

// reject notes a CCR that cannot be used.
func (d *derivation) reject(m *reading.Member, cause error) error {
	if _, limited := errors.AsType[*limits.Error](cause); limited && d.strict {
		return &reading.MemberError{Name: m.Name, Err: cause}
	}
	d.faults = append(d.faults, Fault{Node: m.Node, Time: m.Run.Time.Unix(), Member: m.Name, Cause: cause.Error()})
	const perFault = 256
	return d.hold(perFault + len(m.Name))
}

func (d *derivation) day(date time.Time) *Day {
	day := &Day{Date: date, Nodes: slices.Sorted(maps.Keys(d.latest)), Faults: d.faults}
	asRead := make([]Run, len(d.runs))
	for i, r := range d.runs {
		node, _ := slices.BinarySearch(day.Nodes, r.node)
		asRead[i] = Run{Node: node, Time: r.time, States: r.states}
	}
	day.Runs = slices.SortedFunc(slices.Values(asRead), func(a, b Run) int { return cmp.Or(cmp.Compare(a.Time, b.Time), a.Node-b.Node) })
	slices.SortStableFunc(day.Faults, func(a, b Fault) int { return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Node, b.Node)) })
	day.VRPs = d.vrps.finish(day, asRead)
	day.ASPAs = d.aspas.finish(day, asRead)
	day.RouterKeys = d.routerKeys.finish(day, asRead)
	countPayloads(day)
	return day
}
