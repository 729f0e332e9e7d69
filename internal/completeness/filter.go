package completeness

import "encoding/binary"

// A Filter is a Bloom filter of SHA-256 hashes. It takes 4 MiB however many it is
// given. With a million it wrongly has one hash in 6,000. The zero value is empty.
type Filter struct{ words []uint64 }

const (
	filterBits = 1 << 25
	probes     = 4
)

// bit returns the place of one of a hash's bits. The hash's own bytes are random enough.
func bit(sum Sum, probe int) (word int, mask uint64) {
	n := binary.LittleEndian.Uint32(sum[4*probe:]) % filterBits
	return int(n / 64), 1 << (n % 64)
}

// Add enters a hash.
func (f *Filter) Add(sum Sum) {
	if f.words == nil {
		f.words = make([]uint64, filterBits/64)
	}
	for probe := range probes {
		word, mask := bit(sum, probe)
		f.words[word] |= mask
	}
}

// MayHave is true for each hash that was added, and for few others.
func (f *Filter) MayHave(sum Sum) bool {
	if f.words == nil {
		return false
	}
	for probe := range probes {
		word, mask := bit(sum, probe)
		if f.words[word]&mask == 0 {
			return false
		}
	}
	return true
}
