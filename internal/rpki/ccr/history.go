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
	last    map[string][]heldRecord // These are each node's records.
	pending []heldRecord            // Compare leaves the next list here.
	// recent and older have the records that were added lately, by their own bytes.
	recent, older map[string]string
	recentBytes   int
}

// A heldRecord is recognised by its fingerprint, since the records lie all over the heap
// and fetching each would take longer than hashing the CCR. The seed is random, so a CA
// cannot aim at the one chance in 2^64 that a changed record passes.
type heldRecord struct {
	encoded     string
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
// next one has. A record that has changed or moved is in both.
func (h *ManifestHistory) Compare(node string, next *CCR) (gone, added []ManifestRecord, err error) {
	before, rest := h.last[node], next.states[Manifests].records
	h.pending = h.pending[:0]
	for len(before) > 0 || len(rest) > 0 {
		if len(before) > 0 && before[0].begins(rest) {
			h.pending = append(h.pending, before[0])
			rest = rest[len(before[0].encoded):]
			before = before[1:]
			continue
		}
		var old ber.Reader
		if len(before) > 0 {
			old = ber.NewReader([]byte(before[0].encoded), next.nesting)
		}
		r := ber.NewReader(rest, next.nesting)
		if len(rest) == 0 || len(before) > 0 && bytes.Compare(firstField(old), firstField(r)) <= 0 {
			gone = appendRecord(gone, &old)
			before = before[1:]
			continue
		}
		added = appendRecord(added, &r)
		if err := r.Err(); err != nil {
			return nil, nil, stateError(Manifests, err)
		}
		record := rest[:len(rest)-len(r.Rest())]
		h.pending = append(h.pending, heldRecord{h.share(record), maphash.Bytes(fingerprintSeed, record)})
		rest = r.Rest()
	}
	return gone, added, nil
}

func (h *ManifestHistory) share(record []byte) string {
	if shared, ok := h.recent[string(record)]; ok {
		return shared
	}
	shared, ok := h.older[string(record)]
	if !ok {
		shared = string(record)
	}
	if h.recent == nil || h.recentBytes > maxRecent {
		h.older = h.recent
		h.recent = map[string]string{}
		h.recentBytes = 0
	}
	h.recent[shared] = shared
	h.recentBytes += len(shared)
	return shared
}

// Keep makes the CCR that was last compared the node's last.
func (h *ManifestHistory) Keep(node string) {
	if h.last == nil {
		h.last = map[string][]heldRecord{}
	}
	h.last[node], h.pending = h.pending, h.last[node]
}
