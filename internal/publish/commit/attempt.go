package commit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// An attempt is one call of Publish.
type attempt struct {
	dir       daydir.Dir
	opts      Options
	work      *workspace
	rehearsal rehearsal
	earlier   daydir.Ledger // of the day's own store, if the attempt has Staging

	built     daydir.Files // by this attempt
	installed daydir.Claim // the last that this attempt saw through
	wrote     bool         // the attempt has changed the day's directory
	report    []byte       // to return: the installed report, or the one that Strict refused
}

func (a *attempt) run(ctx context.Context, build BuildFunc) (Outcome, error) {
	if a.opts.Staging != nil {
		var err error
		a.earlier, _, err = a.settle(ctx, nil)
		if err != nil && !errors.Is(err, ErrConflict) {
			return Failed, err
		}
	}
	l, old, err := a.catchUp(ctx)
	if errors.Is(err, ErrConflict) && a.opts.Rebuild {
		err = nil
	}
	if err != nil {
		return Failed, err
	}
	if old.IsPublished() && !a.opts.Rebuild {
		return a.outcome(old)
	}
	if err := a.build(ctx, build, old); err != nil {
		return Failed, err
	}
	if err := a.claim(ctx, l.Newest+1, old); err != nil {
		return Failed, err
	}
	_, v, err := a.settle(ctx, a.opts.Staging)
	switch {
	case err != nil:
		return Failed, err
	case slices.Equal(a.installed.Files, a.built):
		return Built, nil
	case !v.IsPublished():
		return Failed, fmt.Errorf("another build has withdrawn %s; try again", a.dir.URL(a.dir.Report()))
	case a.opts.Rebuild:
		return Failed, errors.New("another build published the day meanwhile; run --rebuild again to replace it")
	}
	return a.outcome(v)
}

// catchUp is settle until no claim has come meanwhile, so that a build is not taken to
// replace a day that another is just publishing.
func (a *attempt) catchUp(ctx context.Context) (l daydir.Ledger, v *daydir.Verdict, err error) {
	for range maxRounds {
		l, v, err = a.settle(ctx, a.opts.Staging)
		if err != nil || v.Ledger.IsApart != l.IsApart || v.Ledger.Newest == l.Newest {
			break
		}
	}
	return l, v, err
}

// build leaves the day's files in the workspace.
func (a *attempt) build(ctx context.Context, build BuildFunc, old *daydir.Verdict) error {
	scratch, err := a.work.dir()
	if err != nil {
		return err
	}
	made, err := build(ctx, scratch, old)
	if err != nil {
		return err
	}
	if len(made.Report) > buckets.MaxSmall {
		return fmt.Errorf("nothing was published, since the report has %d bytes, and its readers take at most %d", len(made.Report), buckets.MaxSmall)
	}
	r, err := report.Parse(made.Report)
	if err != nil {
		return err
	}
	if a.opts.Strict && len(r.Omissions) > 0 {
		a.report = made.Report
		return fmt.Errorf("nothing was published, because of --strict and %s", english.Plural(len(r.Omissions), "omission", ""))
	}
	a.built, err = a.collect(ctx, made, r)
	a.work.progress.expect(a.built)
	return err
}

// collect adds the side files to what a build made.
func (a *attempt) collect(ctx context.Context, made Edition, r report.Report) (daydir.Files, error) {
	if len(made.Archives) != len(r.Archives) {
		return nil, fmt.Errorf("the build made %d archives, and its report lists %d", len(made.Archives), len(r.Archives))
	}
	var files daydir.Files
	for i, archive := range r.Archives {
		f := daydir.File{Name: archive.Name, Size: archive.Size, SHA256: archive.SHA256}
		if filepath.Base(made.Archives[i]) != f.Name || !slices.Contains(a.dir.Archives(), f.Name) {
			return nil, fmt.Errorf("the build made %s, which is not %s or no archive of this day", made.Archives[i], f.Name)
		}
		if err := a.work.addFile(ctx, f, made.Archives[i]); err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	files = append(files, a.work.addBytes(a.dir.Report(), made.Report))
	list := a.dir.List(files)
	files = append(files, a.work.addBytes(layout.SumsName, list))
	if a.opts.Sign != nil {
		files = append(files, a.work.addBytes(layout.SignatureName, a.opts.Sign(list)))
	}
	return files, nil
}

// claim stages the built files and claims them as edition n, in place of old. Losing to
// another build is no error: the next step is to finish whichever claim won.
func (a *attempt) claim(ctx context.Context, n int, old *daydir.Verdict) error {
	l, err := a.dir.Ledger(ctx, a.opts.Staging)
	if err != nil || l.Newest >= n {
		return err
	}
	// A day that has lost its report is built without being asked, and may have more to mend.
	isMend := old.State == daydir.Damaged && old.Claim != nil
	c := daydir.Claim{Version: daydir.ClaimVersion, Rebuild: a.opts.Rebuild || isMend, Files: a.built, To: l.Destination()}
	if err := a.checkWay(ctx, l, c, old); err != nil {
		return err
	}
	a.opts.Log.Info("uploading", "to", a.dir.URL(""))
	for _, f := range a.built {
		if err := a.stage(ctx, l, n, f); err != nil {
			return err
		}
	}
	data, err := json.MarshalIndent(c, "", " ")
	if err != nil {
		return err
	}
	return createOnce(ctx, l.Store, l.ClaimKey(n), append(data, '\n'))
}

// createOnce leaves a key that is taken.
func createOnce(ctx context.Context, b storage.Bucket, key string, data []byte) error {
	if err := b.Create(ctx, key, buckets.Bytes(data)); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// checkWay fails if the day, as it was before the build, shows that a claim could
// not be finished. Every later run would try.
func (a *attempt) checkWay(ctx context.Context, l daydir.Ledger, c daydir.Claim, old *daydir.Verdict) error {
	sum := sums.Of(old.Sums)
	switch {
	case old.IsEmpty():
		return nil
	case a.opts.Rebuild:
	case sum == c.Files.Hash(layout.SumsName):
		return nil
	default:
		if err := a.allow(ctx, l, c, layout.SumsName, sum); err != nil {
			return err
		}
	}
	return a.rehearsal.run(ctx)
}

// stage leaves alone a file that an earlier attempt has staged: its key names its
// bytes, and the store may be write-once.
func (a *attempt) stage(ctx context.Context, l daydir.Ledger, n int, f daydir.File) error {
	err := l.Store.Create(ctx, l.StagedKey(n, f), a.work.body(f, "upload"))
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return buckets.OfWrite(err)
}

// outcome is for a published day that is not this attempt's build.
func (a *attempt) outcome(v *daydir.Verdict) (Outcome, error) {
	if !a.wrote {
		a.report = nil
	}
	switch {
	case v.State == daydir.Damaged:
		return Failed, v.Err()
	case v.IsForeign:
		return Foreign, nil
	case a.wrote:
		return Finished, nil
	}
	return Unchanged, nil
}
