package stages

import (
	"context"
	"fmt"
	"slices"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
	"rpkispool/internal/scratch/runfiles"
)

// An hourReader is the nodeReader for hourly tars. It lists each tar, shares its members out
// among the days, and adds this day's to the node at hand.
type hourReader struct {
	worker   *worker
	spool    *spool           // gets each node when it is handed over
	writer   *runfiles.Writer // stores a run's file as its difference from the node's last
	manifest lastManifest     // of the tar at hand
	spare    []member         // the last tar's list, as room for the next
	node     nodeDay          // the node at hand; zero between nodes
}

// A nodeDay is what one node has delivered for the day, before the day's quotas are applied.
type nodeDay struct {
	name           string
	deliveries     []delivery
	byObject       map[dedupe.ID]int // each object's index in deliveries
	runs           []*runFile
	lastCCRIsSound bool // so the next CCR needs a check only where it differs

	// What counts against the node's limits.
	hosts    *quotas
	used     usage // with each object once, however often it is delivered
	runFiles int
	expanded int64 // the bytes of all its tars
}

// A delivery is a distinct object that a node's runs have delivered. It holds a use of
// the object in the store, until the day takes that over or the node is dropped.
type delivery struct {
	member            // the first member with the object
	input  *inputFile // the file with that member
	time   int64      // the time of the first run to deliver the object
	count  int        // how often it was delivered
}

// tarsOfNode is how many tars at the limit a node's day may come to. With JSON from a run
// each minute, a real node has 180 GB.
const tarsOfNode = 32

func (s *spool) newReader(w *worker) nodeReader {
	return &hourReader{worker: w, spool: s, writer: runfiles.NewWriter(s.blobs, int(w.limits.RunFileSize))}
}

// read adds a tar's members of the day to the node. Of a damaged tar it takes what salvage
// leaves. The objects that the node does not take are dropped from the store.
func (r *hourReader) read(ctx context.Context, f *inputFile) (*limits.Error, error) {
	if r.node.name == "" {
		hosts := newQuotas(hostBound(r.worker.limits), maxHosts)
		r.node = nodeDay{name: f.Node, byObject: map[dedupe.ID]int{}, hosts: hosts}
	}
	r.manifest.forget()
	l, err := r.worker.list(ctx, f, r, r.spare)
	if err != nil {
		return nil, err
	}
	r.spare = l.members
	defer r.worker.objects.dropAll(l.members)
	members := l.members
	if l.damage != nil {
		members = salvage(f, members, l.damage, r.worker.day)
	}
	shares := shareOut(f, members, l.damage != nil, r.worker.day)
	feedsDay := slices.ContainsFunc(shares, func(s share) bool { return s.isOfDay })
	if feedsDay || layout.Day(f.Time).Equal(r.worker.day) {
		l.hosts.reportExcess(f)
	}
	defer r.node.hosts.reportExcess(f)
	for i := range members {
		if full := r.take(f, &members[i], shares[i]); full != nil {
			return full, nil
		}
	}
	r.node.expanded += l.used.size
	if r.node.expanded/tarsOfNode > r.worker.limits.Expanded {
		most := tarsOfNode * r.worker.limits.Expanded
		return &limits.Error{What: "the size of its tars", Max: most, Flag: limits.ExpandedFlag}, nil
	}
	return nil, nil
}

// take adds a member to the node's day, if it is of the day. It returns the limit that
// stands in the way, if the node has reached one.
func (r *hourReader) take(f *inputFile, m *member, s share) *limits.Error {
	isOwnFile := layout.Day(f.Time).Equal(r.worker.day)
	switch {
	case m.run == nil && s.isOfDay:
		return r.takeObject(f, m, s.time)
	case m.run == nil, !s.isOfDay && !isOwnFile:
		return nil
	}
	r.node.runFiles++
	if most := maxRunFiles(r.worker.limits); r.node.runFiles > most {
		return tooManyRunFiles(most)
	}
	if s.isOfDay {
		r.takeRunFile(f, m)
	} else {
		leaveToOtherDay(f, m)
	}
	return nil
}

