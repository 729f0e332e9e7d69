package tables

import (
	"net/netip"
	"slices"

	"rpkispool/internal/rpki/ccr"
)

// A Selection picks payloads. An empty field picks all; a list picks any of its values.
type Selection struct {
	// ASes are those of ROA payloads and router keys, and customers or providers of ASPAs.
	ASes []uint32
	// Prefixes pick the ROA payloads that cover them or lie within them, and nothing else.
	Prefixes []netip.Prefix
	// Exact has Prefixes pick only the payloads of just those prefixes.
	Exact bool
}

// All reports whether every payload is picked.
func (s Selection) All() bool { return len(s.ASes)+len(s.Prefixes) == 0 }

func (s Selection) picksAS(as uint32) bool { return len(s.ASes) == 0 || slices.Contains(s.ASes, as) }

// PicksVRP reports whether a ROA payload is picked.
func (s Selection) PicksVRP(v ccr.VRP) bool {
	switch {
	case !s.picksAS(v.AS):
		return false
	case len(s.Prefixes) == 0:
		return true
	case s.Exact:
		return slices.Contains(s.Prefixes, v.Prefix)
	}
	return slices.ContainsFunc(s.Prefixes, v.Prefix.Overlaps)
}

// PicksRouterKey reports whether a router key is picked.
func (s Selection) PicksRouterKey(k ccr.RouterKey) bool {
	return len(s.Prefixes) == 0 && s.picksAS(k.AS)
}

// PicksASPA reports whether an ASPA is picked.
func (s Selection) PicksASPA(a ASPA) bool {
	return len(s.Prefixes) == 0 && (s.picksAS(a.Customer) || slices.ContainsFunc(a.Providers(), s.picksAS))
}

// A Query says how much of a day is needed. The answer may have more nodes.
type Query struct {
	Selection
	Nodes []string // all, if it is empty
	// AllASPAs gets each ASPA whatever the ASes, for a caller that merges them first.
	AllASPAs bool
	// RouterKeys gets those too.
	RouterKeys bool
	// Catalogue, unless it is nil, asks for objects or CAs in place of payloads.
	Catalogue *CatalogueQuery
	// onlyRuns leaves out all but the runs and their states, where that saves anything.
	onlyRuns bool
}

// everything is all payloads.
var everything = Query{RouterKeys: true}

// Wants reports whether a node is asked for.
func (q Query) Wants(node string) bool { return len(q.Nodes) == 0 || slices.Contains(q.Nodes, node) }

func (q Query) needsASPA(a ASPA) bool { return q.AllASPAs && len(q.Prefixes) == 0 || q.PicksASPA(a) }
