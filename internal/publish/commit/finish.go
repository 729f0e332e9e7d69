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
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// finish installs the newest claim.
func (a *attempt) finish(ctx context.Context, l daydir.Ledger) error {
	c, err := l.Read(ctx, l.Newest)
	if err != nil {
		return err
	}
	if l.IsForAnother(c) {
		const advice = "give each --to a --staging of its own"
		return fmt.Errorf("the claim %s is for %s, not %s; %s", buckets.Name(l.Store, l.ClaimKey(l.Newest)), c.To, l.Destination(), advice)
	}
	if !slices.Equal(c.Files, a.built) {
		if isInstalled, err := a.isInstalled(ctx, l, c); isInstalled || err != nil {
			return err
		}
	}
	a.work.progress.expect(c.Files)
	in := installation{
		dir:       a.dir,
		files:     c.Files,
		fetch:     func(ctx context.Context, f daydir.File) (*io.SectionReader, error) { return a.fetch(ctx, l, f) },
		allow:     func(ctx context.Context, name, sum string) error { return a.allow(ctx, l, c, name, sum) },
		current:   func(ctx context.Context) error { return checkNewest(ctx, l, c) },
		rehearsal: &a.rehearsal,
	}
	err = in.run(ctx)
	a.wrote = a.wrote || in.wrote
	if err != nil {
		return err
	}
	a.installed = c
	if a.opts.Sign != nil && a.wrote && !c.Files.Has(layout.SignatureName) {
		a.opts.Log.Warn("the day is unsigned, because an attempt without --sign-key claimed it; --rebuild signs it")
	}
	if body := a.work.find(c.Files.Hash(a.dir.Report())); body != nil {
		a.report, err = io.ReadAll(io.NewSectionReader(body, 0, body.Size()))
	}
	return err
}

// isInstalled reports whether the listing shows that c needs no more work. It
// spares a store that keeps staged files from having its archives read again.
func (a *attempt) isInstalled(ctx context.Context, l daydir.Ledger, c daydir.Claim) (bool, error) {
	var staging storage.Bucket
	if l.IsApart {
		staging = l.Store
	}
	v, err := a.judge(ctx, staging)
	switch {
	case err != nil || !v.IsPublished():
		return false, err
	case l.IsClosed():
		return true, nil
	case c.Rebuild: // It may be meant to mend an archive.
		return false, nil
	}
	return v.State == daydir.Intact && v.Claim != nil && slices.Equal(v.Claim.Files, c.Files), nil
}

// fetch returns a file of the newest claim: this attempt's own, or the staged copy.
func (a *attempt) fetch(ctx context.Context, l daydir.Ledger, f daydir.File) (*io.SectionReader, error) {
	_, err := a.work.download(ctx, l.Store, l.StagedKey(l.Newest, f), f)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrMismatch) {
		return nil, fmt.Errorf("%w: %w", errLost, err)
	}
	if err != nil {
		return nil, err
	}
	if a.opts.Strict && f.Name == a.dir.Report() {
		data, err := io.ReadAll(a.work.body(f, "publish"))
		if err != nil {
			return nil, err
		}
		if r, err := report.Parse(data); err != nil || len(r.Omissions) > 0 {
			a.report = data
			return nil, errors.Join(err, errNotStrict)
		}
	}
	return a.work.body(f, "publish"), nil
}

var errNotStrict = errors.New("an attempt without --strict has claimed the day with omissions; a run without --strict finishes it")

// allow says whether claim c may replace a file that has this hash.
func (a *attempt) allow(ctx context.Context, l daydir.Ledger, c daydir.Claim, name, sum string) error {
	if c.Rebuild {
		return nil
	}
	if name == a.dir.Report() {
		// A report that SHA256 does not list is the wreck of a race in a store
		// that ignores conditions. Any other marks a published day.
		list, err := a.dir.Read(ctx, layout.SumsName)
		if err != nil {
			return err
		}
		if sums.Parse(list)[name] == sum {
			return errOvertaken
		}
	}
	isOurs, err := l.Knows(ctx, name, sum)
	if err == nil && !isOurs {
		isOurs, err = a.earlier.Knows(ctx, name, sum)
	}
	if err != nil || isOurs {
		return err
	}
	err = fmt.Errorf("%s %w", a.dir.URL(name), ErrConflict)
	if name == layout.SumsName {
		return fmt.Errorf("%w; if a build with another --staging began the day, give that", err)
	}
	return err
}

// checkNewest fails unless c is still the newest claim. It reads c again, because a
// store that ignores conditions lets a second build overwrite it.
func checkNewest(ctx context.Context, l daydir.Ledger, c daydir.Claim) error {
	stored, err := l.Read(ctx, l.Newest)
	if err != nil {
		return err
	}
	_, err = l.Store.Stat(ctx, l.ClaimKey(l.Newest+1))
	if err == nil || !slices.Equal(stored.Files, c.Files) {
		return errSuperseded
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
