// Package delta writes a tar as one Zstandard frame, using what is known about
// the members of an RPKI archive in place of a search:
//
//   - a member that repeats the one before, as eleven in twelve of an initstate
//     do, is a copy of it but for a few bytes of the header;
//   - a large member, such as a CCR, is compared with the latest of its kind;
//   - a large manifest is made of the entries of its earlier versions.
//
// All else goes to the parse of package zframe.
package delta

import (
	"bytes"
	"context"
	"io"

	"rpkispool/internal/encoder/zframe"
	"rpkispool/internal/format/tarfile"
)

// large is the size from which a member is compared with others of its kind.
const large = 64 << 10

// Window is how far back in the tar a member can be matched.
const Window = zframe.Window

// A Member is a file to put in the tar.
type Member struct {
	Name   string
	Header []byte // from tarfile.AppendHeader
	Data   []byte
}

// A Writer writes one archive. It must end with Finish or Abort.
type Writer struct {
	frame    *zframe.Encoder
	versions versions
	copies   []zframe.Copy
	// last is the member before, if it was small, and current the one being added.
	last, current entry
	headers       headers
	repeats       repeater
}

// An entry is a member as it lies in the tar.
type entry struct {
	bytes  []byte
	header int // the header's length
	name   string
	size   int
	pos    int64 // the offset in the tar
}

func (e *entry) data() []byte { return e.bytes[e.header:][:e.size] }

// NewWriter starts an archive on w, to be encoded on that many cores.
func NewWriter(ctx context.Context, w io.Writer, workers int) *Writer {
	return &Writer{frame: zframe.NewEncoder(ctx, w, workers)}
}

// Add appends a member.
func (w *Writer) Add(m Member) error {
	e, name, data := &w.current, m.Name, m.Data
	e.bytes = append(e.bytes[:0], m.Header...)
	e.header = len(e.bytes)
	e.name = name
	e.size = len(data)
	e.pos = w.frame.Size()
	padding := tarfile.Padding(int64(len(data)))
	if len(data) >= large {
		w.last.bytes = w.last.bytes[:0]
		return w.addLarge(e.bytes, m, padding)
	}
	e.bytes = append(append(e.bytes, data...), padding...)
	w.copies = w.copies[:0]
	earlier := w.headers.swap(e)
	if len(w.last.bytes) > 0 && len(data) > 0 && bytes.Equal(w.last.data(), data) {
		w.copies = w.repeats.appendCopies(w.copies, e, &w.last, earlier)
	}
	err := w.frame.Append(e.bytes, w.copies)
	w.last, w.current = w.current, w.last
	return err
}

func (w *Writer) addLarge(header []byte, m Member, padding []byte) error {
	// Recalling first leaves the header in one piece with the data after it.
	w.copies = w.versions.compare(w.copies[:0], m, w.frame.Size()+int64(len(header)), w.frame.Recall)
	if err := w.frame.Append(header, nil); err != nil {
		return err
	}
	if err := w.frame.Append(m.Data, w.copies); err != nil {
		return err
	}
	return w.frame.Append(padding, nil)
}

// Finish ends the tar, which has this XXH64, and the frame.
func (w *Writer) Finish(checksum uint64) error {
	if err := w.frame.Append(tarfile.End(), nil); err != nil {
		return err
	}
	return w.frame.Finish(checksum)
}

// Abort ends what Finish has not.
func (w *Writer) Abort() { w.frame.Abort() }
