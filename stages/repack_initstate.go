package stages

import (
	"context"
	"errors"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/sortorder"
)

// An oldInitstate is what has been read of an old initstate.
type oldInitstate struct {
	repacking *repacking
	objects   *objectSet
	files     sortorder.Initstate // each file's value is its index in details
	details   []fileDetails
	size      int64
	// heads has each distinct start of a name, such as "ams1/" or "./ams1/". The rest of
	// the name is the path.
	heads       []string
	headNumbers map[string]uint32
}

// fileDetails are what a build would work out, and a repack must keep as they are.
type fileDetails struct {
	mtime  int64
	head   uint32
	object dedupe.ID
}

func (r *repacking) initstate(ctx context.Context) (err error) {
	objects, err := r.build.newObjectSet(false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.close()) }()
	old := &oldInitstate{repacking: r, objects: objects, headNumbers: map[string]uint32{}}
	if err := r.collect(ctx, old.keep); err != nil {
		return err
	}
	files := old.files.Sort()
	return r.build.write(ctx, layout.Initstate, old.size, func(add encoder.Add) error {
		last := lastObject{store: objects.store}
		for f := range files {
			details := old.details[f.Value]
			if _, err := last.load(details.object); err != nil {
				return err
			}
			name := old.heads[details.head] + f.Path
			if err := add(encoder.Member{Name: name, MTime: details.mtime, Data: last.data}); err != nil {
				return err
			}
		}
		return nil
	})
}

func (old *oldInitstate) keep(m *reading.Member) (digest, error) {
	object, sum, err := old.repacking.keepObject(m, old.objects)
	if err != nil {
		return sum, err
	}
	path := m.Name
	if m.Class == reading.Cached {
		path = m.CachePath()
		old.repacking.build.report.addCached(m.Node, path)
	} else {
		old.repacking.warn(m.Name, errForeignName)
	}
	const perDetails = 2 * 16 // The list is copied as it grows.
	grown := perFile + perDetails
	if !old.files.Has(path) {
		grown += perPath + len(path)
	}
	head := strings.TrimSuffix(m.Name, path)
	if _, known := old.headNumbers[head]; !known {
		head = strings.Clone(head)
		old.headNumbers[head] = uint32(len(old.heads))
		old.heads = append(old.heads, head)
		grown += perPath + len(head)
	}
	old.files.Add(sortorder.File{Node: m.Node, Path: path, Value: uint32(len(old.details))})
	old.details = append(old.details, fileDetails{m.MTime, old.headNumbers[head], object})
	old.size += m.Size
	return sum, old.repacking.scanner.Hold(grown)
}
