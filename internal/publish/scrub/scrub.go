// Package scrub finds damage in a store's published days, and mends it from other stores.
//
// To read every byte of an archive each day would cost too much. So a run judges each day
// by its listing, and reads only the days whose turn it is, which a journal remembers. With
// a cycle of 90 and 900 days, that is the 10 days that have gone unread the longest.
package scrub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/publish/keyring"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// daysAtOnce bounds the days that are judged side by side. Each holds its report in memory.
const daysAtOnce = 8

// A Job is one scrub of a store.
type Job struct {
	Store   storage.Bucket
	Sources []storage.Bucket // to mend from; without any, no day is changed
	// Since and Until limit the days, unless they are zero. A store that cannot be listed
	// needs Since.
	Since, Until time.Time
	Cycle        int // in which daily runs read all days; at least 1
	// Keys, if there are any, must have signed each day that is fetched or has no claim.
	Keys []*signify.PublicKey

	// Journal keeps the journal, if it is not nil. Otherwise Store does, or Spare if Store
	// refuses it. Spare may be nil.
	Journal, Spare storage.Bucket

	Scratch  string
	Now      func() time.Time
	Log      *slog.Logger
	Progress func(day time.Time, stage string, done, total int64)
	Done     func(Day) // is told of each day that was read or mended, or is not well
}

// A Result is what a job has found.
type Result struct {
	Days []Day // in order, without those that no store has
	// Damaged counts the days with a finding in the journal, those of other runs included.
	Damaged int
	// UnreadSince is the last reading of the day that has gone without one the longest.
	UnreadSince time.Time
}

// Count returns the number of days of which something holds.
func (r *Result) Count(holds func(Day) bool) (n int) {
	for _, day := range r.Days {
		if holds(day) {
			n++
		}
	}
	return n
}

// A run is a Job under way.
type run struct {
	job     *Job
	now     time.Time
	trust   daydir.Trust
	listed  daydir.Listed // nil if the store cannot be listed
	offered daydir.Listed // by all sources together; nil if one cannot be listed
	keyErr  error         // damage to the store's own keys
	journal *journal
	triage  buckets.Triage
	days    map[time.Time]Day
}

// Run returns what it has found, and an error for whatever has kept it from doing all. A
// day that is not intact is no such error. The result is nil if no day could be judged.
func (j *Job) Run(ctx context.Context) (*Result, error) {
	r := &run{job: j, now: j.Now().UTC(), days: map[time.Time]Day{}, triage: buckets.Triage{From: []storage.Bucket{j.Store}}}
	if len(j.Sources) > 0 {
		r.triage.To = j.Store
		commit.Sweep(j.Scratch)
	}
	dates, err := r.listStore(ctx)
	if err != nil {
		return nil, err
	}
	offers, sourceErr := r.listSources(ctx)
	if len(dates)+len(offers) == 0 {
		return nil, cmp.Or(sourceErr, r.errNoDay())
	}
	r.journal, err = j.openJournal(ctx)
	if err != nil {
		return nil, err
	}
	dates = slices.Concat(dates, offers, slices.DeleteFunc(r.journal.days(), r.isOutside))
	slices.SortFunc(dates, time.Time.Compare)
	dates = slices.CompactFunc(dates, time.Time.Equal)
	if err := r.survey(ctx, dates); err != nil {
		return nil, err
	}
	err = r.examineAll(ctx, r.dropAbsent(dates))
	if len(r.days) == 0 {
		return nil, cmp.Or(err, sourceErr, r.errNoDay())
	}
	saveErr := r.saveJournal(ctx)
	return r.result(), errors.Join(err, sourceErr, r.keyErr, saveErr)
}

func (r *run) errNoDay() error {
	if r.job.Since.IsZero() && r.job.Until.IsZero() {
		return fmt.Errorf("%s has no day; is it the right store, and mounted?", r.job.Store)
	}
	return fmt.Errorf("%s has no day of the range", r.job.Store)
}

