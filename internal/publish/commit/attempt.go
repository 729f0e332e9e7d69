package commit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/publish/shelf"
)

var (
	// errSuperseded says that a claim is no longer its day's newest.
	errSuperseded = errors.New("another build keeps claiming the day")
	// errLost says that a claim cannot be finished, for want of a staged file.
	errLost = errors.New("a staged file is missing or damaged")
	// errVoid says that the day was published without the claim at hand.
	errVoid = errors.New("the day is published already")
)

// An attempt is one call of Publish.
type attempt struct {
	ledgerDir
	Options
	work *workspace

	built     []file // by this attempt
	installed claim  // the last one that this attempt saw through
	wrote     bool   // whether it changed the day's directory
	report    []byte // to return: the installed one, or the one that Strict refused
}

func (a *attempt) run(ctx context.Context, build BuildFunc) (Outcome, error) {
	l, v, err := a.settle(ctx)
	if errors.Is(err, ErrConflict) && a.Rebuild {
		err = nil
	}
	if err != nil {
		return Failed, err
	}
	if v.State.Published() && !a.Rebuild {
		return a.outcome(v), nil
	}
	if err := a.build(ctx, build); err != nil {
		return Failed, err
	}
	if err := a.claim(ctx, l.newest+1); err != nil {
		return Failed, err
	}
	if _, v, err = a.settle(ctx); err != nil {
		return Failed, err
	}
	switch mine := slices.Equal(a.installed.Files, a.built); {
	case mine:
		return Built, nil
	case !v.State.Published():
		return Failed, fmt.Errorf("another build has withdrawn %s; try again", a.URL(a.Report()))
	case a.Rebuild:
		return Failed, errors.New("another build published the day meanwhile; run --rebuild again to replace it")
	}
	return a.outcome(v), nil
}

// build leaves the day's files in the workspace.
func (a *attempt) build(ctx context.Context, build BuildFunc) error {
	scratch, err := a.work.dir()
	if err != nil {
		return err
	}
	made, err := build(ctx, scratch)
	if err != nil {
		return err
	}
	r, err := report.Parse(made.Report)
	if err != nil {
		return err
	}
	if a.Strict && len(r.Omissions) > 0 {
		a.report = made.Report
		return fmt.Errorf("nothing was published, because of --strict and %s", english.Plural(len(r.Omissions), "omission", ""))
	}
	a.built, err = a.collect(made, r)
	return err
}

// collect adds the side files to what a build made.
func (a *attempt) collect(made Edition, r report.Report) ([]file, error) {
	if len(made.Archives) != len(r.Archives) {
		return nil, fmt.Errorf("the build made %d archives, and its report lists %d", len(made.Archives), len(r.Archives))
	}
	var files []file
	var list []byte
	for i, archive := range r.Archives {
		f := file{archive.Name, archive.Size, archive.SHA256}
		if filepath.Base(made.Archives[i]) != f.Name || !slices.Contains(a.Archives(), f.Name) {
			return nil, fmt.Errorf("the build made %s, which is not %s or no archive of this day", made.Archives[i], f.Name)
		}
		if err := a.work.addFile(f, made.Archives[i]); err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	files = append(files, a.work.addBytes(a.Report(), made.Report))
	for _, f := range files {
		list = append(list, sums.Line(f.Name, f.SHA256)...)
	}
	files = append(files, a.work.addBytes(layout.SumsName, list))
	if a.Sign != nil {
		files = append(files, a.work.addBytes(layout.SignatureName, a.Sign(list)))
	}
	return files, nil
}

// claim stages the built files and claims them as edition n. Losing to another
// build is no error: the next step is to finish whichever claim won.
func (a *attempt) claim(ctx context.Context, n int) error {
	l, err := a.ledger(ctx)
	if err != nil || l.newest >= n {
		return err
	}
	a.Log.Info("uploading", "to", a.URL(""))
	for _, f := range a.built {
		if err := a.Bucket.Replace(ctx, a.stagedKey(n, f), a.work.body(f, "upload")); err != nil {
			return err
		}
	}
	data, err := json.MarshalIndent(claim{claimVersion, a.Rebuild, a.built}, "", " ")
	if err != nil {
		return err
	}
	if err := a.Bucket.Create(ctx, a.claimKey(n), buckets.Bytes(append(data, '\n'))); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// settle finishes the day's newest claim if that is pending and can be finished,
// and returns the ledger and the directory as they then are.
func (a *attempt) settle(ctx context.Context) (l ledger, v shelf.View, err error) {
	var finishErr error
	for round := range maxRounds {
		if l, err = a.ledger(ctx); err != nil {
			return l, v, err
		}
		// After a build there is a claim to see through, even if another
		// process has tidied up after it.
		if finishErr = nil; l.pending() || a.built != nil {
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
	if finishErr != nil && !errors.Is(finishErr, ErrConflict) && !errors.Is(finishErr, errVoid) {
		return l, v, finishErr
	}
	if v, err = a.Look(ctx); err != nil {
		return l, v, err
	}
	if v.State.Published() {
		a.tidy(ctx, l)
	} else if errors.Is(finishErr, ErrConflict) {
		return l, v, finishErr
	}
	return l, v, nil
}

// finish installs the newest claim.
func (a *attempt) finish(ctx context.Context, l ledger) error {
	c, err := a.readClaim(ctx, l.newest)
	if err != nil {
		return err
	}
	in := installation{
		shelf:   a.Shelf,
		files:   c.Files,
		fetch:   func(ctx context.Context, f file) (*io.SectionReader, error) { return a.fetch(ctx, l.newest, f) },
		allow:   func(ctx context.Context, name, sum string) error { return l.allow(ctx, c, name, sum) },
		current: func(ctx context.Context) error { return l.current(ctx, c) },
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
	if body := a.work.bodies[c.file(a.Report()).SHA256]; body != nil {
		a.report, err = io.ReadAll(io.NewSectionReader(body, 0, body.Size()))
	}
	return err
}

// fetch returns a file of edition n: this attempt's own, or the staged copy.
func (a *attempt) fetch(ctx context.Context, n int, f file) (*io.SectionReader, error) {
	_, err := a.work.download(ctx, a.Bucket, a.stagedKey(n, f), f)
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
func (l ledger) allow(ctx context.Context, c claim, name, sum string) error {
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
		err = fmt.Errorf("%s %w", l.URL(name), ErrConflict)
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
	if _, err = l.Bucket.Stat(ctx, l.claimKey(l.newest+1)); err == nil || !slices.Equal(stored.Files, c.Files) {
		return errSuperseded
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// tidy removes staged files. The day is whole without that, so it cannot fail.
func (a *attempt) tidy(ctx context.Context, l ledger) {
	for _, f := range l.garbage(a.Now()) {
		if err := a.Bucket.Delete(ctx, f.Key); err != nil {
			a.Log.Warn("a staged file is left for the next run to remove", "cause", err)
			return
		}
	}
}

// outcome is for a published day that is not this attempt's build.
func (a *attempt) outcome(v shelf.View) Outcome {
	switch {
	case v.State == shelf.Foreign:
		return Foreign
	case a.wrote:
		return Finished
	}
	a.report = nil
	return Unchanged
}
