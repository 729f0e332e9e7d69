package stages

import (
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

// A snapshotReader is the nodeReader for snapshots. A node has one snapshot in the
// initstate, never a mix: of several, the first sound one.
type snapshotReader struct {
	worker    *worker
	initstate *initstate  // gets each node's snapshot when it is handed over
	finder    cacheFinder // for the tar at hand
	chosen    snapshot    // the node's first sound one so far
	spare     []member    // a list that is no longer needed, as room for the next
}

// A snapshot is the members of a tar that are the cache's, under their names in it.
type snapshot struct {
	input   *inputFile
	members []member
}

func (s *initstate) newReader(w *worker) nodeReader { return &snapshotReader{worker: w, initstate: s} }

// inspect takes each file for an object, and shows it to the finder.
func (r *snapshotReader) inspect(m *member, load loadFunc) (*newObject, error) {
	o, err := r.worker.readObject(m, load)
	r.finder.see(m)
	return o, err
}

func (r *snapshotReader) hostOf(m *member, _ *newObject) string { return r.finder.guessHost(m.name) }

// read offers a tar as the node's snapshot. One that is damaged or holds no cache is left out
// whole. Since only one is kept, a node never fills its share of the day here.
func (r *snapshotReader) read(ctx context.Context, f *inputFile) (*limits.Error, error) {
	r.finder = cacheFinder{}
	l, err := r.worker.list(ctx, f, r, r.spare)
	if err != nil {
		return nil, err
	}
	next := snapshot{f, l.members}
	if l.damage != nil {
		r.discard(next, fmt.Errorf("the snapshot is left out: %w", l.damage))
		return nil, nil //nolint:nilerr // Damage is an omission, and does not fail the build.
	}
	if notCache := r.keepCache(&next, l.hosts); notCache != nil {
		r.discard(next, fmt.Errorf("the snapshot is left out, since it is not of a validator's cache: %w", notCache))
		return nil, nil
	}
	r.spare = nil
	r.choose(next)
	return nil, nil
}

// discard leaves out a snapshot. Its cause, which may be nil, replaces the problems of its members.
func (r *snapshotReader) discard(s snapshot, cause error) {
	r.worker.objects.dropAll(s.members)
	r.spare = s.members
	const someProblems = 10 // A few may show why the snapshot is no cache.
	s.input.problems = slices.Clone(s.input.problems[:min(len(s.input.problems), someProblems)])
	if cause != nil {
		s.input.omit("", cause)
	}
}

// choose keeps whichever sorts first, of a sound snapshot and the one chosen before.
func (r *snapshotReader) choose(next snapshot) {
	if r.chosen.input == nil {
		r.chosen = next
		return
	}
	if compareInputs(next.input, r.chosen.input) < 0 {
		next, r.chosen = r.chosen, next
	}
	next.input.problems = nil
	if maps.Equal(next.objectsByPath(), r.chosen.objectsByPath()) {
		r.discard(next, nil)
	} else {
		r.discard(next, errors.New("the snapshot is left out: the node has another, different one, whose name sorts first"))
	}
}

func (s snapshot) objectsByPath() map[string]dedupe.ID {
	objects := make(map[string]dedupe.ID, len(s.members))
	for _, m := range s.members {
		objects[m.name] = m.object
	}
	return objects
}

// keepCache reduces a whole tar to the cache in it, or says why there is none. The
// quotas are those that the tar was read under.
func (r *snapshotReader) keepCache(s *snapshot, inTar *quotas) error {
	f := s.input
	cache, notCache := r.finder.cache(s.members)
	if cache.root != "" {
		f.warn("", fmt.Errorf("the cache lies under %.200q in the tar; that is taken off its names", cache.root))
	}
	inTar.cut = slices.DeleteFunc(inTar.cut, func(a *account) bool {
		_, where := cache.locate(a.firstExcess)
		return where == private
	})
	inTar.reportExcess(f)

	var objectsBeside, othersBeside batch
	hosts := newQuotas(hostBound(r.worker.limits), maxHosts)
	kept := s.members[:0]
	for _, m := range s.members {
		name, where := cache.locate(m.name)
		if unsafe := layout.CheckPath(name); unsafe != nil && where != beside {
			m.err = unsafe
		}
		_, overLimit := errors.AsType[*limits.Error](m.err)
		switch {
		case where == private:
		case where != inside && m.isObject():
			objectsBeside.add(m.name)
		case where == beside || where == loose && (m.err == nil || overLimit):
			othersBeside.add(m.name)
		case admitToCache(f, hosts, &m, name):
			kept = append(kept, m)
			continue
		}
		r.worker.objects.drop(&m)
	}
	s.members = kept
	if notCache != nil {
		return notCache
	}
	if len(kept) == 0 {
		return errNoObjects
	}
	hosts.reportExcess(f)
	objectsBeside.tell(f.omit, "an object beside the hosts' directories is left out")
	othersBeside.tell(f.warn, "a stray file beside the hosts' directories is passed over")
	return nil
}

// admitToCache gives a member its name in the cache, notes its problem if it has one, and
// reports whether it is kept.
func admitToCache(f *inputFile, hosts *quotas, m *member, name string) bool {
	host, _, _ := strings.Cut(name, "/")
	account := hosts.account(host)
	m.name = name
	m.host = account.host
	if !hosts.admit(account, name, m.cost()) {
		return false
	}
	if m.err != nil {
		f.problems = append(f.problems, m.problem(m.err, false))
		return false
	}
	if m.facts.time == noTime {
		f.problems = append(f.problems, m.problem(errNoTime, true))
	}
	return true
}

// hand gives the node's snapshot, if it has one, to the initstate. The objects that the day's
// quotas refuse are dropped.
func (r *snapshotReader) hand() error {
	s := r.chosen
	if s.input == nil {
		return nil
	}
	r.chosen = snapshot{}
	r.spare = s.members
	defer r.worker.objects.dropAll(s.members)
	return r.initstate.take(s)
}
