package vantage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A discovery finds the objects that are reachable from a CCR and were not from
// the one before. Of the cache it reads only those, and the new manifests.
//
// A node's first run finds nothing: its snapshot reads and checks the files.
//
// The cache may disagree with the CCR in any way after a run that succeeded. What
// cannot be found with its hash is absent, and never an error.
type discovery struct {
	search search
	log    *slog.Logger
	found  func(hash digest, data []byte) error
	first  bool
	before map[pointKey]*point
	known  map[digest]struct{} // reachable before, or found by now

	delivered map[digest]struct{} // by this run
	lacking   []ccr.Manifest
	warnings  int
}

type pointKey struct {
	path string
	hash digest
}

func newDiscovery(source cache, last *index, log *slog.Logger, found func(digest, []byte) error) *discovery {
	var points []point
	if last != nil {
		points = last.points
	}
	objects := len(points)
	for i := range points {
		objects += len(points[i].Files) / sha256.Size
	}
	d := &discovery{
		search: search{cache: source}, log: log, found: found, first: last == nil, delivered: map[digest]struct{}{},
		before: make(map[pointKey]*point, len(points)),
		known:  make(map[digest]struct{}, objects),
	}
	for i := range points {
		p := &points[i]
		d.before[pointKey{p.Path, p.Hash}] = p
		for hash := range p.objects() {
			d.known[hash] = struct{}{}
		}
	}
	return d
}

// points visits a CCR's manifests, and returns their entries for the index. One
// that the cache lacks gets none, so the next run looks for it again.
func (d *discovery) points(ctx context.Context, manifests []ccr.Manifest) ([]point, error) {
	// By path, a repository's objects lie together, and compress better.
	slices.SortFunc(manifests, func(a, b ccr.Manifest) int {
		return cmp.Or(strings.Compare(a.Path, b.Path), slices.Compare(a.Hash[:], b.Hash[:]))
	})
	points := make([]point, 0, len(manifests))
	for _, m := range manifests {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		var p *point
		var err error
		if old := d.before[pointKey{m.Path, m.Hash}]; old != nil {
			p, err = d.revisit(ctx, *old)
		} else {
			p, err = d.visit(ctx, m)
		}
		if err != nil {
			return nil, err
		}
		if p != nil {
			points = append(points, *p)
		}
	}
	return points, nil
}

