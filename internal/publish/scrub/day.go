package scrub

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
)

// A Day is what a scrub has found of one day, its tables included.
type Day struct {
	Date     time.Time
	State    daydir.State // after any mending; Absent if a source has it, and it could not be fetched
	IsRead   bool         // to its last byte
	Size     int64        // of its archives
	Mended   []string     // names of the files that were written
	Findings []Finding
	Cause    error // why some of it could not be judged or mended

	held    held
	wasLost bool // the journal knows the day, and the store had nothing of it
}

// IsWell reports whether the day is intact, and all was done for it.
func (d Day) IsWell() bool { return d.State == daydir.Intact && d.Cause == nil }

// A Finding is a file that is not as it should be.
type Finding struct{ Name, URL, Cause, Remedy string }

func (r *run) options(date time.Time, depth daydir.Depth) daydir.Options {
	progress := func(done, total int64) { r.job.Progress(date, "read", done, total) }
	return daydir.Options{Depth: depth, Trust: r.trust, Progress: progress}
}

func (r *run) judge(ctx context.Context, date time.Time, depth daydir.Depth) Day {
	v := daydir.Of(r.job.Store, date).Judge(ctx, r.options(date, depth))
	day := r.describe(v, depth)
	if day.State == daydir.Intact && (depth == daydir.EveryByte || mayHaveTables(r.listed, date)) {
		r.addTables(&day, tables.Judge(ctx, r.job.Store, r.job.Store, date, depth))
	}
	return day
}

func mayHaveTables(l daydir.Listed, date time.Time) bool {
	return l == nil || slices.ContainsFunc(tables.Kinds, func(kind tables.Kind) bool { return l.Has(date, kind.Name(date)) })
}

// examine takes a day further than its listing, if it is to be read or a source has more of
// it. The error is why to give up the other days.
func (r *run) examine(ctx context.Context, day Day, isToBeRead bool) (Day, error) {
	date, hasSources := day.Date, len(r.job.Sources) > 0
	switch {
	case day.State == daydir.Unknown:
		return day, nil
	case hasSources && isToBeRead:
		day = r.mend(ctx, day, daydir.EveryByte)
	case hasSources && r.isOfferedMore(date):
		day = r.mend(ctx, day, daydir.Listing)
	case isToBeRead && !day.wasLost && day.State != daydir.UnderWay:
		day = r.judge(ctx, date, daydir.EveryByte)
	default:
		return day, nil
	}
	if day.Cause == nil && len(day.Mended) == 0 {
		return day, nil
	}
	return day, r.triage.Note(ctx, layout.Dir(date), day.Cause)
}

// isOfferedMore reports whether a source lists a file of the day that the store lacks. Only
// that shows the loss of a signature, or of another tool's archive, in a store without claims.
func (r *run) isOfferedMore(date time.Time) bool {
	names := append(daydir.Of(nil, date).Names(), tables.Runs.Name(date))
	return slices.ContainsFunc(names, func(name string) bool { return r.offered.Has(date, name) && !r.listed.Has(date, name) })
}

// mend reads again what it has written.
func (r *run) mend(ctx context.Context, before Day, depth daydir.Depth) Day {
	j, date := r.job, before.Date
	dir := daydir.Of(j.Store, date)
	mender := commit.Mender{Sources: j.Sources, Trust: r.trust, Scratch: j.Scratch}
	mender.Progress = func(stage string, done, total int64) { j.Progress(date, stage, done, total) }
	v := dir.Judge(ctx, r.options(date, depth))
	e, _ := r.journal.entry(date)
	mended, err := mender.Mend(ctx, v, e.Held.Sums)
	if len(mended) > 0 {
		depth = daydir.EveryByte
		v = dir.Judge(ctx, r.options(date, depth))
	}
	day := r.describe(v, depth)
	switch {
	case v.State == daydir.Absent && before.wasLost:
		day = before
	case v.State == daydir.Absent:
		const cause = "only a source has the day, and it was not fetched"
		day.Findings = []Finding{{URL: dir.URL(""), Cause: cause, Remedy: r.remedyForUnfetched()}}
	}
	day.Mended = mended
	if errors.Is(err, commit.ErrUnclaimed) {
		day.Findings = append(day.Findings, Finding{"", dir.URL(""), err.Error(), remedyForUnclaimed(v)})
	} else {
		day.Cause = cmp.Or(day.Cause, err)
	}
	if day.State == daydir.Intact {
		r.mendTables(ctx, &day, depth)
	}
	return day
}

func (r *run) mendTables(ctx context.Context, day *Day, depth daydir.Depth) {
	j, date := r.job, day.Date
	v := tables.Judge(ctx, j.Store, j.Store, date, depth)
	if v.State == daydir.Damaged || v.State == daydir.Absent && mayHaveTables(r.offered, date) {
		kinds, err := tables.Mend(ctx, j.Store, j.Sources, date)
		for _, kind := range kinds {
			day.Mended = append(day.Mended, kind.Name(date))
		}
		day.Cause = cmp.Or(day.Cause, err)
		if len(kinds) > 0 {
			v = tables.Judge(ctx, j.Store, j.Store, date, daydir.EveryByte)
		}
	}
	r.addTables(day, v)
}

