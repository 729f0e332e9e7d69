// Package meter counts and hashes the bytes of a transfer as they pass, and shows
// how far it has come.
package meter

import (
	"context"
	"encoding/hex"
	"hash"
	"io"
)

// A Meter is a writer that keeps nothing, and never fails. The zero value only counts.
type Meter struct {
	Hash hash.Hash // may be nil
	// Show, unless it is nil, is told of each piece, once Size includes it.
	Show func(piece int)
	Size int64
}

func (m *Meter) Write(p []byte) (int, error) {
	m.Size += int64(len(p))
	if m.Hash != nil {
		m.Hash.Write(p)
	}
	if m.Show != nil {
		m.Show(len(p))
	}
	return len(p), nil
}

// Hex returns the hash in hexadecimal, or "" without a Hash.
func (m *Meter) Hex() string {
	if m.Hash == nil {
		return ""
	}
	return hex.EncodeToString(m.Hash.Sum(nil))
}

// Reader returns r as seen through the meter. It fails once ctx has ended.
func (m *Meter) Reader(ctx context.Context, r io.Reader) io.Reader {
	return Stoppable(ctx, io.TeeReader(r, m))
}

// Stoppable returns r as a reader that fails once ctx has ended.
func Stoppable(ctx context.Context, r io.Reader) io.Reader { return reader{ctx, r} }

type reader struct {
	ctx context.Context
	r   io.Reader
}

func (r reader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.r.Read(p)
}
