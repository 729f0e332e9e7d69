package sortorder

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
)

// A File is a member of an initstate.
type File struct {
	Node, Path string
	Value      uint32 // the caller's own number for the file
}

// An Initstate sorts files bytewise by path, then by node, and then by value. A day
// has ten million, so it keeps each path once, and eight bytes for each file. The
// zero value is empty.
type Initstate struct {
	paths   []string
	numbers map[string]uint32 // the places in paths
	next    uint32            // the place after that of the path added last
	byNode  map[string]*snapshot
}

// A snapshot is the files of one node.
type snapshot struct {
	node  string
	files []numbered
}

type numbered struct{ path, value uint32 }

// find tries first the path that followed the last one in another node's snapshot.
func (s *Initstate) find(path string) (number uint32, ok bool) {
	if int(s.next) < len(s.paths) && s.paths[s.next] == path {
		return s.next, true
	}
	number, ok = s.numbers[path]
	return number, ok
}

// Has reports whether any node has a file at the path.
func (s *Initstate) Has(path string) bool {
	_, ok := s.find(path)
	return ok
}

// Add adds a file. It may not be called after Sort.
func (s *Initstate) Add(f File) {
	if s.byNode == nil {
		s.numbers = map[string]uint32{}
		s.byNode = map[string]*snapshot{}
	}
	number, known := s.find(f.Path)
	if !known {
		path := strings.Clone(f.Path)
		number = uint32(len(s.paths))
		s.numbers[path] = number
		s.paths = append(s.paths, path)
	}
	s.next = number + 1
	of := s.byNode[f.Node]
	if of == nil {
		of = &snapshot{node: strings.Clone(f.Node)}
		s.byNode[of.node] = of
	}
	of.files = append(of.files, numbered{number, f.Value})
}

// Sort returns the files in order, as a sequence that can be gone through many times.
// It may be called only once.
func (s *Initstate) Sort() iter.Seq[File] {
	slices.Sort(s.paths)
	renumbered := make([]uint32, len(s.paths))
	for i, path := range s.paths {
		renumbered[s.numbers[path]] = uint32(i)
	}
	s.numbers = nil
	var sorting sync.WaitGroup
	for _, of := range s.byNode {
		sorting.Go(func() {
			for i := range of.files {
				of.files[i].path = renumbered[of.files[i].path]
			}
			slices.SortFunc(of.files, func(a, b numbered) int {
				return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.value, b.value))
			})
		})
	}
	sorting.Wait()
	return s.merge
}

// merge goes through the paths, and takes from each snapshot its files at that path.
func (s *Initstate) merge(yield func(File) bool) {
	var rests []snapshot
	for _, node := range slices.Sorted(maps.Keys(s.byNode)) {
		rests = append(rests, *s.byNode[node])
	}
	for number, path := range s.paths {
		for i := range rests {
			rest := &rests[i]
			for len(rest.files) > 0 && int(rest.files[0].path) == number {
				if !yield(File{rest.node, path, rest.files[0].value}) {
					return
				}
				rest.files = rest.files[1:]
			}
		}
	}
}
