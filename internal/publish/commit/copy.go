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
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/publish/daydir"
	"rpkispool/storage"
)

// The errors for a day that there is nothing to copy of.
var (
	ErrNoDay    = errors.New("the origin does not have the day")
	ErrNotWhole = errors.New("the origin is still publishing the day")
)

var errMoved = errors.New("the day keeps changing at the origin")

// A Copier copies one day to any number of mirrors, and downloads it once. CopyTo may be
// called for several side by side.
type Copier struct {
	From    daydir.Dir
	Rebuild bool // This replaces archives that another tool left in a mirror.

	work *workspace
}

// NewCopier keeps its downloads under scratch until Close. progress may be nil.
func NewCopier(from daydir.Dir, scratch string, progress func(stage string, done, total int64)) *Copier {
	return &Copier{From: from, work: newWorkspace(scratch, progress)}
}

// Close removes the downloads.
func (c *Copier) Close() { c.work.close() }

// An Origin is a published day as it was at one moment.
type Origin struct {
	daydir.Dir
	daydir.View
	Signature []byte // This may be nil.
}

// ReadOrigin reads only the small files.
func ReadOrigin(ctx context.Context, s daydir.Dir) (*Origin, error) {
	v, err := s.Look(ctx)
	switch {
	case err != nil:
		return nil, err
	case v.State == daydir.Absent:
		return nil, ErrNoDay
	case v.State == daydir.Unfinished:
		return nil, ErrNotWhole
	}
	signature, err := s.Read(ctx, layout.SignatureName)
	return &Origin{s, v, signature}, err
}

// current fails if the origin has changed since.
func (o *Origin) current(ctx context.Context) error {
	v, err := o.Look(ctx)
	if err == nil && (!maps.Equal(v.Sizes, o.Sizes) || !bytes.Equal(v.Sums, o.Sums)) {
		return errMoved
	}
	return err
}

// files lists the day's files with the hashes that the origin gives for them.
func (o *Origin) files(ctx context.Context, work *workspace) ([]file, error) {
	var files []file
	if o.Sums != nil {
		files = append(files, work.addBytes(layout.SumsName, o.Sums))
	}
	if o.Signature != nil {
		files = append(files, work.addBytes(layout.SignatureName, o.Signature))
	}
	listed := sums.Parse(o.Sums)
	if o.State == daydir.Complete {
		rest, err := o.reported(ctx, work, listed)
		return append(files, rest...), err
	}
	for _, name := range o.Archives() {
		if !o.Has(name) {
			continue
		}
		// Another tool need not have left a hash, and then only a download tells it.
		f, err := work.download(ctx, o.Bucket, o.Key(name), file{name, o.Sizes[name], listed[name]})
		if err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	return files, nil
}

// reported returns the report and its archives, once the side files agree on them.
func (o *Origin) reported(ctx context.Context, work *workspace, listed map[string]string) ([]file, error) {
	data, err := o.Read(ctx, o.Report())
	if err != nil {
		return nil, err
	}
	files := []file{work.addBytes(o.Report(), data)}
	for _, name := range o.Archives() {
		if listed[name] != "" {
			files = append(files, file{name, o.Sizes[name], listed[name]})
		}
	}
	// A report of a later version is still mirrored, on the word of SHA256.
	r, _ := report.Parse(data)
	claimed := []file{files[0]}
	for _, a := range r.Archives {
		claimed = append(claimed, file{a.Name, a.Size, a.SHA256})
	}
	for _, f := range claimed {
		if listed[f.Name] != f.SHA256 {
			return nil, fmt.Errorf("%s %w", o.URL(f.Name), ErrMismatch)
		}
	}
	if bytes.Contains(o.Signature, []byte("\nSHA256 (")) && !bytes.HasSuffix(o.Signature, o.Sums) {
		return nil, fmt.Errorf("%s %w", o.URL(layout.SignatureName), ErrMismatch)
	}
	return files, nil
}

// CopyTo reports whether it changed the mirror. It starts over when the origin
// rebuilds the day under it. It calls probe before it fetches a file for the mirror.
func (c *Copier) CopyTo(ctx context.Context, mirror storage.Bucket, probe func(context.Context) error) (wrote bool, err error) {
	doubted, trial := false, &rehearsal{dir: daydir.Of(mirror, c.From.Day)}
	for range maxRounds {
		var o *Origin
		o, err = ReadOrigin(ctx, c.From)
		if err != nil {
			break
		}
		in := installation{dir: daydir.Of(mirror, o.Day), current: o.current, rehearsal: trial}
		err = c.install(ctx, o, &in, probe)
		wrote = wrote || in.wrote
		if errors.Is(err, ErrMismatch) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, storage.ErrChanged) {
			// That is damage only if the origin stood still, and it happens twice:
			// the first look may have seen parts of two editions.
			if moved := o.current(ctx); moved != nil {
				err = moved
				doubted = false
			} else if !doubted {
				doubted = true
				continue
			}
		}
		if !errors.Is(err, errMoved) {
			break
		}
	}
	return wrote, err
}

func (c *Copier) install(ctx context.Context, o *Origin, in *installation, probe func(context.Context) error) error {
	work := c.work
	have, err := in.dir.Look(ctx)
	if err != nil {
		return err
	}
	ours := have.State == daydir.Complete || have.State == daydir.Unfinished
	if ours && o.State == daydir.Foreign && !c.Rebuild {
		return fmt.Errorf("the mirror's day has a report, and %s %w", o.URL(""), ErrConflict)
	}
	if o.State == daydir.Foreign { // Its archives are downloaded to learn their hashes.
		if err := probe(ctx); err != nil {
			return err
		}
	}
	in.files, err = o.files(ctx, work)
	if err != nil {
		return err
	}
	work.expect(in.files)
	in.keep = o.Archives()
	if o.State == daydir.Foreign && !ours {
		in.keep = o.Names()
	}
	in.fetch = func(ctx context.Context, f file) (*io.SectionReader, error) {
		if err := probe(ctx); err != nil {
			return nil, err
		}
		if _, err := work.download(ctx, o.Bucket, o.Key(f.Name), f); err != nil {
			return nil, err
		}
		return work.body(f, "copy"), nil
	}
	in.allow = func(ctx context.Context, name, _ string) error {
		if ours || c.Rebuild {
			return nil
		}
		// Another process may have begun the same copy since.
		if now, err := in.dir.Look(ctx); err != nil || o.State == daydir.Complete && now.State != daydir.Foreign {
			return err
		}
		if rebuilt, err := o.rebuilt(ctx); err != nil || rebuilt {
			return err
		}
		return fmt.Errorf("%s %w", in.dir.URL(name), ErrConflict)
	}
	return in.run(ctx)
}

// rebuilt reports whether the origin's claim shows that the day was made with
// --rebuild. Its mirrors then follow, even over another tool's archives.
func (o *Origin) rebuilt(ctx context.Context) (bool, error) {
	if o.State != daydir.Complete {
		return false, nil
	}
	l, err := ledgerIn(nil, o.Dir).ledger(ctx)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) { // The claims are hidden.
		return false, nil
	}
	if err != nil || l.newest == 0 {
		return false, err
	}
	c, err := l.readClaim(ctx, l.newest)
	return c.Rebuild, err
}
