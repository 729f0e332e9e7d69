package commit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

var errMoved = errors.New("the day keeps changing")

// A Copier copies one day to any number of mirrors, and downloads it once. CopyTo may be
// called for several side by side.
type Copier struct {
	From    daydir.Dir
	Rebuild bool // replace sound archives that another tool left in a mirror

	work *workspace
}

// NewCopier keeps its downloads under scratch until Close. progress may be nil.
func NewCopier(from daydir.Dir, scratch string, progress func(stage string, done, total int64)) *Copier {
	return &Copier{From: from, work: newWorkspace(scratch, progress)}
}

// Close removes the downloads.
func (c *Copier) Close() { c.work.close() }

// A Mirror is where a day is copied to.
type Mirror struct {
	Bucket storage.Bucket
	Trust  daydir.Trust                // has the keys that it and the origin know
	Probe  func(context.Context) error // is called before an archive is fetched for it
}

// CopyTo reports whether it changed the mirror. It starts over when the origin
// rebuilds the day under it.
func (c *Copier) CopyTo(ctx context.Context, to Mirror) (wrote bool, err error) {
	dir := daydir.Of(to.Bucket, c.From.Day)
	isDoubted, trial := false, &rehearsal{dir: dir}
	for range maxRounds {
		var p pair
		p, err = judgePair(ctx, c.From, to.Bucket, to.Trust)
		if err != nil {
			break
		}
		current := func(ctx context.Context) error { return checkUnmoved(ctx, p.origin) }
		in := installation{dir: dir, current: current, rehearsal: trial}
		err = c.install(ctx, p, &in, to)
		wrote = wrote || in.wrote
		if isBadFile(err) {
			// That is damage only if the origin stood still, and it happens twice:
			// the first look may have seen parts of two editions.
			if moved := current(ctx); moved != nil {
				err = moved
				isDoubted = false
			} else if !isDoubted {
				isDoubted = true
				continue
			}
		}
		if err == nil && p.mirror.State == daydir.Damaged { // The origin may lack what the mirror does.
			err = dir.Judge(ctx, daydir.Options{Trust: to.Trust}).Err()
		}
		if !errors.Is(err, errMoved) {
			return wrote, p.explain(err)
		}
	}
	return wrote, err
}

// isBadFile reports whether a download did not bring the file that was listed.
func isBadFile(err error) bool {
	return errors.Is(err, ErrMismatch) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, storage.ErrChanged)
}

// checkUnmoved fails if a day has changed since it was judged.
func checkUnmoved(ctx context.Context, v *daydir.Verdict) error {
	now, err := v.Dir.Look(ctx)
	if err != nil {
		return err
	}
	// Versions do not count, since a server may give others each time.
	isSameSize := func(a, b storage.Object) bool { return a.Size == b.Size }
	if !maps.EqualFunc(now.Objects, v.Objects, isSameSize) || !bytes.Equal(now.Sums, v.Sums) {
		return fmt.Errorf("%w at %s", errMoved, v.Dir.URL(""))
	}
	return nil
}

func (c *Copier) install(ctx context.Context, p pair, in *installation, to Mirror) (err error) {
	in.files, err = p.offer()
	if err != nil {
		return err
	}
	if err := c.learnHashes(ctx, p.origin, in.files, to); err != nil {
		return err
	}
	isSame := p.isSameEdition(in.files)
	if err := p.checkForeignOrigin(in.files); err != nil {
		return err
	}
	c.work.addSmallFiles(p.origin)
	c.work.progress.expect(in.files)
	in.keep = c.From.Archives()
	if p.mirrorSignsOrigin() {
		in.keep = append(in.keep, layout.SignatureName)
	}
	if hasNoRecord := p.mirror.IsForeign && len(c.From.Listed(p.mirror.Sums)) == 0; isSame || hasNoRecord && p.origin.IsForeign {
		in.keep = c.From.Names()
	}
	in.fetch = func(ctx context.Context, f daydir.File) (*io.SectionReader, error) {
		if err := to.Probe(ctx); err != nil {
			return nil, err
		}
		if _, err := c.work.download(ctx, c.From.Bucket, c.From.Key(f.Name), f); err != nil {
			return nil, err
		}
		return c.work.body(f, "copy"), nil
	}
	in.allow = func(ctx context.Context, name, _ string) error { return c.allow(ctx, p, in.files.Find(name), name) }
	return in.run(ctx)
}

// learnHashes downloads and decodes the archives that another tool has left no hash of.
func (c *Copier) learnHashes(ctx context.Context, origin *daydir.Verdict, files daydir.Files, to Mirror) (err error) {
	for i, f := range files {
		if f.SHA256 != "" {
			continue
		}
		if err := to.Probe(ctx); err != nil {
			return err
		}
		files[i], err = c.work.downloadArchive(ctx, origin.Dir, f)
		if err != nil {
			return err
		}
	}
	return nil
}

// allow says whether a file of the mirror may give way to want, or be removed if that is
// the zero File. Only what another tool has left is protected.
func (c *Copier) allow(ctx context.Context, p pair, want daydir.File, name string) error {
	mirror := p.mirror
	if mirror.State == daydir.Absent { // Someone has written since, perhaps the same copy.
		mirror = mirror.Dir.Judge(ctx, daydir.Options{})
	}
	recorded := mirror.Record.Hash(name)
	switch {
	case mirror.Cause != nil:
		return mirror.Cause
	case mirror.Claim != nil && p.mirror.Claim == nil:
		return ErrClaimed
	case c.Rebuild, !mirror.IsForeign && !p.origin.IsForeign:
		return nil
	case p.origin.Claim != nil && p.origin.Claim.Rebuild: // Mirrors follow a rebuild, even over another tool's archives.
		return nil
	case recorded != "" && recorded == want.SHA256, recorded == "" && mirror.Fault(name) != "":
		return nil
	case recorded == "" && layout.IsArchive(name):
		if _, fault, err := mirror.Dir.CheckArchive(ctx, name); err != nil || fault != "" {
			return err
		}
	}
	return fmt.Errorf("%s %w", mirror.Dir.URL(name), ErrConflict)
}
