package commit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// ErrConflict says that a file which must not be overwritten is in the way.
var ErrConflict = errors.New("was left by another tool, and only --rebuild replaces it")

// maxRounds bounds each loop that starts over when another writer got there
// first. Writers of the same day can collide once for each file.
const maxRounds = 12

// An installation makes a directory hold exactly some files, without breaking an
// invariant at any step. It serves builds, copies and mends alike.
// Any number of processes may run the same one at once, and it resumes after a
// crash because each step follows from what the directory holds.
type installation struct {
	dir   daydir.Dir
	files daydir.Files
	// keep names the files that stay even though they are not wanted.
	keep []string
	// fetch returns a file's bytes, checked against its hash.
	fetch func(context.Context, daydir.File) (*io.SectionReader, error)
	// allow is asked before a file with this hash is replaced or removed.
	allow func(ctx context.Context, name, sum string) error
	// current fails once the files are no longer the ones wanted. It is asked
	// between looking at a file and changing it, and after the last change.
	current   func(context.Context) error
	rehearsal *rehearsal

	hashes map[storage.Object]string
	wrote  bool
}

// A step changes one file.
type step struct {
	name string
	old  *storage.Object   // nil to create the file
	body *io.SectionReader // nil to remove the file
}

func (in *installation) run(ctx context.Context) error {
	in.hashes = map[storage.Object]string{}
	var err error
	for range maxRounds {
		var steps []step
		steps, err = in.survey(ctx)
		if err == nil {
			err = in.apply(ctx, steps)
		}
		if !errors.Is(err, fs.ErrExist) && !errors.Is(err, storage.ErrChanged) {
			break
		}
	}
	return err
}

// survey returns the steps, with all their bytes at hand, and changes nothing of the day.
func (in *installation) survey(ctx context.Context) ([]step, error) {
	var steps []step
	replaces := false
	for _, name := range in.dir.Names() {
		if !in.files.Has(name) && slices.Contains(in.keep, name) {
			continue
		}
		old, sum, err := in.hash(ctx, name)
		if err != nil {
			return nil, err
		}
		if sum == in.files.Hash(name) {
			continue
		}
		if old != nil {
			replaces = true
			if err := in.prepare(ctx, name, sum); err != nil {
				return nil, err
			}
		}
		if old != nil && name == in.dir.Report() {
			// The old report goes before any file that it describes.
			steps = slices.Insert(steps, 0, step{name: name})
			old = nil
		}
		steps = append(steps, step{name: name, old: old})
	}
	if replaces && len(steps) > 1 { // One write alone works, or does no harm.
		if err := in.rehearse(ctx); err != nil {
			return nil, err
		}
	}
	for i := range steps {
		withdrawal := steps[i].name == in.dir.Report() && i < len(steps)-1
		if f := in.files.Find(steps[i].name); f.Name != "" && !withdrawal {
			var err error
			steps[i].body, err = in.fetch(ctx, f)
			if err != nil {
				return nil, err
			}
		}
	}
	return steps, nil
}

// prepare is for a file that is in the way. Another SHA256 means another edition,
// and a store that will refuse it shows so before any archive is downloaded.
func (in *installation) prepare(ctx context.Context, name, sum string) error {
	if err := in.allow(ctx, name, sum); err != nil || name != layout.SumsName {
		return err
	}
	return in.rehearse(ctx)
}

// rehearse has the survey start over, since SHA256 may get a new version.
func (in *installation) rehearse(ctx context.Context) error {
	if in.rehearsal.passed {
		return nil
	}
	if err := in.rehearsal.run(ctx); err != nil {
		return err
	}
	return storage.ErrChanged
}

// hash returns nil and "" for a file that is absent.
func (in *installation) hash(ctx context.Context, name string) (*storage.Object, string, error) {
	o, ok, err := in.dir.Stat(ctx, name)
	if !ok {
		return nil, "", err
	}
	if in.hashes[o] == "" {
		_, sum, err := buckets.Copy(ctx, io.Discard, in.dir.Bucket, o.Key)
		if errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("%s: %w", in.dir.URL(name), storage.ErrChanged)
		}
		if err != nil {
			return nil, "", err
		}
		in.hashes[o] = sum
	}
	return &o, in.hashes[o], nil
}

func (in *installation) apply(ctx context.Context, steps []step) error {
	for _, s := range steps {
		err := in.current(ctx)
		switch {
		case err != nil:
		case s.body == nil:
			err = in.dir.Bucket.Delete(ctx, in.dir.Key(s.name))
		case s.old == nil:
			err = buckets.OfWrite(in.dir.Bucket.Create(ctx, in.dir.Key(s.name), s.body))
		default:
			err = buckets.OfWrite(in.dir.Bucket.Swap(ctx, *s.old, s.body))
		}
		if err != nil {
			return err
		}
		in.wrote = true
	}
	return in.current(ctx)
}
