package stages

import (
	"context"
	"iter"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/sortorder"
)

// An initstate is what the day has taken of the nodes' snapshots.
type initstate struct {
	build   *build
	objects *objectSet
	hosts   *quotas               // nil once all nodes are handed over
	files   sortorder.Initstate   // each file's value is the ID of its object
	inputs  map[string]*inputFile // each node's snapshot
}

func (b *build) newInitstate() (*initstate, error) {
	objects, err := b.newObjectSet(false)
	if err != nil {
		return nil, err
	}
	return &initstate{build: b, objects: objects, hosts: newDayQuotas(b.limits), inputs: map[string]*inputFile{}}, nil
}

// take adds a node's snapshot, as far as each host's quota for the day allows.
func (s *initstate) take(snap snapshot) error {
	node := snap.input.Node
	for i := range snap.members {
		m := &snap.members[i]
		isNewPath := !s.files.Has(m.name)
		admitted, grown := s.hosts.admitDistinct(m, isNewPath)
		if !admitted {
			continue
		}
		if isNewPath {
			grown += perPath + len(m.name)
		}
		if err := s.build.hold(s.objects.memory, grown+perFile); err != nil {
			return err
		}
		s.files.Add(sortorder.File{Node: node, Path: m.name, Value: uint32(m.object)})
		s.inputs[node] = snap.input
	}
	s.hosts.reportExcess(snap.input)
	return nil
}

// sort enters the members in the report, and returns them in order, with their bytes.
func (s *initstate) sort() (members iter.Seq[sortorder.File], size int64) {
	s.hosts = nil
	sorted, store := s.files.Sort(), s.objects.store
	onePerName := func(lost func(sortorder.File)) iter.Seq[sortorder.File] {
		sameName := func(a, b sortorder.File) bool { return a.Node == b.Node && a.Path == b.Path }
		content := func(f sortorder.File) (int, digest) {
			return store.Size(dedupe.ID(f.Value)), store.Sum(dedupe.ID(f.Value))
		}
		return dedupe.OnePerName(sorted, sameName, content, lost)
	}
	omit := func(f sortorder.File) {
		host, _, _ := strings.Cut(f.Path, "/")
		s.build.report.add(s.inputs[f.Node], problem{member: f.Path, cause: errTwoContents, ofObject: true, host: host})
	}
	for f := range onePerName(omit) {
		s.build.report.addCached(f.Node, f.Path)
		size += int64(store.Size(dedupe.ID(f.Value)))
	}
	return onePerName(func(sortorder.File) {}), size
}

func (b *build) writeInitstate(
	ctx context.Context, objects *objectSet, members iter.Seq[sortorder.File], size int64,
) error {
	return b.write(ctx, layout.Initstate, size, func(add encoder.Add) error {
		last := lastObject{store: objects.store}
		var mtime int64
		for f := range members {
			id := dedupe.ID(f.Value)
			isNew, err := last.load(id)
			if err != nil {
				return err
			}
			if isNew {
				facts := objects.factsOf(id)
				mtime = facts.timeOr(b.Day.Unix())
				b.check.addCached(objects.store.Sum(id), facts.kind, last.data)
			}
			if err := add(encoder.Member{Name: f.Node + "/" + f.Path, MTime: mtime, Data: last.data}); err != nil {
				return err
			}
		}
		return nil
	})
}

// A lastObject spares reading an object again for each node that has it.
type lastObject struct {
	store  *dedupe.Store
	id     dedupe.ID
	loaded bool
	data   []byte
}

// load sets data, and reports whether the object is another than before.
func (l *lastObject) load(id dedupe.ID) (isNew bool, err error) {
	if l.loaded && l.id == id {
		return false, nil
	}
	l.id = id
	l.loaded = true
	l.data, err = l.store.Get(id, l.data)
	return true, err
}
