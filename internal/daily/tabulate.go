package daily

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/scrub"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A Tabulation counts what became of the days.
type Tabulation struct {
	Tabulated int       // days that have tables now
	Newest    time.Time // the last of those
	Faults    int       // CCRs that are left out of the tables that were made
	CutHosts  int       // hosts that are cut short in them
	Failed    int       // days
	// Failure and Absence are the errors of the last day that failed, and of the last
	// that is not published.
	Failure, Absence error
}

// A TabulateJob is days to give their tables.
type TabulateJob struct {
	Maker *tables.Maker
	Log   *slog.Logger
	// Begin and Done are called before and after each day.
	Begin func(time.Time)
	Done  func(time.Time, tables.Made, error)

	Result Tabulation

	triage    *buckets.Triage
	isGivenUp bool
	damaged   []time.Time // days in which a scrub has found a damaged table
}

// Run gives each day its tables. It goes on after a day that fails, unless a whole store does.
func (t *TabulateJob) Run(ctx context.Context, days []time.Time) {
	t.start(ctx)
	t.isGivenUp = eachDay(ctx, t.Log, t.triage, days, func(day time.Time) (bool, error) {
		made, err := t.make(ctx, day)
		return t.note(day, made, err)
	})
}

func (t *TabulateJob) start(ctx context.Context) {
	if t.triage != nil {
		return
	}
	t.triage = &buckets.Triage{From: []storage.Bucket{t.Maker.From}, To: t.Maker.To}
	var err error
	t.damaged, err = scrub.DaysWithDamagedTables(ctx, t.Maker.To)
	if err != nil && !errors.Is(err, storage.ErrNoBucket) {
		t.Log.Warn("what scrub has found is not known", "cause", err)
	}
}

// make fails for a day that is damaged, even if its tables are right.
func (t *TabulateJob) make(ctx context.Context, date time.Time) (tables.Made, error) {
	t.Begin(date)
	v := daydir.Of(t.Maker.From, date).Judge(ctx, daydir.Options{})
	if v.State == daydir.Unknown || v.State == daydir.Damaged && v.Fault(layout.ArchiveName(date, layout.Rpkispool)) != "" {
		return tables.Made{}, v.Err()
	}
	maker := t.Maker
	if slices.ContainsFunc(t.damaged, date.Equal) && !maker.Rebuild {
		// The finding may be mended already, and only a full reading tells.
		maker.Rebuild = tables.Judge(ctx, maker.To, maker.From, date, daydir.EveryByte).State == daydir.Damaged
		defer func() { maker.Rebuild = false }()
	}
	made, err := maker.Make(ctx, date)
	if v.State == daydir.Damaged && (err == nil || errors.Is(err, reading.ErrAbsent)) {
		return tables.Made{}, v.Err()
	}
	return made, err
}

// note counts a day, and reports whether anything was written for it.
func (t *TabulateJob) note(day time.Time, made tables.Made, err error) (wrote bool, _ error) {
	t.Done(day, made, err)
	r := &t.Result
	switch {
	case errors.Is(err, reading.ErrAbsent):
		r.Absence = err
		return false, nil
	case err != nil:
		r.Failed++
		r.Failure = err
		return false, err
	}
	r.Tabulated++
	if day.After(r.Newest) {
		r.Newest = day
	}
	if made.Size == 0 {
		return false, nil
	}
	log := t.Log.With("day", day.Format(time.DateOnly))
	r.CutHosts += len(made.OverQuota)
	for _, host := range made.OverQuota {
		log.Warn("a host is over its quota, and is cut short in the table of objects", "host", host)
	}
	r.Faults += len(made.Faults)
	for _, f := range made.Faults {
		log.Warn("left out", "member", f.Member, "cause", f.Cause)
	}
	return true, nil
}
