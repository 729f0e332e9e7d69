package pipeline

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
	"rpkispool/storage"
)

var (
	errNoDay    = errors.New("the origin does not have the day")
	errNotWhole = errors.New("the origin is still publishing the day")
	errMoved    = errors.New("the day keeps changing at the origin")
)

// An origin is a published day as it was at one moment.
type origin struct {
	shelf
	view
	signature []byte // or nil
}

func readOrigin(ctx context.Context, s shelf) (*origin, error) {
	v, err := s.look(ctx)
	switch {
	case err != nil:
		return nil, err
	case v.state == absent:
		return nil, errNoDay
	case v.state == unfinished:
		return nil, errNotWhole
	}
	signature, err := s.read(ctx, layout.SignatureName)
	return &origin{s, v, signature}, err
}

// current fails if the origin has changed since.
func (o *origin) current(ctx context.Context) error {
	v, err := o.look(ctx)
	if err == nil && (!maps.Equal(v.sizes, o.sizes) || !bytes.Equal(v.sums, o.sums)) {
		return errMoved
	}
	return err
}

// files lists the day's files with the hashes that the origin gives for them.
func (o *origin) files(ctx context.Context, work *workspace) ([]file, error) {
	var files []file
	if o.sums != nil {
		files = append(files, work.addBytes(layout.SumsName, o.sums))
	}
	if o.signature != nil {
		files = append(files, work.addBytes(layout.SignatureName, o.signature))
	}
	listed := sums.Parse(o.sums)
	if o.state == complete {
		rest, err := o.reported(ctx, work, listed)
		return append(files, rest...), err
	}
	for _, name := range o.archives() {
		if !o.has(name) {
			continue
		}
		// Another tool need not have left a hash, and then only a download tells it.
		f, err := work.download(ctx, o.bucket, o.key(name), file{name, o.sizes[name], listed[name]})
		if err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	return files, nil
}

// reported returns the report and its archives, once the side files agree on them.
func (o *origin) reported(ctx context.Context, work *workspace, listed map[string]string) ([]file, error) {
	data, err := o.read(ctx, o.report())
	if err != nil {
		return nil, err
	}
	files := []file{work.addBytes(o.report(), data)}
	for _, name := range o.archives() {
		if listed[name] != "" {
			files = append(files, file{name, o.sizes[name], listed[name]})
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
			return nil, fmt.Errorf("%s %w", o.url(f.Name), errMismatch)
		}
	}
	if bytes.Contains(o.signature, []byte("\nSHA256 (")) && !bytes.HasSuffix(o.signature, o.sums) {
		return nil, fmt.Errorf("%s %w", o.url(layout.SignatureName), errMismatch)
	}
	return files, nil
}

// copyDay starts over when the origin rebuilds the day under it.
func (p *Publisher) copyDay(ctx context.Context, work *workspace, to shelf) (wrote bool, err error) {
	doubted := false
	for range maxRounds {
		var o *origin
		if o, err = readOrigin(ctx, shelf{p.From, to.day}); err != nil {
			break
		}
		in := installation{shelf: to, current: o.current}
		err = p.install(ctx, work, o, &in)
		wrote = wrote || in.wrote
		if errors.Is(err, errMismatch) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, storage.ErrChanged) {
			// That is damage only if the origin stood still, and it happens twice:
			// the first look may have seen parts of two editions.
			if moved := o.current(ctx); moved != nil {
				err, doubted = moved, false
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

func (p *Publisher) install(ctx context.Context, work *workspace, o *origin, in *installation) error {
	have, err := in.shelf.look(ctx)
	if err != nil {
		return err
	}
	ours := have.state == complete || have.state == unfinished
	if ours && o.state == foreign && !p.Rebuild {
		return fmt.Errorf("the mirror's day has a report, and %s %w", o.url(""), errConflict)
	}
	if in.files, err = o.files(ctx, work); err != nil {
		return err
	}
	in.keep = o.archives()
	if o.state == foreign && !ours {
		in.keep = o.names()
	}
	in.fetch = func(ctx context.Context, f file) (*io.SectionReader, error) {
		if _, err := work.download(ctx, o.bucket, o.key(f.Name), f); err != nil {
			return nil, err
		}
		return work.body(f, "copy"), nil
	}
	in.allow = func(ctx context.Context, name, _ string) error {
		if ours || p.Rebuild {
			return nil
		}
		// Another process may have begun the same copy since.
		if now, err := in.shelf.look(ctx); err != nil || o.state == complete && now.state != foreign {
			return err
		}
		if rebuilt, err := o.rebuilt(ctx); err != nil || rebuilt {
			return err
		}
		return fmt.Errorf("%s %w", in.shelf.url(name), errConflict)
	}
	return in.run(ctx)
}

// rebuilt reports whether the origin's claim shows that the day was made with
// --rebuild. Its mirrors then follow, even over another tool's archives.
func (o *origin) rebuilt(ctx context.Context) (bool, error) {
	if o.state != complete {
		return false, nil
	}
	l, err := o.ledger(ctx)
	if errors.Is(err, errors.ErrUnsupported) {
		return false, nil
	}
	if err != nil || l.newest == 0 {
		return false, err
	}
	c, err := o.readClaim(ctx, l.newest)
	return c.Rebuild, err
}
