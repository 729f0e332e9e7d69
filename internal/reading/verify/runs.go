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
	waiting   readCCR
}

// A readCCR has yet to be checked, unless ccr is nil. Then buf is free.
type readCCR struct {
	member reading.Member
	ccr    *ccr.CCR
	buf    []byte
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

// visitCCR has every other CCR wait for the next, since two are checked sooner together.
func (v *verifier) visitCCR(m *reading.Member) error {
	c, err := m.CCR(&v.runs.buf)
	if cause := reading.Fault(err); cause != nil {
		v.refuseCCR(m, cause)
		return nil
	}
	if err != nil {
		return err
	}
	v.checkProducedAt(m, c.ProducedAt)
	next, waiting := readCCR{*m, c, v.runs.buf}, &v.runs.waiting
	if waiting.ccr == nil {
		*waiting, v.runs.buf = next, waiting.buf
		return nil
	}
	waitingErr, nextErr := ccr.VerifyTwo(waiting.ccr, c)
	v.takeCCR(waiting, waitingErr)
	v.takeCCR(&next, nextErr)
	v.runs.buf = next.buf
	return nil
}

// endCCRs checks the one that still waits at an archive's end.
func (v *verifier) endCCRs() {
	if waiting := &v.runs.waiting; waiting.ccr != nil {
		v.takeCCR(waiting, waiting.ccr.Verify())
	}
}

// takeCCR gives the completeness check a CCR, unless its hashes gave an error.
func (v *verifier) takeCCR(r *readCCR, err error) {
	if err == nil {
		err = v.complete.AddCCR(r.member.Name, r.member.Run, r.ccr)
	}
	if r.ccr = nil; err != nil {
		v.refuseCCR(&r.member, err)
		return
	}
	r.buf, v.runs.kept = v.runs.kept, r.buf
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
