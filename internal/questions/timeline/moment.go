package timeline

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"
	"strings"
	"time"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Moment is the nodes' state from one run until the next.
type Moment struct {
	*Poll // about ROA payloads
	// Faults are the unusable CCRs that would otherwise have had a say.
	Faults []tables.Fault

	at int64
}

// At returns one moment. Unread is as in a Window.
func At(ctx context.Context, m *tables.Mirror, at time.Time, q Question, unread func(error)) (*Moment, error) {
	for w, err := range Windows(ctx, m, []time.Time{at}, q) {
		if err != nil {
			return nil, err
		}
		if w.Unread != nil {
			unread(w.Unread)
		}
		return w.At(at)
	}
	panic("each time has a window")
}

// At returns a moment of the window's day. It fails if no node has a say then.
func (w *Window) At(at time.Time) (*Moment, error) {
	t, passed := at.Unix(), 0
	for _, d := range w.days {
		passed += sort.Search(len(d.Runs), func(i int) bool { return d.Runs[i].Time > t })
		passed += sort.Search(len(d.Faults), func(i int) bool { return d.Faults[i].Time > t })
	}
	m := w.moments[passed]
	if m == nil {
		m = &Moment{Poll: w.newPoll(ccr.VRPs, t), at: t}
		m.findFaults()
		w.moments[passed] = m
	}
	if len(m.Voters) == 0 {
		return nil, w.errNoRun(at)
	}
	return m, nil
}

func (m *Moment) findFaults() {
	w := m.window
	for day, d := range w.days {
		for _, f := range d.Faults {
			if f.Time > m.at || !w.Wants(f.Node) || !w.hasSay(f.Time, m.Newest.Unix()) {
				continue
			}
			i := slices.IndexFunc(m.Voters, func(r Run) bool { return r.Node == f.Node })
			isLater := i >= 0 && f.Time >= m.Voters[i].Time.Unix()
			if isLater || i < 0 && day == today {
				m.Faults = append(m.Faults, f)
			}
		}
	}
}

func (q Question) ofNodes() string {
	if len(q.Nodes) == 0 {
		return ""
	}
	return " of " + strings.Join(q.Nodes, ", ")
}

func (w *Window) errNoRun(at time.Time) error {
	day := w.days[today]
	err := fmt.Errorf("found no run%s with a usable CCR at or before %s, on that day or the one before",
		w.ofNodes(), at.Format(time.RFC3339))
	isWanted := func(r tables.Run) bool { return w.Wants(day.Nodes[r.Node]) }
	first := slices.IndexFunc(day.Runs, func(r tables.Run) bool { return isWanted(r) && r.States.Has(ccr.VRPs) })
	switch {
	case first >= 0:
		return fmt.Errorf("%w; the day's first is at %s", err, unix(day.Runs[first].Time).Format(time.RFC3339))
	case slices.ContainsFunc(day.Runs, isWanted):
		return fmt.Errorf("%w; the day's CCRs have no state of ROA payloads", err)
	case len(day.Nodes) > 0:
		return fmt.Errorf("%w; the day's nodes are %.500s", err, strings.Join(day.Nodes, ", "))
	}
	return err
}

// Agreed is a payload and the number of nodes that held it.
type Agreed[T comparable] struct {
	Payload T
	Nodes   int
}

// An Answer is the payloads of one type that are held at a moment.
type Answer[T comparable] struct {
	Held      []Agreed[T]
	Nodes     int // with a say about the type
	Unanimous int // payloads that all of those hold
	Minority  int // further payloads that some hold, but too few
}

// IsSplit reports whether the nodes disagree about any payload.
func (a Answer[T]) IsSplit() bool { return a.Unanimous < len(a.Held) || a.Minority > 0 }

func (a *Answer[T]) add(p *Poll, payload T, holders int) {
	switch {
	case holders == 0:
	case !p.isHeld(holders):
		a.Minority++
	case holders == a.Nodes:
		a.Unanimous++
		fallthrough
	default:
		a.Held = append(a.Held, Agreed[T]{payload, holders})
	}
}

func answer[T comparable](p *Poll, entries []entry[T]) Answer[T] {
	a := Answer[T]{Held: make([]Agreed[T], 0, len(entries)), Nodes: len(p.Voters)}
	counts := map[holdings]int{}
	for _, e := range entries {
		holders, ok := counts[e.holdings]
		if !ok {
			holders = len(p.appendHolders(nil, e.holdings))
			counts[e.holdings] = holders
		}
		a.add(p, e.payload, holders)
	}
	return a
}

// VRPs returns the ROA payloads, in address order.
func (m *Moment) VRPs() Answer[ccr.VRP] { return answer(m.Poll, m.window.vrps) }

// SortAsRpkiClient takes payloads in address order. At each address it puts the longest
// prefix and maximum length first.
func SortAsRpkiClient(vrps []Agreed[ccr.VRP]) {
	for rest := vrps; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].Payload.Prefix.Addr() == rest[0].Payload.Prefix.Addr() {
			n++
		}
		slices.SortFunc(rest[:n], func(a, b Agreed[ccr.VRP]) int {
			v, w := a.Payload, b.Payload
			return cmp.Or(w.Prefix.Bits()-v.Prefix.Bits(), w.MaxLength-v.MaxLength, cmp.Compare(v.AS, w.AS))
		})
		rest = rest[n:]
	}
}

// ASPAs returns one ASPA for each customer, in their order.
func (m *Moment) ASPAs() Answer[tables.ASPA] {
	w := m.window
	p := w.newPoll(ccr.ASPAs, m.at)
	a := Answer[tables.ASPA]{Nodes: len(p.Voters)}
	for ofCustomer := range w.customers() {
		a.Minority += answer(p, ofCustomer).Minority
		if merged, holders := p.heldASPA(ofCustomer); w.PicksASPA(merged) {
			a.add(p, merged, len(holders))
		}
	}
	return a
}

// RouterKeys returns the router keys in their order. They are not known if a day that
// counts has tables of a release that kept none.
func (m *Moment) RouterKeys() (_ Answer[ccr.RouterKey], known bool) {
	w := m.window
	isOfYesterday := func(r Run) bool { return !r.Date.Equal(w.days[today].Date) }
	yesterdayCounts := slices.ContainsFunc(m.Voters, isOfYesterday)
	if w.days[today].RouterKeysUnknown || yesterdayCounts && w.days[yesterday].RouterKeysUnknown {
		return Answer[ccr.RouterKey]{}, false
	}
	return answer(w.newPoll(ccr.RouterKeys, m.at), w.routerKeys), true
}
