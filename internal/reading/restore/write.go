package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

var (
	errAbsent   = errors.New("it is in none of the archives")
	errNotAName = errors.New("unsafe name: a manifest lists it with a slash")
)

// A writer puts the objects that a CCR reaches into the cache.
type writer struct {
	*restoration
	cache *cache
	data  []byte
	// placed has the files of the directory at hand. Two manifests share a
	// directory while a CA changes its key.
	placed map[string]reading.Sum
	dir    string
}

func (r *restoration) write(ctx context.Context) (err error) {
	manifests, err := r.state.Manifests()
	if err != nil {
		return fmt.Errorf("%s: %w", reading.Printable(r.CCR), err)
	}
	anchors, err := r.pickAnchors()
	if err != nil {
		return err
	}
	c, wasEmpty, err := openCache(r.Dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	if !wasEmpty {
		r.Log.Warn("the directory is not empty; files that the run did not have stay in it", "dir", r.Dir)
	}
	w := &writer{restoration: r, cache: c, placed: map[string]reading.Sum{}}
	slices.SortStableFunc(manifests, func(a, b ccr.Manifest) int {
		dirA, nameA := path.Split(a.Path)
		dirB, nameB := path.Split(b.Path)
		return cmp.Or(strings.Compare(dirA, dirB), strings.Compare(nameA, nameB))
	})
	for _, m := range manifests {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := w.publicationPoint(m); err != nil {
			return err
		}
	}
	// Last, so that no repository can put its own file in place of one.
	clear(w.placed)
	for _, a := range anchors {
		if err := w.place(a.path, a.sum, &r.TrustAnchors); err != nil {
			return err
		}
	}
	return nil
}

// publicationPoint writes a manifest and its files.
func (w *writer) publicationPoint(m ccr.Manifest) (err error) {
	id, ok := w.store.Lookup(m.Hash)
	if err := layout.CheckPath(m.Path); err != nil || !ok {
		w.miss(m.Path, m.Hash, fmt.Errorf("%w; the manifest's files are left out too", cmp.Or(err, errAbsent)))
		return nil
	}
	if w.data, err = w.store.Get(id, w.data); err != nil {
		return err
	}
	files, unreadable := object.Files(w.data, w.Scanner.Limits.Nesting)
	if unreadable != nil {
		w.miss(m.Path, m.Hash, fmt.Errorf("its files are left out: %w", unreadable))
	}
	if err := w.place(m.Path, m.Hash, &w.Objects); err != nil {
		return err
	}
	dir, _ := path.Split(m.Path)
	for _, f := range files {
		_, stored := w.store.Lookup(f.Hash)
		switch {
		case !stored && !reading.IsKept(strings.TrimPrefix(path.Ext(f.Name), ".")):
			w.Log.Info("a listed file is absent, and of a type that rpki-client does not keep", "path", dir+f.Name)
		case strings.Contains(f.Name, "/"):
			w.miss(dir+f.Name, f.Hash, errNotAName)
		default:
			if err := w.place(dir+f.Name, f.Hash, &w.Objects); err != nil {
				return err
			}
		}
	}
	return nil
}

// place writes one file and counts it. It fails only if no other can be written either.
func (w *writer) place(name string, sum reading.Sum, count *int) (err error) {
	id, ok := w.store.Lookup(sum)
	if err := layout.CheckPath(name); err != nil || !ok {
		w.miss(name, sum, cmp.Or(err, errAbsent))
		return nil
	}
	if dir, _ := path.Split(name); dir != w.dir {
		w.dir, w.placed = dir, map[string]reading.Sum{}
	}
	if other, ok := w.placed[name]; ok {
		if other != sum {
			w.Log.Warn("two objects are listed at the same path; the first is written, and this one is not", "path", name, "sha256", reading.Base64(sum))
		}
		return nil
	}
	if w.data, err = w.store.Get(id, w.data); err != nil {
		return err
	}
	mtime := w.mtimes[id]
	if info, err := object.Parse(w.data, w.Scanner.Limits.Nesting); err == nil {
		mtime = info.Time.Unix()
	}
	switch err := w.cache.write(name, w.data, mtime); {
	case err == nil:
		w.placed[name] = sum
		*count++
	case failsAll(err):
		return fmt.Errorf("write %s in %s: %w", reading.Printable(name), w.Dir, cause(err))
	default:
		w.miss(name, sum, cause(err))
	}
	return nil
}

func (w *writer) miss(name string, sum reading.Sum, cause error) {
	w.Missing++
	w.Log.Error("missing", "path", name, "sha256", reading.Base64(sum), "cause", cause)
}
