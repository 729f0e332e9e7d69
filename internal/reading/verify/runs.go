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
	sound     *ccr.CCR // that CCR, if it has passed every check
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
	return v.visitCCR(m)
}

func (v *verifier) visitCCR(m *reading.Member) error {
	r := &v.runs
	c, err := m.CCR(&r.buf)
	if cause := reading.Fault(err); cause != nil {
		v.refuseCCR(m, cause)
		return nil
	}
	if err != nil {
		return err
	}
	v.checkProducedAt(m, c.ProducedAt)
	unusable := c.Verify()
	if unusable == nil {
		unusable = v.complete.AddCCR(m.Name, m.Run, c)
	}
	if unusable != nil {
		v.refuseCCR(m, unusable)
		return nil
	}
	if flaw := c.Check(r.sound); flaw != nil {
		v.fault(v.about(CCR, m, flaw.Error()))
		c = nil
	}
	r.sound = c
	r.buf, r.kept = r.kept, r.buf
	return nil
}

func (v *verifier) refuseCCR(m *reading.Member, cause error) {
	if errors.Is(cause, ccr.ErrUnknownVersion) {
		v.warn(v.about(CCR, m, cause.Error()+"; it is not checked"))
	} else {
		v.fault(v.about(checkFor(cause, CCR), m, cause.Error()))
	}
	v.complete.AddUnreadableCCR()
}

func (v *verifier) checkProducedAt(m *reading.Member, at time.Time) {
	if err := m.Run.CheckProducedAt(at); err != nil {
		v.fault(v.about(CCRTime, m, err.Error()))
	}
	if m.MTime != at.Unix() {
		v.fault(v.about(MTime, m, mtimeCause(m, "its producedAt", at)))
	}
}
