package timeline

import (
	"net/netip"
	"slices"
	"sort"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Route is an announcement.
type Route struct {
	Prefix netip.Prefix // masked
	// Origin is 0 for a path that ends in an AS_SET. RFC 6811 lets no payload
	// match that, and none match AS 0.
	Origin uint32
}

// A Reason says how near the covering payloads came to matching a route.
type Reason uint8

// The reasons. A later one outweighs an earlier.
const (
	Uncovered Reason = iota
	WrongOrigin
	TooSpecific // a payload has the origin, and a shorter maximum length
	Matched
)

func (r Reason) String() string {
	return [...]string{"uncovered", "wrong-origin", "too-specific", "matched"}[r]
}

// State returns the route's state by RFC 6811.
func (r Reason) State() string {
	return [...]string{"not-found", "invalid", "invalid", "valid"}[r]
}

func (r Route) against(v ccr.VRP) Reason {
	switch {
	case v.AS != r.Origin || v.AS == 0:
		return WrongOrigin
	case r.Prefix.Bits() > v.MaxLength:
		return TooSpecific
	}
	return Matched
}

// A Verdict judges a route by the payloads that more than half of the nodes held.
type Verdict struct {
	Reason   Reason
	Covering []Agreed[ccr.VRP] // in address order
	Agreeing int               // nodes whose own payloads give the same state

	own     []Reason // of each node
	holders []int
}

// Judge replaces v, whose memory it uses again.
func (m *Moment) Judge(r Route, v *Verdict) {
	v.Reason, v.Covering, v.Agreeing = Uncovered, v.Covering[:0], 0
	v.own = append(v.own[:0], make([]Reason, len(m.Runs))...)
	w := m.window
	for i := w.covering(r.Prefix); i >= 0; i = w.parents[i] {
		e := &w.vrps[i]
		reason := r.against(e.payload)
		v.holders = m.holders(v.holders[:0], e.holdings)
		for _, seat := range v.holders {
			v.own[seat] = max(v.own[seat], reason)
		}
		if isMajority(len(v.holders), len(m.Runs)) {
			v.Reason, v.Covering = max(v.Reason, reason), append(v.Covering, Agreed[ccr.VRP]{e.payload, len(v.holders)})
		}
	}
	slices.Reverse(v.Covering)
	for _, own := range v.own {
		if own == v.Reason || own.State() == v.Reason.State() {
			v.Agreeing++
		}
	}
}

// covering returns the last entry that covers a prefix, or -1. Each entry's
// parent is the last before it that covers it, so those give all the others.
func (w *Window) covering(p netip.Prefix) int32 {
	climb := func(i int32, p netip.Prefix) int32 {
		for i >= 0 && !covers(w.vrps[i].payload.Prefix, p) {
			i = w.parents[i]
		}
		return i
	}
	for i := len(w.parents); i < len(w.vrps); i++ {
		w.parents = append(w.parents, climb(int32(i-1), w.vrps[i].payload.Prefix))
	}
	after := sort.Search(len(w.vrps), func(i int) bool { return tables.ComparePrefixes(w.vrps[i].payload.Prefix, p) > 0 })
	return climb(int32(after-1), p)
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}
