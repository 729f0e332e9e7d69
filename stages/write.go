package stages

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
)

// encoderMemory is what each of the encoder's workers takes, with its job.
const encoderMemory = 160 << 20

// initstate takes the snapshots through all four stages.
func (b *build) initstate(ctx context.Context, files []*inputFile) (err error) {
	objects, err := b.newObjectSet(false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.store.Close()) }()
	s := &snapshots{objects: objects, pathIDs: map[string]uint32{}, byNode: map[string][]entry{}}
	if err := b.collect(ctx, "collect snapshots", files, objects, s.reader); err != nil {
		return err
	}
	if len(s.byNode) == 0 {
		b.report.Omissions = append(b.report.Omissions, report.Problem{Cause: "the day has no initstate, since no node has a sound snapshot"})
		return nil
	}
	members := s.sorted()
	return b.write(ctx, layout.Initstate, b.coverSnapshots(s), func(add encoder.Add) (err error) {
		var data []byte
		last := ^dedupe.ID(0)
		for node, e := range members {
			if e.object != last {
				if data, err = objects.store.Get(e.object, data); err != nil {
					return err
				}
				last = e.object
			}
			mtime := objects.facts[e.object].time
			if mtime == noTime {
				mtime = b.Day.Unix()
			}
			if err := add(node+"/"+s.paths[e.path], mtime, data); err != nil {
				return err
			}
		}
		return nil
	})
}

// rpkispool takes the hourly tars through all four stages.
func (b *build) rpkispool(ctx context.Context, files []*inputFile) (err error) {
	objects, err := b.newObjectSet(true)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.store.Close()) }()
	blobs, err := scratch.Create(b.Scratch)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, blobs.Close()) }()
	s := &spool{objects: objects, blobs: blobs, earliest: map[dedupe.ID]int64{}}
	if err := b.collect(ctx, "collect runs", files, objects, s.reader); err != nil {
		return err
	}
	s.runs = pickRuns(s.runs)
	points := s.publicationPoints()
	members, err := s.members(b.order, points)
	if err != nil {
		return err
	}
	b.coverSpool(s, points)
	return b.writeSpool(ctx, objects, blobs, members)
}

func (b *build) writeSpool(ctx context.Context, objects *objectSet, blobs *scratch.File, members []spoolMember) (err error) {
	var (
		wanted []*runfiles.File
		size   int64
	)
	for _, m := range members {
		if m.run != nil {
			wanted, size = append(wanted, m.run.stored), size+int64(m.run.stored.Size())
		} else {
			size += int64(objects.store.Size(m.object))
		}
	}
	// A quarter of 2 GiB holds the latest CCR of 21 nodes.
	runs := runfiles.NewReader(blobs, wanted, b.Scratch, int(b.Memory/4))
	defer func() { err = errors.Join(err, runs.Close()) }()
	return b.write(ctx, layout.Rpkispool, size, func(add encoder.Add) (err error) {
		var object, data []byte
		for _, m := range members {
			if m.run != nil {
				data, err = runs.Get(m.run.stored)
			} else {
				object, err = objects.store.Get(m.object, object)
				data = object
			}
			if err != nil {
				return fmt.Errorf("%s: %w", m.Name, err)
			}
			if err := add(m.Name, m.MTime, data); err != nil {
				return err
			}
		}
		return nil
	})
}

// write makes an archive whose members hold size bytes, and enters it in the report.
func (b *build) write(ctx context.Context, kind string, size int64, produce func(encoder.Add) error) error {
	release()
	path := filepath.Join(b.Scratch, layout.ArchiveName(b.Day, kind))
	advance := b.stage("write "+kind, size)
	written, err := encoder.Write(ctx, path, b.Encoder, b.workers(encoderMemory), func(add encoder.Add) error {
		return produce(func(name string, mtime int64, data []byte) error {
			advance(len(data))
			return add(name, mtime, data)
		})
	})
	b.report.Archives, b.archives = append(b.report.Archives, written), append(b.archives, path)
	return err
}

// coverSnapshots enters the snapshots in the report, and returns their bytes.
// Their entries are sorted by path.
func (b *build) coverSnapshots(s *snapshots) (size int64) {
	for name, entries := range s.byNode {
		node := b.node(name)
		node.Snapshot, node.SnapshotMembers = true, len(entries)
		for len(entries) > 0 {
			host, _, _ := strings.Cut(s.paths[entries[0].path], "/")
			n := 1
			for prefix := host + "/"; n < len(entries) && strings.HasPrefix(s.paths[entries[n].path], prefix); {
				n++
			}
			b.repository(host).SnapshotMembers[name] += n
			for _, e := range entries[:n] {
				size += int64(s.objects.store.Size(e.object))
			}
			entries = entries[n:]
		}
	}
	return size
}

// coverSpool enters the runs, which are sorted by name, and the objects in the report.
func (b *build) coverSpool(s *spool, points publicationPoints) {
	r := &b.report
	r.Objects = report.Objects{Delivered: s.delivered, Unique: len(s.earliest)}
	for id := range s.earliest {
		if host, _ := points.locate(s.objects.facts[id]); host != "" {
			b.repository(host).NewObjects++
		}
	}
	for i, f := range s.runs {
		if i == 0 || !f.sameRun(s.runs[i-1]) {
			r.Runs = append(r.Runs, report.Run{Node: f.Node, Time: f.Time})
			b.node(f.Node).RunsByHour[f.Time.Hour()]++
		}
		run := &r.Runs[len(r.Runs)-1]
		run.Files = append(run.Files, report.RunFile{Name: f.Name(), Size: int64(f.stored.Size()), MTime: f.mtime})
	}
}
