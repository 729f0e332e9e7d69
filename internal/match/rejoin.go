package match

import (
	"bytes"
	"iter"
)

const (
	// needleLength bytes are looked for. Where two lists differ a record starts,
	// with its key.
	needleLength = 24
	// maxHits bounds the places that are tried for a needle of boilerplate.
	maxHits = 3
	// reach is how far two versions may have drifted apart: ten of a CCR's records.
	reach = 2048
	// A match of sureLength is longer than a record's boilerplate, and so no accident.
	sureLength = 128
	// An index with samples this close is quicker than a search.
	denseStride = 64
)

// isSure reports whether a source's match is long enough to show it in step with the data.
func (f *finder) isSure(source int) bool {
	return f.live(source) && f.found[source].Length >= sureLength
}

// rejoin looks for a source's next match near where its last would have gone on.
// The data's next bytes lie a little further on in the source if records were
// taken out, and the source's in the data if some were put in. If neither holds,
// something was replaced, and it tries again past that.
// It reports whether the source is in step again.
func (f *finder) rejoin(source int) bool {
	last, old := f.found[source], f.sources[source].Data
	aligned := last.From + f.covered - last.At
	if f.skipNumber(source, aligned) {
		return true
	}
	if f.sources[source].stride <= denseStride {
		return false
	}
	for _, skip := range [...]int{0, 16, 256, 1024} {
		at, from := f.covered+skip, aligned+skip
		if at+needleLength > len(f.data) {
			break
		}
		if from+needleLength <= len(old) {
			f.try(source, at, from)
			if f.isSure(source) {
				return true
			}
		}
		// A source that has not been followed for a while may have drifted either way.
		low := min(max(0, aligned-min(reach, 16+f.covered-last.end())), len(old))
		for hit := range hits(old, low, from+reach, f.data[at:at+needleLength]) {
			f.try(source, at, hit)
			if f.isSure(source) {
				return true
			}
		}
		if from+needleLength > len(old) || last.end() < f.covered {
			continue
		}
		for hit := range hits(f.data, f.covered, at+reach, old[from:from+needleLength]) {
			f.try(source, hit, from)
			if f.isSure(source) {
				return true
			}
		}
	}
	return false
}

// skipNumber is rejoin for the commonest edit, a changed number. A match that
// starts so near to where the last one ended need not be long to be right.
func (f *finder) skipNumber(source, aligned int) bool {
	const longest = 16
	old, at := f.sources[source].Data, f.covered+longest
	if at+needleLength > len(f.data) || aligned >= len(old) {
		return false
	}
	near := old[aligned:min(aligned+2*longest+needleLength, len(old))]
	if i := bytes.Index(near, f.data[at:at+needleLength]); i >= 0 {
		f.try(source, at, aligned+i)
	}
	return f.live(source)
}

// hits yields the first places of needle in data[low:high].
func hits(data []byte, low, high int, needle []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		high = max(low, min(high, len(data)))
		for range maxHits {
			i := bytes.Index(data[low:high], needle)
			if i < 0 || !yield(low+i) {
				return
			}
			low += i + 1
		}
	}
}
