package tables

import (
	"rpkispool/internal/limits"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// A manifestFollower gives a catalogue the changes in each node's manifests. Without a
// catalogue it still checks them, so that the same CCRs are usable for every question.
type manifestFollower struct {
	builder *catalogue.Builder // This may be nil.
	last    map[string]*lastState
	change  catalogue.Change
}

// lastKey has all nodes share one last state, where that only spares decoding.
func (f *manifestFollower) lastKey(node string) string {
	if f.builder == nil {
		return ""
	}
	return node
}

// compare reports no difference, since a run's second CCR is judged by its payloads.
func (f *manifestFollower) compare(node string, next *ccr.CCR, memory *limits.Budget) (differs bool, err error) {
	f.change.TrustAnchors, err = next.TrustAnchors()
	if err != nil || !next.States().Has(ccr.Manifests) {
		return false, err
	}
	// At worst each record is decoded, into a list that grows.
	const worstGrowth = 8
	if err := memory.Fits(worstGrowth * next.Size(ccr.Manifests)); err != nil {
		return false, err
	}
	before := &ccr.CCR{}
	if last := f.last[f.lastKey(node)]; last != nil {
		before = last.ccr
	}
	f.change.Gone, f.change.Added, err = ccr.DiffManifestRecords(before, next)
	return false, err
}

func (f *manifestFollower) record(_ int, run namedRun, next *ccr.CCR) (grown int) {
	if !next.States().Has(ccr.Manifests) {
		return 0
	}
	if f.builder != nil {
		grown = f.builder.AddRun(run.node, run.time, f.change)
	}
	return grown + keep(f.last, f.lastKey(run.node), next, ccr.Manifests)
}
