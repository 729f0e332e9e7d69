package verify

import (
	"errors"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// runs is what the checks of CCRs remember.
type runs struct {
	latest map[string]time.Time // by node
	// buf is for the file at hand, and kept has the CCR that the completeness check holds.
	buf, kept []byte
}

func newRuns() runs { return runs{latest: map[string]time.Time{}} }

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
		if m.Run.Ext == runnote.AbsentExt {
			return v.visitAbsent(m)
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
	v.complete.AddUnreadableCCR()
	return nil
}

func (v *verifier) visitCCR(m *reading.Member) error {
	c, err := m.CCR(&v.runs.buf)
	if err != nil {
		return err
	}
	v.checkProducedAt(m, c.ProducedAt)
	if err = c.Verify(); err == nil {
		err = v.complete.AddCCR(m.Name, m.Run, c)
	}
	if err != nil {
		return &reading.MemberError{Name: m.Name, Err: err}
	}
	v.runs.buf, v.runs.kept = v.runs.kept, v.runs.buf
	return nil
}

func (v *verifier) checkProducedAt(m *reading.Member, at time.Time) {
	if err := m.Run.CheckProducedAt(at); err != nil {
		v.fault(v.about(CCRTime, m, err.Error()))
	}
	if m.MTime != at.Unix() {
		v.fault(v.about(MTime, m, mtimeCause(m, "its producedAt", at)))
	}
}
