// Package completeness tells whether a day's archives hold all that their CCRs
// reach, and nothing else. The build and verify both feed it the members.
//
// It links CCRs to manifests and manifests to files, by hash, and judges at the
// end, so the order of members makes no difference to the result. It is cheapest
// if objects come before the CCRs that need them: a manifest that is whole when
// a CCR names it is not thought of again.
package completeness

import (
	"crypto/sha256"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A Sum is a SHA-256.
type Sum = [sha256.Size]byte

// An id numbers an object that an archive holds or that something lists.
type id uint32

type flags uint8

const (
	present flags = 1 << iota
	static        // it is in the rpkispool
	listed        // by a manifest in the rpkispool
	inCCRs
	whole // a manifest that is present with all its files
)

// A Check is one day under way.
type Check struct {
	nesting int

	ids     map[Sum]id
	flags   []flags
	statics []Sum // in the order of the rpkispool
	// lists has the files of each readable manifest. For one that was first met
	// in the rpkispool, they are only those that were not present then.
	lists map[id][]id
	// wanted has the objects that something lists, for as long as they are absent,
	// and the manifests that were not whole when a CCR named them.
	wanted, doubtful map[id]named

	// last is the last CCR of any node. Nodes mostly agree, so the next differs little.
	last     *ccr.CCR
	steps    []step
	absences map[run]*absence
	notes    map[Sum]*absence // by the file's hash, since runs repeat each other's
	blind    bool

	held int
}

type named struct {
	sum  Sum
	name string
}

type run struct {
	node string
	time int64
}

// A step is the doubtful manifests by which a CCR differs from the one before it.
type step struct {
	member      string
	run         layout.RunFile
	gone, added []id
}

// An absence is a runnote.Absent.
type absence struct{ objects, partial []id }

// What entries take in memory, in bytes.
const (
	perObject = 80
	perList   = 64
	perName   = 96
	perRun    = 256
)

// New returns an empty Check, for files in which values nest to the given depth.
func New(nesting int) *Check {
	return &Check{
		nesting: nesting, ids: map[Sum]id{}, lists: map[id][]id{}, wanted: map[id]named{}, doubtful: map[id]named{},
		last: &ccr.CCR{}, absences: map[run]*absence{}, notes: map[Sum]*absence{},
	}
}

// Grown returns by how many bytes the Check's memory has changed since the last call.
func (c *Check) Grown() int {
	held := c.held
	c.held = 0
	return held
}

func (c *Check) id(sum Sum) id {
	n, ok := c.ids[sum]
	if !ok {
		n = id(len(c.flags))
		c.ids[sum], c.flags, c.held = n, append(c.flags, 0), c.held+perObject
	}
	return n
}

func (c *Check) is(n id, f flags) bool { return c.flags[n]&f != 0 }

// AddCached takes a member of the initstate.
func (c *Check) AddCached(sum Sum, kind object.Kind, data []byte) { c.add(sum, kind, data, false) }

// AddStatic takes an object of the rpkispool.
func (c *Check) AddStatic(sum Sum, kind object.Kind, data []byte) {
	n := c.add(sum, kind, data, true)
	if c.is(n, static) {
		return
	}
	c.flags[n] |= static
	c.statics, c.held = append(c.statics, sum), c.held+2*len(sum)
	for _, f := range c.lists[n] {
		c.flags[f] |= listed
	}
}

func (c *Check) add(sum Sum, kind object.Kind, data []byte, inSpool bool) id {
	n := c.id(sum)
	if c.is(n, present) {
		return n
	}
	c.flags[n] |= present
	if w, ok := c.wanted[n]; ok {
		delete(c.wanted, n)
		c.held -= perName + len(w.name)
	}
	if kind == object.Manifest {
		c.follow(n, data, inSpool)
	}
	return n
}

func (c *Check) follow(manifest id, data []byte, inSpool bool) {
	var files []id
	unreadable := object.EachFile(data, c.nesting, func(name []byte, sum Sum) {
		n := c.id(sum)
		if !c.is(n, present) {
			c.want(n, named{sum, string(name)})
		} else if inSpool {
			c.flags[n] |= listed
			return
		}
		files = append(files, n)
	})
	if unreadable == nil {
		c.lists[manifest], c.held = files, c.held+perList+4*cap(files)
	}
}

// want keeps, of an object's names, one under which it ought to be there.
func (c *Check) want(n id, w named) {
	old, ok := c.wanted[n]
	if !ok {
		c.held += perName
	}
	if !ok || !layout.IsKept(old.name) && layout.IsKept(w.name) {
		c.wanted[n], c.held = w, c.held+len(w.name)-len(old.name)
	}
}

func (c *Check) isWhole(manifest id) bool {
	if !c.is(manifest, whole) {
		if files, ok := c.lists[manifest]; ok && !slices.ContainsFunc(files, func(f id) bool { return !c.is(f, present) }) {
			c.flags[manifest] |= whole
		}
	}
	return c.is(manifest, whole)
}

// AddCCR takes a CCR that has passed Verify, whose bytes must stay as they are
// until it has taken another. It fails if the manifests cannot be read; call
// AddUnreadableCCR then.
func (c *Check) AddCCR(member string, f layout.RunFile, state *ccr.CCR) error {
	gone, added, err := ccr.DiffManifests(c.last, state)
	if err != nil {
		return err
	}
	c.last = state
	s := step{member: member, run: f}
	for _, m := range gone {
		if n := c.id(m.Hash); !c.isWhole(n) {
			s.gone = append(s.gone, n)
		}
	}
	for _, m := range added {
		n := c.id(m.Hash)
		if c.flags[n] |= inCCRs; c.isWhole(n) {
			continue
		}
		if _, ok := c.doubtful[n]; !ok {
			c.doubtful[n], c.held = named{m.Hash, m.Path}, c.held+perName+len(m.Path)
		}
		s.added = append(s.added, n)
	}
	c.steps, c.held = append(c.steps, s), c.held+perRun+4*(cap(s.gone)+cap(s.added))
	return nil
}

// AddUnreadableCCR says that there is a CCR which may list anything.
func (c *Check) AddUnreadableCCR() { c.blind = true }

// AddAbsent takes a run's record of what its cache lacked.
func (c *Check) AddAbsent(f layout.RunFile, data []byte) error {
	sum := sha256.Sum256(data)
	if c.notes[sum] == nil {
		note, err := runnote.ParseAbsent(data)
		if err != nil {
			return err
		}
		c.notes[sum] = &absence{c.idsOf(note.Objects), c.idsOf(note.Partial)}
	}
	c.absences[run{f.Node, f.Time.Unix()}], c.held = c.notes[sum], c.held+perRun
	return nil
}

func (c *Check) idsOf(objects []runnote.Object) []id {
	ids := make([]id, len(objects))
	for i, o := range objects {
		ids[i] = c.id(o.SHA256)
	}
	c.held += 4 * len(ids)
	return ids
}
