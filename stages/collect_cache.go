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

// A position is where a member lies with regard to the cache.
type position int

const (
	inside  position = iota // under a host or ta/, unless its name is unsafe
	private                 // in the validator's own state
	loose                   // at the cache's top, in no directory
	beside                  // in none of the hosts' directories
)

// locate returns a member's name in the cache, and its position.
func (c cacheInTar) locate(member string) (string, position) {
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

// A clue is how a member shows where the cache starts. A later one is surer.
type clue int

const (
	noClue      clue = iota
	likeAHost        // it names no host, and lies under a name like a host's
	dotlessHost      // under the host that it names, which could be any directory's name
	ownHost          // under the host that it names, or a trust anchor under ta/
)

// clue returns where the cache would start if this object lay in it, and how sure that is.
func (m *member) clue() (root string, _ clue) {
	slashed := "/" + m.name
	if host := m.facts.where().host; host != "" {
		at := strings.Index(slashed, "/"+host+"/")
		switch {
		case at < 0:
			return "", noClue
		case layout.IsHost(host):
			return m.name[:at], ownHost
		}
		return m.name[:at], dotlessHost
	}
	const anchorDepth = 2 // A trust anchor lies at ta/NAME/FILE.
	at := strings.LastIndex(slashed, "/"+layout.AnchorDir+"/")
	if at >= 0 && strings.Count(m.name[at:], "/") == anchorDepth {
		return m.name[:at], ownHost
	}
	if above, host := firstHost(m.name); host != "" {
		return above, likeAHost
	}
	return "", noClue
}

// firstHost returns the first directory of a name that is like a host's, and the part of
// the name before it. Both are empty if there is none.
func firstHost(name string) (above, host string) {
	dir, _ := path.Split(name)
	at := 0
	for element := range strings.SplitSeq(dir, "/") {
		if layout.IsHost(element) {
			return name[:at], element
		}
		at += len(element) + 1
	}
	return "", ""
}

// A cacheFinder works out where a snapshot's tar has the cache, from its members as they
// pass. It goes by the surest clue so far, and among those by the one nearest to
// the tar's top: a CA can imitate a cache, but only below its own host.
type cacheFinder struct {
	root      string // the best guess so far
	clue      clue   // what that guess rests on
	hasObject bool
}

// see takes the next member. The order of the members does not change the final root.
func (f *cacheFinder) see(m *member) {
	isCertain := f.clue == ownHost && f.root == ""
	if isCertain || !m.isObject() {
		return
	}
	f.hasObject = true
	root, found := m.clue()
	order := cmp.Or(
		cmp.Compare(f.clue, found),
		cmp.Compare(strings.Count(root, "/"), strings.Count(f.root, "/")),
		strings.Compare(root, f.root))
	if order < 0 {
		f.root = root
		f.clue = found
	}
}

// guessHost returns the directory that is taken for a member's host before the tar has
// ended. A name like a host's above the root counts, since the root may be an imitation.
func (f *cacheFinder) guessHost(member string) string {
	name, inRoot := strings.CutPrefix(member, f.root)
	if f.root != "" {
		if above, host := firstHost(member); host != "" && (!inRoot || len(above) < len(f.root)) {
			return host
		}
	}
	top, _, _ := strings.Cut(name, "/")
	return top
}

var errNoObjects = errors.New("it holds no RPKI objects")

// cache returns the cache once all of a tar's members have been seen. The error says why
// the tar holds none.
func (f *cacheFinder) cache(members []member) (cacheInTar, error) {
	c := cacheInTar{f.root, map[string]bool{}}
	for i := range members {
		m := &members[i]
		name, where := c.locate(m.name)
		if where != beside || !strings.HasPrefix(m.name, c.root) || !m.isObject() {
			continue
		}
		if top, _, _ := strings.Cut(name, "/"); top == m.facts.where().host {
			c.dotless[top] = true
		}
	}
	switch {
	case !f.hasObject:
		return c, errNoObjects
	case f.clue == noClue:
		return c, errors.New("none of its objects lies under the directory of its host")
	}
	return c, nil
}
