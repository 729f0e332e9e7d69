package stages

import (
	"cmp"
	"errors"
	"path"
	"strings"

	"rpkispool/internal/format/layout"
)

// A cacheInTar says where a snapshot's tar has the validator's cache. That may be
// under other directories and beside other things, as in `tar cf - var/`.
type cacheInTar struct {
	root string // "" or "DIR/"
	// dotless has the top directories that only their objects show to be hosts.
	dotless map[string]bool
}

// A place is where a member lies.
type place int

const (
	inside  place = iota // under a host or ta/, unless its name is unsafe
	private              // in the validator's own state
	loose                // at the cache's top, in no directory
	beside
)

// locate returns a member's name in the cache, and its place.
func (c cacheInTar) locate(member string) (string, place) {
	name, ok := strings.CutPrefix(member, c.root)
	top, _, isDir := strings.Cut(name, "/")
	switch {
	case !ok:
		return name, beside
	case top == "" || top == "..":
		return name, inside
	case top[0] == '.':
		return name, private
	case !isDir:
		return name, loose
	case layout.BelongsAtTop(top) || c.dotless[top]:
		return name, inside
	}
	return name, beside
}

// A clue is how a member shows where the cache starts. The surer come first.
type clue int

const (
	ownHost     clue = iota // it lies under the host that it names, or is a trust anchor under ta/
	dotlessHost             // the same, for a host that could be any directory's name
	likeAHost               // it names no host, and lies under a name like a host's
	noClue
)

func (m *member) clue() (root string, _ clue) {
	slashed := "/" + m.name
	if host, _, named := strings.Cut(m.facts.directory.Value(), "/"); named {
		at := strings.Index(slashed, "/"+host+"/")
		switch {
		case at < 0:
			return "", noClue
		case layout.IsHost(host):
			return m.name[:at], ownHost
		}
		return m.name[:at], dotlessHost
	}
	if at := strings.LastIndex(slashed, "/"+layout.AnchorDir+"/"); at >= 0 && strings.Count(m.name[at:], "/") == 2 { // ta/NAME/FILE
		return m.name[:at], ownHost
	}
	dir, _ := path.Split(m.name)
	for element := range strings.SplitSeq(dir, "/") {
		if layout.IsHost(element) {
			return root, likeAHost
		}
		root += element + "/"
	}
	return "", noClue
}

var errNoObjects = errors.New("it holds no RPKI objects")

// findCache goes by the surest clue, and among those by the one nearest to the
// tar's top: a CA can imitate a cache, but only below its own host.
func findCache(members []member) (cacheInTar, error) {
	var best struct {
		root string
		clue
	}
	best.clue = noClue
	notCache := errNoObjects
	for i := range members {
		m := &members[i]
		if !m.isObject() {
			continue
		}
		root, found := m.clue()
		notCache = errors.New("none of its objects lies under the directory of its host")
		if cmp.Or(cmp.Compare(found, best.clue), cmp.Compare(strings.Count(root, "/"), strings.Count(best.root, "/")), strings.Compare(root, best.root)) < 0 {
			best.root, best.clue = root, found
		}
		if best.root == "" && best.clue == ownHost {
			break
		}
	}
	c := cacheInTar{best.root, map[string]bool{}}
	for i := range members {
		m := &members[i]
		if name, where := c.locate(m.name); where == beside && strings.HasPrefix(m.name, c.root) && m.isObject() {
			if top, _, _ := strings.Cut(name, "/"); layout.NamesHost([]byte(m.facts.directory.Value()), top) {
				c.dotless[top] = true
			}
		}
	}
	if best.clue == noClue {
		return c, notCache
	}
	return c, nil
}
