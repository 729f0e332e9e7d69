package vantage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"log/slog"
	"path"
	"slices"
	"strings"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A discovery finds the objects that are reachable from a CCR and were not from
// the one before. Of the cache it reads only those, and the new manifests.
//
// A node's first run finds nothing: its snapshot reads and checks the files.
type discovery struct {
	cache  cache
	log    *slog.Logger
	found  func(hash digest, data []byte) error
	first  bool
	before map[pointKey]*point
	known  map[digest]struct{} // reachable before, or found by now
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
		cache: source, log: log, found: found, first: last == nil,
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

// points visits a CCR's manifests, and returns their entries for the index.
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
		p := point{Path: m.Path, Hash: m.Hash}
		var err error
		if old := d.before[pointKey{m.Path, m.Hash}]; old != nil {
			err = d.revisit(&p, old)
		} else if err = d.cache.checkPath(m.Path); err == nil {
			err = d.visit(&p)
		} else {
			// A CA chooses its own locations, and must not be able to stop the node.
			d.log.Warn("a manifest is left out: the CCR gives no safe rsync location for it", "location", m.Path, "cause", err)
			continue
		}
		if err != nil {
			return nil, err
		}
		points = append(points, p)
	}
	return points, nil
}

// visit reads a manifest that the last CCR did not name.
func (d *discovery) visit(p *point) error {
	data, err := d.cache.manifest(p.Path, p.Hash)
	if err != nil {
		return err
	}
	if err := d.add(p.Hash, data); err != nil {
		return err
	}
	files, err := object.Files(data, d.cache.limits.Nesting)
	if err != nil {
		d.log.Warn("a manifest's files are left out: it cannot be parsed", "manifest", p.Path, "cause", err)
	}
	p.Files = make([]byte, 0, len(files)*sha256.Size)
	for _, f := range files {
		if err := d.cache.checkFile(p, f.Name); err != nil {
			d.log.Warn("a file on a manifest is left out", "manifest", p.Path, "name", f.Name, "cause", err)
			continue
		}
		if err := d.fetch(p, f); lacks(err) {
			d.log.Warn("the cache lacks a file that a manifest lists", "cause", err)
			p.Absent = append(p.Absent, f)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// revisit looks for the files that an unchanged manifest was missing. The
// validator keeps no such file up to date, so other content is no error here.
func (d *discovery) revisit(p, old *point) error {
	p.Files = slices.Clip(old.Files)
	for _, f := range old.Absent {
		if err := d.fetch(p, f); lacks(err) || errors.Is(err, ErrCacheChanged) {
			p.Absent = append(p.Absent, f)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// sibling returns the path of a file on the manifest.
func (p *point) sibling(name string) string {
	dir, _ := path.Split(p.Path)
	return dir + name
}

// checkFile is checkPath for a name on a manifest.
func (c cache) checkFile(p *point, name string) error {
	if strings.Contains(name, "/") {
		return errors.New("unsafe name: it has a slash")
	}
	return c.checkPath(p.sibling(name))
}

// fetch enters a file of the manifest in p, and reads it if it is new.
func (d *discovery) fetch(p *point, f object.File) error {
	if _, ok := d.known[f.Hash]; !ok && !d.first {
		data, err := d.cache.object(p.sibling(f.Name), f.Hash)
		if err != nil {
			return err
		}
		if err := d.add(f.Hash, data); err != nil {
			return err
		}
	}
	p.Files = append(p.Files, f.Hash[:]...)
	return nil
}

func (d *discovery) add(hash digest, data []byte) error {
	if _, ok := d.known[hash]; ok || d.first {
		return nil
	}
	d.known[hash] = struct{}{}
	return d.found(hash, data)
}
