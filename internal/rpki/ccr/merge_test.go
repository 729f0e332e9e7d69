package ccr

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

// wrap returns a DER value.
func wrap(tag byte, parts ...[]byte) []byte {
	content := slices.Concat(parts...)
	if n := len(content); n >= 0x80 {
		return append([]byte{tag, 0x82, byte(n >> 8), byte(n)}, content...)
	}
	return append([]byte{tag, byte(len(content))}, content...)
}

// withROARecords returns a CCR with a record for each AS, in which the prefixes
// stand as given, repeated or not.
func withROARecords(vrps []VRP) *CCR {
	c := &CCR{nesting: 8}
	for as := range uint32(4) {
		var families []byte
		for afi := byte(1); afi <= 2; afi++ {
			var list []byte
			for _, v := range vrps {
				if v.AS == as && v.Prefix.Addr().Is4() == (afi == 1) {
					bits := v.Prefix.Bits()
					address := wrap(3, []byte{byte(-bits & 7)}, v.Prefix.Addr().AsSlice()[:(bits+7)/8])
					list = append(list, wrap(0x30, address, wrap(2, []byte{byte(v.MaxLength)}))...)
				}
			}
			if list != nil {
				families = append(families, wrap(0x30, wrap(4, []byte{0, afi}), wrap(0x30, list))...)
			}
		}
		if families != nil {
			c.states[VRPs].records = append(c.states[VRPs].records,
				wrap(0x30, wrap(2, []byte{byte(as)}), wrap(0x30, families))...)
		}
	}
	return c
}

func TestDiffVRPsIsTheDifferenceOfSetsInAnyOrder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	random := func(n int) (vrps []VRP) {
		for range n {
			addr := netip.AddrFrom4([4]byte{10, byte(r.IntN(6))})
			if r.IntN(4) == 0 {
				addr = netip.AddrFrom16([16]byte{32, byte(r.IntN(6))})
			}
			vrps = append(vrps, VRP{uint32(r.IntN(4)), netip.PrefixFrom(addr, 15+r.IntN(3)).Masked(), 24 + r.IntN(2)})
		}
		return vrps
	}
	without := func(a, b []VRP) []VRP {
		only := slices.DeleteFunc(slices.Clone(a), func(v VRP) bool { return slices.Contains(b, v) })
		slices.SortFunc(only, VRP.Compare)
		return slices.Compact(only)
	}
	for round := range 3000 {
		before := random(r.IntN(80))
		after := append(slices.DeleteFunc(slices.Clone(before), func(VRP) bool { return r.IntN(12) == 0 }),
			random(r.IntN(4))...)
		if round&1 == 0 {
			slices.SortFunc(before, VRP.Compare)
		}
		if round&2 == 0 {
			slices.SortFunc(after, VRP.Compare)
		}
		gone, added, err := DiffVRPs(withROARecords(before), withROARecords(after))
		if err != nil || !slices.Equal(gone, without(before, after)) || !slices.Equal(added, without(after, before)) {
			t.Fatalf("from %v to %v: %v went and %v came, error %v", before, after, gone, added, err)
		}
	}
}

// A list that differs from a sound one is refused exactly if it cannot be decoded.
func FuzzDiffVRPsAgreesWithDecoding(f *testing.F) {
	sound := withROARecords([]VRP{
		{1, netip.MustParsePrefix("10.0.0.0/8"), 8}, {1, netip.MustParsePrefix("10.1.0.0/16"), 24},
		{1, netip.MustParsePrefix("2001:db8::/32"), 48}, {2, netip.MustParsePrefix("192.0.2.0/24"), 24},
	})
	records := sound.states[VRPs].records
	for i := range records {
		f.Add(records[:i])
		f.Add(slices.Concat(records[:i], []byte{records[i] + 1}, records[i+1:]))
	}
	f.Fuzz(func(t *testing.T, records []byte) {
		other := &CCR{nesting: sound.nesting}
		other.states[VRPs].records = records
		_, decodeErr := other.VRPs()
		if _, _, err := DiffVRPs(sound, other); (err == nil) != (decodeErr == nil) {
			t.Errorf("the comparison's error is %v, and the decoder's %v", err, decodeErr)
		}
	})
}
