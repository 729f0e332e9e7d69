package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/publish/daydir"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/publish/pages"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A mirror is a MirrorResult in the making. It goes through survey, then update for each
// day, and then finish.
type mirror struct {
	*Publisher
	MirrorResult
	origin    *origin
	publicURL string
	log       *slog.Logger

	objects []storage.Object
	files   listing
	memo    *memo.Memo
	needs   map[time.Time]need

	hasProbed bool
	failures  int // So many days in a row have failed.
	isGivenUp bool
	touched   []time.Time // These days were written to, or may have been.
}

// A need is what a look has found a day to lack in a mirror.
type need struct {
	day, tables bool
	err         error
}

func (m *mirror) fail(err error) {
	m.Errs = append(m.Errs, err)
	m.log.Error("failed", "cause", err)
}

func (m *mirror) list(ctx context.Context) error {
	objects, err := m.Mirror.List(ctx, "")
	m.objects = objects
	m.files = byDay(objects)
	return err
}

// survey finds out what each day needs.
func (m *mirror) survey(ctx context.Context) {
	err := m.list(ctx)
	if err == nil {
		m.memo, err = memo.Load(ctx, m.Mirror)
	}
	if err != nil {
		m.fail(err)
		m.isGivenUp = true
		return
	}
	buckets.SweepProbe(ctx, m.Mirror, m.objects)
	m.needs = m.lookAtAll(ctx, m.origin.days, m.Verify)
}

// mark stands for a day as all listings show it. It is empty if they tell too little.
func (m *mirror) mark(dir string) string {
	if m.origin.files == nil || m.origin.tables == nil {
		return ""
	}
	files := slices.Concat(m.origin.files[dir], m.origin.tables[dir], m.files[dir])
	if slices.ContainsFunc(files, func(o storage.Object) bool { return o.Version == "" }) {
		return ""
	}
	return memo.Mark("", files...)
}

// lookAtAll makes requests only for the days whose mark the memo lacks. After some
// failures it leaves the other days to update, which gives up if they fail there too.
func (m *mirror) lookAtAll(ctx context.Context, days []time.Time, verify bool) map[time.Time]need {
	var mu sync.Mutex
	needs, failures := map[time.Time]need{}, 0
	var g errgroup.Group
	g.SetLimit(daysAtOnce)
	for _, day := range slices.Backward(days) {
		dir := layout.Dir(day)
		mark := m.mark(dir)
		if mark != "" && !verify && m.memo.Day(dir) == mark {
			continue
		}
		g.Go(func() error {
			mu.Lock()
			isHopeless := failures >= buckets.MaxFailures
			mu.Unlock()
			n := need{day: true, tables: true}
			if !isHopeless && !verify {
				n = m.look(ctx, day)
			}
			if n == (need{}) {
				m.memo.SetDay(dir, mark)
			}
			mu.Lock()
			defer mu.Unlock()
			needs[day] = n
			if n.err != nil && !isSkip(n.err) {
				failures++
			}
			return nil
		})
	}
	_ = g.Wait()
	return needs
}

// isSkip reports whether a day is not to be copied now, though nothing has failed.
func isSkip(err error) bool {
	return errors.Is(err, commit.ErrNotWhole) || errors.Is(err, commit.ErrNoDay) || errors.Is(err, commit.ErrConflict)
}

// look reads only SHA256, its signature and the footers of tables.
func (m *mirror) look(ctx context.Context, day time.Time) need {
	o, err := commit.ReadOrigin(ctx, daydir.Of(m.From, day))
	if err != nil {
		return need{err: err}
	}
	has, err := m.hasDay(ctx, o)
	if err != nil {
		return need{err: err}
	}
	return need{day: !has, tables: !has || !m.hasTables(ctx, day)}
}

// size returns that of a day's file, as the mirror's listing has it.
func (m *mirror) size(day time.Time, name string) (size int64, ok bool) {
	for _, o := range m.files[layout.Dir(day)] {
		if path.Base(o.Key) == name {
			return o.Size, true
		}
	}
	return 0, false
}

