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
	"rpkispool/internal/reading/catalogue"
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
	cache   *cache
	absence catalogue.Absence
	// last has the files that the node lacked and another had. They take no path
	// from a file that it did have.
	last []object.File
	data []byte
	// placed has the files of the directory at hand. Two manifests share a
	// directory while a CA changes its key.
	placed map[string]reading.Sum
	dir    string
}

func (r *restoration) write(ctx context.Context) (err error) {
	manifests, err := r.state.Manifests()
	if err != nil {
		return fmt.Errorf("%s: %w", layout.Printable(r.CCR), err)
	}
	w := &writer{restoration: r, placed: map[string]reading.Sum{}}
	anchors, err := r.pickAnchors()
	if err == nil {
		w.absence, err = r.readAbsence()
	}
	if err == nil {
		err = w.rehome(ctx, manifests, anchors)
	}
	if err != nil {
		return err
	}
	var wasEmpty bool
	w.cache, wasEmpty, err = openCache(r.Dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, w.cache.close()) }()
	if !wasEmpty {
		r.Log.Warn("the directory is not empty; files that the run did not have stay in it", "dir", r.Dir)
	}
	if err := w.publicationPoints(ctx, manifests); err != nil {
		return err
	}
	// Last, so that no repository can put its own file in place of one.
	clear(w.placed)
	for _, a := range anchors {
		if err := w.place(a.Path, a.Sum, &r.TrustAnchors); err != nil {
			return err
		}
	}
	return nil
}

// publicationPoints writes the manifests and their files, a directory at a time.
func (w *writer) publicationPoints(ctx context.Context, manifests []ccr.Manifest) error {
	slices.SortStableFunc(manifests, func(a, b ccr.Manifest) int {
		dirA, nameA := path.Split(a.Path)
		dirB, nameB := path.Split(b.Path)
		return cmp.Or(strings.Compare(dirA, dirB), strings.Compare(nameA, nameB))
	})
	for i, m := range manifests {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := w.publicationPoint(m); err != nil {
			return err
		}
		if i+1 < len(manifests) && path.Dir(manifests[i+1].Path) == path.Dir(m.Path) {
			continue
		}
		for _, f := range w.last {
			if err := w.place(f.Name, f.Hash, &w.Objects); err != nil {
				return err
			}
		}
		w.last = nil
	}
	return nil
}

// load returns an object, valid until the next is loaded, or nil if no archive has it.
func (w *writer) load(sum reading.Sum) (_ []byte, err error) {
	id, ok := w.store.Lookup(sum)
	if !ok {
		return nil, nil
	}
	w.data, err = w.store.Get(id, w.data)
	return w.data, err
}

// publicationPoint writes a manifest and its files.
func (w *writer) publicationPoint(m ccr.Manifest) error {
	_, stored := w.store.Lookup(m.Hash)
	switch unsafe := layout.CheckPath(m.Path); {
	case (unsafe != nil || !stored) && w.absence.Objects[m.Hash]:
		w.neverHeld(m.Path, m.Hash)
		return nil
	case unsafe != nil:
		w.miss(m.Path, m.Hash, fmt.Errorf("%w; the manifest's files are left out too", unsafe))
		return nil
	case !stored:
		w.miss(m.Path, m.Hash, fmt.Errorf("%w; the manifest's files are left out too", errAbsent))
		return nil
	}
	data, err := w.load(m.Hash)
	if err != nil {
		return err
	}
	files, unreadable := object.Files(data, w.Scanner.Limits.Nesting)
	if unreadable != nil && w.absence.Partial[m.Hash] {
		w.Log.Warn("a manifest's files are left out, as they were by the node", "path", m.Path, "cause", unreadable)
	} else if unreadable != nil {
		w.miss(m.Path, m.Hash, fmt.Errorf("its files are left out: %w", unreadable))
	}
	if err := w.place(m.Path, m.Hash, &w.Objects); err != nil {
		return err
	}
	for _, f := range files {
		if err := w.file(m, f); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) file(m ccr.Manifest, f object.File) error {
	dir, _ := path.Split(m.Path)
	name := dir + f.Name
	_, stored := w.store.Lookup(f.Hash)
	hasSlash := strings.Contains(f.Name, "/")
	switch {
	case !stored && !layout.IsKept(f.Name):
		w.Log.Info("a listed file is absent, and of a type that rpki-client does not keep", "path", name)
	case (!stored || hasSlash || layout.CheckPath(name) != nil) && w.absence.Covers(m.Hash, f.Hash):
		w.neverHeld(name, f.Hash)
	case hasSlash:
		w.miss(name, f.Hash, errNotAName)
	case w.absence.Objects[f.Hash]:
		w.last = append(w.last, object.File{Name: name, Hash: f.Hash})
	default:
		return w.place(name, f.Hash, &w.Objects)
	}
	return nil
}

// place writes one file and counts it. It fails only if no other can be written either.
func (w *writer) place(name string, sum reading.Sum, count *int) (err error) {
	if err := layout.CheckPath(name); err != nil {
		w.miss(name, sum, err)
		return nil
	}
	id, ok := w.store.Lookup(sum)
	if !ok {
		w.miss(name, sum, errAbsent)
		return nil
	}
	if dir, _ := path.Split(name); dir != w.dir {
		w.dir = dir
		w.placed = map[string]reading.Sum{}
	}
	if other, ok := w.placed[name]; ok {
		if other != sum {
			w.Log.Warn("two objects are listed at the same path; the first is written, and this one is not",
				"path", name, "sha256", layout.Base64(sum))
		}
		return nil
	}
	w.data, err = w.store.Get(id, w.data)
	if err != nil {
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
		return fmt.Errorf("write %s in %s: %w", layout.Printable(name), w.Dir, cause(err))
	default:
		w.miss(name, sum, cause(err))
	}
	return nil
}

func (r *restoration) miss(name string, sum reading.Sum, cause error) {
	r.Missing++
	r.Log.Error("missing", "path", name, "sha256", layout.Base64(sum), "cause", cause)
}

func (r *restoration) neverHeld(name string, sum reading.Sum) {
	r.Absent++
	r.Log.Warn("absent: the node never had it", "path", name, "sha256", layout.Base64(sum))
}
