package timeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// An Outage is a time in which a CA was seen to be non-functional: some node that had a say
// had a valid certificate for it, and none of them had its manifest. Its Payload is the CA's key.
//
// One manifest at any node clears a CA, so that a node's own trouble accuses nobody. The
// children of a CA that has failed have no valid certificate, and so no outage.
type Outage struct {
	Interval[string]
	// TrustAnchor and Manifest are as at the outage's last moment, or empty if no day tells.
	TrustAnchor, Manifest string
	// SeenDown is its length, and that of the CA's other outages from which only time
	// without runs parts it. Such time adds nothing.
	SeenDown time.Duration

	mayBeOlder bool // whether an earlier start of the span could add to SeenDown
}

// Outages are what an OutageFilter picks in a span.
type Outages struct {
	Coverage
	Picked []Outage // by start and key
	// Untold are those that the filter might pick, if their host or trust anchor were known.
	Untold []Outage
	// UnknownKeys are those of the filter that no run of the span names.
	UnknownKeys []string
	// Blind is for how long no node that had a say named subordinates. Only trust anchors
	// can be judged then.
	Blind time.Duration
	// Silent is for how long the newest run was more than MaxAge old. No CA is judged then.
	Silent time.Duration
}

// NonFunctional returns the outages of a span.
func NonFunctional(ctx context.Context, m *tables.Mirror, span Span, q Question, f OutageFilter) (*Outages, error) {
	found, err := search(ctx, m, span.inSeconds(), q, f.Keys)
	if err != nil {
		return nil, err
	}
	return found.pick(f), nil
}

// ErrUnobserved is in the error for a moment at which no CA can be judged.
var ErrUnobserved = errors.New("found no run with a usable CCR")

// NonFunctionalAt returns the outages that include a moment. It looks back to the start of
// that day, or as far as f.LongerThan needs. With ErrUnobserved, their Coverage is still set.
func NonFunctionalAt(ctx context.Context, m *tables.Mirror, at time.Time, q Question,
	f OutageFilter) (*Outages, error) {
	const day, month = 24 * time.Hour, 30 * 24 * time.Hour
	span := Span{Until: at, Now: time.Now()}.inSeconds()
	earliest := span.Until
	if f.LongerThan > 0 {
		earliest = earliest.Add(-f.LongerThan).Add(-time.Second)
	}
	// Time without runs adds nothing, so it is made up for by looking further back.
	mostExtra := max(f.LongerThan, month)
	for extra := time.Duration(0); ; extra = min(max(4*extra, day), mostExtra) {
		span.Since = layout.Day(earliest.Add(-extra))
		found, err := search(ctx, m, span, q, f.Keys)
		if err != nil {
			return nil, err
		}
		if !found.observed.has(at.Unix()) {
			return &found.Outages, fmt.Errorf("%w%s at %s, or up to --max-age before it",
				ErrUnobserved, q.ofNodes(), at.Format(time.RFC3339))
		}
		found.all = slices.DeleteFunc(found.all, func(o Outage) bool { return o.End != Held })
		if extra == mostExtra || !slices.ContainsFunc(found.all, f.needsEarlierDays) {
			return found.pick(f), nil
		}
	}
}

// findings are the outages of a span before they are filtered.
type findings struct {
	Outages
	all      []Outage
	observed periods
}

// search audits a span for the CAs with these keys, or else for all.
func search(ctx context.Context, m *tables.Mirror, span Span, q Question, keys []string) (*findings, error) {
	q.Catalogue = &tables.CatalogueQuery{CAs: true}
	a := newAudit(keys, func(date time.Time) (*tables.Day, error) {
		day, err := m.Day(ctx, date, q.Query)
		if IsGap(err) {
			return &tables.Day{}, nil // It is named if the span includes it.
		}
		return day, err
	})
	memory, held := m.Scanner.Share(), 0
	defer memory.Release()
	unknown := slices.Clone(keys)
	coverage, err := eachWindow(ctx, m, span, q, func(w *Window, from, until int64) (err error) {
		unknown, err = w.withoutKnown(unknown)
		if err != nil {
			return err
		}
		if err := a.follow(w, from, until); err != nil {
			return err
		}
		grown := a.tracker.size() - held
		held += grown
		return memory.Hold(grown)
	})
	if err != nil {
		return nil, err
	}
	return &findings{
		Outages:  Outages{Coverage: coverage, UnknownKeys: unknown, Blind: a.blind, Silent: a.silent},
		all:      a.outages(span.Since, coverage.Until),
		observed: a.observed,
	}, nil
}

// withoutKnown returns the keys that neither of the window's days has a CA for.
func (w *Window) withoutKnown(keys []string) (unknown []string, _ error) {
	for _, key := range keys {
		ofToday, err := w.days[today].CAs(key)
		if err != nil {
			return nil, err
		}
		if len(ofToday) == 0 && !w.days[yesterday].Lacks(key) {
			unknown = append(unknown, key)
		}
	}
	return unknown, nil
}

func (found *findings) pick(f OutageFilter) *Outages {
	for _, o := range found.all {
		switch {
		case f.isTooShort(o), f.rulesOut(o):
		case f.cannotTell(o):
			found.Untold = append(found.Untold, o)
		default:
			found.Picked = append(found.Picked, o)
		}
	}
	return &found.Outages
}

// NonFunctionalOn returns the outages by one day's runs alone. It starts once each node
// has run, or else once no run of the day before could have a say. It ends with the day,
// or else when the last run becomes too old.
func NonFunctionalOn(day *tables.Day) ([]Outage, error) {
	from, lastRun := day.Date.Unix(), day.Date.Unix()
	for _, times := range day.RunsByNode(ccr.Manifests) {
		if len(times) > 0 {
			from = max(from, min(times[0], day.Date.Add(DefaultMaxAge).Unix()))
			lastRun = max(lastRun, times[len(times)-1])
		}
	}
	until := min(day.Date.AddDate(0, 0, 1).Unix(), unix(lastRun).Add(DefaultMaxAge).Unix())
	a := newAudit(nil, func(time.Time) (*tables.Day, error) { return &tables.Day{}, nil })
	if err := a.follow(newWindow(Question{MaxAge: DefaultMaxAge}, day, &tables.Day{}), from, until); err != nil {
		return nil, err
	}
	return a.outages(day.Date, unix(until-1)), nil
}
