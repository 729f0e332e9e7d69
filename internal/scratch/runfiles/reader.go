package runfiles

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"

	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/buffers"
)

// A Reader rebuilds files. For each series it holds one version, from which all
// that are still wanted can be reached: in memory within a budget, else on disk.
// A file costs one step if a series is read in the order in which it was stored.
type Reader struct {
	blobs   *scratch.File
	dir     string
	budget  int
	cursors map[*series]*cursor
	pool    buffers.Pool
	result  []byte // the last result, if no cursor holds it
	steps   []byte
}

type cursor struct {
	wanted []int // indexes, sorted
	index  int   // of the version held, or -1
	data   []byte
	spill  *os.File // holds the version if data is nil
}

// NewReader returns a Reader that will be asked for each of wanted once, in any
// order. It holds up to budget bytes of versions in memory, and the rest in dir.
func NewReader(blobs *scratch.File, wanted []*File, dir string, budget int) *Reader {
	r := &Reader{blobs: blobs, dir: dir, budget: budget, cursors: map[*series]*cursor{}}
	for _, f := range wanted {
		if r.cursors[f.series] == nil {
			r.cursors[f.series] = &cursor{index: -1}
		}
		c := r.cursors[f.series]
		c.wanted = append(c.wanted, f.index)
	}
	for _, c := range r.cursors {
		slices.Sort(c.wanted)
	}
	return r
}

// Read rebuilds a single file, from the start of its series.
func Read(blobs *scratch.File, f *File) ([]byte, error) {
	return NewReader(blobs, []*File{f}, "", 0).Get(f) // Nothing else is wanted, so nothing is held.
}

// Get returns a file's bytes, which are valid until the next call.
func (r *Reader) Get(f *File) ([]byte, error) {
	r.pool.Put(r.result)
	r.result = nil
	c := r.cursors[f.series]
	i, _ := slices.BinarySearch(c.wanted, f.index)
	c.wanted = slices.Delete(c.wanted, i, i+1)
	// Of the versions on the way to f, the cursor keeps the latest that leads to all that are still wanted.
	keep := -1
	if len(c.wanted) > 0 {
		keep = min(c.wanted[0], f.index)
	}

	data, err := r.take(c, f.series)
	if err != nil {
		return nil, err
	}
	if keep < 0 {
		if err := c.close(); err != nil {
			return nil, err
		}
	}
	var checksum uint32
	if c.index == f.index {
		checksum = scratch.Checksum(data)
	}
	for index := c.index; ; index++ {
		held := false
		if index == keep && keep >= 0 {
			held, err = r.hold(c, index, data)
			if err != nil {
				return nil, err
			}
		}
		if index == f.index {
			if !held {
				r.result = data
			}
			break
		}
		before := data
		data, checksum, err = r.apply(f.series.files[index+1], before)
		if err != nil {
			return nil, err
		}
		if !held {
			r.pool.Put(before)
		}
	}
	if checksum != f.checksum {
		return nil, errors.New("a file came back changed from scratch space")
	}
	return data, nil
}

// take removes the version that a cursor holds, and returns it.
func (r *Reader) take(c *cursor, s *series) ([]byte, error) {
	if c.data != nil || c.index < 0 {
		data := c.data
		c.data = nil
		r.budget += cap(data)
		return data, nil
	}
	data := r.pool.Get(s.files[c.index].size)
	_, err := io.ReadFull(io.NewSectionReader(c.spill, 0, int64(len(data))), data)
	return data, err
}

// hold gives a cursor its version, and reports whether it kept data itself.
func (r *Reader) hold(c *cursor, index int, data []byte) (_ bool, err error) {
	c.index = index
	if cap(data) <= r.budget {
		c.data = data
		r.budget -= cap(data)
		return true, nil
	}
	if c.spill == nil {
		c.spill, err = os.CreateTemp(r.dir, "version-")
		if err != nil {
			return false, err
		}
	}
	_, err = c.spill.WriteAt(data, 0)
	return false, err
}

// apply builds f from the version before it, and takes the result's checksum. The
// steps have passed their own.
func (r *Reader) apply(f *File, before []byte) (data []byte, checksum uint32, err error) {
	data = r.pool.Get(f.size)[:0]
	for _, blob := range f.steps {
		r.steps, err = r.blobs.Get(blob, r.steps)
		if err != nil {
			return nil, 0, err
		}
		steps := r.steps
		number := func() uint64 {
			n, length := binary.Uvarint(steps)
			steps = steps[length:]
			return n
		}
		for len(steps) > 0 {
			literal, length, from := number(), number(), number()
			for _, part := range [...][]byte{steps[:literal], before[from : from+length]} {
				for piece := range slices.Chunk(part, scratch.Piece) {
					data = append(data, piece...)
					checksum = scratch.Extend(checksum, data[len(data)-len(piece):])
				}
			}
			steps = steps[literal:]
		}
	}
	return data, checksum, nil
}

// close removes a cursor's file, if it has one.
func (c *cursor) close() error {
	spill := c.spill
	if spill == nil {
		return nil
	}
	c.spill = nil
	return errors.Join(spill.Close(), os.Remove(spill.Name()))
}

// Close removes the versions that went to disk.
func (r *Reader) Close() (err error) {
	for _, c := range r.cursors {
		err = errors.Join(err, c.close())
	}
	return err
}