// takeRunFile adds a run's file to the node unless it was left out, and notes its problems.
func (r *hourReader) takeRunFile(f *inputFile, m *member) {
	if m.err != nil {
		f.omit(m.name, m.err)
		return
	}
	m.run.input = f
	r.node.runs = append(r.node.runs, m.run)
	if m.run.warning != nil {
		f.warn(m.name, m.run.warning)
	}
	if m.run.flaw != nil {
		f.omit(m.name, m.run.flaw)
	}
}

// leaveToOtherDay records a run's file that lies in the day's input and is of another day.
func leaveToOtherDay(f *inputFile, m *member) {
	switch {
	case !f.Feeds(layout.Day(m.run.Time)):
		day := m.run.Time.Format(time.DateOnly)
		f.omit(m.name, fmt.Errorf("the run is of %s, and that day is not built from this file", day))
	case m.run.Ext == layout.CCR && m.run.Node == f.Node:
		f.handed = append(f.handed, report.HandedRun{Input: f.key, Node: m.run.Node, Time: m.run.Time})
	}
}

// takeObject adds an object that the run of that time has delivered. A repeat costs nothing,
// and a host's excess is left out. It returns the limit that the node as a whole has reached.
func (r *hourReader) takeObject(f *inputFile, m *member, at int64) *limits.Error {
	n := &r.node
	if i, known := n.byObject[m.object]; known && m.err == nil {
		n.deliveries[i].time = min(n.deliveries[i].time, at)
		n.deliveries[i].count++
		return nil
	}
	account := n.hosts.account(m.host)
	m.host = account.host
	if !n.hosts.admit(account, m.name, m.cost()) {
		return nil
	}
	n.used = n.used.plus(m.cost())
	if full := inputBound(r.worker.limits).check(n.used); full != nil {
		return full
	}
	if m.err != nil {
		p := m.problem(m.err, false)
		// Any other name, such as output/rpki.ccr, may stand for other bytes in each tar.
		_, p.ofObject = staticPart(m.name)
		p.ofObject = p.ofObject || hasObjectType(m.name)
		f.problems = append(f.problems, p)
		return nil
	}
	n.byObject[m.object] = len(n.deliveries)
	n.deliveries = append(n.deliveries, delivery{member: *m, input: f, time: at, count: 1})
	m.stored = false // The delivery takes over the use of the object.
	return nil
}

// hand gives the node to the spool, and drops the objects that the day's quotas refuse.
func (r *hourReader) hand() error {
	node := r.node
	r.node = nodeDay{}
	r.writer.EndNode()
	err := r.spool.take(node.deliveries, node.runs)
	for i := range node.deliveries {
		r.worker.objects.drop(&node.deliveries[i].member)
	}
	return err
}

// A share says which run and day a member belongs to.
type share struct {
	time    int64 // the time of the run that delivered the member
	isOfDay bool
}

// shareOut returns the share of each member of a tar.
//
// An object is of the run whose files follow it. A tar of a whole directory is in no
// such order: its objects are of every day that it has a run of, and take the time of
// the first. Objects that no other build would take stay with the day in the file's name.
func shareOut(f *inputFile, members []member, damaged bool, day time.Time) []share {
	var runs, runsOfDay []time.Time
	for _, m := range members {
		if m.run == nil {
			continue
		}
		runs = append(runs, m.run.Time)
		if layout.Day(m.run.Time).Equal(day) {
			runsOfDay = append(runsOfDay, m.run.Time)
		}
	}
	endsWithRun := len(members) > 0 && members[len(members)-1].run != nil
	runByRun := (endsWithRun || damaged) && slices.IsSortedFunc(runs, time.Time.Compare)

	// next starts as the time for objects that no run follows.
	next := f.Time
	switch {
	case runByRun && len(runs) > 0:
		next = runs[len(runs)-1]
	case len(runsOfDay) > 0:
		next = slices.MinFunc(runsOfDay, time.Time.Compare)
	case len(runs) > 0:
		next = runs[0]
	}
	shares := make([]share, len(members))
	for i := len(members) - 1; i >= 0; i-- {
		at := next
		if run := members[i].run; run != nil {
			at = run.Time
			if runByRun {
				next = at
			}
		} else if !f.Feeds(layout.Day(at)) {
			at = f.Time
		}
		shares[i] = share{at.Unix(), layout.Day(at).Equal(day)}
	}
	return shares
}
