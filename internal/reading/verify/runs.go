package verify

import (
	"errors"
	"fmt"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// runs is what the checks of CCRs remember.
type runs struct {
	latest map[string]time.Time // by node
	// last is the last sound CCR of any node. Nodes mostly agree, so what a CCR
	// adds to it is little, and holds every manifest not seen before.
	last           *ccr.CCR
	lastBuf, spare []byte
}

func newRuns() runs { return runs{latest: map[string]time.Time{}, last: &ccr.CCR{}} }

func (v *verifier) visitRun(m *reading.Member) error {
	if v.date.IsZero() {
		v.date = layout.Day(m.Run.Time)
	}
	if !layout.Day(m.Run.Time).Equal(v.date) {
		v.fault(v.about(InDay, m, "the run is not of "+v.date.Format(time.DateOnly)))
	}
	if !m.IsCCR() {
		if m.MTime != m.Run.Time.Unix() {
			v.fault(v.about(MTime, m, mtimeCause(m, "the time in its name", m.Run.Time)))
		}
		return nil
	}
	v.CCRs++
	if m.Run.Ext != layout.CCR {
		v.warnOnce(m, "the CCR is gzipped, which some readers cannot read")
	}
	if latest := v.runs.latest[m.Node]; m.Run.Time.Before(latest) {
		v.warn(v.about(Order, m, "it comes after the node's CCR of "+stamp(latest)))
	} else {
		v.runs.latest[m.Node] = m.Run.Time
	}
	err := v.visitCCR(m)
	switch cause := reading.Fault(err); {
	case cause == nil:
		return err
	case errors.Is(cause, ccr.ErrUnknownVersion):
		v.warn(v.about(CCR, m, cause.Error()+"; it is not checked"))
	default:
		v.fault(v.about(checkFor(cause, CCR), m, cause.Error()))
	}
	v.graph.blind = true
	return nil
}

func (v *verifier) visitCCR(m *reading.Member) error {
	r := &v.runs
	c, err := m.CCR(&r.spare)
	if err != nil {
		return err
	}
	v.checkProducedAt(m, c.ProducedAt)
	var added []ccr.Manifest
	if err = c.Verify(); err == nil {
		_, added, err = ccr.DiffManifests(r.last, c)
	}
	if err != nil {
		return &reading.MemberError{Name: m.Name, Err: err}
	}
	r.last, r.lastBuf, r.spare = c, r.spare, r.lastBuf
	return v.graph.require(m.Name, added)
}

func (v *verifier) checkProducedAt(m *reading.Member, at time.Time) {
	const tolerance = time.Minute // rpkispool-cli's
	switch {
	case at.Sub(m.Run.Time).Abs() > tolerance:
		v.fault(v.about(CCRTime, m, fmt.Sprintf("it was produced at %s, over a minute from the time in its name", stamp(at))))
	case !layout.Day(at).Equal(layout.Day(m.Run.Time)):
		v.fault(v.about(CCRTime, m, fmt.Sprintf("it was produced at %s, on another day than its name says", stamp(at))))
	}
	if m.MTime != at.Unix() {
		v.fault(v.about(MTime, m, mtimeCause(m, "its producedAt", at)))
	}
}
