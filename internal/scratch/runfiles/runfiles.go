// Package runfiles keeps the files of a day's runs in scratch space, each as its
// difference from the one before it. A day's CCRs, 43 to 90 GB, take a hundredth of that.
//
// The files of one kind from one node form a series. A series' first file is stored
// whole, and each later one is rebuilt from the one before. Files are read in order of
// time, so one that was stored out of that order costs several steps. A series ends
// before those can add up, and the next file begins another.
package runfiles

import (
	"encoding/binary"
	"slices"

	"rpkispool/internal/match"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/buffers"
)

// blobSize bounds the buffer through which a difference is written and read.
const blobSize = 1 << 20

// A series ends at maxLength files, and before a file that is older than one which
// came maxDisorder files earlier.
const maxLength, maxDisorder = 256, 16

// A File is one stored version in a series. It is stored as steps, each of which
// is three numbers (literal bytes, copied bytes, their place in the version
// before) and the literal bytes.
type File struct {
	series   *series
	index    int
	size     int
	time     int64
	checksum uint32
	steps    []scratch.Blob
}

// Size returns the file's length in bytes.
func (f *File) Size() int { return f.size }

// A series is the versions of one kind of file from one node, in the order given.
type series struct {
	files []*File
	last  match.Source // set while the series is being written
}

// takes reports whether a file of this time may come next.
func (s *series) takes(time int64) bool {
	distant := s.files[:max(len(s.files)-maxDisorder, 0)]
	isLater := func(f *File) bool { return f.time > time }
	return len(s.files) < maxLength && !slices.ContainsFunc(distant, isLater)
}

// A Writer stores the files of one node. Several Writers may share a scratch file.
type Writer struct {
	blobs  *scratch.File
	series map[string]*series
	budget int
	held   int
	pool   buffers.Pool
	copies []match.Copy
	steps  []byte
}

// NewWriter returns a Writer that holds about budget bytes of earlier versions.
func NewWriter(blobs *scratch.File, budget int) *Writer {
	return &Writer{blobs: blobs, series: map[string]*series{}, budget: budget}
}

// Buffer returns n bytes to fill and to give to Put.
func (w *Writer) Buffer(n int) []byte { return w.pool.Get(n) }

// Put stores the next file of a kind, such as "ccr", and takes over data. The time is
// the one by which it will be sorted. The checksum is its scratch.Checksum, from as
// early as the caller could take it.
func (w *Writer) Put(kind string, time int64, data []byte, checksum uint32) (*File, error) {
	s := w.series[kind]
	if s != nil && !s.takes(time) {
		w.forgetLast(s)
		s.last = match.Source{}
		s = nil
	}
	if s == nil {
		s = &series{}
		w.series[kind] = s
	}
	f := &File{series: s, index: len(s.files), size: len(data), time: time, checksum: checksum}
	w.copies = w.copies[:0]
	if s.last.Data != nil {
		w.copies = match.Find(w.copies, data, []*match.Source{&s.last})
	}
	if err := w.store(f, data); err != nil {
		return nil, err
	}
	s.files = append(s.files, f)
	w.forgetLast(s)
	if w.held+len(data) <= w.budget {
		w.held += len(data)
		s.last.Reset(data)
	}
	return f, nil
}

// Last returns the last file of a kind until the next Put, or nil if that is not held.
func (w *Writer) Last(kind string) []byte {
	if s := w.series[kind]; s != nil {
		return s.last.Data
	}
	return nil
}

// forgetLast lets go of the version that a series' next file would be compared with.
func (w *Writer) forgetLast(s *series) {
	w.held -= len(s.last.Data)
	w.pool.Put(s.last.Data)
	s.last.Reset(nil)
}

func (w *Writer) store(f *File, data []byte) error {
	at := 0
	for _, c := range append(w.copies, match.Copy{At: len(data)}) {
		for ; c.At-at > blobSize; at += blobSize {
			if err := w.step(f, data[at:at+blobSize], match.Copy{}); err != nil {
				return err
			}
		}
		if err := w.step(f, data[at:c.At], c); err != nil {
			return err
		}
		at = c.At + c.Length
	}
	return w.flush(f)
}

func (w *Writer) step(f *File, literal []byte, c match.Copy) error {
	for _, n := range [...]int{len(literal), c.Length, c.From} {
		w.steps = binary.AppendUvarint(w.steps, uint64(n))
	}
	w.steps = append(w.steps, literal...)
	if len(w.steps) < blobSize {
		return nil
	}
	return w.flush(f)
}

func (w *Writer) flush(f *File) error {
	blob, err := w.blobs.Put(w.steps)
	f.steps = append(f.steps, blob)
	w.steps = w.steps[:0]
	return err
}

// EndNode ends every series, so that the Writer can serve another node.
func (w *Writer) EndNode() {
	for _, s := range w.series {
		w.pool.Put(s.last.Data)
		s.last = match.Source{}
	}
	clear(w.series)
	w.held = 0
}
