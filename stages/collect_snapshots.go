package stages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
)

// snapshots is what the collectors make of the day's snapshots. The object
// set's lock guards it.
type snapshots struct {
	objects *objectSet
	paths   []string
	pathIDs map[string]uint32
	byNode  map[string][]entry
}

// An entry is a file of a snapshot: 8 bytes, since a day has 6 to 10 million.
type entry struct {
	path   uint32
	object dedupe.ID
}

// reader returns the readNode for one collector. A node has one snapshot in the
// initstate, never a mix: of several, the first sound one.
func (s *snapshots) reader(c *collector) readNode {
	var l ledger
	return func(ctx context.Context, files []*inputFile) error {
		sound := map[*inputFile][]entry{}
		for _, f := range files {
			l = ledger{members: l.members[:0]}
			damage, err := c.readTar(ctx, f, c.readMembers(&l, func(m *member, size int64, load loadFunc) error {
				return c.storeObject(m, size, load, func(digest, []byte) error { return nil })
			}))
			if err != nil {
				return err
			}
			if damage != nil {
				f.omissions.add("", fmt.Errorf("the snapshot is left out: %w", damage))
			} else if members := s.settle(f, l.members); len(members) > 0 {
				sound[f], err = s.intern(f, members)
			}
			if err := cmp.Or(err, c.finish(f)); err != nil {
				return err
			}
		}
		s.objects.mu.Lock()
		defer s.objects.mu.Unlock()
		for i, f := range slices.SortedFunc(maps.Keys(sound), compareInputs) {
			if i == 0 {
				s.byNode[f.Node] = sound[f]
			} else if !slices.Equal(s.byNode[f.Node], sound[f]) {
				f.omissions.add("", errors.New("the snapshot is left out: the node has another, different one, whose name sorts first"))
			}
		}
		return nil
	}
}

// settle returns the members of a whole tar that are the cache's, under their names in it.
func (s *snapshots) settle(f *inputFile, members []member) []member {
	cache, notCache := findCache(members)
	if cache.root != "" {
		f.warnings.add("", fmt.Errorf("the cache lies under %.200q in the tar; that is taken off its names", cache.root))
	}
	var objectsBeside, othersBeside batch
	kept := members[:0]
	for _, m := range members {
		name, where := cache.locate(m.name)
		_, overLimit := errors.AsType[*limits.Error](m.err)
		switch err := cmp.Or(layout.CheckPath(name), m.err); {
		case where == private:
		case where != inside && m.isObject():
			objectsBeside.add(m.name)
		case where == beside || where == loose && (err == nil || overLimit):
			othersBeside.add(m.name)
		case overLimit:
			f.omissions.add(name, fmt.Errorf("the snapshot is left out: %w", m.err))
			return nil
		case err != nil:
			f.omissions.add(name, err)
		default:
			if m.name = name; m.facts.time == noTime {
				f.warnings.add(name, errNoTime)
			}
			kept = append(kept, m)
		}
	}
	if notCache != nil || len(kept) == 0 {
		f.omissions.add("", fmt.Errorf("the snapshot is left out, since it is not of a validator's cache: %w", cmp.Or(notCache, errNoObjects)))
		return nil
	}
	objectsBeside.tell(&f.omissions, "an object beside the hosts' directories is left out")
	othersBeside.tell(&f.warnings, "a stray file beside the hosts' directories is passed over")
	return kept
}

// intern turns members into a snapshot, sorted by path number.
func (s *snapshots) intern(f *inputFile, members []member) ([]entry, error) {
	var id uint32
	entries := make([]entry, 0, len(members))
	for some := range slices.Chunk(members, 256) { // other collectors wait for the lock
		held := perEntry * len(some)
		s.objects.mu.Lock()
		for _, m := range some {
			// As a rule another node's snapshot had the same two paths in a row.
			if id++; int(id) >= len(s.paths) || s.paths[id] != m.name {
				var ok bool
				if id, ok = s.pathIDs[m.name]; !ok {
					id, held = uint32(len(s.paths)), held+perPath+len(m.name)
					s.pathIDs[m.name], s.paths = id, append(s.paths, m.name)
				}
			}
			entries = append(entries, entry{id, m.object})
		}
		s.objects.mu.Unlock()
		if err := s.objects.memory.hold(held); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.path, b.path) })
	return s.dropRepeats(f, entries), nil
}