func (m *mirror) hasDay(ctx context.Context, o *commit.Origin) (bool, error) {
	for name, size := range o.Sizes {
		if have, ok := m.size(o.Day, name); !ok || size >= 0 && have != size {
			return false, nil
		}
	}
	for name, want := range map[string][]byte{layout.SumsName: o.Sums, layout.SignatureName: o.Signature} {
		if _, listed := m.size(o.Day, name); want == nil && (o.State == daydir.Foreign || !listed) {
			continue
		}
		if have, err := daydir.Of(m.Mirror, o.Day).Read(ctx, name); err != nil || string(have) != string(want) {
			return false, err
		}
	}
	return true, nil
}

// A dayCopy brings one day and its tables to any number of mirrors, and downloads them once.
type dayCopy struct {
	*commit.Copier
	tables tablesCopy
}

func (p *Publisher) newDayCopy(day time.Time) *dayCopy {
	progress := func(stage string, done, total int64) {
		if p.Progress != nil {
			p.Progress(stage, done, total)
		}
		if p.DayProgress != nil {
			p.DayProgress(day, stage, done, total)
		}
	}
	c := &dayCopy{Copier: commit.NewCopier(daydir.Of(p.From, day), p.Scratch, progress)}
	c.Rebuild = p.Rebuild
	return c
}

// update gives the mirror what it needs of a day, and records what became of that.
func (m *mirror) update(ctx context.Context, c *dayCopy) {
	if m.isGivenUp || ctx.Err() != nil {
		return
	}
	day := c.From.Day
	n := m.needs[day]
	wrote, err := false, n.err
	if n.day {
		wrote, err = m.copyDay(ctx, c)
	}
	if errors.Is(err, commit.ErrNoDay) || ctx.Err() != nil {
		return
	}
	m.origin.hasDay.Store(true)
	switch {
	case isSkip(err):
		m.log.Warn("skipped", "day", date(day), "cause", err)
		m.Skipped = append(m.Skipped, day)
		return
	case err != nil:
		m.count(fmt.Errorf("%s: %w", date(day), err))
		return
	case wrote:
		m.log.Info("copied", "day", date(day))
		m.Copied = append(m.Copied, day)
	default:
		m.Unchanged++
	}
	if n.tables {
		m.count(m.updateTables(ctx, day, &c.tables))
	}
}

func (m *mirror) copyDay(ctx context.Context, c *dayCopy) (wrote bool, _ error) {
	m.touched = append(m.touched, c.From.Day)
	return c.CopyTo(ctx, m.Mirror, m.probe)
}

// probe comes before the first download for the mirror.
func (m *mirror) probe(ctx context.Context) error {
	if m.hasProbed {
		return nil
	}
	m.hasProbed = true
	return buckets.CheckWritable(ctx, m.Mirror)
}

// count takes the outcome of a day that needed work, and gives the mirror up after some
// failures in a row. A day that is damaged at the origin says nothing of the next.
func (m *mirror) count(err error) {
	if err == nil {
		m.failures = 0
		return
	}
	m.fail(err)
	if !errors.Is(err, commit.ErrMismatch) && !errors.Is(err, fs.ErrNotExist) && !tables.IsDamage(err) {
		m.failures++
	}
	if m.failures >= buckets.MaxFailures || errors.Is(err, buckets.ErrUnwritable) {
		m.log.Error("giving up the mirror for this run")
		m.isGivenUp = true
	}
}

// finish writes the pages and the memo. A mirror that was given up gets them only if it
// has taken something before that.
func (m *mirror) finish(ctx context.Context) {
	if ctx.Err() != nil || m.isGivenUp && len(m.Copied)+len(m.MirrorResult.Tables) == 0 {
		return
	}
	slices.Reverse(m.MirrorResult.Tables)
	if len(m.touched) > 0 {
		if err := m.list(ctx); err != nil {
			m.fail(err)
			return
		}
		// Only a look after the listing shows that what is listed is right.
		m.lookAtAll(ctx, slices.Compact(m.touched), false)
	}
	opts := pages.Options{PublicURL: m.publicURL, PublicKey: m.PublicKey, About: pages.About(m.About), Memo: m.memo, Verify: m.Verify, Log: m.log}
	err := pages.Write(ctx, m.Mirror, m.objects, opts)
	if err == nil {
		err = m.memo.Save(ctx, m.Mirror)
	}
	if err != nil {
		m.fail(err)
	}
}
