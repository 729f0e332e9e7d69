package zframe

import (
	"encoding/binary"
	"math/bits"

	"rpkispool/internal/scratch/buffers"
)

// A table has, for the hash of a few bytes, the latest position of a job's data at
// which they were entered. An entry is that position above 8 more bits of the hash.
type table struct {
	entries []uint32
	shift   uint
	// links has what each of the latest positions took the place of. Only a thorough
	// search keeps it, so it may mislead.
	links []hit
}

// Position 2^24 would not fit an entry.
const maxIndexed = 1<<24 - 1

const (
	shortGram, longGram        = 4, 8
	nearLog, shortLog, longLog = 14, 18, 21
	// linked is the number of positions that have links.
	linked = 1 << 20
	// Only the end of a job's history is entered by its short grams.
	nearHistory = 64 << 10
	multiplier  = 0x9e3779b185ebca87
)

func (t *table) reset(log, positions int) {
	log = min(log, bits.Len(uint(positions))+2)
	t.shift = uint(56 - log)
	if cap(t.entries) < 1<<log {
		t.entries = buffers.Make[uint32](0, 1<<log)
	}
	t.entries = t.entries[:1<<log]
	t.links = t.links[:0]
	clear(t.entries)
}

// A hit is an entry whose low bits are zero if it has the hash that was looked up.
// Leaving that test for later lets a loop have many misses of the cache at once.
type hit uint32

const miss hit = 1

func (h hit) ok() bool  { return uint8(h) == 0 }
func (h hit) at() int32 { return int32(h >> 8) }

// swap enters a position, and returns the one whose place it takes.
func (t *table) swap(gram uint64, at int32) hit {
	hash := uint32(gram * multiplier >> (t.shift & 63))
	entry := &t.entries[hash>>8]
	old := *entry
	*entry = uint32(at)<<8 | hash&0xff
	return hit(old ^ hash&0xff)
}

// An index finds earlier positions by their first bytes. The short gram finds small
// matches, which pay only when they are near; its table for the quick search fits the
// processor's cache. The long gram sees through boilerplate.
type index struct{ near, short, long table }

func shortOf(word uint64) uint64 { return word << (64 - 8*shortGram) }

// One long gram in four is a sample, the same ones wherever they lie: each use of
// their table is a miss of the cache, and a long match has a sample soon enough.

// samples sets the lowest bit of each byte of word at which a sample starts.
func samples(word uint64) uint64 {
	x := word ^ word>>2
	return x &^ (x >> 1) & 0x0101010101010101
}

func isSample(word uint64) bool { return samples(word)&1 == 1 }

// reset empties the index, and enters data[from:to].
func (x *index) reset(data []byte, from, to int) {
	x.near.reset(nearLog, len(data))
	x.long.reset(longLog, len(data))
	x.sample(data, from, to)
	x.addNear(data, max(from, to-nearHistory), to)
}

// add enters data[from:to].
func (x *index) add(data []byte, from, to int) {
	x.sample(data, from, to)
	x.addNear(data, from, to)
}

func (x *index) addNear(data []byte, from, to int) {
	near := x.near
	for start, end := range outsideNoise(data[from:to]) {
		for at := from + start; at < from+end; at++ {
			near.swap(shortOf(binary.LittleEndian.Uint64(data[at:])), int32(at))
		}
	}
}

// sample enters the samples in data[from:to], which it finds 64 positions at a time.
func (x *index) sample(data []byte, from, to int) {
	long, le := x.long, binary.LittleEndian
	for start, end := range outsideNoise(data[from:to]) {
		for at := from + start; at < from+end; at += 64 {
			var found uint64
			left := min(64, from+end-at)
			for i := 0; i < left; i += 8 {
				word := le.Uint64(data[at+i:])
				const gather = 0x0102040810204080 // moves each byte's lowest bit into the top byte
				found |= samples(word) * gather >> 56 << (i & 63)
			}
			for found &= 1<<left - 1; found != 0; found &= found - 1 {
				i := at + bits.TrailingZeros64(found)
				long.swap(le.Uint64(data[i:]), int32(i))
			}
		}
	}
}

// link enters each position from from to to, with its links, for a thorough search.
func (x *index) link(data []byte, from, to int32) {
	if len(x.long.links) == 0 {
		n := min(linked, len(data))
		x.short.reset(shortLog, len(data))
		x.short.links = append(x.short.links, make([]hit, n)...)
		x.long.links = append(x.long.links, make([]hit, n)...)
	}
	short, long := x.short, x.long
	for at := from; at < to; at++ {
		word := binary.LittleEndian.Uint64(data[at:])
		short.links[at&(linked-1)] = short.swap(shortOf(word), at)
		long.links[at&(linked-1)] = long.swap(word, at)
	}
}
