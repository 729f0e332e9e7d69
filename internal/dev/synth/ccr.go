package synth

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"net/netip"
	"slices"
	"time"
)

var oidCCR = oid(1, 2, 840, 113549, 1, 9, 16, 1, 54)

// A CCR is a validator's state after one run.
type CCR struct {
	ProducedAt   time.Time
	Version      uint64 // 0 is the only one defined
	Manifests    []ManifestRef
	VRPs         []VRP
	VAPs         []VAP
	TrustAnchors []KeyID
	// Omit has the tags of states to leave out. The router keys, 5, are left out if they are nil.
	Omit       []byte
	RouterKeys []RouterKey
}

// A RouterKey is a validated BGPsec router key. Its key is made from its identifier.
type RouterKey struct {
	AS uint32
	ID KeyID
}

// A ManifestRef is what a CCR says about a manifest.
type ManifestRef struct {
	Sum          [sha256.Size]byte
	Size         int
	Issuer       KeyID
	Number       uint64
	ThisUpdate   time.Time
	URIs         []string // written as given, valid or not
	Subordinates []KeyID
}

// A VRP is a validated ROA payload. A MaxLength below the prefix's own length
// stands for that length.
type VRP struct {
	AS        uint32
	Prefix    netip.Prefix
	MaxLength int
}

// A VAP is a validated ASPA payload.
type VAP struct {
	Customer  uint32
	Providers []uint32
}

func compareVRPs(a, b VRP) int {
	if a.AS != b.AS {
		return cmp.Compare(a.AS, b.AS)
	}
	return cmp.Or(
		a.Prefix.Addr().Compare(b.Prefix.Addr()),
		cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()),
		cmp.Compare(max(a.MaxLength, a.Prefix.Bits()), max(b.MaxLength, b.Prefix.Bits())),
	)
}

func compareRefs(a, b ManifestRef) int { return bytes.Compare(a.Sum[:], b.Sum[:]) }
func compareVAPs(a, b VAP) int         { return cmp.Compare(a.Customer, b.Customer) }
func compareKeys(a, b KeyID) int       { return bytes.Compare(a[:], b[:]) }

func sorted[T any](s []T, compare func(a, b T) int) []T {
	s = slices.Clone(s)
	slices.SortStableFunc(s, compare)
	return s
}

func sortedVRPs(vrps []VRP) []VRP {
	return slices.CompactFunc(sorted(vrps, compareVRPs), func(a, b VRP) bool { return compareVRPs(a, b) == 0 })
}

// Encode returns the CCR as rpki-client 9.8 writes one. Its lists may be given
// in any order.
func (c CCR) Encode() []byte {
	c.Manifests = sorted(c.Manifests, compareRefs)
	c.VRPs = sortedVRPs(c.VRPs)
	c.VAPs = sorted(c.VAPs, compareVAPs)
	c.TrustAnchors = sorted(c.TrustAnchors, compareKeys)
	return c.encodeSorted()
}

func (c CCR) encodeSorted() []byte {
	d := &der{buf: make([]byte, 0, 1024+300*len(c.Manifests)+14*len(c.VRPs))}
	body := func() {
		if c.Version != 0 {
			d.in(tagExplicit, func() { d.integer(c.Version) })
		}
		d.bytes(tagSequence, oidSHA256)
		d.generalizedTime(c.ProducedAt)
		newest := time.Unix(0, 0)
		state := func(tag byte, items, between func()) {
			if !slices.Contains(c.Omit, tag) {
				d.state(tag, items, between)
			}
		}
		state(1, func() {
			for _, m := range c.Manifests {
				d.manifestRef(m)
				if m.ThisUpdate.After(newest) {
					newest = m.ThisUpdate
				}
			}
		}, func() { d.generalizedTime(newest) })
		state(2, func() { d.roaPayloads(c.VRPs) }, func() {})
		state(3, func() {
			for _, p := range c.VAPs {
				d.seq(func() { d.aspaPayload(p) })
			}
		}, func() {})
		state(4, func() { d.keys(c.TrustAnchors) }, func() {})
		if c.RouterKeys != nil {
			state(5, func() {
				for _, k := range c.RouterKeys {
					d.routerKey(k)
				}
			}, func() {})
		}
	}
	d.typed(oidCCR, func() { d.in(tagExplicit, func() { d.seq(body) }) })
	return d.buf
}

// state appends a list, what stands between it and its hash, and the hash.
func (d *der) state(number byte, items, between func()) {
	d.in(tagExplicit+number, func() {
		d.seq(func() {
			start := len(d.buf)
			d.seq(items)
			sum := sha256.Sum256(d.buf[start:])
			between()
			d.bytes(tagOctetString, sum[:])
		})
	})
}

func (d *der) manifestRef(m ManifestRef) {
	d.seq(func() {
		d.bytes(tagOctetString, m.Sum[:])
		d.integer(uint64(m.Size))
		d.bytes(tagOctetString, m.Issuer[:])
		d.integer(m.Number)
		d.generalizedTime(m.ThisUpdate)
		d.seq(func() {
			for _, uri := range m.URIs {
				d.access(oidSignedObject, uri)
			}
		})
		if len(m.Subordinates) > 0 {
			d.seq(func() { d.keys(m.Subordinates) })
		}
	})
}

func (d *der) routerKey(k RouterKey) {
	key := func() {
		d.bytes(tagOctetString, k.ID[:])
		d.seq(func() { d.bytes(tagOctetString, k.ID[:]) })
	}
	d.seq(func() {
		d.integer(uint64(k.AS))
		d.seq(func() { d.seq(key) })
	})
}

func (d *der) keys(keys []KeyID) {
	for _, key := range keys {
		d.bytes(tagOctetString, key[:])
	}
}

func (d *der) roaPayloads(vrps []VRP) {
	for len(vrps) > 0 {
		n := 1
		for n < len(vrps) && vrps[n].AS == vrps[0].AS {
			n++
		}
		d.roaPayload(vrps[0].AS, vrps[:n])
		vrps = vrps[n:]
	}
}