func (r *run) describe(v *daydir.Verdict, depth daydir.Depth) Day {
	day := Day{Date: v.Dir.Day, State: v.State, Size: v.Size(), Cause: v.Cause}
	day.IsRead = depth == daydir.EveryByte && v.Cause == nil && (v.State == daydir.Intact || v.State == daydir.Damaged)
	for _, f := range v.Faults {
		day.Findings = append(day.Findings, Finding{f.Name, v.URL(f), f.Cause, r.remedy(v, f)})
	}
	if v.Claim == nil && (v.State == daydir.Intact || v.State == daydir.Damaged) {
		r.addLosses(&day, v)
	}
	if v.State == daydir.UnderWay && len(v.Faults) == 0 {
		day.Findings = []Finding{{"", v.Dir.URL(""), "the day is being written", r.remedy(v, daydir.Fault{})}}
	}
	return day
}

// addLosses holds a day without a claim against the journal, unless it is another build by now.
func (r *run) addLosses(day *Day, v *daydir.Verdict) {
	day.held = held{Names: slices.DeleteFunc(v.Dir.Names(), func(name string) bool { return !v.Has(name) })}
	day.held.Sums = v.Hashes[layout.SumsName]
	e, _ := r.journal.entry(day.Date)
	if v.Sums != nil && day.held.Sums != e.Held.Sums {
		return
	}
	for _, name := range e.Held.Names {
		if !v.Has(name) && v.Fault(name) == "" {
			day.State = daydir.Damaged
			day.Findings = append(day.Findings, Finding{name, v.Dir.URL(name), "it is gone", r.remedyForLoss(day.Date)})
		}
	}
}

func (r *run) remedyForLoss(date time.Time) string {
	return r.remedyForFile(date) + "; if it was removed on purpose, remove the journal too"
}

func (r *run) addTables(day *Day, v tables.Verdict) {
	dir := daydir.Of(r.job.Store, day.Date)
	for _, f := range v.Faults {
		day.Findings = append(day.Findings, Finding{f.Name, dir.URL(f.Name), f.Cause, r.remedyForTable(day.Date)})
	}
	if v.State == daydir.Damaged || v.State == daydir.Unknown {
		day.State = v.State
	}
	if v.Cause != nil {
		day.Cause = v.Cause
		day.IsRead = false
	}
}

func (r *run) vanished(date time.Time, e entry) Day {
	dir := daydir.Of(r.job.Store, date)
	cause := "the day is gone, and was there on " + dateKey(e.unreadSince())
	finding := Finding{layout.Dir(date), dir.URL(""), cause, r.remedyForLoss(date)}
	return Day{Date: date, State: daydir.Damaged, Findings: []Finding{finding}, wasLost: true}
}

func (r *run) remedy(v *daydir.Verdict, f daydir.Fault) string {
	switch {
	case f.IsInClaim():
		return "remove " + buckets.Name(v.Ledger.Store, v.Ledger.Prefix()) + ", and the day is held against its SHA256 and report"
	case v.Ledger.IsPending():
		return "the build at work, or the next compactor run, finishes the day"
	case v.State == daydir.UnderWay:
		return "the job at work, or its next run, finishes the day; otherwise " + r.remedyForFile(v.Dir.Day)
	case f.Cause == daydir.ErrUnknownKey.Error():
		return "if that key is one of the archive's, give it with --public-key too; otherwise " + r.remedyForFile(v.Dir.Day)
	}
	return r.remedyForFile(v.Dir.Day)
}

func (r *run) remedyForFile(date time.Time) string {
	return r.elsewhere() + ", or rebuild the day from its full intake with compactor run --date " + dateKey(date) + " --rebuild"
}

func (r *run) elsewhere() string {
	if len(r.job.Sources) == 0 {
		return "give --repair-from a store that has it sound"
	}
	return "give --repair-from another store, since none of these has supplied it"
}

func (r *run) remedyForTable(date time.Time) string {
	if r.journal.key != JournalKey { // Tabulate does not see the finding.
		return r.elsewhere() + ", or make it again with compactor tabulate --date " + dateKey(date) + " --rebuild"
	}
	return r.elsewhere() + ", or let the next compactor tabulate to this store make it again"
}

func (r *run) remedyForUnfetched() string {
	if r.trust.IsRequired {
		return "give --repair-from a store that has the day sound, and --public-key the key that has signed it"
	}
	return "give --repair-from a store that has the day sound"
}

func remedyForUnclaimed(v *daydir.Verdict) string {
	return "if that build is the right one, as after a rebuild with --staging, remove " +
		buckets.Name(v.Ledger.Store, v.Ledger.Prefix()) + "; otherwise remove the day's report, and scrub again"
}
