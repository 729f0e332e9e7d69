package ccr

import (
	"bytes"
	"hash/maphash"

	"rpkispool/internal/rpki/ber"
)

// A ManifestHistory follows the manifests of several nodes from CCR to CCR.
//
// A copy of each node's last list would take 10 MB, though the nodes' lists hardly differ.
// So each node has only references to its records, and equal records share their bytes.
type ManifestHistory struct {
	last        map[string][]heldRecord // by node
	pending     []heldRecord            // the next list, as Compare leaves it
	gone, added []ManifestRecord
	// recent and older have the records that were added lately, by their fingerprints.
	recent, older map[uint64][]byte
	recentBytes   int
}

// A heldRecord is recognised by its fingerprint, since the records lie all over the heap
// and fetching each would take longer than hashing the CCR. The seed is random, so a CA
// cannot aim at the one chance in 2^64 that a changed record passes.
type heldRecord struct {
	encoded     []byte
	fingerprint uint64
}

var fingerprintSeed = maphash.MakeSeed()

// begins reports whether the record is the first of a list.
func (r heldRecord) begins(list []byte) bool {
	size := len(r.encoded)
	return size <= len(list) && maphash.Bytes(fingerprintSeed, list[:size]) == r.fingerprint
}

// maxRecent holds the first list of a node, which the other nodes' first lists then share.
const maxRecent = 32 << 20

// Compare returns the records that only a node's last CCR has, and those that only its
// next one has. A record that has changed or moved is in both. The lists are valid until
// the next call.
func (h *ManifestHistory) Compare(node string, next *CCR) (gone, added []ManifestRecord, err error) {
	before, rest := h.last[node], next.states[Manifests].records
	h.pending = h.pending[:0]
	h.gone = h.gone[:0]
	h.added = h.added[:0]
	parent := ber.NewReader(nil, next.nesting)
	var r ber.Reader
	for len(before) > 0 || len(rest) > 0 {
		switch {
		case len(before) > 0 && before[0].begins(rest):
			h.pending = append(h.pending, before[0])
			rest = rest[len(before[0].encoded):]
			before = before[1:]
		case len(rest) == 0,
			len(before) > 0 && compareKeys(parent.Over(before[0].encoded), parent.Over(rest), bytes.Compare) <= 0:
			r = parent.Over(before[0].encoded)
			h.gone = appendRecord(h.gone, &r)
			before = before[1:]
		default:
			r = parent.Over(rest)
			h.added = appendRecord(h.added, &r)
			h.pending = append(h.pending, h.share(rest[:len(rest)-len(r.Rest())]))
			rest = r.Rest()
		}
		if err := parent.Err(); err != nil {
			return nil, nil, stateError(Manifests, err)
		}
	}
	return h.gone, h.added, nil
}

func (h *ManifestHistory) share(record []byte) heldRecord {
	fingerprint := maphash.Bytes(fingerprintSeed, record)
	if shared := h.recent[fingerprint]; bytes.Equal(shared, record) {
		return heldRecord{shared, fingerprint}
	}
	shared := h.older[fingerprint]
	if !bytes.Equal(shared, record) {
		shared = bytes.Clone(record)
	}
	if h.recent == nil || h.recentBytes > maxRecent {
		h.older = h.recent
		h.recent = map[uint64][]byte{}
		h.recentBytes = 0
	}
	h.recent[fingerprint] = shared
	h.recentBytes += len(shared)
	return heldRecord{shared, fingerprint}
}

// Keep makes the CCR that was last compared the node's last.
func (h *ManifestHistory) Keep(node string) {
	if h.last == nil {
		h.last = map[string][]heldRecord{}
	}
	h.last[node], h.pending = h.pending, h.last[node]
}
