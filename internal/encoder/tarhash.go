package encoder

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"

	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/twosum"
)

// A Claim says that Length bytes at At, in a member's data, have a SHA-256. It is
// checked beside the hash of the tar, where it costs a quarter as much.
type Claim struct {
	At, Length int
	SHA256     [sha256.Size]byte
}

// ErrClaim says that a member does not have the hash claimed for a part of it.
var ErrClaim = errors.New("does not match its hash")

// A tarHash takes the SHA-256 and the XXH64 of the tar, apart from any encoder. It
// does so in the caller's goroutine, but for claims, which are most of a day. Those go
// to run, and so does what follows them until run has caught up.
type tarHash struct {
	ctx     context.Context
	hash    *twosum.Hash
	parts   chan part
	pending atomic.Int64 // parts that run has not finished
	size    int64
	reached atomic.Int64 // the size, as of the last member with claims
	loans   []loan       // oldest first
}

// A part is a claimed range of a member itself, which its hash guards, or a copy of other bytes.
type part struct {
	data    []byte
	claimed *[sha256.Size]byte
	member  string
	done    chan struct{} // closed after it, unless it is nil
}

// A loan is a member that run may still be reading.
type loan struct {
	start int64
	done  chan struct{}
}

func newTarHash(ctx context.Context) *tarHash {
	return &tarHash{ctx: ctx, hash: twosum.New(), parts: make(chan part, 64)}
}

// run ends when parts is closed.
func (t *tarHash) run() error {
	for p := range t.parts {
		if p.claimed == nil {
			t.hash.Write(p.data)
		} else if t.hash.WriteBeside(p.data, p.data) != *p.claimed {
			return fmt.Errorf("a part of %s %w", p.member, ErrClaim)
		}
		if t.pending.Add(-1); p.done != nil {
			close(p.done)
		}
	}
	return nil
}

// add takes a member, and returns once it has done with all that is not on loan.
func (t *tarHash) add(header []byte, m Member) error {
	start, at := t.size+int64(len(header)), 0
	t.write(header)
	for _, c := range m.Claims {
		t.write(m.Data[at:c.At])
		at = c.At + c.Length
		t.send(part{data: m.Data[c.At:at], claimed: &c.SHA256, member: m.Name})
	}
	t.write(m.Data[at:])
	t.write(tarfile.Padding(int64(len(m.Data))))
	if len(m.Claims) > 0 {
		t.reached.Store(t.size)
		if done := t.mark(); m.Lent {
			t.loans = append(t.loans, loan{start, done})
		} else {
			t.wait(done)
		}
	}
	for ; len(t.loans) > 0 && t.size-t.loans[0].start > Window; t.loans = t.loans[1:] {
		t.wait(t.loans[0].done)
	}
	return t.ctx.Err()
}

// end adds the tar's end marker, and waits until the hashes are whole.
func (t *tarHash) end() error {
	t.write(tarfile.End())
	t.wait(t.mark())
	return t.ctx.Err()
}

// makeWay is for the read-back, which has come this far. The tar's SHA-256 cannot be
// split among cores, so run must never wait for one. The read-back therefore stays
// up to a second's work behind, and does that when a core would be idle.
func (t *tarHash) makeWay(decoded int64) {
	const kept = 3 << 30
	if t.pending.Load() > 0 && t.reached.Load()-decoded < kept {
		runtime.Gosched()
	}
}

func (t *tarHash) write(p []byte) {
	const maxCopied = 1 << 20
	if len(p) > maxCopied && t.pending.Load() > 0 {
		t.wait(t.mark())
	}
	switch {
	case t.pending.Load() == 0:
		t.hash.Write(p)
		t.size += int64(len(p))
	case t.ctx.Err() == nil:
		t.send(part{data: bytes.Clone(p)})
	}
}

func (t *tarHash) send(p part) {
	t.pending.Add(1)
	t.size += int64(len(p.data))
	select {
	case t.parts <- p:
	case <-t.ctx.Done():
	}
}

// mark returns a channel that is closed when run has hashed all that was sent.
func (t *tarHash) mark() chan struct{} {
	done := make(chan struct{})
	t.send(part{done: done})
	return done
}

func (t *tarHash) wait(done chan struct{}) {
	select {
	case <-done:
	case <-t.ctx.Done():
	}
}
