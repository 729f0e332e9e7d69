package stages

import (
	"cmp"
	"errors"
	"slices"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/object"
	"rpkispool/internal/scratch"
)

// A spool is what the day has taken of the nodes' hourly tars.
type spool struct {
	build   *build
	objects *objectSet
	hosts   *quotas       // nil once all nodes are handed over
	blobs   *scratch.File // the runs' files
	// earliest has, for each object of the day, the time of the first run to deliver it.
	earliest  map[dedupe.ID]int64
	delivered int
	runs      []*runFile
	// ccrObjects are the deliveries of CCRs under an object's name.
	ccrObjects []delivery
}

func (b *build) newSpool() (*spool, error) {
	objects, err := b.newObjectSet(true)
	if err != nil {
		return nil, err
	}
	blobs, err := scratch.Create(b.Scratch)
	if err != nil {
		return nil, errors.Join(err, objects.close())
	}
	return &spool{
		build:    b,
		objects:  objects,
		hosts:    newDayQuotas(b.limits),
		blobs:    blobs,
		earliest: map[dedupe.ID]int64{},
	}, nil
}

func (s *spool) close() error { return errors.Join(s.objects.close(), s.blobs.Close()) }

// take adds a node's runs, and its objects as far as each host's quota for the day allows.
func (s *spool) take(deliveries []delivery, runs []*runFile) error {
	for i := range deliveries {
		d := &deliveries[i]
		if err := s.takeObject(d); err != nil {
			return err
		}
		if endsFile := i+1 == len(deliveries) || deliveries[i+1].input != d.input; endsFile {
			s.hosts.reportExcess(d.input)
		}
	}
	s.runs = append(s.runs, runs...)
	return s.build.hold(s.objects.memory, perRunFile*len(runs))
}

func (s *spool) takeObject(d *delivery) error {
	admitted, grown := s.hosts.admitDistinct(&d.member, false)
	if !admitted {
		return nil
	}
	s.delivered += d.count
	earliest, known := s.earliest[d.object]
	if !known {
		grown += perDiscovery
	}
	if !known || d.time < earliest {
		s.earliest[d.object] = d.time
	}
	if d.isCCR {
		s.ccrObjects = append(s.ccrObjects, *d)
		grown += perDiscovery
	} else if !known && d.facts.time == noTime {
		d.input.problems = append(d.input.problems, d.problem(errNoTime, true))
	}
	return s.build.hold(s.objects.memory, grown)
}

// dropUnlistedCCRs leaves out the CCRs that came as objects, unless a manifest of either
// archive lists them. A CA can publish a CCR as one of its files.
func (s *spool) dropUnlistedCCRs() error {
	if len(s.ccrObjects) == 0 {
		return nil
	}
	listed := map[digest]bool{}
	for _, d := range s.ccrObjects {
		sum := s.objects.store.Sum(d.object)
		listed[sum] = s.build.check.listedInInitstate.MayHave(sum)
	}
	var data []byte
	for id := range s.earliest {
		if s.objects.factsOf(id).kind != object.Manifest {
			continue
		}
		var err error
		data, err = s.objects.store.Get(id, data)
		if err != nil {
			return err
		}
		// An unreadable manifest lists less.
		_ = object.EachFile(data, s.objects.nesting, func(_ []byte, sum digest) {
			if _, isCCR := listed[sum]; isCCR {
				listed[sum] = true
			}
		})
	}
	for _, d := range s.ccrObjects {
		if !listed[s.objects.store.Sum(d.object)] {
			s.build.report.omit(d.input, d.name, errNamelessCCR)
			delete(s.earliest, d.object)
			s.delivered -= d.count
		}
	}
	return nil
}

// dropRepeatedRuns leaves one file for each name, and sorts them by time, node and extension.
func (s *spool) dropRepeatedRuns() {
	slices.SortStableFunc(s.runs, func(a, b *runFile) int {
		byName := cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Node, b.Node), cmp.Compare(a.Ext, b.Ext))
		return cmp.Or(byName, compareInputs(a.input, b.input))
	})
	sameName := func(a, b *runFile) bool { return a.RunFile == b.RunFile }
	content := func(f *runFile) (int, digest) { return f.stored.Size(), f.identity }
	lost := func(f *runFile) { s.build.report.omit(f.input, f.Name(), errTwoContents) }
	s.runs = slices.Collect(dedupe.OnePerName(slices.Values(s.runs), sameName, content, lost))
}

// members returns the rpkispool's members, in no order.
func (s *spool) members() []spoolMember {
	s.hosts = nil
	members := make([]spoolMember, 0, len(s.earliest)+len(s.runs))
	for _, f := range s.runs {
		members = append(members, spoolMember{name: f.Name(), mtime: f.mtime, run: f})
	}
	for id, delivered := range s.earliest {
		members = append(members, spoolMember{
			name:      layout.StaticName(s.objects.store.Sum(id)),
			mtime:     s.objects.factsOf(id).timeOr(delivered),
			object:    id,
			delivered: delivered,
		})
	}
	return members
}
