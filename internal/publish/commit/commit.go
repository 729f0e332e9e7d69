// Package commit puts a day's files in its directory, from a build or from another
// directory. It keeps four invariants in every store:
//
//  1. No reader sees part of a file.
//  2. Where a report exists, the files beside it match it.
//  3. A published day changes only by a rebuild, and so do another tool's archives.
//  4. A crash, or two builds at once, need no clean-up by hand.
//
// The store gives the first. The others follow from the order of writes:
//
//  1. Stage each file as .claims/YYYYMMDD/N.HASH, where N is one more than the
//     day's highest claim.
//  2. Create the claim, N.json, if that is absent. Of two builds one wins. The
//     claim pins bytes, so from here on anybody can finish the day, whatever
//     became of the input or the encoder.
//  3. Install the files of the highest claim, whoever made it. An old report goes
//     first, before any file that it describes. Then comes SHA256, which lists
//     the report, so that no archive of ours is taken for another tool's; then
//     the archives and the signature; and the report last. Each write is
//     conditional, and follows a check that the claim is still the highest.
//  4. Remove the staged files, or else close the claim with N.done.json. The
//     claim stays, so N only ever grows.
//
// So a first publication only ever creates files in the day's store, and .claims/
// may lie in another. Whatever replaces files follows a rehearsal of its writes.
//
// The newest claim is then the day's record. One that is given up is marked with
// N.void.json, so that the day is not held against it.
//
// A copy to a mirror is step 3 alone, with the origin in place of the claim. So is a mend,
// with the day's record. Neither replaces a sound file in favour of a worse one.
package commit

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// Options are the settings of Publish.
type Options struct {
	Rebuild bool // replace a day that is published
	Strict  bool // publish nothing, rather than a day with omissions
	// Sign, if set, returns SHA256.sig for the content of SHA256.
	Sign func(sums []byte) []byte

	// Staging holds the claims and staged files, unless it is nil. Those that lie
	// in the day's own store are still finished.
	Staging storage.Bucket

	Scratch  string                                // os.TempDir if empty
	Progress func(stage string, done, total int64) // may be nil
	Log      *slog.Logger
	Now      func() time.Time
}

// An Edition is one build of a day.
type Edition struct {
	Report   []byte
	Archives []string // paths, in the order of the report
}

// A BuildFunc makes an edition in an empty directory. It is to take the place of what the
// verdict is on, which is never Unknown.
type BuildFunc func(ctx context.Context, scratch string, old *daydir.Verdict) (Edition, error)

// An Outcome says how a day came to be published.
type Outcome int

// The outcomes.
const (
	Failed    Outcome = iota
	Built             // by this call
	Finished          // from the files of another attempt
	Unchanged         // It was published already.
	Foreign           // Another tool has published it.
)

// Publish sees to it that the day is published. It calls build only if no earlier
// attempt can be finished. The report is that of the edition which this call
// installed or which Strict refused, and otherwise nil.
func Publish(ctx context.Context, to daydir.Dir, opts Options, build BuildFunc) (_ Outcome, report []byte, _ error) {
	Sweep(opts.Scratch)
	a := attempt{dir: to, opts: opts, rehearsal: rehearsal{dir: to}, work: newWorkspace(opts.Scratch, opts.Progress)}
	defer a.work.close()
	outcome, err := a.run(ctx, build)
	return outcome, a.report, err
}

// IsPending reports whether a day's publication was begun and may need finishing.
// staging may be nil.
func IsPending(ctx context.Context, d daydir.Dir, staging storage.Bucket) (bool, error) {
	l, err := d.Ledger(ctx, nil)
	if err == nil && !l.IsPending() && staging != nil {
		l, err = d.Ledger(ctx, staging)
	}
	return l.IsPending(), err
}

// Pending returns, in order, all days of a store for which IsPending holds.
func Pending(ctx context.Context, b, staging storage.Bucket) (days []time.Time, _ error) {
	for _, store := range []storage.Bucket{b, staging} {
		if store == nil {
			continue
		}
		objects, err := store.List(ctx, daydir.ClaimsPrefix)
		if err != nil {
			return nil, err
		}
		for _, l := range daydir.Ledgers(store, objects) {
			if l.IsPending() {
				days = append(days, l.Dir.Day)
			}
		}
	}
	slices.SortFunc(days, time.Time.Compare)
	return slices.CompactFunc(days, time.Time.Equal), nil
}
