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
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// A derivation is a day's CCRs being compared, each with its node's last.
type derivation struct {
	Query
	scanner *reading.Scanner
	memory  *limits.Budget
	strict  bool // whether a limit is an error, and not the fault of a CCR

	buf    []byte           // the CCR at hand
	runs   []namedRun       // the usable ones, in the archive's order
	latest map[string]int64 // the time of each node's last usable run
	faults []Fault

	vrps       follower[ccr.VRP]
	aspas      follower[ASPA]
	routerKeys follower[ccr.RouterKey]
	manifests  manifestFollower
}

// A namedRun is a Run before the day's nodes are known.
type namedRun struct {
	node   string
	time   int64
	states ccr.States
	hashes *stateHashes
}

// payloadStates are the parts of a CCR that have payloads.
var payloadStates = ccr.Of(ccr.VRPs, ccr.ASPAs, ccr.RouterKeys)

// allStates are those that a Run tells of.
var allStates = payloadStates | ccr.Of(ccr.Manifests, ccr.Subordinates)

func newDerivation(s *reading.Scanner, q Query, withCatalogue bool) *derivation {
	picksVRP, picksASPA := q.PicksVRP, q.needsASPA
	if q.Catalogue != nil {
		picksVRP = func(ccr.VRP) bool { return false }
		picksASPA = func(ASPA) bool { return false }
		q.Nodes = nil // A CA's trust anchor, and where its manifest lies, are told by all nodes.
	}
	d := &derivation{
		Query:      q,
		scanner:    s,
		memory:     s.Share(),
		latest:     map[string]int64{},
		vrps:       newFollower(ccr.VRPs, ccr.DiffVRPs, picksVRP, CompareVRPs),
		aspas:      newFollower(ccr.ASPAs, diffASPAs, picksASPA, ASPA.Compare),
		routerKeys: newFollower(ccr.RouterKeys, ccr.DiffRouterKeys, q.PicksRouterKey, ccr.RouterKey.Compare),
		manifests:  manifestFollower{sizes: map[string]int{}},
	}
	if withCatalogue {
		d.manifests.builder = catalogue.NewBuilder(s.Limits.Nesting, d.memory)
	}
	return d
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

// Derive reads what a query needs from a day's archives. The day has no Source, and its
// runs count only the picked payloads. If the rpkispool is damaged, the payloads up to
// there come with the error.
func Derive(ctx context.Context, s *reading.Scanner, day reading.Day, q Query) (*Day, error) {
	derivation := newDerivation(s, q, q.Catalogue != nil)
	d, err := derivation.read(ctx, day, map[string]reading.Taps{})
	if q.Catalogue == nil {
		return d, err
	}
	if err != nil {
		return nil, err
	}
	return d, d.answer(q.Catalogue, limits.NewBudget(s.Left()/2))
}

// DeriveWhole reads all that a day's tables hold, or all but the catalogue. These must not
// depend on the limits, so a member that is past one is an error.
func DeriveWhole(ctx context.Context, s *reading.Scanner, day reading.Day, withCatalogue bool) (*Day, error) {
	rpkispool, initstate := &sourceMeter{}, &sourceMeter{}
	rpkispool.Hash = sha256.New()
	initstate.Hash = sha256.New()
	whole := newDerivation(s, everything, withCatalogue)
	whole.strict = true
	taps := map[string]reading.Taps{layout.Rpkispool: {File: rpkispool}, layout.Initstate: {File: initstate}}
	d, err := whole.read(ctx, day, taps)
	if err != nil {
		return nil, err
	}
	d.Source = rpkispool.source()
	if initstate.Size > 0 {
		d.Initstate = initstate.source()
	}
	return d, nil
}

// A catalogueError has kept a day's catalogue from being made, and need not keep its payloads.
type catalogueError struct{ error }

func (e catalogueError) Unwrap() error { return e.error }

// A sourceMeter finds an archive's Source while that is read.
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

// read scans the archives that are needed, with the taps of each kind. If only payloads are
// wanted and the rpkispool is damaged, the day up to there comes with the error.
func (d *derivation) read(ctx context.Context, day reading.Day, taps map[string]reading.Taps) (*Day, error) {
	defer d.memory.Release()
	if err := day.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	for _, a := range day.Archives {
		if a.Kind == layout.Initstate && d.manifests.builder == nil {
			continue
		}
		err := d.scanner.Scan(ctx, a, taps[a.Kind], d.visit)
		_, isPastLimit := errors.AsType[*limits.Error](err)
		switch {
		case err == nil:
		case d.manifests.builder != nil && (isPastLimit || a.Kind == layout.Initstate && (reading.IsDamage(err) || a.Lost != nil)):
			return nil, catalogueError{err}
		case d.manifests.builder == nil && reading.IsDamage(err):
			return d.day(day.Date), err
		default:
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
	if b := d.manifests.builder; b != nil && !m.IsCCR() {
		return b.Visit(m)
	}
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
	return d.add(m, state)
}

// ErrOrder returns the fault of a CCR that comes after a later one of its node.
func ErrOrder(last int64) error {
	stamp := time.Unix(last, 0).UTC().Format(time.RFC3339)
	return fmt.Errorf("it comes after the node's CCR of %s; compactor repack puts a day in order", stamp)
}

// add takes a node's next CCR as a run, or else as a fault. It fails only at a limit.
func (d *derivation) add(m *reading.Member, state *ccr.CCR) error {
	run := namedRun{node: strings.Clone(m.Node), time: m.Run.Time.Unix(), states: state.States() & allStates}
	latest, known := d.latest[run.node]
	if known && run.time < latest {
		return d.reject(m, ErrOrder(latest))
	}
	if err := state.Verify(); err != nil {
		return d.reject(m, err)
	}
	if err := state.CheckTimes(); err != nil {
		return d.reject(m, err)
	}
	// All are compared before any is recorded, so that a fault in one leaves no trace of the others.
	followers := []stateFollower{&d.vrps, &d.aspas, &d.routerKeys, &d.manifests}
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
	run.hashes = hashesOf(state)
	const perRun = 400
	grown := perRun
	for _, f := range followers {
		grown += f.record(len(d.runs), run, state)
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

// day returns what has been read so far. The derivation cannot go on afterwards.
func (d *derivation) day(date time.Time) *Day {
	day := &Day{Date: date, Nodes: slices.Sorted(maps.Keys(d.latest)), Faults: d.faults}
	asRead := make([]Run, len(d.runs))
	for i, r := range d.runs {
		node, _ := slices.BinarySearch(day.Nodes, r.node)
		asRead[i] = Run{Node: node, Time: r.time, States: r.states, hashes: r.hashes}
	}
	day.Runs = slices.SortedFunc(slices.Values(asRead), func(a, b Run) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), a.Node-b.Node)
	})
	slices.SortStableFunc(day.Faults, func(a, b Fault) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Node, b.Node))
	})
	day.VRPs = d.vrps.finish(day, asRead)
	day.ASPAs = d.aspas.finish(day, asRead)
	day.RouterKeys = d.routerKeys.finish(day, asRead)
	countPayloads(day)
	if b := d.manifests.builder; b != nil {
		frame := catalogue.Frame{Nodes: day.Nodes, Midnight: date.Unix()}
		frame.Start, frame.End = day.Bounds()
		day.catalogue = b.Finish(frame)
	}
	return day
}
