package stages

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
)

var errForeignName = errors.New("the format has no such name; it is kept as it is")

// An oldSpool is what has been read of an old rpkispool.
type oldSpool struct {
	repacking *repacking
	spool     *spool
	members   []spoolMember
	writer    *runfiles.Writer
	// A file is stored as its difference from the node's last of that kind, for as many
	// series as there is room to hold one of each. The other nodes share a series.
	series map[string]bool
	room   int64
	// endsSoundly has the series whose last CCR has passed every check.
	endsSoundly map[string]bool
}

func (r *repacking) rpkispool(ctx context.Context) (err error) {
	s, err := r.build.newSpool()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	members, err := r.readSpool(ctx, s)
	if err != nil {
		return err
	}
	r.build.report.Objects.Delivered = r.tally.Objects
	r.build.report.Objects.Unique = r.tally.Objects
	for _, run := range r.tally.Runs() {
		r.build.report.addRun(run)
	}
	return s.sortAndWrite(ctx, members)
}

// readSpool stores the source's members in s, and returns them.
func (r *repacking) readSpool(ctx context.Context, s *spool) ([]spoolMember, error) {
	old := &oldSpool{
		repacking:   r,
		spool:       s,
		series:      map[string]bool{},
		endsSoundly: map[string]bool{},
		room:        r.build.Memory / 4,
	}
	old.writer = runfiles.NewWriter(s.blobs, int(old.room+r.build.limits.RunFileSize))
	defer old.writer.EndNode()
	err := r.collect(ctx, old.keep)
	return old.members, err
}

func (old *oldSpool) keep(m *reading.Member) (sum digest, err error) {
	kept := spoolMember{name: m.Name, mtime: m.MTime, delivered: m.MTime}
	if m.Class == reading.Run {
		kept.run, sum, err = old.keepRunFile(m)
	} else {
		kept.object, sum, err = old.repacking.keepObject(m, old.spool.objects)
	}
	if err != nil {
		return sum, err
	}
	switch {
	case m.Class == reading.Static && m.Path != layout.StaticName(sum):
		old.repacking.warn(m.Name, fmt.Errorf("%w; it is kept as it is", errStaticName))
	case m.Class == reading.Foreign:
		old.repacking.warn(m.Name, errForeignName)
	}
	old.members = append(old.members, kept)
	return sum, old.repacking.scanner.Hold(perDiscovery + len(m.Name))
}

func (old *oldSpool) keepRunFile(m *reading.Member) (*runFile, digest, error) {
	if err := m.Check(); err != nil {
		return nil, digest{}, err
	}
	data, err := m.Content(old.writer.Buffer(int(m.Size)))
	if err != nil {
		return nil, digest{}, err
	}
	sum := sha256.Sum256(data)
	f := &runFile{RunFile: m.Run, mtime: m.Run.Time.Unix()}
	series := old.seriesOf(f, m.Size)
	if f.Ext == layout.CCR {
		l := old.repacking.build.limits
		var previous *ccr.CCR
		if old.endsSoundly[series] {
			previous, _ = ccr.Parse(old.writer.Last(series), l.Nesting) // The writer may not have kept it.
		}
		if _, broken := f.loadCCR(data, l, nil, previous); broken != nil {
			f.warning = fmt.Errorf("%w; it is kept as it is", broken)
		}
		old.endsSoundly[series] = f.warning == nil && f.flaw == nil
	}
	if f.flaw != nil {
		f.warning = f.flaw
	}
	if f.warning != nil {
		old.repacking.warn(m.Name, f.warning)
	}
	f.stored, err = old.writer.Put(series, f.mtime, data, scratch.Checksum(data))
	return f, sum, err
}

func (old *oldSpool) seriesOf(f *runFile, size int64) string {
	own := f.Node + "." + f.Ext
	if !old.series[own] && size <= old.room {
		old.series[own] = true
		old.room -= size
	}
	if old.series[own] {
		return own
	}
	return "." + f.Ext
}
