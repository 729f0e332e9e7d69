package timeline

import (
	"context"
	"time"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A History is the intervals of a span, by payload and time.
type History struct {
	Coverage
	VRPs  []Interval[ccr.VRP]
	ASPAs []Interval[tables.ASPA]
	// Minority counts the payloads that some node held, and that have no interval.
	Minority int
	// NewestRun is that of the last moment that has data.
	NewestRun time.Time
}

// Over returns the history of the picked payloads. A payload's intervals are just the
// moments at which a Moment has it.
func Over(ctx context.Context, m *tables.Mirror, span Span, q Question) (*History, error) {
	span = span.inSeconds()
	ids := nodeIDs{}
	vrps, aspas := newTracker[ccr.VRP](), newTracker[tables.ASPA]()
	memory := m.Scanner.Share()
	defer memory.Release()
	held := 0
	h := &History{}
	coverage, err := eachWindow(ctx, m, span, q, func(w *Window, from, until int64) error {
		s := newSweep(w, ccr.VRPs, from, until, ids)
		followVRPs(vrps, s)
		if newest := s.poll(until - 1).Newest; !newest.IsZero() {
			h.NewestRun = newest
		}
		if len(q.Prefixes) == 0 {
			followASPAs(aspas, newSweep(w, ccr.ASPAs, from, until, ids))
		}
		grown := vrps.size() + aspas.size() - held
		held += grown
		return memory.Hold(grown)
	})
	if err != nil {
		return nil, err
	}
	h.Coverage = coverage
	h.VRPs = vrps.intervals(span.Since, coverage.Until, tables.CompareVRPs)
	h.ASPAs = aspas.intervals(span.Since, coverage.Until, tables.ASPA.Compare)
	h.Minority = vrps.minority() + aspas.minority()
	return h, nil
}

// followVRPs works out the spells once for all payloads that have the same holdings.
func followVRPs(t *tracker[ccr.VRP], s *sweep) {
	t.addKnown(s)
	fates := map[holdings]fate{}
	for _, e := range s.window.vrps {
		f, ok := fates[e.holdings]
		if !ok {
			f = s.fateOf(e.holdings)
			fates[e.holdings] = f
		}
		t.noteFate(e.payload, f)
		for _, spell := range f.spells {
			t.add(e.payload, spell)
		}
	}
}

func followASPAs(t *tracker[tables.ASPA], s *sweep) {
	t.addKnown(s)
	for ofCustomer := range s.window.customers() {
		var all []holdings
		for _, e := range ofCustomer {
			all = append(all, e.holdings)
			if s.window.PicksASPA(e.payload) {
				t.noteFate(e.payload, s.fateOf(e.holdings))
			}
		}
		for step := range s.steps(all...) {
			if merged, holders := step.heldASPA(ofCustomer); holders != nil && s.window.PicksASPA(merged) {
				t.add(merged, s.spell(step, holders))
			}
		}
	}
}
