// Package completeness tells whether a day's archives hold all that their CCRs reach,
// and nothing else. The build and verify both feed it the members.
//
// A CCR lists manifests by hash, and a manifest lists files by hash. Following all
// 54,000 manifests of each of 3,400 CCRs would take too long, so each CCR is compared
// with the one before, and only the manifests that differ are looked at. One that is
// whole by then, with all its files, is not thought of again. Any other is doubtful.
//
// Say that a CCR adds the manifest a.mft, whose file b.roa has not come. The CCR's step
// then notes "a.mft added". If b.roa comes later, nothing follows. If it never does,
// Gaps goes through the steps again, and finds each run that needed b.roa. So the order
// of the members makes no difference to the result, only to the memory that it takes.
//
// A CA decides how much there is to remember. A Check that runs out of memory gives up,
// and Err says so.
package completeness

import (
	"crypto/sha256"
	"path"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A Sum is a SHA-256.
type Sum = [sha256.Size]byte

// An id numbers an object that an archive holds or that something lists.
type id uint32

// flags are what is known of an object.
type flags uint8

const (
	present flags = 1 << iota // in one of the archives
	static                    // in the rpkispool
	listed                    // on a manifest in the rpkispool
	inCCRs                    // in a CCR
	whole                     // a manifest that is present with all its files
)

// A Check is one day under way.
type Check struct {
	nesting int
	memory  *limits.Budget
	err     error // why the Check has given up; all else is then empty

	ids     map[Sum]id
	flags   []flags
	statics []Sum // the objects of the rpkispool, in its order
	// lists has the files of each readable manifest. For one that was first met in the
	// rpkispool, they are only those that were not present then.
	lists map[id][]id
	// wanted has the files that a manifest lists, for as long as they are absent.
	wanted map[id]named
	// doubtful has the manifests that were not whole when a CCR named them.
	doubtful map[id]named
	// unkept stands for the absent files of types that no validator keeps. They are
	// never missed, but one that does come is no orphan.
	unkept Filter

	last  *ccr.CCR // the last CCR of any node
	steps []step
	// absences has each run's record of what its cache lacked. Runs repeat each
	// other's, so notes has each record once, by the hash of its file.
	absences map[run]*absence
	notes    map[Sum]*absence
	// hasUnreadableCCR means that a CCR may list anything.
	hasUnreadableCCR bool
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

// The bytes of memory that each thing takes, roughly.
const (
	perID     = 4
	perObject = 80
	perStatic = 2 * sha256.Size
	perList   = 64
	perName   = 96
	perRun    = 256
	perGap    = 350
)

// New returns an empty Check, for files in which values nest to the given depth. It
// takes a share of the memory.
func New(nesting int, memory *limits.Budget) *Check {
	return &Check{
		nesting:  nesting,
		memory:   memory.Share(),
		ids:      map[Sum]id{},
		lists:    map[id][]id{},
		wanted:   map[id]named{},
		doubtful: map[id]named{},
		last:     &ccr.CCR{},
		absences: map[run]*absence{},
		notes:    map[Sum]*absence{},
	}
}

// Err returns why the Check has given up, or nil. It then finds no orphans and no gaps.
func (c *Check) Err() error { return c.err }

// HoldFirst is Hold of the Budget that the Check draws on, for something that matters
// more. If the bytes fit in no other way, the Check gives up to make room.
func (c *Check) HoldFirst(memory *limits.Budget, n int) error {
	err := memory.Hold(n)
	if err == nil || c.err != nil {
		return err
	}
	c.giveUp(err)
	return memory.Hold(n)
}

func (c *Check) giveUp(cause error) {
	c.memory.Release()
	*c = Check{err: cause}
}

// hold comes last in each method that adds a member, since it may empty the Check.
func (c *Check) hold(n int) {
	if err := c.memory.Hold(n); err != nil {
		c.giveUp(err)
	}
}

// An addition is the adding of one member, and counts the memory that it takes.
type addition struct {
	check *Check
	grown int
}

func (a *addition) id(sum Sum) id {
	n, ok := a.check.ids[sum]
	if !ok {
		n = id(len(a.check.flags))
		a.check.ids[sum] = n
		a.check.flags = append(a.check.flags, 0)
		a.grown += perObject
	}
	return n
}

func (c *Check) is(n id, f flags) bool { return c.flags[n]&f != 0 }

// AddCached takes a member of the initstate.
func (c *Check) AddCached(sum Sum, kind object.Kind, data []byte) {
	if c.err != nil {
		return
	}
	a := addition{check: c}
	a.addObject(sum, kind, data, false)
	c.hold(a.grown)
}

// AddStatic takes an object of the rpkispool.
func (c *Check) AddStatic(sum Sum, kind object.Kind, data []byte) {
	if c.err != nil {
		return
	}
	a := addition{check: c}
	n := a.addObject(sum, kind, data, true)
	if c.is(n, static) {
		return
	}
	c.flags[n] |= static
	c.statics = append(c.statics, sum)
	for _, file := range c.lists[n] {
		c.flags[file] |= listed
	}
	c.hold(a.grown + perStatic)
}

func (a *addition) addObject(sum Sum, kind object.Kind, data []byte, inSpool bool) id {
	n := a.id(sum)
	if a.check.is(n, present) {
		return n
	}
	a.check.flags[n] |= present
	if w, ok := a.check.wanted[n]; ok {
		delete(a.check.wanted, n)
		a.grown -= perName + len(w.name)
	}
	if kind == object.Manifest {
		a.addFiles(n, data, inSpool)
	}
	return n
}

func (a *addition) addFiles(manifest id, data []byte, inSpool bool) {
	var files []id
	unreadable := object.EachFile(data, a.check.nesting, func(name []byte, sum Sum) {
		n, known := a.check.ids[sum]
		switch isPresent := known && a.check.is(n, present); {
		case isPresent && inSpool:
			a.check.flags[n] |= listed
		case isPresent:
			files = append(files, n)
		case layout.IsKept(string(name)):
			files = append(files, a.want(named{sum, string(name)}))
		default:
			a.check.unkept.Add(sum)
		}
	})
	if unreadable == nil {
		a.check.lists[manifest] = files
		a.grown += perList + perID*cap(files)
	}
}

// want notes an absent file under the first name that it is listed by.
func (a *addition) want(file named) id {
	n := a.id(file.sum)
	if _, ok := a.check.wanted[n]; !ok {
		a.check.wanted[n] = file
		a.grown += perName + len(file.name)
	}
	return n
}

func (c *Check) isWhole(manifest id) bool {
	if c.is(manifest, whole) {
		return true
	}
	files, readable := c.lists[manifest]
	isAbsent := func(file id) bool { return !c.is(file, present) }
	if !readable || slices.ContainsFunc(files, isAbsent) {
		return false
	}
	c.flags[manifest] |= whole
	return true
}

// AddCCR takes a CCR that has passed Verify, whose bytes must stay as they are until
// it has taken another. It fails if the manifests cannot be read; call
// AddUnreadableCCR then.
func (c *Check) AddCCR(member string, f layout.RunFile, state *ccr.CCR) error {
	if c.err != nil {
		return nil //nolint:nilerr // A Check that has given up takes anything.
	}
	gone, added, err := ccr.DiffManifests(c.last, state)
	if err != nil {
		return err
	}
	c.last = state
	a := addition{check: c}
	s := step{member: member, run: f}
	for _, m := range gone {
		if n := a.id(m.Hash); !c.isWhole(n) {
			s.gone = append(s.gone, n)
		}
	}
	for _, m := range added {
		n := a.id(m.Hash)
		c.flags[n] |= inCCRs
		if c.isWhole(n) {
			continue
		}
		if _, ok := c.doubtful[n]; !ok {
			c.doubtful[n] = named{m.Hash, m.Path}
			a.grown += perName + len(m.Path)
		}
		s.added = append(s.added, n)
	}
	c.steps = append(c.steps, s)
	c.hold(a.grown + perRun + perID*(cap(s.gone)+cap(s.added)))
	return nil
}

// AddUnreadableCCR says that there is a CCR which may list anything.
func (c *Check) AddUnreadableCCR() { c.hasUnreadableCCR = true }

// AddAbsent takes a run's record of what its cache lacked.
func (c *Check) AddAbsent(f layout.RunFile, data []byte) error {
	if c.err != nil {
		return nil //nolint:nilerr // A Check that has given up takes anything.
	}
	a := addition{check: c}
	sum := sha256.Sum256(data)
	if c.notes[sum] == nil {
		note, err := runnote.ParseAbsent(data)
		if err != nil {
			return err
		}
		c.notes[sum] = &absence{a.idsOf(slices.DeleteFunc(note.Objects, a.check.isUnkept)), a.idsOf(note.Partial)}
	}
	c.absences[run{f.Node, f.Time.Unix()}] = c.notes[sum]
	c.hold(a.grown + perRun)
	return nil
}

// isUnkept reports whether a record's entry is plainly of a type that no validator keeps.
func (c *Check) isUnkept(o runnote.Object) bool {
	_, known := c.ids[o.SHA256]
	ext := path.Ext(o.Path)
	return !known && len(o.Path) < runnote.MaxPath && ext != "" && ext != ".mft" && !layout.IsKept(o.Path)
}

func (a *addition) idsOf(objects []runnote.Object) []id {
	ids := make([]id, len(objects))
	for i, o := range objects {
		ids[i] = a.id(o.SHA256)
	}
	a.grown += perID * len(ids)
	return ids
}
