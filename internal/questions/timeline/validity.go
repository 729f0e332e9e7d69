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
	Prefix netip.Prefix // without host bits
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
	TooSpecific // A payload has the origin, and a shorter maximum length.
	Matched
)

func (r Reason) String() string {
	return [...]string{"uncovered", "wrong-origin", "too-specific", "matched"}[r]
}

// A State is what RFC 6811 says of a route.
type State uint8

// The states.
const (
	NotFound State = iota
	Invalid
	Valid
)

func (s State) String() string { return [...]string{"not-found", "invalid", "valid"}[s] }

// State returns the state of a route for this reason.
func (r Reason) State() State { return [...]State{NotFound, Invalid, Invalid, Valid}[r] }

func (r Route) against(v ccr.VRP) Reason {
	switch {
	case v.AS != r.Origin || v.AS == 0:
		return WrongOrigin
	case r.Prefix.Bits() > v.MaxLength:
		return TooSpecific
	}
	return Matched
}

// A Verdict is what the nodes say of a route.
type Verdict struct {
	Reason Reason
	Votes  Votes
	// Covering has the covering payloads that are held, in address order. If none of
	// them gives the Reason, it also has those that do, though too few nodes hold them.
	Covering []Agreed[ccr.VRP]

	own     []Reason // each voter's
	holders []int
}

// Agreeing returns the number of nodes whose own payloads give the verdict's state.
func (v *Verdict) Agreeing() int { return v.Votes.For(v.Reason.State()) }

// Judge replaces v, whose memory it uses again.
func (m *Moment) Judge(r Route, v *Verdict) {
	v.Covering = v.Covering[:0]
	v.own = append(v.own[:0], make([]Reason, len(m.Voters))...)
	byHeld := Uncovered
	w := m.window
	for i := w.covering(r.Prefix); i >= 0; i = w.parents[i] {
		e := &w.vrps[i]
		reason := r.against(e.payload)
		v.holders = m.appendHolders(v.holders[:0], e.holdings)
		for _, seat := range v.holders {
			v.own[seat] = max(v.own[seat], reason)
		}
		if m.isHeld(len(v.holders)) {
			byHeld = max(byHeld, reason)
		}
		if len(v.holders) > 0 {
			v.Covering = append(v.Covering, Agreed[ccr.VRP]{e.payload, len(v.holders)})
		}
	}
	v.Votes = Votes{}
	for _, own := range v.own {
		v.Votes[own]++
	}
	v.Reason = v.Votes.winner()
	v.Covering = slices.DeleteFunc(v.Covering, func(c Agreed[ccr.VRP]) bool {
		explains := byHeld < v.Reason && r.against(c.Payload) == v.Reason
		return !m.isHeld(c.Nodes) && !explains
	})
	slices.Reverse(v.Covering)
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
	isAfter := func(i int) bool { return tables.ComparePrefixes(w.vrps[i].payload.Prefix, p) > 0 }
	after := sort.Search(len(w.vrps), isAfter)
	return climb(int32(after-1), p)
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}