func (r *run) isOutside(day time.Time) bool {
	return day.Before(r.job.Since) || !r.job.Until.IsZero() && day.After(r.job.Until)
}

// list returns the days that a store may have. The listing is nil if it cannot be had, and
// the job's range then stands for it.
func (r *run) list(ctx context.Context, b storage.Bucket) (days []time.Time, listing []storage.Object, _ error) {
	j := r.job
	listing, err := daydir.List(ctx, b)
	switch isBarred := errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission); {
	case isBarred && !j.Since.IsZero():
		return tables.Dates(j.Since, cmp.Or(j.Until, r.now)), nil, nil
	case errors.Is(err, errors.ErrUnsupported):
		return nil, nil, fmt.Errorf("%w; give the days with --since", err)
	case err != nil:
		return nil, nil, err
	}
	listed := daydir.ByDay(listing)
	days = slices.DeleteFunc(listed.Days(j.Since, j.Until), func(day time.Time) bool { return !listed.IsBegun(day) })
	listing = append([]storage.Object{}, listing...)
	if len(days) == 0 {
		return nil, listing, daydir.CheckPlace(b, listing)
	}
	return days, listing, nil
}

// listStore also finds the keys to check signatures with, if the job has none.
func (r *run) listStore(ctx context.Context) ([]time.Time, error) {
	j := r.job
	days, listing, err := r.list(ctx, j.Store)
	if err != nil {
		return nil, err
	}
	if listing != nil {
		r.listed = daydir.ByDay(listing)
	}
	r.trust = daydir.Trust{Keys: j.Keys, IsRequired: len(j.Keys) > 0}
	ring, err := r.addKeys(ctx, j.Store, listing)
	r.keyErr = ring.Err(j.Store)
	return days, err
}

// addKeys takes a store's own keys. They prove nothing, but they show a signature to be damaged.
func (r *run) addKeys(ctx context.Context, b storage.Bucket, listing []storage.Object) (ring keyring.Ring, err error) {
	if listing == nil {
		ring, err = keyring.ReadUnlisted(ctx, b)
	} else {
		ring, err = keyring.Read(ctx, b, listing, nil)
	}
	if !r.trust.IsRequired {
		r.trust.Keys = append(r.trust.Keys, ring.Keys()...)
	}
	return ring, err
}

// listSources goes on after a source that fails.
func (r *run) listSources(ctx context.Context) (offers []time.Time, failure error) {
	var all []storage.Object
	areListed := true
	for _, source := range r.job.Sources {
		days, listing, err := r.list(ctx, source)
		if err == nil {
			areListed = areListed && listing != nil
			_, err = r.addKeys(ctx, source, listing)
		}
		if err != nil {
			failure = errors.Join(failure, fmt.Errorf("a source has failed: %w", err))
		}
		offers = append(offers, days...)
		all = append(all, listing...)
	}
	if areListed {
		r.offered = daydir.ByDay(all)
	}
	return offers, failure
}

