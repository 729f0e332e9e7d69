package stages

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
	"rpkispool/internal/scratch/runfiles"
	"rpkispool/sortorder"
)

// sorted yields each node and its entry, by path and then by node. It numbers
// the paths anew.
func (s *snapshots) sorted() iter.Seq2[string, entry] {
	slices.SortFunc(s.paths, strings.Compare)
	rank := make([]uint32, len(s.paths))
	for i, path := range s.paths {
		rank[s.pathIDs[path]] = uint32(i)
	}
	s.pathIDs = nil
	nodes := slices.Sorted(maps.Keys(s.byNode))
	var sorting sync.WaitGroup
	for _, entries := range s.byNode {
		sorting.Go(func() {
			for i := range entries {
				entries[i].path = rank[entries[i].path]
			}
			slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.path, b.path) })
		})
	}
	sorting.Wait()
	return func(yield func(string, entry) bool) {
		rest := make([][]entry, len(nodes))
		for i, node := range nodes {
			rest[i] = s.byNode[node]
		}
		for path := range uint32(len(s.paths)) {
			for i, entries := range rest {
				if len(entries) == 0 || entries[0].path != path {
					continue
				}
				if rest[i] = entries[1:]; !yield(nodes[i], entries[0]) {
					return
				}
			}
		}
	}
}

// A spoolMember is a member of the rpkispool.
type spoolMember struct {
	sortorder.Member
	object dedupe.ID
	run    *runFile // set in place of object
}

func (m spoolMember) size(objects *objectSet) int64 {
	if m.run != nil {
		return int64(m.run.stored.Size())
	}
	return int64(objects.store.Size(m.object))
}

// members returns the rpkispool's members, sorted.
func (s *spool) members(order sortorder.Order, points publicationPoints) ([]spoolMember, error) {
	members := make([]spoolMember, 0, len(s.earliest)+len(s.runs))
	first, needed := s.firstCCR(), map[dedupe.ID]bool{}
	if err := s.markNeeded(needed, first); err != nil {
		return nil, err
	}
	for _, f := range s.runs {
		members = append(members, spoolMember{Member: sortorder.Member{Name: f.Name(), MTime: f.mtime, First: f.sameRun(first)}, run: f})
	}
	groups := map[facts]string{}
	for id, delivered := range s.earliest {
		f := s.objects.facts[id]
		m := sortorder.Member{Name: layout.StaticName(s.objects.store.Sum(id)), MTime: f.time, First: needed[id]}
		if f.time == noTime {
			m.MTime = delivered
		}
		if f.time = 0; groups[f] == "" {
			groups[f] = points.group(f)
		}
		m.Group = groups[f]
		members = append(members, spoolMember{Member: m, object: id})
	}
	slices.SortFunc(members, func(a, b spoolMember) int { return order.Compare(a.Member, b.Member) })
	return members, nil
}

func (s *spool) firstCCR() (first *runFile) {
	for _, f := range s.runs {
		if f.Ext == layout.CCR && (first == nil || f.mtime < first.mtime) {
			first = f
		}
	}
	return first
}

// markNeeded adds the day's objects that a CCR reaches. They are found by
// content, so that the order of members in the intake does not matter. For a CCR
// that cannot be read they are the objects that came with its run.
func (s *spool) markNeeded(needed map[dedupe.ID]bool, f *runFile) error {
	if f == nil {
		return nil
	}
	data, err := runfiles.Read(s.blobs, f.stored)
	if err != nil {
		return err
	}
	manifests, readable := manifestsOf(data, s.objects.nesting)
	if !readable {
		for id, delivered := range s.earliest {
			needed[id] = needed[id] || delivered <= f.Time.Unix()
		}
	}
	for _, m := range manifests {
		id, ok := s.objects.store.Lookup(m.Hash)
		if !ok {
			continue
		}
		needed[id] = true
		if data, err = s.objects.get(id, data); err != nil {
			return err
		}
		files, _ := object.Files(data, s.objects.nesting) // an unreadable manifest reaches nothing
		for _, file := range files {
			if id, ok := s.objects.store.Lookup(file.Hash); ok {
				needed[id] = true
			}
		}
	}
	return nil
}

func manifestsOf(data []byte, nesting int) ([]ccr.Manifest, bool) {
	c, err := ccr.Parse(data, nesting)
	if err != nil {
		return nil, false
	}
	manifests, err := c.Manifests()
	return manifests, err == nil
}

// publicationPoints gives each issuer's directory. A CRL names only its issuer.
type publicationPoints map[string]string

func (s *spool) publicationPoints() publicationPoints {
	points := publicationPoints{}
	for id := range s.earliest {
		f := s.objects.facts[id]
		issuer, dir := f.issuer.Value(), f.directory.Value()
		if known, ok := points[issuer]; issuer != "" && dir != "" && (!ok || dir < known) {
			points[issuer] = dir
		}
	}
	return points
}

// locate returns where an object is published, as far as the day shows.
func (p publicationPoints) locate(f facts) (host, dir string) {
	host, dir, _ = strings.Cut(cmp.Or(f.directory.Value(), p[f.issuer.Value()]), "/")
	return host, dir
}

// group returns an object's sortorder.Member.Group: its publication point, whose
// objects share names and key identifiers, and then its type.
func (p publicationPoints) group(f facts) string {
	host, dir := p.locate(f)
	return host + "/" + dir + "\x00" + f.issuer.Value() + "\x00" + f.kind.String()
}
