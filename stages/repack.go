package stages

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
	"rpkispool/internal/reading"
)

// Repack is Build for a day that is published already: its inputs are the day's
// rpkispool and, if it has one, its initstate. Only the order, the form of the
// headers and the compression change. Each new archive is decoded again, and
// must hold the very names, bytes and mtimes of the old one.
//
// Nothing is left out, so damage is an error, and so is a member past a limit or
// one that is no regular file. Zero Limits stand for defaults that fit a whole day.
func Repack(ctx context.Context, inputs []Input, opts Options) (Result, error) {
	if opts.Limits == (Limits{}) {
		opts.Limits = Limits(limits.Archive())
	}
	b, err := newBuild(opts)
	if err != nil {
		return Result{}, err
	}
	byKind, err := archivesByKind(inputs, b.Day)
	if err != nil {
		return Result{}, err
	}
	var files []*inputFile
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		if f := byKind[kind]; f != nil {
			files = append(files, f)
		}
	}
	if err := checkSpace(b.Scratch, b.ScratchSize, files); err != nil {
		return Result{}, err
	}
	if f := byKind[layout.Initstate]; f == nil {
		b.report.omit(nil, "", errors.New("the day has no initstate, since its source has none"))
	} else if err := b.repack(ctx, f, layout.Initstate, (*repacking).initstate); err != nil {
		return Result{}, err
	}
	if err := b.repack(ctx, byKind[layout.Rpkispool], layout.Rpkispool, (*repacking).rpkispool); err != nil {
		return Result{}, err
	}
	return b.result(files)
}

func archivesByKind(inputs []Input, day time.Time) (map[string]*inputFile, error) {
	kinds := map[string]string{}
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		kinds[layout.ArchiveName(day, kind)] = kind
	}
	byKind := map[string]*inputFile{}
	for _, in := range inputs {
		kind := kinds[path.Base(in.Key)]
		if kind == "" || byKind[kind] != nil {
			return nil, fmt.Errorf("input %s is repeated, or no archive of %s", in.Key, day.Format(time.DateOnly))
		}
		byKind[kind] = &inputFile{key: in.Key, size: in.Size, open: in.Open}
	}
	if byKind[layout.Rpkispool] == nil {
		return nil, fmt.Errorf("%s is not among the inputs", layout.ArchiveName(day, layout.Rpkispool))
	}
	return byKind, nil
}

// A repacking is one archive under way.
type repacking struct {
	build   *build
	source  *inputFile
	kind    string
	scanner *reading.Scanner // set while the source is read
	tally   reading.Tally
	read    inventory
}

func (b *build) repack(
	ctx context.Context, source *inputFile, kind string, rewrite func(*repacking, context.Context) error,
) error {
	r := &repacking{build: b, source: source, kind: kind}
	if err := rewrite(r, ctx); err != nil {
		return err
	}
	returnMemory()
	return r.prove(ctx, b.archives[len(b.archives)-1])
}

// warn enters a warning about a member of the source.
func (r *repacking) warn(member string, cause error) { r.build.report.warn(r.source, member, cause) }

func (r *repacking) newScanner(stage string) *reading.Scanner {
	s := reading.NewScanner(r.build.limits, r.build.Memory)
	if r.build.Progress != nil {
		s.Progress = func(_ string, done, total int64) { r.build.Progress(stage+" "+r.kind, done, total) }
	}
	return s
}

// collect gives each file of the source to keep, which returns its content's hash.
func (r *repacking) collect(ctx context.Context, keep func(*reading.Member) (digest, error)) error {
	f := r.source
	r.scanner = r.newScanner("read")
	defer func() { r.scanner = nil }()
	file := &meter.Meter{Hash: sha256.New()}
	directories := 0
	from := reading.Archive{Kind: r.kind, URL: f.key, Size: f.size, Open: f.open}
	err := r.scanner.Scan(ctx, from, reading.Taps{File: file}, func(m *reading.Member) error {
		if m.Type == tarfile.Directory {
			directories++
			return nil
		}
		if !tarfile.HoldsTime(time.Unix(m.MTime, 0)) {
			return &reading.MemberError{
				Name: m.Name,
				Err:  errors.New("its mtime is before 1970 or after 2242, which ustar cannot keep"),
			}
		}
		sum, err := keep(m)
		if err != nil {
			return err
		}
		r.read.add(m.Header, sum)
		return r.scanner.Hold(r.tally.Add(m))
	})
	if directories > 0 {
		r.warn("", fmt.Errorf("its entries for directories, %d in all, are not carried over", directories))
	}
	f.size = file.Size
	f.sum = file.Hex()
	return err
}

// keepObject stores a member in objects, whatever it is.
func (r *repacking) keepObject(m *reading.Member, objects *objectSet) (id dedupe.ID, sum digest, err error) {
	o, err := m.Object()
	if err != nil {
		return id, sum, err
	}
	if id, known := objects.store.Lookup(o.Sum); known {
		return id, o.Sum, nil
	}
	facts, err := objects.parse(o.Data)
	if err != nil {
		return id, sum, &reading.MemberError{Name: m.Name, Err: err}
	}
	id, err = objects.put(o.Sum, o.Data, facts)
	if err != nil {
		return id, sum, err
	}
	return id, o.Sum, r.scanner.Hold(perObject)
}
