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
	"rpkispool/internal/publish/daydir"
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
	work      *workspace
	rehearsal rehearsal
	earlier   ledger // This is the ledger of the day's own store, if this attempt's is apart.

	built     []file // This attempt has built these.
	installed claim  // This is the last claim that this attempt saw through.
	wrote     bool   // The attempt has then changed the day's directory.
	report    []byte // This is returned: the installed report, or the one that Strict refused.
}

func (a *attempt) run(ctx context.Context, build BuildFunc) (Outcome, error) {
	if a.apart {
		var err error
		a.earlier, _, err = a.settle(ctx, ledgerIn(nil, a.Dir))
		if err != nil && !errors.Is(err, ErrConflict) {
			return Failed, err
		}
	}
	l, v, err := a.settle(ctx, a.ledgerDir)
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
	if err := a.claim(ctx, l.newest+1, v); err != nil {
		return Failed, err
	}
	_, v, err = a.settle(ctx, a.ledgerDir)
	if err != nil {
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
	if len(made.Report) > buckets.MaxSmall {
		return fmt.Errorf("nothing was published, since the report has %d bytes, and its readers take at most %d", len(made.Report), buckets.MaxSmall)
	}
	r, err := report.Parse(made.Report)
	if err != nil {
		return err
	}
	if a.Strict && len(r.Omissions) > 0 {
		a.report = made.Report
		return fmt.Errorf("nothing was published, because of --strict and %s", english.Plural(len(r.Omissions), "omission", ""))
	}
	a.built, err = a.collect(ctx, made, r)
	a.work.expect(a.built)
	return err
}

// collect adds the side files to what a build made.
func (a *attempt) collect(ctx context.Context, made Edition, r report.Report) ([]file, error) {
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
		if err := a.work.addFile(ctx, f, made.Archives[i]); err != nil {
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
func (a *attempt) claim(ctx context.Context, n int, v daydir.View) error {
	l, err := a.ledger(ctx)
	if err != nil || l.newest >= n {
		return err
	}
	if err := a.checkWay(ctx, l, v); err != nil {
		return err
	}
	a.Log.Info("uploading", "to", a.URL(""))
	for _, f := range a.built {
		if err := a.stage(ctx, n, f); err != nil {
			return err
		}
	}
	data, err := json.MarshalIndent(claim{claimVersion, a.Rebuild, a.built, a.destination()}, "", " ")
	if err != nil {
		return err
	}
	if err := a.store.Create(ctx, a.claimKey(n), buckets.Bytes(append(data, '\n'))); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// checkWay fails if the day, as it was before the build, shows that a claim could
// not be finished. Every later run would try.
func (a *attempt) checkWay(ctx context.Context, l ledger, v daydir.View) error {
	mine, sum := claim{Files: a.built}, sums.Of(v.Sums)
	switch {
	case v.State == daydir.Absent:
		return nil
	case a.Rebuild:
	case sum == mine.file(layout.SumsName).SHA256:
		return nil
	default:
		if err := a.allow(ctx, l, mine, layout.SumsName, sum); err != nil {
			return err
		}
	}
	return a.rehearsal.run(ctx)
}

// stage leaves alone a file that an earlier attempt has staged: its key names its
// bytes, and the store may be write-once.
func (a *attempt) stage(ctx context.Context, n int, f file) error {
	err := a.store.Create(ctx, a.stagedKey(n, f), a.work.body(f, "upload"))
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return buckets.OfWrite(err)
}

// outcome is for a published day that is not this attempt's build.
func (a *attempt) outcome(v daydir.View) Outcome {
	switch {
	case v.State == daydir.Foreign:
		return Foreign
	case a.wrote:
		return Finished
	}
	a.report = nil
	return Unchanged
}
