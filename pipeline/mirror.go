package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/reading/daydir"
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
	// PublicKey, if set, is a signify key's file, which becomes the mirrors' current key.
	// They keep their earlier ones, and get the origin's.
	PublicKey []byte
	// PublicURLs has, for each of To or for none, the address that its pages give in commands.
	// A mirror keeps the one that it has as it does the fields of About.
	PublicURLs []string
	About      About
	// Since and Until limit the days, unless they are zero. An origin that cannot
	// be listed needs both.
	Since, Until time.Time
	Verify       bool // hash the mirrors' files even where sizes and SHA256 agree
	Rebuild      bool // replace sound archives that another tool left in a mirror
	// Scratch is where one day at a time is held, and another for mirrors that have
	// fallen behind; os.TempDir if empty.
	Scratch  string
	Progress func(stage string, done, total int64) // may be nil
	// DayProgress is Progress with the day. It may be nil.
	DayProgress func(day time.Time, stage string, done, total int64)
	Log         *slog.Logger // may be nil
}

// About is what a mirror's pages tell of its operator. Where a field is empty, the mirror
// keeps what it has, and "-" removes that. A contact or a licence that is a web or mail
// address becomes a link.
type About struct{ Name, Contact, Licence, ProgramURL string }

// A MirrorResult says what became of one mirror.
type MirrorResult struct {
	Mirror    storage.Bucket
	Copied    []time.Time // days that were written
	Unchanged int         // days that were up to date
	Skipped   []time.Time // unfinished at the origin, or not the origin's to replace
	Tables    []time.Time // days whose tables were written
	Errs      []error
}

// Run returns a result for each mirror. A day or a mirror that fails does not stop or
// slow the others, and each failure is logged as it happens. The error is for an origin
// that cannot be listed or is plainly the wrong place, and for ctx.
func (p *Publisher) Run(ctx context.Context) ([]MirrorResult, error) {
	commit.Sweep(p.Scratch)
	var key *signify.PublicKey
	if p.PublicKey != nil {
		var err error
		key, err = signify.ParsePublicKey(p.PublicKey)
		if err != nil {
			return nil, fmt.Errorf("the public key: %w", err)
		}
	}
	o, err := p.readOrigin(ctx)
	if err != nil {
		return nil, err
	}
	mirrors := make([]*mirror, len(p.To))
	for i, b := range p.To {
		mirrors[i] = newMirror(p, o, b)
		mirrors[i].givenKey = key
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
		results[i] = m.result
	}
	if o.files == nil && !o.hasDay.Load() {
		// Only now is a web server worth a listing, which it need not give.
		objects, _ := p.From.List(ctx, "")
		if err := daydir.CheckPlace(p.From, objects); err != nil {
			return nil, err
		}
	}
	return results, ctx.Err()
}

// An origin is the days to copy, and their files as far as a listing tells.
type origin struct {
	days    []time.Time
	objects []storage.Object
	files   daydir.Listed // nil if the origin was not listed
	tables  daydir.Listed // the same, unless the tables are elsewhere
	hasDay  atomic.Bool
}

// listIfCheap returns nothing for a web server, and for a store that may not be listed.
func listIfCheap(ctx context.Context, b storage.Bucket) (_ []storage.Object, ok bool, _ error) {
	if buckets.IsWeb(b) {
		return nil, false, nil
	}
	objects, err := daydir.List(ctx, b)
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
	o := &origin{objects: objects, files: daydir.ByDay(objects)}
	o.days = o.files.Days(p.Since, p.Until)
	o.tables = o.files
	if p.Tables != nil {
		o.tables = nil
		// Whatever is wrong with that store, each day's look reports it.
		if apart, ok, _ := listIfCheap(ctx, p.Tables); ok {
			o.tables = daydir.ByDay(apart)
		}
	}
	return o, daydir.CheckPlace(p.From, objects)
}

// listOrigin needs a listing only if the days are not given.
func (p *Publisher) listOrigin(ctx context.Context) (_ []storage.Object, ok bool, _ error) {
	if !p.Since.IsZero() && !p.Until.IsZero() {
		return listIfCheap(ctx, p.From)
	}
	objects, err := daydir.List(ctx, p.From)
	if errors.Is(err, errors.ErrUnsupported) {
		err = fmt.Errorf("%w; give the days with --since or --lookback", err)
	}
	return objects, err == nil, err
}