// visit reads a manifest that the last run did not have. It returns nil if this
// one does not either.
func (d *discovery) visit(ctx context.Context, m ccr.Manifest) (*point, error) {
	at, data, err := d.search.find(ctx, m.Path, m.Hash)
	if unusable(err) {
		d.lackManifest(m, err)
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	files, unreadable := object.Files(data, d.search.cache.limits.Nesting)
	// A manifest may have come before, as another's file. rpkispool-cli takes an object
	// only if a manifest in the same archive lists it, so then it comes again.
	if _, again := d.delivered[m.Hash]; !again && slices.ContainsFunc(files, d.isNew) {
		delete(d.known, m.Hash)
	}
	if err := d.deliver(m.Hash, data); err != nil {
		return nil, err
	}
	p := &point{Path: m.Path, Hash: m.Hash}
	if at != m.Path {
		p.Found = at
	}
	if unreadable != nil {
		p.Unreadable = true
		d.warn("a manifest's files are left out: it cannot be parsed", fmt.Errorf("%s: %w", at, unreadable))
	}
	p.Files = make([]byte, 0, len(files)*sha256.Size)
	for _, f := range files {
		absent, err := d.fetch(ctx, p, f)
		if err != nil {
			return nil, err
		}
		if absent != nil {
			d.warn("the cache lacks a file that a manifest lists", absent)
		}
	}
	return p, nil
}

// isNew reports whether a file is yet to be delivered, and is of a type that a cache has.
func (d *discovery) isNew(f object.File) bool {
	_, known := d.known[f.Hash]
	return !known && layout.IsKept(f.Name)
}

// revisit looks for the files that an unchanged manifest was missing.
func (d *discovery) revisit(ctx context.Context, p point) (*point, error) {
	absent, before := p.Absent, len(d.delivered)
	p.Files = slices.Clip(p.Files)
	p.Absent = nil
	for _, f := range absent {
		if _, err := d.fetch(ctx, &p, f); err != nil {
			return nil, err
		}
	}
	if len(d.delivered) == before {
		return &p, nil
	}
	// rpkispool-cli takes an object only if a manifest in the same archive lists it.
	_, data, err := d.search.find(ctx, p.place(), p.Hash)
	if err == nil {
		delete(d.known, p.Hash)
		err = d.deliver(p.Hash, data)
	} else if unusable(err) {
		err = nil
	}
	return &p, err
}

// fetch enters a file of the manifest in p, and reads it if it is new. absent says why
// the cache lacks it. A file of a type that rpki-client does not keep is never missed.
func (d *discovery) fetch(ctx context.Context, p *point, f object.File) (absent, err error) {
	if _, known := d.known[f.Hash]; known || d.first {
		p.Files = append(p.Files, f.Hash[:]...)
		return nil, nil
	}
	var data []byte
	if layout.IsKept(f.Name) {
		_, data, err = d.search.find(ctx, p.sibling(f.Name), f.Hash)
	} else {
		data, err = d.search.cache.object(p.sibling(f.Name), f.Hash)
	}
	switch {
	case unusable(err) && !layout.IsKept(f.Name):
		return nil, nil
	case unusable(err):
		p.Absent = append(p.Absent, f)
		return err, nil
	case err != nil:
		return nil, err
	}
	p.Files = append(p.Files, f.Hash[:]...)
	return nil, d.deliver(f.Hash, data)
}

func (d *discovery) deliver(hash digest, data []byte) error {
	if _, ok := d.known[hash]; ok || d.first {
		return nil
	}
	d.known[hash] = struct{}{}
	d.delivered[hash] = struct{}{}
	return d.found(hash, data)
}

func (d *discovery) lackManifest(m ccr.Manifest, why error) {
	d.lacking = append(d.lacking, m)
	d.warn("the cache lacks a manifest that the CCR names", why)
}

// warn names only so many faults of one run. Its record has them all.
func (d *discovery) warn(message string, why error) {
	const maxWarnings = 100
	d.warnings++
	if d.warnings <= maxWarnings {
		d.log.Warn(message, "cause", why)
	}
}

// checkAgainst holds the points against the day's snapshot. What the day's archives
// will not have from this run becomes absent, and so is spooled when it turns up.
func (d *discovery) checkAgainst(ctx context.Context, points []point, snapshot map[digest]struct{}) ([]point, error) {
	maps.Copy(snapshot, d.delivered)
	lacks := func(hash digest) bool {
		_, ok := snapshot[hash]
		return !ok
	}
	checked := points[:0]
	for _, p := range points {
		if !slices.ContainsFunc(slices.Collect(p.objects()), lacks) {
			checked = append(checked, p)
			continue
		}
		at, data, err := d.search.find(ctx, p.place(), p.Hash)
		if err == nil && lacks(p.Hash) {
			err = fmt.Errorf("%s is not in the snapshot", d.search.cache.name(at))
		}
		if unusable(err) {
			d.lackManifest(ccr.Manifest{Path: p.Path, Hash: p.Hash}, err)
			continue
		}
		if err != nil {
			return nil, err
		}
		files, _ := object.Files(data, d.search.cache.limits.Nesting) // It was read before.
		had := map[digest]bool{}
		for hash := range p.objects() {
			had[hash] = true
		}
		p.Files = nil
		p.Absent = nil
		for _, f := range files {
			if !lacks(f.Hash) {
				p.Files = append(p.Files, f.Hash[:]...)
				continue
			}
			if !layout.IsKept(f.Name) {
				continue
			}
			p.Absent = append(p.Absent, f)
			if had[f.Hash] {
				d.warn("the cache lacks a file that a manifest lists",
					fmt.Errorf("%s is not in the snapshot", p.sibling(f.Name)))
			}
		}
		checked = append(checked, p)
	}
	return checked, nil
}
