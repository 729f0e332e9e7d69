package catalogue

import (
	"cmp"
	"hash/fnv"
	"iter"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/rpki/object"
)

// A revocation is an entry of a CRL.
type revocation struct {
	serial uint64 // hashed
	at     int64  // 0 if it cannot be read
}

// perRevocation is the memory of one.
const perRevocation = 16

func (r revocation) compare(other revocation) int {
	if r.serial != other.serial {
		return cmp.Compare(r.serial, other.serial)
	}
	return cmp.Compare(r.at, other.at)
}

// hashSerial keeps 8 of up to 20 bytes. A CA that makes two collide misleads only about itself.
func hashSerial(serial []byte) uint64 {
	h := fnv.New64a()
	_, _ = h.Write(serial) // This cannot fail.
	return h.Sum64()
}

// revocations are a CRL's entries, one for each serial number. A large CA issues hundreds of
// CRLs a day that hardly differ, so each is kept as its difference from an earlier one. An
// empty CRL has nil.
type revocations struct {
	base    []revocation // sorted, and shared with other CRLs
	toggled []revocation // sorted; in the base or in the CRL, but not in both
	listed  int          // how many entries the CRL has, with any that repeat a serial number
}

func (r *revocations) entries() int {
	if r == nil {
		return 0
	}
	return r.listed
}

func (r *revocations) all() iter.Seq[revocation] { return symmetricDifference(r.base, r.toggled) }

// has counts a serial number's entries. A revocation that is in both lists cancels out, and
// at most one is left.
func (r *revocations) has(serial uint64) bool {
	return (countSerial(r.base, serial)+countSerial(r.toggled, serial))%2 == 1
}

func countSerial(sorted []revocation, serial uint64) (count int) {
	first, _ := slices.BinarySearchFunc(sorted, serial, func(r revocation, serial uint64) int {
		return cmp.Compare(r.serial, serial)
	})
	for first+count < len(sorted) && sorted[first+count].serial == serial {
		count++
	}
	return count
}

// symmetricDifference yields, in order, what is in just one of two sorted lists.
func symmetricDifference(a, b []revocation) iter.Seq[revocation] {
	return func(yield func(revocation) bool) {
		for a, b := a, b; len(a)+len(b) > 0; {
			var next revocation
			switch {
			case len(a) > 0 && len(b) > 0 && a[0] == b[0]:
				a, b = a[1:], b[1:]
				continue
			case len(b) == 0 || len(a) > 0 && a[0].compare(b[0]) < 0:
				next, a = a[0], a[1:]
			default:
				next, b = b[0], b[1:]
			}
			if !yield(next) {
				return
			}
		}
	}
}

// readRevocations keeps a CRL as its difference from its issuer's base, or as the new base
// if that would save less than half. It returns the memory that this took.
func (c *contents) readRevocations(d *details, crl *object.Details) (grown int, _ error) {
	c.revoked = c.revoked[:0]
	err := crl.EachRevoked(func(serial []byte, at time.Time) {
		c.revoked = append(c.revoked, revocation{hashSerial(serial), seconds(at)})
	})
	if err != nil || len(c.revoked) == 0 {
		return 0, err
	}
	slices.SortFunc(c.revoked, revocation.compare)
	distinct := slices.CompactFunc(c.revoked, func(a, b revocation) bool { return a.serial == b.serial })
	issuer := string(crl.Issuer[:min(len(crl.Issuer), maxKey)])
	r := &revocations{base: c.baseCRLs[issuer], listed: len(c.revoked)}
	r.toggled = slices.Collect(symmetricDifference(r.base, distinct))
	d.revocations = r
	if len(r.toggled) < len(distinct)/2 {
		return perEntry + perRevocation*cap(r.toggled), nil
	}
	r.base = slices.Clone(distinct)
	r.toggled = nil
	c.baseCRLs[issuer] = r.base
	return 2*perEntry + perRevocation*len(distinct), nil
}

// crlOf returns what the CRL among a manifest's files revokes, or nil.
func (c *contents) crlOf(files []int32) *revocations {
	for _, file := range files {
		e := c.entries[file]
		if strings.HasSuffix(string(e), ".crl") && c.detailsOf(e.sum()).revocations != nil {
			return c.detailsOf(e.sum()).revocations
		}
	}
	return nil
}

// revocationTimes returns, for each revoked object, the earliest time that a CRL of its
// issuer has for it.
//
// A CRL counts for the CA on whose manifest it is, since a validator has vouched for that.
// The issuer that it names itself could be anyone's.
func (c *contents) revocationTimes(manifests []*manifest) map[*details]int64 {
	crls := map[int32]map[*revocations]bool{}
	for _, m := range manifests {
		issuer := c.issuers[m.issuer.key]
		if crl := c.crlOf(c.detailsOf(m.sum).files); crl != nil && issuer != 0 {
			if crls[issuer] == nil {
				crls[issuer] = map[*revocations]bool{}
			}
			crls[issuer][crl] = true
		}
	}
	issued := map[int32][]*details{}
	for _, known := range c.bySum {
		if d := known.details; d != nil && d.hasCertificate() && crls[d.issuer] != nil {
			issued[d.issuer] = append(issued[d.issuer], d)
		}
	}
	times := map[*details]int64{}
	for issuer, objects := range issued {
		addRevocationTimes(times, crls[issuer], objects)
	}
	return times
}

// addRevocationTimes takes the CRLs and the objects of one CA.
func addRevocationTimes(times map[*details]int64, crls map[*revocations]bool, objects []*details) {
	earliest := make(map[uint64]int64, len(objects)) // by serial number
	for _, d := range objects {
		earliest[d.serial] = 0
	}
	for crl := range crls {
		for r := range crl.all() {
			if at, isIssued := earliest[r.serial]; isIssued && r.at != 0 && (at == 0 || r.at < at) {
				earliest[r.serial] = r.at
			}
		}
	}
	for _, d := range objects {
		if at := earliest[d.serial]; at != 0 {
			times[d] = at
		}
	}
}
