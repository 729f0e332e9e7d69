// Package zframe writes one standard Zstandard frame (RFC 8878) from a stream
// whose long matches the caller knows already.
//
// It keeps no window. The bytes that no known match covers are gathered into
// jobs, each with a map of where they lie in the stream. A job is parsed and
// entropy-coded on its own core, and starts without repeat offsets or tables, so
// the blocks of consecutive jobs join soundly. Where jobs end depends on the
// stream alone: the output is the same on any number of cores.
//
// Say that the caller appends a CCR of 23 MB, with copies for all but its 40 kB of
// changed records. Only those 40 kB enter the job, as pieces that remember their offsets
// in the stream. The search looks for matches among the pieces, and the copies go into
// the blocks as they are. So the work follows what is new, and not the stream's length.
//
// A job passes through the files in this order:
//
//  1. job.go gathers the pieces, and atlas.go finds the piece of a place in them.
//  2. noise.go marks keys and signatures, which are not worth searching.
//  3. index.go, search.go and repeat.go find the candidates for matches.
//  4. parse.go and path.go choose the cheapest of those, at the prices of price.go.
//  5. divide.go and block.go cut the sequences into blocks, and plan.go says which
//     blocks share their tables.
//  6. literals.go, sequence.go and fse.go do the entropy coding.
package zframe

import (
	"context"
	"encoding/binary"
	"io"

	"golang.org/x/sync/errgroup"
)

// Window is the greatest distance of a match: the most that zstd decodes without a flag.
const Window = 1 << windowLog

const (
	windowLog = 27
	// MinCopy is the length of the shortest match.
	MinCopy = 3
	// frameHeader is the magic number, the checksum flag and the window.
	frameHeader = "\x28\xb5\x2f\xfd\x04\x88"
	// lastBlock is an empty raw block that ends the frame.
	lastBlock = "\x01\x00\x00"
)

// A Copy says that Length bytes at At, in what is being appended, repeat those
// Distance bytes before them in the stream.
type Copy struct{ At, Length, Distance int }

// An Encoder writes a frame. It must end with Finish or Abort.
type Encoder struct {
	w      io.Writer
	ctx    context.Context
	cancel context.CancelFunc
	group  *errgroup.Group
	// idle holds a coder for each worker; nil stands for one not yet needed.
	idle    chan *coder
	spare   chan *job
	written chan struct{} // closed when the last job submitted has been written

	job  *job
	size int64
}

// NewEncoder starts a frame on w, which it writes from up to workers goroutines,
// one at a time.
func NewEncoder(ctx context.Context, w io.Writer, workers int) *Encoder {
	e := &Encoder{w: w, idle: make(chan *coder, workers), spare: make(chan *job, workers+1), job: &job{}}
	ctx, e.cancel = context.WithCancel(ctx)
	e.group, e.ctx = errgroup.WithContext(ctx)
	e.group.SetLimit(workers + 1) // One may be waiting for its turn to write.
	for range workers {
		e.idle <- nil
	}
	e.written = make(chan struct{})
	written := e.written
	e.group.Go(func() error {
		_, err := io.WriteString(w, frameHeader)
		if err == nil {
			close(written)
		}
		return err
	})
	return e
}

// Size returns the length of the stream so far.
func (e *Encoder) Size() int64 { return e.size }

// Append adds p to the stream. The copies are in order, do not overlap, and are
// within MinCopy and Window. They are trusted: a false one shows as a checksum
// that does not match.
func (e *Encoder) Append(p []byte, copies []Copy) error {
	at := 0
	for _, c := range copies {
		e.appendFresh(p[at:c.At])
		for at = c.At + c.Length; c.Length > 0; {
			n := c.Length
			if n > jobSpan {
				n = jobSpan / 2
			}
			e.job.addCopy(n, c.Distance)
			e.size += int64(n)
			c.Length -= n
			e.submitIfFull()
		}
	}
	e.appendFresh(p[at:])
	return context.Cause(e.ctx)
}

// Recall offers the parse bytes that lie at pos in the stream, which a copy had
// covered, to match what is appended next against.
func (e *Encoder) Recall(pos int64, p []byte) {
	if len(p) > 0 && len(p) <= jobHistory {
		e.job.addContext(pos, p)
		e.submitIfFull()
	}
}

func (e *Encoder) appendFresh(p []byte) {
	for len(p) > 0 {
		n := min(len(p), e.job.room())
		e.job.addFresh(e.size, p[:n])
		e.size += int64(n)
		p = p[n:]
		e.submitIfFull()
	}
}

func (e *Encoder) submitIfFull() {
	if !e.job.full() {
		return
	}
	var next *job
	select {
	case next = <-e.spare:
	default:
		next = &job{}
	}
	e.job.closeFresh()
	next.follow(e.job)
	e.submit()
	e.job = next
}

func (e *Encoder) submit() {
	j, turn, written := e.job, e.written, make(chan struct{})
	e.written = written
	e.group.Go(func() error {
		c := <-e.idle
		if c == nil {
			c = &coder{}
		}
		j.out = c.encode(e.ctx, j, j.out[:0])
		e.idle <- c
		select {
		case <-turn:
		case <-e.ctx.Done():
		}
		if err := e.ctx.Err(); err != nil {
			return err
		}
		if _, err := e.w.Write(j.out); err != nil {
			return err
		}
		close(written)
		select {
		case e.spare <- j:
		default:
		}
		return nil
	})
}

// Finish ends the frame of a stream that has this XXH64.
func (e *Encoder) Finish(checksum uint64) error {
	e.job.closeFresh()
	e.submit()
	defer e.cancel()
	if err := e.group.Wait(); err != nil {
		return err
	}
	_, err := e.w.Write(binary.LittleEndian.AppendUint32([]byte(lastBlock), uint32(checksum)))
	return err
}

// Abort stops the workers and waits for them. After Finish it does nothing.
func (e *Encoder) Abort() {
	e.cancel()
	_ = e.group.Wait() // The frame is not wanted.
}

// A coder turns jobs into blocks, and keeps its buffers between them.
type coder struct {
	parser parser
	blocks blockWriter
}

func (c *coder) encode(ctx context.Context, j *job, dst []byte) []byte {
	if sequences, literals := c.parser.parse(ctx, j); ctx.Err() == nil {
		dst = c.blocks.appendBlocks(dst, sequences, literals)
	}
	return dst
}
