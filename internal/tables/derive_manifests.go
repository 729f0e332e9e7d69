package tables

import (
	"rpkispool/internal/limits"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// A manifestFollower gives a catalogue the changes in each node's manifests. Without a
// catalogue it still checks them, so that the same CCRs are usable for every question.
type manifestFollower struct {
	builder *catalogue.Builder // nil without a catalogue
	history ccr.ManifestHistory
	change  catalogue.Change
	sizes   map[string]int // the bytes that each node's list is charged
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
	f.change.Gone, f.change.Added, err = f.history.Compare(node, next)
	return false, err
}

func (f *manifestFollower) record(_ int, run namedRun, next *ccr.CCR) (grown int) {
	if !next.States().Has(ccr.Manifests) {
		return 0
	}
	f.history.Keep(run.node)
	// A reference takes a tenth of a record. As much again is for those that are not shared.
	const sharing = 4
	grown = next.Size(ccr.Manifests)/sharing - f.sizes[run.node]
	f.sizes[run.node] += grown
	if f.builder != nil {
		grown += f.builder.AddRun(run.node, run.time, f.change)
	}
	return grown
}
