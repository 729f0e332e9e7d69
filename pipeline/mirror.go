package pipeline

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/publish/daydir"
	"rpkispool/internal/publish/pages"
	"rpkispool/storage"
)

// daysAtOnce bounds the days that are compared side by side.
const daysAtOnce = 16

// A Publisher brings mirrors up to date from an origin.
type Publisher struct {
	From storage.Bucket
	To   []storage.Bucket
	// Tables is where the origin's tables are, if not in From.
	Tables storage.Bucket
	// PublicKey, if set, is a signify key's file, for the mirrors and their pages.
	PublicKey []byte
	// PublicURLs has, for each of To or for none, the address that its pages give in commands.
	PublicURLs []string
	// Since and Until limit the days, unless they are zero. An origin that cannot
	// be listed needs both.
	Since, Until time.Time
	Verify       bool // hash the mirrors' files even where sizes and SHA256 agree
	Rebuild      bool // replace archives that another tool left in a mirror
	// Scratch is where one day at a time is held; os.TempDir if empty.
	Scratch  string
	Progress func(stage string, done, total int64) // may be nil
	Log      *slog.Logger                          // may be nil
}

// A MirrorResult says what became of one mirror.
type MirrorResult struct {
	Mirror    storage.Bucket
	Copied    []time.Time // the days that were written
	Unchanged int         // the number that were up to date
	Skipped   []time.Time // unfinished at the origin, or another tool's in the mirror
	Tables    []time.Time // the days whose tables were written
	Errs      []error
}

// A mirror is a MirrorResult in the making.
type mirror struct {
	MirrorResult
	sizes map[string]int64 // by key, as listed at the start; nil if that failed
}

// Run returns a result for each mirror. A day or a mirror that fails does not
// stop the others; the error is for an origin that cannot be listed or is plainly
// the wrong place, and for ctx.
func (p *Publisher) Run(ctx context.Context) ([]MirrorResult, error) {
	commit.Sweep(p.Scratch)
	days, err := p.days(ctx)
	if err != nil {
		return nil, err
	}
	var found []time.Time
	mirrors := make([]*mirror, len(p.To))
	for i, b := range p.To {
		mirrors[i] = listMirror(ctx, b)
	}
	stale := make([][]*mirror, len(days))
	errs := make([]error, len(days))
	var g errgroup.Group
	g.SetLimit(daysAtOnce)
	for i, day := range days {
		g.Go(func() error {
			stale[i], errs[i] = p.compare(ctx, day, mirrors)
			return nil
		})
	}
	_ = g.Wait()
	for i, day := range slices.Backward(days) { // readers wait for the newest
		if ctx.Err() == nil && !errors.Is(errs[i], commit.ErrNoDay) {
			p.update(ctx, day, mirrors, stale[i], errs[i])
			found = append(found, day)
		}
	}
	if len(found) == 0 {
		if err := p.checkOrigin(ctx); err != nil {
			return nil, err
		}
	}
	slices.Reverse(found)
	p.carryTables(ctx, found, mirrors)
	results := make([]MirrorResult, len(mirrors))
	for i, m := range mirrors {
		if m.sizes != nil && ctx.Err() == nil {
			opts := pages.Options{PublicKey: p.PublicKey, Log: orDiscard(p.Log)}
			if i < len(p.PublicURLs) {
				opts.URL = p.PublicURLs[i]
			}
			if err := pages.Write(ctx, m.Mirror, opts); err != nil {
				m.Errs = append(m.Errs, err)
			}
		}
		results[i] = m.MirrorResult
	}
	return results, ctx.Err()
}

// checkOrigin fails if an origin without the days asked for is plainly the wrong
// place: it has archives at another depth, or it is an intake.
func (p *Publisher) checkOrigin(ctx context.Context) error {
	objects, err := p.From.List(ctx, "")
	if err != nil {
		return ctx.Err() // it need not be one that can be listed
	}
	var wrong error
	for _, o := range objects {
		_, inDayDir := layout.DayOf(o.Key)
		_, notInput := layout.ParseInput(o.Key)
		switch {
		case layout.IsArchive(o.Key) && inDayDir:
			return nil
		case layout.IsArchive(o.Key):
			wrong = fmt.Errorf("the origin has no day, but it has %s; --from must name the directory that holds the years", buckets.Name(p.From, o.Key))
		case notInput == nil && wrong == nil:
			wrong = fmt.Errorf("the origin has no day, but input such as %s; compactor run builds days from that", buckets.Name(p.From, o.Key))
		}
	}
	return wrong
}

