package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/publish/keyring"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/publish/pages"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// A mirror is a MirrorResult in the making. It goes through survey, then update for each
// day, and then finish.
type mirror struct {
	publisher *Publisher
	origin    *origin
	bucket    storage.Bucket
	publicURL string
	givenKey  *signify.PublicKey // may be nil
	log       *slog.Logger

	objects []storage.Object
	files   daydir.Listed
	memo    *memo.Memo
	ownKeys keyring.Ring // that the mirror has
	keys    keyring.Ring // that it is to have
	needs   map[time.Time]need

	result    MirrorResult
	triage    buckets.Triage
	hasProbed bool
	isGivenUp bool
	touched   []time.Time // days that were written to, or may have been
}

func newMirror(p *Publisher, o *origin, b storage.Bucket) *mirror {
	return &mirror{
		publisher: p, origin: o, bucket: b, log: orDiscard(p.Log).With("mirror", b.String()),
		result: MirrorResult{Mirror: b},
		triage: buckets.Triage{From: []storage.Bucket{p.From}, To: b},
	}
}

func (m *mirror) fail(err error) {
	m.result.Errs = append(m.result.Errs, err)
	m.log.Error("failed", "cause", err)
}

func (m *mirror) giveUp(cause error) {
	m.log.Error("giving up the mirror for this run", "cause", cause)
	m.isGivenUp = true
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
	if m.publisher.Verify && n.err == nil {
		n = need{day: true, tables: true}
	}
	wrote, err := false, n.err
	if n.day {
		wrote, err = m.copyDay(ctx, c)
	}
	if errors.Is(err, commit.ErrNoDay) || ctx.Err() != nil {
		return
	}
	m.origin.hasDay.Store(true)
	switch {
	case commit.IsSkip(err):
		m.log.Warn("skipped", "day", date(day), "cause", err)
		m.result.Skipped = append(m.result.Skipped, day)
		return
	case err != nil:
		m.conclude(ctx, day, fmt.Errorf("%s: %w", date(day), err))
		return
	case wrote:
		m.log.Info("copied", "day", date(day))
		m.result.Copied = append(m.result.Copied, day)
	default:
		m.result.Unchanged++
	}
	if n.tables {
		m.conclude(ctx, day, m.updateTables(ctx, day, &c.tables))
	}
}

func (m *mirror) copyDay(ctx context.Context, c *dayCopy) (wrote bool, _ error) {
	m.touched = append(m.touched, c.From.Day)
	return c.CopyTo(ctx, commit.Mirror{Bucket: m.bucket, Trust: m.trust(), Probe: m.probe})
}

// probe comes before the first download for the mirror.
func (m *mirror) probe(ctx context.Context) error {
	if m.hasProbed {
		return nil
	}
	m.hasProbed = true
	return buckets.CheckWritable(ctx, m.bucket)
}

// conclude takes the outcome of a day that needed work.
func (m *mirror) conclude(ctx context.Context, day time.Time, err error) {
	if err != nil {
		m.fail(err)
	}
	if cause := m.triage.Note(ctx, layout.Dir(day), err); cause != nil {
		m.giveUp(cause)
	}
}

// finish writes the keys, the pages and the memo. A mirror that was given up gets them only
// if it has taken something before that.
func (m *mirror) finish(ctx context.Context) {
	if ctx.Err() != nil || m.isGivenUp && len(m.result.Copied)+len(m.result.Tables) == 0 {
		return
	}
	slices.Reverse(m.result.Tables)
	wroteKeys, err := m.ownKeys.Write(ctx, m.bucket, m.keys)
	if err == nil && (wroteKeys || len(m.touched) > 0) {
		err = m.list(ctx)
	}
	if err == nil && wroteKeys { // The memo takes them in, so that the next run is idle.
		_, err = keyring.Read(ctx, m.bucket, m.objects, m.memo)
	}
	if err != nil {
		m.fail(err)
		return
	}
	if !m.isGivenUp {
		// Only a look after the listing shows that what is listed is right.
		m.lookAtAll(ctx, slices.Compact(m.touched))
	}
	given := m.publisher.About
	about := pages.About{Name: given.Name, Contact: given.Contact, Licence: given.Licence, ProgramURL: given.ProgramURL}
	about.URL = m.publicURL
	opts := pages.Options{About: about, Keys: m.keys, Memo: m.memo, Verify: m.publisher.Verify, Log: m.log}
	pagesErr := pages.Write(ctx, m.bucket, m.objects, opts)
	if err := cmp.Or(pagesErr, m.memo.Save(ctx, m.bucket)); err != nil {
		m.fail(err)
	}
}
