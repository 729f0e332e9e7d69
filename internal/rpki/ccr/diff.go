package ccr

import (
	"bytes"
	"cmp"
	"slices"

	"rpkispool/internal/match"
	"rpkispool/internal/rpki/ber"
)

// DiffManifests returns the manifests that only before has and those that only
// after has, by hash and path. Like the other comparisons it sorts its results,
// and decodes only the records that differ.
func DiffManifests(before, after *CCR) (gone, added []Manifest, err error) {
	return diff(before, after, Manifests, appendManifest, nil, func(a, b Manifest) int {
		return cmp.Or(bytes.Compare(a.Hash[:], b.Hash[:]), cmp.Compare(a.Path, b.Path))
	})
}

// DiffVRPs returns the ROA payloads that went and came. Their order within an
// AS, which rpki-client 9.6 and 9.7 get wrong, makes no difference.
func DiffVRPs(before, after *CCR) (gone, added []VRP, err error) {
	return diff(before, after, VRPs, appendVRPs, diffPrefixes, VRP.Compare)
}

// DiffASPAs returns the ASPA payloads that went and came. A customer whose
// providers changed is in both.
func DiffASPAs(before, after *CCR) (gone, added []ASPA, err error) {
	return diff(before, after, ASPAs, appendASPA, nil, func(a, b ASPA) int {
		return cmp.Or(cmp.Compare(a.Customer, b.Customer), slices.Compare(a.Providers, b.Providers))
	})
}

// DiffRouterKeys returns the router keys that went and came.
func DiffRouterKeys(before, after *CCR) (gone, added []RouterKey, err error) {
	return diff(before, after, RouterKeys, appendRouterKeys, nil, RouterKey.Compare)
}

// A shortcut compares two records of one key without decoding all of them. If
// it is not ok, they must be decoded.
type shortcut[T payload] func(a, b ber.Reader) (gone, added []T, ok bool)

func diff[T payload](before, after *CCR, state State, next decoder[T], within shortcut[T],
	compare func(a, b T) int) (gone, added []T, err error) {
	a := ber.NewReader(nil, before.nesting)
	b := ber.NewReader(nil, after.nesting)
	merge(a, b, before.states[state].records, after.states[state].records, func(a, b *ber.Reader) {
		order := compareKeys(*a, *b, byNumber)
		if order == 0 && within != nil {
			if went, came, ok := within(*a, *b); ok {
				gone = append(gone, went...)
				added = append(added, came...)
				a.Skip()
				b.Skip()
				return
			}
		}
		if order <= 0 {
			gone = next(gone, a)
		}
		if order >= 0 {
			added = next(added, b)
		}
	})
	if err := a.Err(); err != nil {
		return nil, nil, stateError(state, err)
	}
	if err := b.Err(); err != nil {
		return nil, nil, stateError(state, err)
	}
	slices.SortFunc(gone, compare)
	slices.SortFunc(added, compare)
	return subtract(gone, added, compare), subtract(added, gone, compare), nil
}

// merge passes over the records that two lists share, at the speed of memory.
// Wherever they differ it calls step, which must consume a record of one or both.
// The lists' order only saves work: what the merge fails to pair is decoded on
// both sides, and cancels out. Errors are left in the parents.
func merge(parentA, parentB ber.Reader, listA, listB []byte, step func(a, b *ber.Reader)) {
	var a, b ber.Reader
	for parentA.Err() == nil && parentB.Err() == nil {
		shared := wholeRecords(listA[:match.Prefix(listA, listB)])
		listA = listA[shared:]
		listB = listB[shared:]
		if len(listA)+len(listB) == 0 {
			return
		}
		a = over(parentA, listA)
		b = over(parentB, listB)
		step(&a, &b)
		listA = a.Rest()
		listB = b.Rest()
	}
}

// over is Over, but for the list of the zero CCR, which allows no nesting.
func over(parent ber.Reader, list []byte) ber.Reader {
	if len(list) == 0 {
		return ber.NewReader(nil, 0)
	}
	return parent.Over(list)
}

// wholeRecords returns how many bytes at the start of b are whole SEQUENCEs of
// under 16 MiB in DER.
func wholeRecords(b []byte) int {
	at := 0
	for at+2 <= len(b) && ber.Tag(b[at]) == ber.Sequence {
		start, length := at+2, int(b[at+1])
		if digits := length - 0x80; digits >= 0 {
			start += digits
			if digits == 0 || digits > 3 || start > len(b) {
				break
			}
			length = 0
			for _, c := range b[at+2 : start] {
				length = length<<8 | int(c)
			}
		}
		if start+length > len(b) {
			break
		}
		at = start + length
	}
	return at
}

