package tables

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// A Verdict says whether a day's tables in a store are all right, in the terms of package
// daydir. A day may have none, but not part of a set. Tables of an earlier build of the
// day count as none.
type Verdict struct {
	State  daydir.State
	Faults []daydir.Fault
	Cause  error // why some table could not be judged

	Stored *Stored         // nil unless the runs table is sound and of the day's archives
	Stale  []Kind          // made from other archives than the day has
	Seals  map[Kind]string // of each sound table, the checksum of its footer
}

// Judge holds a day's tables in b against their own checksums, and against its archives
// in a mirror, which it does not download. Unlike Check, it does not derive them again.
func Judge(ctx context.Context, b, mirror storage.Bucket, date time.Time, depth daydir.Depth) Verdict {
	v := Verdict{Seals: map[Kind]string{}}
	s, err := openCurrent(ctx, b, mirror, date)
	switch {
	case errors.Is(err, ErrNone):
		v.judgeRemains(ctx, b, date)
	case errors.Is(err, ErrStale), errors.Is(err, reading.ErrAbsent):
		v.Stale = Kinds
	case err != nil:
		v.note(Runs, date, err)
	default:
		v.Stored = s
		v.judgeSet(ctx, depth)
	}
	switch {
	case len(v.Faults) > 0:
		v.State = daydir.Damaged
	case v.Cause != nil:
		v.State = daydir.Unknown
	case v.Stored != nil:
		v.State = daydir.Intact
	default:
		v.State = daydir.Absent
	}
	return v
}

func openCurrent(ctx context.Context, b, mirror storage.Bucket, date time.Time) (*Stored, error) {
	s, err := Open(ctx, b, date)
	if err != nil {
		return nil, err
	}
	day, err := reading.FindDay(ctx, mirror, date)
	if err != nil {
		return nil, err
	}
	return s, s.Match(ctx, mirror, day)
}

const causeAbsent = "it is absent, and the day has other tables"

// LacksOnlyRuns reports whether the tables may just not be written to their end yet.
func (v Verdict) LacksOnlyRuns() bool {
	return v.Stored == nil && len(v.Faults) == 1 && v.Faults[0].Cause == causeAbsent
}

// judgeRemains is for a day without a runs table.
func (v *Verdict) judgeRemains(ctx context.Context, b storage.Bucket, date time.Time) {
	for _, kind := range Kinds {
		_, err := b.Stat(ctx, Key(date, kind))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			v.Cause = err
		} else {
			v.Faults = []daydir.Fault{{Name: Runs.Name(date), Cause: causeAbsent}}
		}
		return
	}
}

func (v *Verdict) judgeSet(ctx context.Context, depth daydir.Depth) {
	s := v.Stored
	kinds := KindsOf(s.Revision)
	errs := map[Kind]error{}
	for _, kind := range kinds {
		errs[kind] = v.judgeFile(ctx, kind, depth)
	}
	isCoreAlone := s.mayBeCoreAlone(func(kind Kind) bool { return !isAbsent(errs[kind]) })
	for _, kind := range kinds {
		switch err := errs[kind]; {
		case errors.Is(err, ErrStale):
			v.Stale = append(v.Stale, kind)
		case err != nil && (!isCoreAlone || slices.Contains(Core, kind)):
			v.note(kind, s.Date, err)
		}
	}
}

// mayBeCoreAlone reports whether the tables are a whole set of the first release that made any.
func (s *Stored) mayBeCoreAlone(has func(Kind) bool) bool {
	isExtra := func(kind Kind) bool { return slices.Contains(Extra, kind) && has(kind) }
	return s.Revision == 1 && !slices.ContainsFunc(KindsOf(s.Revision), isExtra)
}

func (v *Verdict) judgeFile(ctx context.Context, kind Kind, depth daydir.Depth) (err error) {
	s := v.Stored
	f := s.runs
	if kind != Runs {
		f, err = s.open(ctx, kind, limits.NewBudget(SmallTableMemory))
	}
	if err == nil && depth == daydir.EveryByte {
		err = s.about(kind, s.checkBytes(ctx, kind, f))
	}
	if err == nil {
		v.Seals[kind] = f.footer.Lookup(sealKey)
	}
	return err
}

// checkBytes streams a file whose footer is sound.
func (s *Stored) checkBytes(ctx context.Context, kind Kind, f *File) error {
	if part, ok := s.Parts[kind]; ok && !s.isAhead(f) {
		_, sum, err := buckets.Copy(ctx, io.Discard, s.bucket, s.key(kind))
		switch {
		case err != nil:
			return fetchError{err}
		case sum != part.SHA256:
			return errEdition
		}
		return nil
	}
	return f.checkAll()
}

// checkAll reads what the footer's own checksum does not cover.
func (f *File) checkAll() error {
	head, _, err := f.fetch(0, int64(len(magic)))
	if err != nil {
		return err
	}
	if !bytes.HasPrefix(head, []byte(magic)) {
		return errors.New("it does not start as Parquet does")
	}
	return f.checkGroups()
}

func (v *Verdict) note(kind Kind, date time.Time, err error) {
	file, ofFile := errors.AsType[*FileError](err)
	switch {
	case !ofFile || !IsDamage(err):
		v.Cause = err
	case isAbsent(err):
		v.Faults = append(v.Faults, daydir.Fault{Name: kind.Name(date), Cause: causeAbsent})
	default:
		v.Faults = append(v.Faults, daydir.Fault{Name: kind.Name(date), Cause: file.Err.Error()})
	}
}

// Err returns nil unless the tables are Damaged or Unknown. They lie in b.
func (v Verdict) Err(b storage.Bucket, date time.Time) error {
	if len(v.Faults) == 0 {
		return v.Cause
	}
	f := v.Faults[0]
	return &FileError{f.Name, daydir.Of(b, date).URL(f.Name), errors.New(f.Cause)}
}
