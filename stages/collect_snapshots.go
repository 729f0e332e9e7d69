package stages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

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
				return c.storeObject(m, size, load, func(digest) error { return nil })
			}))
			if err != nil {
				return err
			}
			if damage != nil {
				f.omissions.add("", fmt.Errorf("the snapshot is left out: %w", damage))
			} else if entries := s.settle(f, l.members); len(entries) > 0 {
				sound[f] = entries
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

// settle turns the members of a whole tar into a snapshot, sorted by path number.
func (s *snapshots) settle(f *inputFile, members []member) []entry {
	wrapper := findWrapper(members)
	if wrapper != "" {
		f.warnings.add("", fmt.Errorf("the cache lies under %.200q in the tar; that is taken off its names", wrapper))
	}
	kept := members[:0]
	for _, m := range members {
		m.name = m.name[len(wrapper):]
		if _, overLimit := errors.AsType[*limits.Error](m.err); overLimit && !isValidatorState(m.name) {
			f.omissions.add(m.name, fmt.Errorf("the snapshot is left out: %w", m.err))
			return nil
		}
		if isValidatorState(m.name) {
			continue
		}
		if err := cmp.Or(layout.CheckPath(m.name), m.err); err != nil {
			f.omissions.add(m.name, err)
			continue
		}
		kept = append(kept, m)
	}
	entries := s.intern(f, kept)
	if len(entries) == 0 {
		f.warnings.add("", errors.New("the snapshot holds no objects"))
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.path, b.path) })
	return s.dropRepeats(f, entries)
}

// isValidatorState reports whether a name is, or lies under, a top-level dot entry.
func isValidatorState(name string) bool {
	return strings.HasPrefix(name, ".") && name != ".." && !strings.HasPrefix(name, "../")
}

func (s *snapshots) intern(f *inputFile, members []member) []entry {
	entries := make([]entry, 0, len(members))
	for batch := range slices.Chunk(members, 256) { // other collectors wait for the lock
		s.objects.mu.Lock()
		for _, m := range batch {
			if facts := s.objects.facts[m.object]; facts.time == noTime {
				if !strings.Contains(m.name, "/") {
					f.warnings.add(m.name, errors.New("a stray file beside the hosts' directories is passed over"))
					continue
				}
				f.warnings.add(m.name, errNoTime)
			}
			id, ok := s.pathIDs[m.name]
			if !ok {
				id = uint32(len(s.paths))
				s.pathIDs[m.name], s.paths = id, append(s.paths, m.name)
			}
			entries = append(entries, entry{id, m.object})
		}
		s.objects.mu.Unlock()
	}
	return entries
}

// findWrapper returns the directories above the cache in a tar made with
// `tar cf - var/cache/rpki-client`, or "" if the cache is the tar's top.
func findWrapper(members []member) string {
	if len(members) == 0 {
		return ""
	}
	common := members[0].name
	for _, m := range members {
		for common != "" && (!strings.HasSuffix(common, "/") || !strings.HasPrefix(m.name, common)) {
			common = common[:strings.LastIndexByte(common[:len(common)-1], '/')+1]
		}
	}
	// Trust anchors beside hosts mark a cache, even under a name that is like a host's.
	if isCache, hasAnchors := looksLikeCache(members, common); common == "" || isCache && hasAnchors {
		return common
	}
	for end := 0; ; end += strings.IndexByte(common[end:], '/') + 1 {
		if isCache, _ := looksLikeCache(members, common[:end]); isCache {
			return common[:end]
		}
		if end == len(common) {
			return ""
		}
	}
}

// looksLikeCache reports whether dir holds hosts, and no other directory than a
// validator keeps beside them.
func looksLikeCache(members []member, dir string) (isCache, hasAnchors bool) {
	for _, m := range members {
		switch top, _, isDir := strings.Cut(m.name[len(dir):], "/"); {
		case !isDir || isValidatorState(top):
		case top == "ta":
			hasAnchors = true
		case isHost(top):
			isCache = true
		default:
			return false, false
		}
	}
	return isCache, hasAnchors
}
