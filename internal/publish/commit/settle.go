package commit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// An ending is what becomes of a try to finish the day's newest claim.
type ending int

// The endings, each with what follows from it.
const (
	// done: the claim needed no work, or it is installed now. Its staged files go.
	done ending = iota
	// superseded: another build has claimed the day since. That claim is tried in turn.
	superseded
	// lost: a staged file is missing or damaged. That is also how it looks when another
	// process has just finished, so it gets a second try. Then the claim is given up.
	lost
	// overtaken: the day was published without the claim, which is given up.
	overtaken
	// barred: another tool's files are in the way, or the store refuses to replace any. The
	// claim is given up if the day is published, and else waits for the operator.
	barred
	// failed: anything else, such as an outage. The claim waits for the next run.
	failed
)

var (
	errSuperseded = errors.New("another build keeps claiming the day")
	errLost       = errors.New("a staged file is missing or damaged")
	errOvertaken  = errors.New("the day is published already")
)

func endingOf(err error) ending {
	switch {
	case err == nil:
		return done
	case errors.Is(err, errSuperseded):
		return superseded
	case errors.Is(err, errLost):
		return lost
	case errors.Is(err, errOvertaken):
		return overtaken
	case errors.Is(err, ErrConflict), errors.Is(err, errRefused):
		return barred
	}
	return failed
}

// settle finishes or gives up the newest claim in staging, or in the day's own store if
// that is nil. It returns the ledger that it went by, and the day as it then is.
func (a *attempt) settle(ctx context.Context, staging storage.Bucket) (daydir.Ledger, *daydir.Verdict, error) {
	l, cause := a.finishNewest(ctx, staging)
	end := endingOf(cause)
	switch {
	case end == failed, end == superseded, end == lost && a.built != nil:
		return l, nil, cause
	case end == lost:
		a.opts.Log.Warn("cannot finish an earlier attempt", "cause", cause)
	}
	v, err := a.judge(ctx, staging)
	switch {
	case err != nil:
		return l, nil, err
	case !v.IsPublished() && end == barred:
		return l, v, cause
	case !v.IsPublished():
		return l, v, nil
	case errors.Is(cause, errRefused):
		a.opts.Log.Warn("giving up an earlier attempt to replace the day", "cause", cause)
	}
	if end != done && holdsAnotherEdition(v) {
		if err := void(ctx, l); err != nil {
			return l, nil, err
		}
	}
	a.tidy(ctx, l)
	if end != done { // What the claim was to mend is damage now.
		v, err = a.judge(ctx, staging)
	}
	return l, v, err
}

// holdsAnotherEdition reports whether a published day is not that of its newest claim.
func holdsAnotherEdition(v *daydir.Verdict) bool {
	return v.Claim == nil || v.HasWholeRecord() && v.Fault(layout.SumsName) != ""
}

// finishNewest tries until an ending stands, and returns its cause.
func (a *attempt) finishNewest(ctx context.Context, staging storage.Bucket) (l daydir.Ledger, err error) {
	for round := range maxRounds {
		l, err = a.dir.Ledger(ctx, staging)
		if err == nil && l.IsApart && l.Newest > 0 {
			err = a.voidEarlier(ctx)
		}
		if err != nil || !a.mayFinish(l) {
			return l, err
		}
		err = a.finish(ctx, l)
		end := endingOf(err)
		if triesAgain := end == superseded || end == lost && round == 0; !triesAgain {
			break
		}
	}
	return l, err
}

func (a *attempt) mayFinish(l daydir.Ledger) bool {
	switch {
	case a.built != nil: // There is a claim to see through, even if another process has tidied up after it.
		return true
	case l.IsClosed(): // It can still restore its day, unless the claims have moved to another store since.
		return l.HasStaged() && l.IsApart == (a.opts.Staging != nil)
	}
	return l.IsPending()
}

// judge fails unless all that a build goes by can be seen.
func (a *attempt) judge(ctx context.Context, staging storage.Bucket) (*daydir.Verdict, error) {
	v := a.dir.Judge(ctx, daydir.Options{Staging: staging})
	return v, cmp.Or(v.Cause, v.Hidden)
}

// voidEarlier is for a day that has a claim in staging. Other jobs do not see that, and
// would hold the day against an older one in its own store.
func (a *attempt) voidEarlier(ctx context.Context) error {
	if !a.earlier.IsInForce() {
		return nil
	}
	return void(ctx, a.earlier)
}

func void(ctx context.Context, l daydir.Ledger) error {
	return createOnce(ctx, l.Store, l.VoidKey(), marker)
}

// marker is the content of a file that closes or voids a claim.
var marker = fmt.Appendf(nil, "{\"version\": %d}\n", daydir.ClaimVersion)

// abandonedAfter is the age at which files that were staged and never claimed
// are taken to be those of a dead build.
const abandonedAfter = 24 * time.Hour

// tidy removes staged and temporary files. The day is whole without that, so it
// cannot fail.
func (a *attempt) tidy(ctx context.Context, l daydir.Ledger) {
	// A rebuild that was killed before its claim leaves no later run anything to write.
	buckets.Sweep(a.dir.Bucket, "")
	buckets.Sweep(a.dir.Bucket, a.dir.Key(""))
	buckets.Sweep(l.Store, l.Prefix())
	err := a.removeStaged(ctx, l)
	if err == nil || l.IsClosed() {
		return
	}
	a.opts.Log.Warn("staged files are left; for a store that is write-once, --staging keeps them elsewhere", "cause", err)
	if !l.IsPending() {
		return
	}
	if err := createOnce(ctx, l.Store, l.DoneKey(), marker); err != nil {
		a.opts.Log.Warn("the claim is left for the next run to close", "cause", err)
	}
}

// removeStaged removes the files that nobody needs once the newest claim is settled.
func (a *attempt) removeStaged(ctx context.Context, l daydir.Ledger) error {
	for _, f := range l.Staged {
		if mayBeClaimed := f.Edition > l.Newest && a.opts.Now().Sub(f.ModTime) < abandonedAfter; mayBeClaimed {
			continue
		}
		if err := l.Store.Delete(ctx, f.Key); err != nil {
			return err
		}
	}
	return nil
}
