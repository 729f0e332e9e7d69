package catalogue

import (
	"cmp"
	"math"
	"slices"
)

// A span is some of a node's runs in a row. It has no times, so that it is small and two
// that touch are plain to see. A list of spans is merged if it is as merge leaves it.
type span struct {
	node        int32 // an index into Builder.nodes
	from, until int32 // indexes into that node's runs; until is not included
	revoked     bool  // as in an Interval
}

// stillOpen is the end of a span that includes the node's last run.
const stillOpen = math.MaxInt32

// perSpan is the memory of one, in a list that grows.
const perSpan = 24

// markRun records whether a node's newest run is in the spans, and returns the memory that
// this took. That holds for the node's later runs too, until it is called again.
func markRun(spans *[]span, node, run int32, isIn bool) (grown int) {
	for i, s := range slices.Backward(*spans) {
		if s.node != node {
			continue
		}
		wasIn := s.until == stillOpen
		switch {
		case wasIn && !isIn:
			(*spans)[i].until = run
		case isIn && s.until == run:
			(*spans)[i].until = stillOpen
		case isIn && !wasIn:
			*spans = append(*spans, span{node: node, from: run, until: stillOpen})
			return perSpan
		}
		return 0
	}
	if !isIn {
		return 0
	}
	*spans = append(*spans, span{node: node, from: run, until: stillOpen})
	return perSpan
}

// merge sorts spans in place, drops the empty ones, and makes one of those that overlap or
// touch. If two that overlap differ in being revoked, the first keeps the runs of both.
func merge(spans []span) (merged []span) {
	slices.SortFunc(spans, func(a, b span) int {
		return cmp.Or(cmp.Compare(a.node, b.node), cmp.Compare(a.from, b.from), cmp.Compare(a.until, b.until))
	})
	merged = spans[:0]
	for _, s := range spans {
		last := len(merged) - 1
		switch {
		case s.from >= s.until:
		case last < 0 || merged[last].node != s.node || merged[last].until < s.from:
			merged = append(merged, s)
		case merged[last].revoked == s.revoked:
			merged[last].until = max(merged[last].until, s.until)
		case merged[last].until < s.until:
			s.from = merged[last].until
			merged = append(merged, s)
		}
	}
	return merged
}

// without returns the spans less those runs for which isOut holds. runs gives the number
// of each node's.
func without(spans []span, runs func(node int32) int32, isOut func(node, run int32) bool) (rest []span) {
	for _, s := range spans {
		for run, end := s.from, min(s.until, runs(s.node)); run < end; run++ {
			if isOut(s.node, run) {
				continue
			}
			one := span{s.node, run, run + 1, s.revoked}
			if run+1 == runs(s.node) {
				one.until = stillOpen
			}
			rest = append(rest, one)
		}
	}
	return slices.Clone(merge(rest))
}

// subtract returns the runs of some spans that are in none of the others. Both are merged.
func subtract(spans, others []span) (rest []span) {
	for _, s := range spans {
		for len(others) > 0 && (others[0].node < s.node || others[0].node == s.node && others[0].until <= s.from) {
			others = others[1:]
		}
		for _, other := range others {
			if other.node != s.node || other.from >= s.until {
				break
			}
			if other.from > s.from {
				rest = append(rest, span{s.node, s.from, other.from, s.revoked})
			}
			s.from = other.until
		}
		if s.from < s.until {
			rest = append(rest, s)
		}
	}
	return rest
}
