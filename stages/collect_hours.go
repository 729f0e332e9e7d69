package stages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
)

// A spool is what the collectors make of the day's hourly tars. The object set's
// lock guards it.
type spool struct {
	objects *objectSet
	blobs   *scratch.File
	// earliest has, for each object of the day, the time of the first run to deliver it.
	earliest  map[dedupe.ID]int64
	delivered int
	runs      []*runFile
	suspects  []suspect
}

// An hourReader reads hourly tars for one collector.
type hourReader struct {
	*collector
	spool *spool
	runs  *runfiles.Writer
}

func (s *spool) reader(c *collector) readNode {
	r := &hourReader{collector: c, spool: s, runs: runfiles.NewWriter(s.blobs, int(c.limits.RunFileSize))}
	return func(ctx context.Context, files []*inputFile) error {
		defer r.runs.EndNode()
		for _, f := range files {
			var l ledger
			damage, err := c.readTar(ctx, f, c.readMembers(&l, r.store))
			if err != nil {
				return err
			}
			if damage != nil {
				rest := "the rest of the tar"
				if isFlood(damage) {
					rest, l.members = "all after the tar's last run", untilLastRun(l.members)
				}
				if distrust(l.members, damage); !f.Follows(r.Day) || !reachesNextDay(l.members, r.Day) {
					f.omissions.add("", fmt.Errorf("%s is left out: %w", rest, damage))
				}
			}
			discovered := r.settle(f, l.members, damage != nil)
			if err := cmp.Or(c.finish(f), c.memory.hold(perDiscovery*discovered)); err != nil {
				return err
			}
		}
		return nil
	}
}

// reachesNextDay reports whether a sound run of a later day is among the members.
// Runs come in order, so damage after it costs this day nothing.
func reachesNextDay(members []member, day time.Time) bool {
	return slices.ContainsFunc(members, func(m member) bool { return m.run != nil && m.err == nil && layout.Day(m.run.Time).After(day) })
}

// isFlood reports whether a tar has too many members or bytes. What it held up to
// the limit is then the flood itself, unless a run delivered it.
func isFlood(damage error) bool {
	over, ok := errors.AsType[*limits.Error](damage)
	return ok && (over.Flag == limits.MembersFlag || over.Flag == limits.ExpandedFlag)
}

func untilLastRun(members []member) []member {
	for len(members) > 0 && members[len(members)-1].run == nil {
		members = members[:len(members)-1]
	}
	return members
}

var errUnvouched = errors.New("it came from corrupt compressed data, and no hash shows all of it to be unchanged")

// distrust leaves out the members that corrupt compressed data may have changed.
// An object under its static/ name stays, since that is its hash; a CCR's hashes
// cover only its lists. A member also stays if it ended, and a sound header
// followed it, before the first sign of the fault. Where only the compressor's
// checksum failed there is no such sign.
func distrust(members []member, damage *tarfile.DamageError) {
	sound := damage.Trusted
	if damage.Located {
		sound = max(sound, damage.Offset-2*tarfile.BlockSize)
	}
	for i, m := range members {
		failedItsHash := errors.Is(m.err, errStaticName) || errors.Is(m.err, ccr.ErrHash)
		if failedItsHash && m.end > damage.Trusted {
			if sound = damage.Trusted; i > 0 {
				sound = max(sound, members[i-1].end)
			}
			break
		}
	}
	for i, m := range members {
		if _, isStatic := staticPart(m.name); m.end > sound && m.err == nil && (m.run != nil || !isStatic) {
			members[i].err = errUnvouched
		}
	}
}

// settle takes from a tar's members those of the day. It returns the number of
// objects that no other tar has delivered.
func (r *hourReader) settle(f *inputFile, members []member, damaged bool) (discovered int) {
	times, isOurs := deliveries(f, members, damaged, r.Day)
	s := r.spool
	s.objects.mu.Lock()
	defer s.objects.mu.Unlock()
	before := len(s.earliest)
	for i, m := range members {
		switch {
		case !isOurs[i] && m.run != nil && !f.Feeds(layout.Day(m.run.Time)) && layout.Day(f.Time).Equal(r.Day):
			f.omissions.add(m.name, fmt.Errorf("the run is of %s, and that day is not built from this file", m.run.Time.Format(time.DateOnly)))
		case !isOurs[i]:
			if m.run != nil && m.run.Ext == layout.CCR && layout.Day(f.Time).Equal(r.Day) {
				f.handed = append(f.handed, report.HandedRun{Input: f.key, Node: m.run.Node, Time: m.run.Time})
			}
		case m.err != nil:
			f.omissions.add(m.name, m.err)
		case m.run != nil:
			m.run.input, s.runs = f, append(s.runs, m.run)
			if m.run.warning != nil {
				f.warnings.add(m.name, m.run.warning)
			}
			if m.run.misdated != nil {
				f.omissions.add(m.name, m.run.misdated)
			}
		default:
			if m.isCCR {
				s.suspects = append(s.suspects, suspect{f, m.name, m.object})
			} else if m.facts.time == noTime {
				f.warnings.add(m.name, errNoTime)
			}
			if earliest, ok := s.earliest[m.object]; !ok || times[i] < earliest {
				s.earliest[m.object] = times[i]
			}
			s.delivered++
		}
	}
	return len(s.earliest) - before
}

// deliveries returns, for each member, the time of the run that delivered it,
// and whether it belongs to the day.
//
// An object is of the run whose files follow it. A tar of a whole directory is
// in no such order: its objects are of every day that it has a run of, and take
// the time of the first. Objects that no other build would take stay with the
// day in the file's name.
func deliveries(f *inputFile, members []member, damaged bool, day time.Time) (times []int64, isOurs []bool) {
	var runs, ours []time.Time
	for _, m := range members {
		if m.run != nil {
			if runs = append(runs, m.run.Time); layout.Day(m.run.Time).Equal(day) {
				ours = append(ours, m.run.Time)
			}
		}
	}
	endsWithRun := len(members) > 0 && members[len(members)-1].run != nil
	runByRun := (endsWithRun || damaged) && slices.IsSortedFunc(runs, time.Time.Compare)

	// next starts as the time for objects that no run follows.
	next := f.Time
	switch {
	case runByRun && len(runs) > 0:
		next = runs[len(runs)-1]
	case len(ours) > 0:
		next = slices.MinFunc(ours, time.Time.Compare)
	case len(runs) > 0:
		next = runs[0]
	}
	times, isOurs = make([]int64, len(members)), make([]bool, len(members))
	for i, m := range slices.Backward(members) {
		at := next
		switch {
		case m.run != nil:
			if at = m.run.Time; runByRun {
				next = at
			}
		case !f.Feeds(layout.Day(at)):
			at = f.Time
		}
		times[i], isOurs[i] = at.Unix(), layout.Day(at).Equal(day)
	}
	return times, isOurs
}
