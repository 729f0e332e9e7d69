package restore

import (
	"encoding/hex"

	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
)

// visitUnreadable takes a member without content of its own. A hard link adds
// nothing to the store, but it may give a node its trust anchor.
func (r *restoration) visitUnreadable(m *reading.Member) error {
	switch m.Type {
	case tarfile.Directory:
	case tarfile.HardLink:
		return r.Scanner.Hold(r.snapshots.Visit(m, nil, r.Scanner.Limits.Nesting))
	default:
		r.Log.Warn("passing over a member", "member", m.Name, "cause", reading.Fault(m.Check()))
	}
	return nil
}

// pickAnchors returns the run's trust anchors. A CCR has no hash of one, so one that is
// absent is no fault of the archives.
func (r *restoration) pickAnchors() ([]catalogue.Anchor, error) {
	keys, err := r.state.TrustAnchors()
	if err != nil {
		return nil, err
	}
	own, err := r.ownAnchors()
	if err != nil {
		return nil, err
	}
	picked, lacking := r.snapshots.Pick(own, keys)
	for _, key := range lacking {
		r.Log.Warn("no snapshot has a trust anchor that the CCR names", "key", hex.EncodeToString(key))
	}
	return picked, nil
}
