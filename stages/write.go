package stages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
)

// encoderMemory is what each of the encoder's workers takes, with its job.
const encoderMemory = 160 << 20

func (b *build) writeInitstate(ctx context.Context, s *snapshots, members iter.Seq2[string, entry], size int64) error {
	return b.write(ctx, layout.Initstate, size, func(add encoder.Add) (err error) {
		var data []byte
		last := ^dedupe.ID(0)
		for node, e := range members {
			if e.object != last {
				if data, err = s.objects.store.Get(e.object, data); err != nil {
					return err
				}
				last = e.object
				b.checkObject(s.objects, e.object, layout.Initstate, data)
				if err := b.holdCheck(); err != nil {
					return err
				}
			}
			mtime := s.objects.facts[e.object].time
			if mtime == noTime {
				mtime = b.Day.Unix()
			}
			if err := add(encoder.Member{Name: node + "/" + s.paths[e.path], MTime: mtime, Data: data}); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *build) writeSpool(ctx context.Context, objects *objectSet, blobs *scratch.File, members []spoolMember) (err error) {
	var (
		wanted []*runfiles.File
		size   int64
	)
	for _, m := range members {
		if size += m.size(objects); m.run != nil {
			wanted = append(wanted, m.run.stored)
		}
	}
	// A quarter of 2 GiB holds the latest CCR of 21 nodes.
	runs := runfiles.NewReader(blobs, wanted, b.Scratch, int(min(b.Memory/4, b.memory.left())))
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
			if m.run == nil {
				b.checkObject(objects, m.object, layout.Rpkispool, data)
			} else {
				b.checkRunFile(m.run, data)
			}
			if err := cmp.Or(b.holdCheck(), add(encoder.Member{Name: m.Name, MTime: m.MTime, Data: data})); err != nil {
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
		return produce(func(m encoder.Member) error {
			advance(len(m.Data))
			return add(m)
		})
	})
	b.report.Archives, b.archives = append(b.report.Archives, written), append(b.archives, path)
	return err
}
