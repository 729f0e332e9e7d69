package delta

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"

	"rpkispool/internal/match"
)

// Krill lists a manifest's files in a new order at each issue, so two versions
// share thousands of short entries and no long stretch. Each entry ends in its
// file's SHA-256, by which it is found without a search.

// hashHeader starts the BIT STRING of a SHA-256.
const hashHeader, hashLength = "\x03\x21\x00", 32

// A fileList is the places of the hashes in a manifest.
type fileList struct {
	places []uint32
	table  []uint32 // places by the hash's first bytes; made when first needed
}

// reset reports whether data is mostly such entries.
func (l *fileList) reset(data []byte) bool {
	const longestEntry = 512
	l.places = l.places[:0]
	l.table = l.table[:0]
	for at := 0; at < (len(l.places)+16)*longestEntry; at += hashLength {
		i := bytes.Index(data[at:min(len(data), at+16*longestEntry)], []byte(hashHeader))
		at += i + len(hashHeader)
		if i < 0 || at+hashLength > len(data) {
			break
		}
		l.places = append(l.places, uint32(at))
	}
	if len(l.places) < len(data)/longestEntry {
		l.places = l.places[:0]
	}
	return len(l.places) > 0
}

// slot mixes the bytes, since a CA need not list true hashes.
func (l *fileList) slot(hash []byte) int {
	return int(binary.LittleEndian.Uint64(hash)*0x9e3779b185ebca87>>40) & (len(l.table) - 1)
}

// maxProbes bounds the work for an entry, whatever the others are.
const maxProbes = 8

// find returns where v has a hash, or 0.
func (v *version) find(hash []byte) int {
	l := &v.files
	if len(l.table) == 0 {
		size := 2 << bits.Len(uint(len(l.places)))
		l.table = slices.Grow(l.table, size)[:size]
		clear(l.table)
		for _, place := range l.places {
			for i, n := l.slot(v.Data[place:]), 0; n < maxProbes; i, n = (i+1)&(size-1), n+1 {
				if l.table[i] == 0 {
					l.table[i] = place
					break
				}
			}
		}
	}
	for i, n := l.slot(hash), 0; n < maxProbes && l.table[i] != 0; i, n = (i+1)&(len(l.table)-1), n+1 {
		if place := l.table[i]; bytes.Equal(v.Data[place:place+hashLength], hash[:hashLength]) {
			return int(place)
		}
	}
	return 0
}

// shares reports whether v lists any of a sample of next's files.
func (v *version) shares(next *version) bool {
	places := next.files.places
	for i := 0; i < len(places) && len(v.files.places) > 0; i += len(places)/16 + 1 {
		if v.find(next.Data[places[i]:]) > 0 {
			return true
		}
	}
	return false
}

// findEntries appends a copy for each entry of a manifest that a source has, or
// for each run of them.
func findEntries(copies []match.Copy, next *version, sources []*version) []match.Copy {
	data, covered := next.Data, 0
	for _, place := range next.files.places {
		at := int(place)
		for i := 0; at+hashLength > covered && i < len(sources); i++ {
			from, old := sources[i].find(data[at:]), sources[i].Data
			if from == 0 {
				continue
			}
			back := at - covered // negative if the last copy ran into the hash
			if back > 0 {
				back = match.Suffix(data[covered:at], old[:from])
			}
			length := back + match.Prefix(data[at:], old[from:])
			c := match.Copy{At: at - back, Length: length, Source: i, From: from - back}
			copies = append(copies, c)
			covered = c.At + c.Length
		}
	}
	return copies
}
