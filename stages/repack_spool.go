package stages

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
	"rpkispool/sortorder"
)

var errForeignName = errors.New("the format has no such name; it is kept as it is")

// An oldMember is a member of an old rpkispool. It is sorted under the name and
// time that it ought to have, and written under those that it has.
type oldMember struct {
	spoolMember
	name   string
	mtime  int64
	static bool
}

// An oldSpool is what has been read of an old rpkispool.
type oldSpool struct {
	*repacking
	spool   *spool
	members []oldMember
	writer  *runfiles.Writer
	// A file is stored as its difference from the node's last of that kind, for
	// as many series as there is room to hold one of each. The others share one.
	series map[string]bool
	room   int64
}

func (r *repacking) rpkispool(ctx context.Context) (err error) {
	objects, err := r.newObjectSet()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.close()) }()
	blobs, err := scratch.Create(r.Scratch)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, blobs.Close()) }()
	old := &oldSpool{repacking: r, series: map[string]bool{}, room: r.Memory / 4}
	old.spool = &spool{objects: objects, blobs: blobs, earliest: map[dedupe.ID]int64{}}
	old.writer = runfiles.NewWriter(blobs, int(old.room+r.limits.RunFileSize))
	if err := r.collect(ctx, old.keep); err != nil {
		return err
	}
	old.writer.EndNode()
	old.writer = nil
	points := old.spool.publicationPoints()
	members, err := old.sorted(points)
	if err != nil {
		return err
	}
	if err := old.cover(points); err != nil {
		return err
	}
	return r.writeSpool(ctx, objects, blobs, members)
}

func (old *oldSpool) keep(m *reading.Member) (sum digest, err error) {
	kept := oldMember{name: m.Name, mtime: m.MTime, static: m.Class == reading.Static}
	kept.Name, kept.MTime = m.Path, m.MTime
	if m.Class == reading.Run {
		if kept.run, sum, err = old.keepRunFile(m); err == nil && old.order == sortorder.Locality {
			kept.MTime = kept.run.mtime // each node's CCRs are in time order, whatever their mtimes
		}
	} else {
		kept.object, sum, err = old.keepObject(m, old.spool.objects)
	}
	if err != nil {
		return sum, err
	}
	switch {
	case kept.static:
		if old.spool.earliest[kept.object] = m.MTime; m.Path != layout.StaticName(sum) {
			old.source.warnings.add(m.Name, fmt.Errorf("%w; it is kept as it is", errStaticName))
		}
	case m.Class == reading.Foreign:
		old.source.warnings.add(m.Name, errForeignName)
	}
	old.members = append(old.members, kept)
	const perOldMember = 400
	return sum, old.scanner.Hold(perOldMember + len(m.Name))
}

func (old *oldSpool) keepRunFile(m *reading.Member) (*runFile, digest, error) {
	if err := m.Check(); err != nil {
		return nil, digest{}, err
	}
	data, err := m.Content(old.writer.Buffer(int(m.Size)))
	if err != nil {
		return nil, digest{}, err
	}
	f, sum := &runFile{RunFile: m.Run, mtime: m.Run.Time.Unix()}, sha256.Sum256(data)
	if f.Ext == layout.CCR {
		if _, broken := f.loadCCR(data, old.limits, nil); broken != nil {
			f.warning = fmt.Errorf("%w; it is kept as it is", broken)
		}
	}
	if f.misdated != nil {
		f.warning = f.misdated
	}
	if f.warning != nil {
		old.source.warnings.add(m.Name, f.warning)
	}
	series := f.Node + "." + f.Ext
	if !old.series[series] && m.Size <= old.room {
		old.series[series], old.room = true, old.room-m.Size
	} else if !old.series[series] {
		series = "." + f.Ext
	}
	f.stored, err = old.writer.Put(series, data, scratch.Checksum(data))
	old.spool.runs = append(old.spool.runs, f)
	return f, sum, err
}

// sorted returns the members in the order that a build would give them.
func (old *oldSpool) sorted(points publicationPoints) ([]spoolMember, error) {
	s := old.spool
	slices.SortStableFunc(s.runs, func(a, b *runFile) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Node, b.Node)) })
	first, needed := s.firstCCR(), map[dedupe.ID]bool{}
	if err := s.markNeeded(needed, first); err != nil {
		return nil, err
	}
	for i := range old.members {
		switch m := &old.members[i]; {
		case m.static:
			m.First, m.Group = needed[m.object], points.group(s.objects.facts[m.object])
		case m.run != nil:
			m.First = m.run.sameRun(first)
		}
	}
	slices.SortStableFunc(old.members, func(a, b oldMember) int { return old.order.Compare(a.Member, b.Member) })
	sorted := old.members
	members := make([]spoolMember, len(sorted))
	for i, m := range sorted {
		members[i] = spoolMember{Member: sortorder.Member{Name: m.name, MTime: m.mtime}, object: m.object, run: m.run}
	}
	old.members = nil
	return members, nil
}

// cover enters the objects and the runs in the report, under the names they have.
func (old *oldSpool) cover(points publicationPoints) error {
	old.spool.runs = nil
	err := old.coverSpool(old.spool, points)
	r := &old.report
	r.Objects.Delivered, r.Objects.Unique, r.Runs = old.tally.Objects, old.tally.Objects, old.tally.Runs()
	for _, run := range r.Runs {
		old.node(run.Node).RunsByHour[run.Time.Hour()]++
	}
	return err
}
