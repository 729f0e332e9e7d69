package stages

import (
	"errors"
	"fmt"

	"rpkispool/internal/completeness"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A dayCheck takes the members as they are written, and gives them to the code that
// verify has. So a day without omissions is one that verify accepts.
type dayCheck struct {
	complete *completeness.Check
	nesting  int
	report   *draft
	// listedInInitstate has the files of the initstate's manifests. It is apart from the
	// Check, since it decides what is kept, and the Check may give up.
	listedInInitstate completeness.Filter
	// The Check compares each CCR with the last, so their manifests are copied to these in turn.
	manifests, spare []byte
}

func newDayCheck(nesting int, memory *limits.Budget, r *draft) *dayCheck {
	return &dayCheck{complete: completeness.New(nesting, memory), nesting: nesting, report: r}
}

func (c *dayCheck) addCached(sum digest, kind object.Kind, data []byte) {
	c.complete.AddCached(sum, kind, data)
	if kind == object.Manifest {
		// An unreadable manifest lists less.
		_ = object.EachFile(data, c.nesting, func(_ []byte, file digest) { c.listedInInitstate.Add(file) })
	}
}

func (c *dayCheck) addRunFile(f *runFile, data []byte) {
	switch f.Ext {
	case runnote.AbsentExt:
		if err := c.complete.AddAbsent(f.RunFile, data); err != nil {
			c.report.warn(f.input, f.Name(), err)
		}
	case layout.CCR:
		err := c.addCCR(f, data)
		if err == nil {
			return
		}
		c.complete.AddUnreadableCCR()
		if !errors.Is(err, ccr.ErrUnknownVersion) {
			c.report.omit(f.input, f.Name(), fmt.Errorf("%w; it is kept, but readers cannot use it", err))
		}
	}
}

// addCCR takes a CCR whose hashes were checked when it was collected.
func (c *dayCheck) addCCR(f *runFile, data []byte) error {
	state, err := ccr.Parse(data, c.nesting)
	if err != nil {
		return err
	}
	if err := c.complete.AddCCR(f.Name(), f.RunFile, state.Copy(ccr.Manifests, &c.spare)); err != nil {
		return err
	}
	c.manifests, c.spare = c.spare, c.manifests
	return nil
}

// judge enters in the report what the archives lack, after the inputs' problems
// that may be the cause.
func (c *dayCheck) judge() {
	omit := func(member string, cause error) { c.report.omit(nil, member, cause) }
	if !c.report.HasCCR() {
		omit("", errors.New("the day has no CCR"))
	}
	var orphans batch
	for o := range c.complete.Orphans() {
		if o.Fault {
			orphans.add(o.Member)
		}
	}
	orphans.tell(omit, "the run or the manifest that lists this object is missing; the object is kept")
	// Without an initstate, which is an omission, nearly all is missing.
	if hasInitstate := len(c.report.Archives) > 1; hasInitstate {
		c.judgeGaps()
	}
	if err := c.complete.Err(); err != nil {
		omit("", fmt.Errorf("the day is not checked for missing objects: %w", err))
	}
}

// judgeGaps gives a warning for each object that no node had, and one omission for all that are lost.
func (c *dayCheck) judgeGaps() {
	gaps, missing := c.complete.Gaps()
	c.report.Missing = missing
	told := false
	for _, g := range gaps {
		switch {
		case !g.Lost:
			const kind = "an object is in neither archive, as its nodes recorded"
			c.report.warnings.AddOfHost(kind, "", g.Host(), g.Cause(), report.Problem{Member: g.CCR, Cause: g.Cause()})
		case !told:
			told = true
			c.report.omit(nil, g.CCR, fmt.Errorf("%s; first of all, %s", missing, g.Cause()))
		}
	}
}
