package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/publish/keyring"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A need is what a look has found a day to lack in a mirror.
type need struct {
	day, tables bool
	err         error
}

// survey finds out what each day needs.
func (m *mirror) survey(ctx context.Context) {
	err := m.list(ctx)
	if err == nil {
		m.memo, err = memo.Load(ctx, m.bucket, memo.Key)
	}
	if err == nil {
		err = m.readKeys(ctx)
	}
	if err != nil {
		m.fail(err)
		m.isGivenUp = true
		return
	}
	buckets.SweepProbes(ctx, m.bucket, m.objects)
	// A day that the origin no longer has stays, but damage to it is still worth telling.
	isAtOrigin := func(day time.Time) bool {
		_, isFound := slices.BinarySearchFunc(m.origin.days, day, time.Time.Compare)
		return isFound
	}
	others := slices.DeleteFunc(m.files.Days(m.publisher.Since, m.publisher.Until), isAtOrigin)
	m.needs = m.lookAtAll(ctx, slices.Concat(others, m.origin.days))
	for _, day := range others {
		if err := m.needs[day].err; err != nil && !commit.IsSkip(err) && !m.isGivenUp {
			m.fail(fmt.Errorf("%s: %w", date(day), err))
		}
	}
}

func (m *mirror) list(ctx context.Context) error {
	objects, err := m.bucket.List(ctx, "")
	m.objects = objects
	m.files = daydir.ByDay(objects)
	return err
}

// readKeys fails only for the mirror's own. The days can do without the origin's.
func (m *mirror) readKeys(ctx context.Context) (err error) {
	cache := m.memo
	if m.publisher.Verify {
		cache = nil
	}
	m.ownKeys, err = keyring.Read(ctx, m.bucket, m.objects, cache)
	if err != nil {
		return err
	}
	var theirs keyring.Ring
	if m.origin.files == nil {
		theirs, err = keyring.ReadUnlisted(ctx, m.publisher.From)
	} else {
		theirs, err = keyring.Read(ctx, m.publisher.From, m.origin.objects, cache)
	}
	if err != nil {
		m.fail(fmt.Errorf("the origin's keys: %w", err))
	}
	m.keys = m.ownKeys.Joined(theirs, m.givenKey)
	if err := m.keys.Err(m.bucket); err != nil {
		m.fail(err)
	}
	return nil
}

func (m *mirror) trust() daydir.Trust { return daydir.Trust{Keys: m.keys.Keys()} }

// judgement goes into each mark. It changes with what a look finds, so that no day passes
// on the word of a release that looked less closely.
const judgement = "2"

// mark stands for a day as all listings show it. It is empty if they tell too little.
func (m *mirror) mark(day time.Time) string {
	if m.origin.files == nil || m.origin.tables == nil {
		return ""
	}
	files := slices.Concat(m.origin.files[day], m.origin.tables[day], m.files[day])
	if slices.ContainsFunc(files, func(o storage.Object) bool { return o.Version == "" }) {
		return ""
	}
	return memo.Mark(judgement, files...)
}

// lookAtAll makes requests only for the days whose mark the memo lacks. It takes the last
// day first, and gives the mirror up if a store is failing.
func (m *mirror) lookAtAll(ctx context.Context, days []time.Time) map[time.Time]need {
	var mu sync.Mutex
	needs := map[time.Time]need{}
	g, groupCtx := errgroup.WithContext(ctx)
	g.SetLimit(daysAtOnce)
	for _, day := range slices.Backward(days) {
		mark := m.mark(day)
		if mark != "" && m.memo.Day(layout.Dir(day)) == mark {
			continue
		}
		g.Go(func() error {
			if err := groupCtx.Err(); err != nil {
				return err
			}
			n := m.look(groupCtx, day, mark)
			mu.Lock()
			needs[day] = n
			mu.Unlock()
			if n.err == nil || commit.IsSkip(n.err) {
				m.triage.Answered()
				return nil
			}
			return m.triage.Note(groupCtx, layout.Dir(day), n.err)
		})
	}
	if err := g.Wait(); err != nil && ctx.Err() == nil {
		m.fail(err)
		m.giveUp(err)
	}
	return needs
}

// look reads only the small files and the footers of tables. It gives the memo the mark
// of a day that needs nothing.
func (m *mirror) look(ctx context.Context, day time.Time, mark string) need {
	dir := layout.Dir(day)
	if mark == "" && m.files.IsBegun(day) {
		var err error
		mark, err = m.askForMark(ctx, day)
		if err != nil || mark != "" && m.memo.Day(dir) == mark {
			return need{err: err}
		}
	}
	has, err := commit.HasDay(ctx, daydir.Of(m.publisher.From, day), m.bucket, m.trust())
	n := need{err: err}
	if err == nil {
		n = need{day: !has, tables: !has || !m.hasTables(ctx, day)}
	}
	isOnlyInMirror := errors.Is(err, commit.ErrNoDay) && m.origin.files != nil && m.origin.files[day] == nil
	if mark != "" && (n == need{} || isOnlyInMirror) {
		m.memo.SetDay(dir, mark)
	}
	return n
}

// askForMark makes one where the listings give none. That takes a few requests, but spares
// an idle run the download of each day's report and footers.
func (m *mirror) askForMark(ctx context.Context, day time.Time) (string, error) {
	from := daydir.Of(m.publisher.From, day)
	v, err := from.Look(ctx)
	if err != nil {
		return "", err
	}
	files := slices.Clone(m.files[day])
	for _, name := range from.Names() {
		files = append(files, v.Objects[name])
	}
	// Each set of tables has a runs table of its own, and a set may gain its objects later.
	tablesDir := daydir.Of(cmp.Or(m.publisher.Tables, m.publisher.From), day)
	for _, kind := range []tables.Kind{tables.Runs, tables.Objects} {
		o, isThere, err := tablesDir.Stat(ctx, kind.Name(day))
		if err != nil {
			return "", nil //nolint:nilerr // The look at the tables reports it, and the day goes on.
		}
		if !isThere {
			break
		}
		files = append(files, o)
	}
	return memo.Mark(fmt.Sprintf("%s %q %q", judgement, v.Sums, v.Signature), files...), nil
}
