package stages

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"

	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/ccr"
)

// A CCR's hashes cost far less to check in the write stage, beside the hash of the tar,
// than when it is collected. So once one of a node's CCRs has passed, the collector
// takes the later ones on trust. If one of those fails in the write stage, or a
// decision before it depends on whether one would, the day is built again without trust.

// errDoubt ends a build that has taken a CCR on trust, and needs to know.
var errDoubt = errors.New("a CCR that was taken on trust is in doubt")

// mayTrust reports whether a file is the next CCR of a node that has proven itself.
// One that comes again is not, since only one of the two will be written.
func (r *hourReader) mayTrust(f *runFile) bool {
	return r.trusting && f.Ext == layout.CCR && f.Node == r.proven.Node && f.Time.After(r.proven.Time)
}

// trust leaves a CCR's hashes to the write stage. With those of the few bytes around
// its lists they guard all of it until then, so it needs no checksum.
func (f *runFile) trust(state *ccr.CCR, data []byte) {
	at := 0
	for _, l := range append(state.Lists(), ccr.List{At: len(data)}) {
		f.claims = append(f.claims, encoder.Claim{At: at, Length: l.At - at, SHA256: sha256.Sum256(data[at:l.At])})
		if at = l.At + l.Length; l.Length > 0 {
			f.claims = append(f.claims, encoder.Claim(l))
		}
	}
}

func (f *runFile) onTrust() bool { return f != nil && len(f.claims) > 0 }

// buildTrustingFirst runs a build with trust, and if need be one without.
func buildTrustingFirst(ctx context.Context, inputs []Input, opts Options) (Result, error) {
	b, err := newBuild(opts)
	if err != nil {
		return Result{}, err
	}
	b.trusting = true
	result, doubt := b.run(ctx, inputs)
	if !errors.Is(doubt, errDoubt) && !errors.Is(doubt, encoder.ErrClaim) {
		return result, doubt
	}
	for _, path := range b.archives {
		if err := os.Remove(path); err != nil {
			return Result{}, err
		}
	}
	if b, err = newBuild(opts); err != nil {
		return Result{}, err
	}
	release()
	result, err = b.run(ctx, inputs)
	if err == nil && errors.Is(doubt, encoder.ErrClaim) && !b.hashFailed.Load() {
		return Result{}, fmt.Errorf("%w, though it does in the intake; this machine's memory or scratch space may be faulty", doubt)
	}
	return result, err
}