// compareKeys orders the next records of two lists. The end of a list comes last.
func compareKeys(a, b ber.Reader, compare func(a, b []byte) int) int {
	switch {
	case !a.More():
		return 1
	case !b.More():
		return -1
	}
	return compare(firstField(a), firstField(b))
}

// firstField returns the start of the next record: a hash, an AS number or a prefix.
func firstField(r ber.Reader) []byte {
	record := r.Enter(ber.Sequence)
	return record.Read(record.Peek())
}

// byNumber orders hashes and AS numbers.
func byNumber(a, b []byte) int { return cmp.Or(cmp.Compare(len(a), len(b)), bytes.Compare(a, b)) }

// diffPrefixes is the shortcut for two versions of an AS's record. One AS can
// have 13,000 prefixes, of which a run changes a few.
func diffPrefixes(a, b ber.Reader) (gone, added []VRP, ok bool) {
	recordA, recordB := a.Enter(ber.Sequence), b.Enter(ber.Sequence)
	as := recordB.Uint32()
	recordA.Skip()
	familiesA, familiesB := recordA.Enter(ber.Sequence), recordB.Enter(ber.Sequence)
	for last := []byte(nil); familiesA.More() && familiesB.More(); {
		familyA, familyB := familiesA.Enter(ber.Sequence), familiesB.Enter(ber.Sequence)
		afi := familyA.Read(ber.OctetString)
		if !bytes.Equal(afi, familyB.Read(ber.OctetString)) || bytes.Compare(last, afi) >= 0 {
			return nil, nil, false
		}
		last = afi
		listA, listB := familyA.Read(ber.Sequence), familyB.Read(ber.Sequence)
		var changed prefixSet
		byPrefix := func(a, b []byte) int { return parsePrefix(afi, a).Compare(parsePrefix(afi, b)) }
		merge(familyA, familyB, listA, listB, func(a, b *ber.Reader) {
			unpaired := b
			if compareKeys(*a, *b, byPrefix) <= 0 {
				unpaired = a
			}
			changed.add(firstField(*unpaired))
			unpaired.Skip()
		})
		// Paired entries of those prefixes count too: one may repeat an unpaired one.
		gone = changed.appendVRPs(gone, as, afi, familyA, listA)
		added = changed.appendVRPs(added, as, afi, familyB, listB)
	}
	return gone, added, !familiesA.More() && !familiesB.More()
}

// A prefixSet holds the contents of BIT STRINGs.
type prefixSet struct {
	members map[string]bool
	ends    [256]bool // their last bytes, which spare most lookups
}

func (s *prefixSet) add(prefix []byte) {
	if s.members == nil {
		s.members = map[string]bool{}
	}
	s.members[string(prefix)] = true
	s.ends[lastByte(prefix)] = true
}

func lastByte(b []byte) byte {
	if len(b) == 0 {
		return 0
	}
	return b[len(b)-1]
}

// appendVRPs decodes the addresses whose prefixes are in the set.
func (s *prefixSet) appendVRPs(dst []VRP, as uint32, afi []byte, parent ber.Reader, list []byte) []VRP {
	for s.members != nil && len(list) > 0 && parent.Err() == nil {
		if prefix, size := shortAddress(list); size > 0 && !s.ends[lastByte(prefix)] {
			list = list[size:]
			continue
		}
		addresses := parent.Over(list)
		if s.members[string(firstField(addresses))] {
			dst = append(dst, readVRP(as, afi, &addresses))
		} else {
			addresses.Skip()
		}
		list = addresses.Rest()
	}
	return dst
}

// shortAddress returns the prefix and the size of the address that starts b, at
// a fraction of a Reader's cost. The size is 0 unless its lengths are in short form.
func shortAddress(b []byte) (prefix []byte, size int) {
	if len(b) < 4 || b[1] >= 0x80 || ber.Tag(b[2]) != ber.BitString {
		return nil, 0
	}
	size, end := 2+int(b[1]), 4+int(b[3])
	if end > size || size > len(b) {
		return nil, 0
	}
	return b[4:end], size
}

// subtract returns the distinct elements of a that b lacks. Both are sorted.
func subtract[T payload](a, b []T, compare func(a, b T) int) []T {
	var only []T
	for i, x := range a {
		for len(b) > 0 && compare(b[0], x) < 0 {
			b = b[1:]
		}
		if (len(b) == 0 || compare(b[0], x) != 0) && (i == 0 || compare(a[i-1], x) != 0) {
			only = append(only, x)
		}
	}
	return only
}
