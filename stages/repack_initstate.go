package stages

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
)

// An oldEntry is a member of an old initstate: 24 bytes, since a day has 6 to 10
// million. Its name is its head, such as "ams1/", and then its path.
type oldEntry struct {
	mtime      int64
	head, path uint32
	object     dedupe.ID
	place      uint32 // in the source, which orders members of one name
}

// A stringTable numbers distinct strings.
type stringTable struct {
	list []string
	ids  map[string]uint32
}

// id also returns the memory that s has come to take.
func (t *stringTable) id(s string) (id uint32, held int) {
	id, ok := t.ids[s]
	if ok {
		return id, 0
	}
	if t.ids == nil {
		t.ids = map[string]uint32{}
	}
	id, s = uint32(len(t.list)), strings.Clone(s)
	t.ids[s], t.list = id, append(t.list, s)
	const perString = 64
	return id, perString + len(s)
}

// sort sorts the list, and returns the new number for each old one. It ends the adding.
func (t *stringTable) sort(compare func(a, b string) int) []uint32 {
	slices.SortFunc(t.list, compare)
	rank := make([]uint32, len(t.list))
	for i, s := range t.list {
		rank[t.ids[s]] = uint32(i)
	}
	t.ids = nil
	return rank
}

func nodeOfHead(head string) string {
	head = strings.TrimSuffix(head, "/")
	return head[strings.LastIndexByte(head, '/')+1:]
}

type oldInitstate struct {
	heads, paths stringTable
	entries      []oldEntry
}

func (r *repacking) initstate(ctx context.Context) (err error) {
	objects, err := r.newObjectSet()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.close()) }()
	var old oldInitstate
	var size int64
	err = r.collect(ctx, func(m *reading.Member) (digest, error) {
		id, sum, err := r.keepObject(m, objects)
		if err != nil {
			return sum, err
		}
		size += m.Size
		return sum, cmp.Or(r.scanner.Hold(old.add(m, id)), r.coverCached(m))
	})
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(r.tally.Snapshots)) {
		node := r.node(name)
		node.Snapshot, node.SnapshotMembers = true, r.tally.Snapshots[name]
	}
	old.sort()
	return r.write(ctx, layout.Initstate, size, func(add encoder.Add) (err error) {
		var data []byte
		for i, e := range old.entries {
			if i == 0 || e.object != old.entries[i-1].object {
				if data, err = objects.store.Get(e.object, data); err != nil {
					return err
				}
			}
			if err := add(encoder.Member{Name: old.heads.list[e.head] + old.paths.list[e.path], MTime: e.mtime, Data: data}); err != nil {
				return err
			}
		}
		return nil
	})
}

// add returns the memory that the member takes.
func (old *oldInitstate) add(m *reading.Member, object dedupe.ID) int {
	split := 0
	if m.Class == reading.Cached {
		split = len(m.Name) - len(m.CachePath())
	}
	head, heldHead := old.heads.id(m.Name[:split])
	path, heldPath := old.paths.id(m.Name[split:])
	old.entries = append(old.entries, oldEntry{m.MTime, head, path, object, uint32(len(old.entries))})
	const perOldEntry = 2 * 24 // the list is copied as it grows
	return perOldEntry + heldHead + heldPath
}

// sort orders the entries by path, then by node.
func (old *oldInitstate) sort() {
	paths := old.paths.sort(strings.Compare)
	heads := old.heads.sort(func(a, b string) int {
		return cmp.Or(strings.Compare(nodeOfHead(a), nodeOfHead(b)), strings.Compare(a, b))
	})
	for i := range old.entries {
		e := &old.entries[i]
		e.head, e.path = heads[e.head], paths[e.path]
	}
	slices.SortFunc(old.entries, func(a, b oldEntry) int {
		return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.head, b.head), cmp.Compare(a.place, b.place))
	})
}

// coverCached enters a member in the report.
func (r *repacking) coverCached(m *reading.Member) error {
	if m.Class != reading.Cached {
		r.source.warnings.add(m.Name, errForeignName)
		return nil
	}
	host, _, _ := strings.Cut(m.CachePath(), "/")
	return r.coverHost(host, m.Node, 1)
}
