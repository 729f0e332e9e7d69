package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/commit"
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
	About      About
	// Since and Until limit the days, unless they are zero. An origin that cannot
	// be listed needs both.
	Since, Until time.Time
	Verify       bool // This hashes the mirrors' files even where sizes and SHA256 agree.
	Rebuild      bool // This replaces archives that another tool left in a mirror.
	// Scratch is where one day at a time is held, and another for mirrors that have
	// fallen behind; os.TempDir if empty.
	Scratch  string
	Progress func(stage string, done, total int64) // This may be nil.
	// DayProgress is Progress with the day. It may be nil.
	DayProgress func(day time.Time, stage string, done, total int64)
	Log         *slog.Logger // This may be nil.
}

// About is what a mirror's pages tell of its operator. Any field may be empty. A contact
// or a licence that is a web or mail address becomes a link.
type About struct{ Name, Contact, Licence, ProgramURL string }

// A MirrorResult says what became of one mirror.
type MirrorResult struct {
	Mirror    storage.Bucket
	Copied    []time.Time // These days were written.
	Unchanged int         // So many were up to date.
	Skipped   []time.Time // These are unfinished at the origin, or another tool's in the mirror.
	Tables    []time.Time // These days' tables were written.
	Errs      []error
}

// Run returns a result for each mirror. A day or a mirror that fails does not stop or
// slow the others, and each failure is logged as it happens. The error is for an origin
// that cannot be listed or is plainly the wrong place, and for ctx.
func (p *Publisher) Run(ctx context.Context) ([]MirrorResult, error) {
	commit.Sweep(p.Scratch)
	o, err := p.readOrigin(ctx)
	if err != nil {
		return nil, err
	}
	mirrors := make([]*mirror, len(p.To))
	for i, b := range p.To {
		mirrors[i] = &mirror{Publisher: p, origin: o, MirrorResult: MirrorResult{Mirror: b}, log: orDiscard(p.Log).With("mirror", b.String())}
		if i < len(p.PublicURLs) {
			mirrors[i].publicURL = p.PublicURLs[i]
		}
	}
	steps := []convoyStep[*mirror]{func() (func(*mirror), func()) {
		return func(m *mirror) { m.survey(ctx) }, func() {}
	}}
	for _, day := range slices.Backward(o.days) { // Readers wait for the newest.
		steps = append(steps, func() (func(*mirror), func()) {
			c := p.newDayCopy(day)
			return func(m *mirror) { m.update(ctx, c) }, c.Close
		})
	}
	runConvoy(mirrors, steps, func(m *mirror) { m.finish(ctx) })
	results := make([]MirrorResult, len(mirrors))
	for i, m := range mirrors {
		results[i] = m.MirrorResult
	}
	if o.files == nil && !o.hasDay.Load() {
		// Only now is a web server worth a listing, which it need not give.
		objects, _ := p.From.List(ctx, "")
		if err := p.checkOrigin(objects); err != nil {
			return nil, err
		}
	}
	return results, ctx.Err()
}

// An origin is the days to copy, and their files as far as a listing tells.
type origin struct {
	days   []time.Time
	files  listing
	tables listing // These are the same unless the tables are elsewhere.
	hasDay atomic.Bool
}

// A listing has the files of each day, by its directory, without pages and dot files.
// It is nil for a store that was not listed.
type listing map[string][]storage.Object

func byDay(objects []storage.Object) listing {
	l := listing{}
	for _, o := range objects {
		dir, name := path.Split(o.Key)
		if _, ok := layout.DayOf(o.Key); ok && name != layout.PageName && !strings.HasPrefix(name, ".") {
			l[dir] = append(l[dir], o)
		}
	}
	return l
}

// listIfCheap returns nothing for a web server, and for a store that may not be listed.
func listIfCheap(ctx context.Context, b storage.Bucket) (_ []storage.Object, ok bool, _ error) {
	if buckets.IsWeb(b) {
		return nil, false, nil
	}
	objects, err := b.List(ctx, "")
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil, false, nil
	}
	return objects, err == nil, err
}

func (p *Publisher) readOrigin(ctx context.Context) (*origin, error) {
	objects, isListed, err := p.listOrigin(ctx)
	if err != nil {
		return nil, err
	}
	if !isListed {
		return &origin{days: Days(p.Since, p.Until)}, nil
	}
	o := &origin{files: byDay(objects)}
	for _, dir := range slices.Sorted(maps.Keys(o.files)) {
		day, _ := layout.DayOf(o.files[dir][0].Key)
		if !day.Before(p.Since) && (p.Until.IsZero() || !day.After(p.Until)) {
			o.days = append(o.days, day)
		}
	}
	o.tables = o.files
	if p.Tables != nil {
		o.tables = nil
		// Whatever is wrong with that store, each day's look reports it.
		if apart, ok, _ := listIfCheap(ctx, p.Tables); ok {
			o.tables = byDay(apart)
		}
	}
	return o, p.checkOrigin(objects)
}

// listOrigin needs a listing only if the days are not given.
func (p *Publisher) listOrigin(ctx context.Context) (_ []storage.Object, ok bool, _ error) {
	if !p.Since.IsZero() && !p.Until.IsZero() {
		return listIfCheap(ctx, p.From)
	}
	objects, err := p.From.List(ctx, "")
	if errors.Is(err, errors.ErrUnsupported) {
		err = fmt.Errorf("%w; give the days with --since or --lookback", err)
	}
	return objects, err == nil, err
}

// checkOrigin fails if an origin without any day is plainly the wrong place: it has
// archives at another depth, or it is an intake.
func (p *Publisher) checkOrigin(objects []storage.Object) error {
	var wrong error
	for _, o := range objects {
		_, inDayDir := layout.DayOf(o.Key)
		_, notInput := layout.ParseInput(o.Key)
		switch {
		case inDayDir && (layout.IsArchive(o.Key) || path.Base(o.Key) == layout.SumsName):
			return nil
		case layout.IsArchive(o.Key):
			wrong = fmt.Errorf("the origin has no day, but it has %s; --from must name the directory that holds the years", buckets.Name(p.From, o.Key))
		case notInput == nil && wrong == nil:
			wrong = fmt.Errorf("the origin has no day, but input such as %s; compactor run builds days from that", buckets.Name(p.From, o.Key))
		}
	}
	return wrong
}
