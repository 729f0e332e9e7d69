package stages

import (
	"errors"
	"fmt"

	"rpkispool/dedupe"
	"rpkispool/internal/completeness"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/rpki/ccr"
)

// The members are checked as they are written, by the code that verify has, so
// that a day without omissions is one that verify accepts.

func (b *build) checkObject(objects *objectSet, id dedupe.ID, kind string, data []byte) {
	if b.complete == nil {
		return
	}
	add := b.complete.AddStatic
	if kind == layout.Initstate {
		add = b.complete.AddCached
	}
	add(objects.store.Sum(id), objects.facts[id].kind, data)
}

func (b *build) holdCheck() error {
	if b.complete == nil {
		return nil
	}
	return b.memory.hold(b.complete.Grown())
}

func (b *build) checkRunFile(f *runFile, data []byte) {
	switch {
	case b.complete == nil:
	case f.Ext == runnote.AbsentExt:
		if err := b.complete.AddAbsent(f.RunFile, data); err != nil {
			f.input.warnings.add(f.Name(), err)
		}
	case f.Ext == layout.CCR:
		state, err := ccr.Parse(data, b.limits.Nesting) // the collector has checked its hashes
		if err == nil {
			err = b.complete.AddCCR(f.Name(), f.RunFile, state.CopyManifests(&b.spareManifests))
		}
		if err == nil {
			b.manifests, b.spareManifests = b.spareManifests, b.manifests
			return
		}
		b.complete.AddUnreadableCCR()
		if !errors.Is(err, ccr.ErrUnknownVersion) {
			f.input.omissions.add(f.Name(), fmt.Errorf("%w; it is kept, but readers cannot use it", err))
		}
	}
}

// judge enters in the report what the archives lack, after the inputs' problems
// that may be the cause.
func (b *build) judge() {
	var omissions, warnings problems
	if !b.report.HasCCR() {
		omissions.add("", errors.New("the day has no CCR"))
	}
	var orphans batch
	for _, o := range b.complete.Orphans() {
		if o.Fault {
			orphans.add(o.Member)
		}
	}
	orphans.tell(&omissions, "the run or the manifest that lists this object is missing; the object is kept")
	if len(b.archives) > 1 { // without an initstate, which is an omission, nearly all is missing
		var gaps []completeness.Gap
		gaps, b.report.Missing = b.complete.Gaps()
		told := false
		for _, g := range gaps {
			if g.Verdict == completeness.NeverHeld {
				warnings.add(g.CCR, errors.New(g.Cause()))
			} else if g.Verdict == completeness.Lost && !told {
				told = true
				omissions.add(g.CCR, fmt.Errorf("%s; first of all, %s", b.report.Missing, g.Cause()))
			}
		}
	}
	b.report.Omissions = append(b.report.Omissions, omissions.list("")...)
	b.report.Warnings = append(b.report.Warnings, warnings.list("")...)
}
