package versions

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Search finds the versions that the nodes had from Since to Until: those of
// their runs in that span, and of each one's last run at or before its start.
type Search struct {
	Mirror       *tables.Mirror
	Place        Place
	Since, Until time.Time
	Nodes        []string // empty for all
	// Skip is told of each CCR or manifest that cannot be used, and Absent of
	// each day that is not published, or is lost.
	Skip   reading.Skip
	Absent func(date time.Time, cause error)

	query  tables.Query
	memory *limits.Budget
	found  sightings
	// hasStart has the nodes whose last run at or before Since has been found.
	hasStart map[string]bool
	named    map[file]bool // the manifests that Skip has been told of
}

// Run returns the versions by URI and time.
func (s *Search) Run(ctx context.Context) ([]Version, error) {
	s.memory = s.Mirror.Scanner.Share()
	defer s.memory.Release()
	s.found = sightings{}
	s.hasStart = map[string]bool{}
	s.named = map[file]bool{}
	objects := &tables.CatalogueQuery{Prefix: s.Place.uri, Brief: true, Pick: s.picks}
	s.query = tables.Query{Nodes: s.Nodes, Catalogue: objects}
	dates := tables.Dates(s.Since, s.Until)
	rest := dates
	for day, err := range s.Mirror.Days(ctx, dates, s.query) {
		date := rest[0]
		rest = rest[1:]
		if errors.Is(err, reading.ErrAbsent) || errors.Is(err, reading.ErrLost) {
			s.Absent(date, err)
			continue
		}
		if err != nil {
			return nil, err
		}
		s.nameFaults(day)
		if err := s.addDay(day); err != nil {
			return nil, err
		}
	}
	if err := s.addDayBefore(ctx); err != nil && !errors.Is(err, reading.ErrAbsent) {
		return nil, err
	}
	return s.found.versions(), nil
}

func (s *Search) picks(_ *tables.Day, o *catalogue.Object) bool {
	return s.Place.has(o.URI) || o.HidesFiles() && s.Place.mayBeListedBy(o.URI)
}

func (s *Search) nameFaults(day *tables.Day) {
	for _, f := range day.Faults {
		if s.query.Wants(f.Node) && f.Time <= s.Until.Unix() {
			s.Skip(f.Member, errors.New(f.Cause))
		}
	}
}

// addDayBefore reads that day only if a node's last run before the span can lie in it.
func (s *Search) addDayBefore(ctx context.Context) error {
	date := layout.Day(s.Since).AddDate(0, 0, -1)
	needed, err := s.Mirror.MayHaveRun(ctx, date, s.query, func(node string, states ccr.States) bool {
		return s.query.Wants(node) && !s.hasStart[node] && states.Has(ccr.Manifests)
	})
	if err != nil || !needed {
		return err
	}
	day, err := s.Mirror.Day(ctx, date, s.query)
	if err != nil {
		return err
	}
	return s.addDay(day)
}

// countedRuns returns, for each node of a day, the times of its runs that count.
func (s *Search) countedRuns(day *tables.Day) [][]int64 {
	runs := day.RunsByNode(ccr.Manifests)
	for node, name := range day.Nodes {
		first, _ := slices.BinarySearch(runs[node], s.Since.Unix()+1)
		end, _ := slices.BinarySearch(runs[node], s.Until.Unix()+1)
		if first > 0 && !s.hasStart[name] {
			s.hasStart[name] = true
			first--
		}
		if !s.query.Wants(name) {
			end = first
		}
		runs[node] = runs[node][first:end]
	}
	return runs
}

func (s *Search) addDay(day *tables.Day) error {
	runs := s.countedRuns(day)
	for i := range day.Objects {
		o := &day.Objects[i]
		for _, in := range o.Held {
			times := runs[in.Node]
			first, _ := slices.BinarySearch(times, in.From)
			end, _ := slices.BinarySearch(times, in.Until)
			if first >= end {
				continue
			}
			if err := s.add(o, day.Nodes[in.Node], times[first], times[end-1]); err != nil {
				return err
			}
		}
	}
	return nil
}

var causes = map[catalogue.Problem]string{catalogue.OverQuota: "of a host that is over its quota"}

// add takes the first and the last of some runs of a node that had an object.
func (s *Search) add(o *catalogue.Object, node string, first, last int64) error {
	f := file{o.URI, o.Sum}
	if o.HidesFiles() && s.Place.mayBeListedBy(o.URI) && !s.named[f] {
		s.named[f] = true
		cause := cmp.Or(causes[o.Problem], "unreadable or in neither archive")
		err := fmt.Errorf("this manifest's version %x is %s, so its files are unknown", o.Sum, cause)
		s.Skip(strings.TrimPrefix(o.URI, catalogue.Scheme), err)
	}
	if !s.Place.has(o.URI) {
		return nil
	}
	isNew := s.found.add(f, node, time.Unix(first, 0).UTC())
	s.found.add(f, node, time.Unix(last, 0).UTC())
	if !isNew {
		return nil
	}
	const perSighting = 192
	return s.memory.Hold(perSighting)
}