// days returns, in order, the days that the origin may have.
func (p *Publisher) days(ctx context.Context) ([]time.Time, error) {
	if !p.Since.IsZero() && !p.Until.IsZero() {
		return Days(p.Since, p.Until), nil
	}
	objects, err := p.From.List(ctx, "")
	if errors.Is(err, errors.ErrUnsupported) {
		err = fmt.Errorf("%w; give the days with --since or --lookback", err)
	}
	var days []time.Time
	for _, o := range objects {
		day, ok := layout.DayOf(o.Key)
		if ok && !day.Before(p.Since) && (p.Until.IsZero() || !day.After(p.Until)) {
			days = append(days, day)
		}
	}
	return slices.CompactFunc(days, time.Time.Equal), err
}

func listMirror(ctx context.Context, b storage.Bucket) *mirror {
	m := &mirror{MirrorResult: MirrorResult{Mirror: b}}
	objects, err := b.List(ctx, "")
	if err != nil {
		m.Errs = []error{err}
		return m
	}
	m.sizes = map[string]int64{}
	for _, o := range objects {
		m.sizes[o.Key] = o.Size
	}
	return m
}

// compare returns the mirrors whose copy of a day may differ from the origin's.
// It reads only SHA256 and its signature.
func (p *Publisher) compare(ctx context.Context, day time.Time, mirrors []*mirror) ([]*mirror, error) {
	o, err := commit.ReadOrigin(ctx, daydir.Of(p.From, day))
	if err != nil {
		return nil, err
	}
	var stale []*mirror
	for _, m := range mirrors {
		if m.sizes != nil && (p.Verify || !m.has(ctx, o)) {
			stale = append(stale, m)
		}
	}
	return stale, nil
}

// has says no if it cannot tell. The copy then meets the same error, and reports it.
func (m *mirror) has(ctx context.Context, o *commit.Origin) bool {
	s := daydir.Of(m.Mirror, o.Day)
	for name, size := range o.Sizes {
		if have, ok := m.sizes[s.Key(name)]; !ok || size >= 0 && have != size {
			return false
		}
	}
	for name, want := range map[string][]byte{layout.SumsName: o.Sums, layout.SignatureName: o.Signature} {
		if want == nil && o.State == daydir.Foreign {
			continue
		}
		if _, listed := m.sizes[s.Key(name)]; want == nil && !listed {
			continue
		}
		if have, err := s.Read(ctx, name); err != nil || string(have) != string(want) {
			return false
		}
	}
	return true
}

// update copies a day to the stale mirrors, unless comparing it failed with err,
// and records what became of it in each.
func (p *Publisher) update(ctx context.Context, day time.Time, mirrors, stale []*mirror, compareErr error) {
	log := orDiscard(p.Log).With("day", date(day))
	copier := commit.NewCopier(daydir.Of(p.From, day), p.Scratch, p.Progress)
	copier.Rebuild = p.Rebuild
	defer copier.Close()
	for _, m := range mirrors {
		wrote, err := false, compareErr
		if slices.Contains(stale, m) {
			wrote, err = copier.CopyTo(ctx, m.Mirror)
		}
		switch {
		case m.sizes == nil:
		case errors.Is(err, commit.ErrNotWhole), errors.Is(err, commit.ErrNoDay), errors.Is(err, commit.ErrConflict):
			log.Warn("skipped", "mirror", m.Mirror.String(), "cause", err)
			m.Skipped = append(m.Skipped, day)
		case err != nil:
			m.Errs = append(m.Errs, fmt.Errorf("%s: %w", date(day), err))
		case wrote:
			log.Info("copied", "mirror", m.Mirror.String())
			m.Copied = append(m.Copied, day)
		default:
			m.Unchanged++
		}
	}
}
