package commit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/publish/daydir"
)

// settle finishes the day's newest claim if that is pending and can be finished,
// and returns the ledger and the directory as they then are.
func (a *attempt) settle(ctx context.Context, dir ledgerDir) (l ledger, v daydir.View, err error) {
	var finishErr error
	for round := range maxRounds {
		l, err = dir.ledger(ctx)
		if err != nil {
			return l, v, err
		}
		// After a build there is a claim to see through, even if another process
		// has tidied up after it. A closed claim can still restore its day, unless
		// the claims have moved to another store since.
		finishErr = nil
		if l.pending() || a.built != nil || l.hasStaged() && l.apart == a.apart {
			finishErr = a.finish(ctx, l)
		}
		// A staged file also goes when another process has just finished.
		if again := errors.Is(finishErr, errLost) && round == 0; !again && !errors.Is(finishErr, errSuperseded) {
			break
		}
	}
	if errors.Is(finishErr, errLost) && a.built == nil {
		a.Log.Warn("cannot finish an earlier attempt", "cause", finishErr)
		finishErr = nil
	}
	barred := errors.Is(finishErr, ErrConflict) || errors.Is(finishErr, errRefused)
	if finishErr != nil && !barred && !errors.Is(finishErr, errVoid) {
		return l, v, finishErr
	}
	v, err = a.Look(ctx)
	if err != nil {
		return l, v, err
	}
	if !v.State.Published() && barred {
		return l, v, finishErr
	}
	if errors.Is(finishErr, errRefused) {
		a.Log.Warn("giving up an earlier attempt to replace the day", "cause", finishErr)
	}
	if v.State.Published() {
		a.tidy(ctx, l)
	}
	return l, v, nil
}

// settled reports whether the small files show that c needs no more work. It
// spares a store that keeps staged files from having its archives read again.
func (l ledger) settled(ctx context.Context, c claim) (bool, error) {
	v, err := l.Look(ctx)
	switch {
	case err != nil || !v.State.Published():
		return false, err
	case l.closed():
		return true, nil
	case c.Rebuild: // It may be meant to mend an archive.
		return false, nil
	case sums.Of(v.Sums) != c.file(layout.SumsName).SHA256:
		return false, nil
	case slices.ContainsFunc(l.Archives(), func(name string) bool { return v.Sizes[name] != c.file(name).Size }):
		return false, nil
	}
	data, err := l.Read(ctx, l.Report())
	return sums.Of(data) == c.file(l.Report()).SHA256, err
}

// finish installs the newest claim.
func (a *attempt) finish(ctx context.Context, l ledger) error {
	c, err := l.readClaim(ctx, l.newest)
	if err != nil {
		return err
	}
	if l.apart && c.To != "" && c.To != l.destination() {
		return fmt.Errorf("the claim %s is for %s, not %s; give each --to a --staging of its own", buckets.Name(l.store, l.claimKey(l.newest)), c.To, l.destination())
	}
	if !slices.Equal(c.Files, a.built) {
		if settled, err := l.settled(ctx, c); settled || err != nil {
			return err
		}
	}
	a.work.expect(c.Files)
	in := installation{
		dir:       a.Dir,
		files:     c.Files,
		fetch:     func(ctx context.Context, f file) (*io.SectionReader, error) { return a.fetch(ctx, l, f) },
		allow:     func(ctx context.Context, name, sum string) error { return a.allow(ctx, l, c, name, sum) },
		current:   func(ctx context.Context) error { return l.current(ctx, c) },
		rehearsal: &a.rehearsal,
	}
	err = in.run(ctx)
	a.wrote = a.wrote || in.wrote
	if err != nil {
		return err
	}
	a.installed = c
	if a.Sign != nil && a.wrote && c.file(layout.SignatureName).Name == "" {
		a.Log.Warn("the day is unsigned, because an attempt without --sign-key claimed it; --rebuild signs it")
	}
	if body := a.work.find(c.file(a.Report()).SHA256); body != nil {
		a.report, err = io.ReadAll(io.NewSectionReader(body, 0, body.Size()))
	}
	return err
}

// fetch returns a file of the newest claim: this attempt's own, or the staged copy.
func (a *attempt) fetch(ctx context.Context, l ledger, f file) (*io.SectionReader, error) {
	_, err := a.work.download(ctx, l.store, l.stagedKey(l.newest, f), f)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrMismatch) {
		return nil, fmt.Errorf("%w: %w", errLost, err)
	}
	if err != nil {
		return nil, err
	}
	if a.Strict && f.Name == a.Report() {
		data, err := io.ReadAll(a.work.body(f, "publish"))
		if err != nil {
			return nil, err
		}
		if r, err := report.Parse(data); err != nil || len(r.Omissions) > 0 {
			a.report = data
			return nil, errors.Join(err, errors.New("an attempt without --strict has claimed the day with omissions; a run without --strict finishes it"))
		}
	}
	return a.work.body(f, "publish"), nil
}

// allow says whether claim c may replace a file that has this hash.
func (a *attempt) allow(ctx context.Context, l ledger, c claim, name, sum string) error {
	if c.Rebuild {
		return nil
	}
	if name == l.Report() {
		// A report that SHA256 does not list is the wreck of a race in a store
		// that ignores conditions. Any other marks a published day.
		list, err := l.Read(ctx, layout.SumsName)
		if err != nil {
			return err
		}
		if sums.Parse(list)[name] == sum {
			return errVoid
		}
	}
	ours, err := l.ours(ctx, name, sum)
	if err == nil && !ours {
		ours, err = a.earlier.ours(ctx, name, sum)
	}
	if err == nil && !ours {
		err = fmt.Errorf("%s %w", l.URL(name), ErrConflict)
		if name == layout.SumsName {
			err = fmt.Errorf("%w; if a build with another --staging began the day, give that", err)
		}
	}
	return err
}

// current fails unless c is still the newest claim. It reads c again, because a
// store that ignores conditions lets a second build overwrite it.
func (l ledger) current(ctx context.Context, c claim) error {
	stored, err := l.readClaim(ctx, l.newest)
	if err != nil {
		return err
	}
	_, err = l.store.Stat(ctx, l.claimKey(l.newest+1))
	if err == nil || !slices.Equal(stored.Files, c.Files) {
		return errSuperseded
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// tidy removes staged and temporary files. The day is whole without that, so it
// cannot fail.
func (a *attempt) tidy(ctx context.Context, l ledger) {
	// A rebuild that was killed before its claim leaves no later run anything to write.
	buckets.Sweep(l.Bucket, "")
	buckets.Sweep(l.Bucket, l.Key(""))
	buckets.Sweep(l.store, l.claimsDir())
	var err error
	for _, f := range l.garbage(a.Now()) {
		err = l.store.Delete(ctx, f.Key)
		if err != nil {
			break
		}
	}
	if err == nil || l.closed() {
		return
	}
	a.Log.Warn("staged files are left; for a store that is write-once, --staging keeps them elsewhere", "cause", err)
	if !l.pending() {
		return
	}
	err = l.store.Create(ctx, l.doneKey(l.newest), buckets.Bytes(fmt.Appendf(nil, "{\"version\": %d}\n", claimVersion)))
	if err != nil && !errors.Is(err, fs.ErrExist) {
		a.Log.Warn("the claim is left for the next run to close", "cause", err)
	}
}
