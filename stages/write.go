package stages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/scratch/runfiles"
	"rpkispool/sortorder"
)

// encoderMemory is what each of the encoder's workers takes, with its job.
const encoderMemory = 160 << 20

// A spoolMember is a member of the rpkispool.
type spoolMember struct {
	name  string
	mtime int64

	// A run's file has run. Any other member has the rest.
	run       *runFile
	object    dedupe.ID
	delivered int64 // the time of the first run to deliver the object
}

// sortAndWrite takes the members of an rpkispool through the last two stages.
func (s *spool) sortAndWrite(ctx context.Context, members []spoolMember) error {
	entries := s.describe(members)
	s.build.report.addNewObjects(entries)
	var buf []byte
	read := func(i int) (_ []byte, err error) {
		if run := members[i].run; run != nil {
			return runfiles.Read(s.blobs, run.stored)
		}
		buf, err = s.objects.store.Get(members[i].object, buf)
		return buf, err
	}
	order, err := s.build.order.Sort(entries, read, s.build.limits.Nesting)
	if err != nil {
		return err
	}
	sorted := make([]spoolMember, len(members))
	for i, index := range order {
		sorted[i] = members[index]
	}
	return s.writeSpool(ctx, sorted)
}

// describe returns what the sort needs to know of each member. In a repack, a member is
// sorted under the name and the time that it ought to have.
func (s *spool) describe(members []spoolMember) []sortorder.Entry {
	directories := s.directoriesByIssuer(members)
	entries := make([]sortorder.Entry, len(members))
	for i, m := range members {
		e := sortorder.Entry{Name: m.name, MTime: m.mtime}
		for strings.HasPrefix(e.Name, "./") {
			e.Name = e.Name[len("./"):]
		}
		if m.run == nil {
			facts := s.objects.factsOf(m.object)
			place := facts.where()
			e.Sum = s.objects.store.Sum(m.object)
			e.Delivered = m.delivered
			e.Directory = cmp.Or(place.directory, directories[place.issuer])
			e.Issuer = place.issuer
			e.Type = facts.kind.String()
		} else if s.build.order == sortorder.Locality {
			e.MTime = m.run.mtime // So each node's CCRs are in time order, whatever their mtimes.
		}
		entries[i] = e
	}
	return entries
}

// directoriesByIssuer returns where each issuer publishes, as far as the members show.
// A CRL names only its issuer.
func (s *spool) directoriesByIssuer(members []spoolMember) map[string]string {
	directories := map[string]string{}
	for _, m := range members {
		if m.run != nil {
			continue
		}
		place := s.objects.factsOf(m.object).where()
		if place.issuer == "" || place.directory == "" {
			continue
		}
		if known, ok := directories[place.issuer]; !ok || place.directory < known {
			directories[place.issuer] = place.directory
		}
	}
	return directories
}

func (s *spool) writeSpool(ctx context.Context, members []spoolMember) (err error) {
	var wanted []*runfiles.File
	var size int64
	for _, m := range members {
		if m.run == nil {
			size += int64(s.objects.store.Size(m.object))
			continue
		}
		size += int64(m.run.stored.Size())
		wanted = append(wanted, m.run.stored)
	}
	// A quarter of 2 GiB holds the latest CCR of 21 nodes.
	runs := runfiles.NewReader(s.blobs, wanted, s.build.Scratch, int(min(s.build.Memory/4, s.build.memory.Left())))
	defer func() { err = errors.Join(err, runs.Close()) }()

	var object []byte
	load := func(m spoolMember) (data []byte, err error) {
		if m.run != nil {
			return runs.Get(m.run.stored)
		}
		object, err = s.objects.store.Get(m.object, object)
		return object, err
	}
	return s.build.write(ctx, layout.Rpkispool, size, func(add encoder.Add) error {
		for _, m := range members {
			data, err := load(m)
			if err != nil {
				return fmt.Errorf("%s: %w", m.name, err)
			}
			switch {
			case s.build.check == nil:
			case m.run != nil:
				s.build.check.addRunFile(m.run, data)
			default:
				s.build.check.complete.AddStatic(s.objects.store.Sum(m.object), s.objects.factsOf(m.object).kind, data)
			}
			if err := add(encoder.Member{Name: m.name, MTime: m.mtime, Data: data}); err != nil {
				return err
			}
		}
		return nil
	})
}

// write makes an archive whose members hold size bytes, and enters it in the report.
func (b *build) write(ctx context.Context, kind string, size int64, produce func(encoder.Add) error) error {
	returnMemory()
	path := filepath.Join(b.Scratch, layout.ArchiveName(b.Day, kind))
	advance := b.stage("write "+kind, size)
	written, err := encoder.Write(ctx, path, b.Encoder, b.workers(encoderMemory), func(add encoder.Add) error {
		return produce(func(m encoder.Member) error {
			advance(len(m.Data))
			return add(m)
		})
	})
	if err != nil {
		return err
	}
	b.report.Archives = append(b.report.Archives, written)
	b.archives = append(b.archives, path)
	return nil
}