// survey judges each day by its listing. It fails only if the store does.
func (r *run) survey(ctx context.Context, dates []time.Time) error {
	days := make([]Day, len(dates))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(daysAtOnce)
	for i, date := range dates {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			days[i] = r.judge(ctx, date, daydir.Listing)
			return r.triage.Note(ctx, layout.Dir(date), days[i].Cause)
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	for _, day := range days {
		r.days[day.Date] = day
	}
	return nil
}

// dropAbsent returns the days that the store has, has lost, or can be given. A store without
// claims may let its oldest days expire, so only a hole counts as a loss.
func (r *run) dropAbsent(dates []time.Time) (kept []time.Time) {
	isBegun := slices.ContainsFunc(slices.Collect(maps.Keys(r.listed)), func(day time.Time) bool {
		return day.Before(r.job.Since) && r.listed.IsBegun(day)
	})
	for _, date := range dates {
		e, isKnown := r.journal.entry(date)
		switch {
		case r.days[date].State != daydir.Absent:
			isBegun = true
			if !isKnown {
				r.journal.set(date, entry{FirstSeen: r.now})
			}
		case isKnown && isBegun:
			r.days[date] = r.vanished(date, e)
		case len(r.job.Sources) > 0 && (r.offered == nil || r.offered.IsBegun(date)):
		default:
			if isKnown {
				r.job.Log.Warn("the oldest day is gone, and is taken to have expired", "day", dateKey(date))
				r.journal.forget(date)
			}
			delete(r.days, date)
			continue
		}
		kept = append(kept, date)
	}
	return kept
}

// examineAll reads and mends the days that need it, the newest first.
func (r *run) examineAll(ctx context.Context, dates []time.Time) error {
	// Those that are not intact are looked at anyway, and must not use up the others' turns.
	sound := slices.DeleteFunc(slices.Clone(dates), r.isSuspect)
	entries := func(day time.Time) entry {
		e, _ := r.journal.entry(day)
		return e
	}
	due := toRead(sound, entries, r.job.Cycle, r.now)
	var givenUp error
	for _, date := range slices.Backward(dates) {
		day := r.days[date]
		if givenUp == nil {
			day, givenUp = r.examine(ctx, day, r.isSuspect(date) || slices.Contains(due, date))
		}
		if day.State == daydir.Absent && r.offered == nil && day.Cause == nil { // No source has it either.
			delete(r.days, date)
			continue
		}
		r.days[date] = day
		r.record(day)
		if day.IsRead || !day.IsWell() || len(day.Mended) > 0 {
			r.job.Done(day)
		}
		if day.IsRead { // A run that is killed then leaves the next one less to do.
			_ = r.journal.save(ctx) // The last save reports a failure that lasts.
		}
	}
	return givenUp
}

func (r *run) isSuspect(date time.Time) bool {
	e, _ := r.journal.entry(date)
	return r.days[date].State != daydir.Intact || len(e.Damaged) > 0
}

// record enters a day in the journal. Only a full reading takes a finding back.
func (r *run) record(day Day) {
	old, isKnown := r.journal.entry(day.Date)
	if !isKnown && !day.IsRead {
		return
	}
	e := old
	e.FirstSeen = cmp.Or(old.FirstSeen, r.now)
	if day.IsRead {
		e.LastRead = r.job.Now().UTC()
		e.Damaged = nil
	}
	if day.State == daydir.Intact {
		e.Held = day.held
	}
	if day.State == daydir.Damaged {
		for _, f := range day.Findings {
			e.Damaged = append(e.Damaged, f.Name)
		}
		e.Damaged = slices.Compact(slices.Sorted(slices.Values(e.Damaged)))
	}
	if !e.equal(old) {
		r.journal.set(day.Date, e)
	}
}

// saveJournal fails if the next run could not go on from this one. A run that reads all needs no such thing.
func (r *run) saveJournal(ctx context.Context) error {
	err := r.journal.save(ctx)
	if err == nil {
		return nil
	}
	err = fmt.Errorf("the journal cannot be kept: %w; give --journal a place for it", err)
	if r.job.Cycle > 1 {
		return err
	}
	r.job.Log.Warn("a later run will not know what this one has read", "cause", err)
	return nil
}

func (r *run) result() *Result {
	res := &Result{UnreadSince: r.now}
	for _, date := range slices.SortedFunc(maps.Keys(r.days), time.Time.Compare) {
		res.Days = append(res.Days, r.days[date])
		if e, ok := r.journal.entry(date); ok && e.unreadSince().Before(res.UnreadSince) {
			res.UnreadSince = e.unreadSince()
		}
	}
	for _, e := range r.journal.entries {
		if len(e.Damaged) > 0 {
			res.Damaged++
		}
	}
	return res
}
