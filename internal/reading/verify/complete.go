package verify

import (
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
)

// checkCompleteness judges the day's graph of CCRs, manifests and files.
func (v *verifier) checkCompleteness() {
	file, spool := v.read(layout.Rpkispool)
	if spool == nil || !spool.whole {
		return
	}
	for o := range v.complete.Orphans() {
		v.find(o.Fault, Finding{Reference, file, o.Member, o.Cause})
	}
	if _, state := v.read(layout.Initstate); state == nil || !state.whole {
		v.warn(Finding{Complete, file, "", "completeness is not checked, for want of the day's whole initstate"})
	} else {
		gaps, _ := v.complete.Gaps()
		for _, g := range gaps {
			v.find(g.Lost, Finding{Complete, file, g.CCR, g.Cause()})
		}
	}
	if err := v.complete.Err(); err != nil {
		v.fault(Finding{Limit, file, "", "completeness is not checked: " + err.Error()})
	}
}

// hold accounts for memory that the other checks need.
func (v *verifier) hold(n int) error { return v.complete.HoldFirst(v.scanner.Budget, n) }

// visitAbsent takes a run's record of what its cache lacked. One that cannot be
// read excuses nothing.
func (v *verifier) visitAbsent(m *reading.Member) (err error) {
	v.runs.buf, err = m.Content(v.runs.buf)
	if err != nil {
		return err
	}
	if unreadable := v.complete.AddAbsent(m.Run, v.runs.buf); unreadable != nil {
		v.warn(v.about(Complete, m, unreadable.Error()))
	}
	return nil
}
