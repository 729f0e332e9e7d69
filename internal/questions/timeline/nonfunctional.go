package timeline

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// An Outage is a time in which a CA was non-functional: some node that had a say had a
// valid certificate for it, and none of them had its manifest. Its Payload is the CA's key.
//
// One manifest at any node clears a CA, so that a node's own trouble accuses nobody. The
// children of a CA that has failed have no valid certificate, and so no outage.
type Outage struct {
	Interval[string]
	// These are as they were at the outage's last moment, or empty if no day tells.
	TrustAnchor, Manifest string
}

// Outages are those of a span, by start and key.
type Outages struct {
	Coverage
	All []Outage
	// Blind is for how long no node that had a say named subordinates. Only trust anchors
	// can be judged then.
	Blind time.Duration
	// EndsKnown is set if some node has a say at the span's last moment.
	EndsKnown bool
}

// An audit finds the outages of one day after another.
type audit struct {
	Outages
	tracker *tracker[string]
	ids     nodeIDs
	// names has each CA's from each time on at which they changed during an outage.
	names map[string][]datedName
}

type datedName struct {
	from                  int64
	trustAnchor, manifest string
}

func newAudit() *audit {
	return &audit{tracker: newTracker[string](), ids: nodeIDs{}, names: map[string][]datedName{}}
}

// NonFunctional returns the outages of a span.
func NonFunctional(ctx context.Context, m *tables.Mirror, span Span, q Question) (*Outages, error) {
	span = span.inSeconds()
	q.Catalogue = &tables.CatalogueQuery{CAs: true}
	a, memory, held := newAudit(), m.Scanner.Share(), 0
	defer memory.Release()
	coverage, err := eachWindow(ctx, m, span, q, func(w *Window, from, until int64) error {
		if err := a.follow(w, from, until); err != nil {
			return err
		}
		a.EndsKnown = a.EndsKnown && until > span.Until.Unix()
		grown := a.tracker.size() - held
		held += grown
		return memory.Hold(grown)
	})
	if err != nil {
		return nil, err
	}
	a.Coverage = coverage
	a.finish(span.Since, coverage.Until)
	return &a.Outages, nil
}

// NonFunctionalOn returns the outages by one day's runs alone. It starts once each node
// has run, or else once no run of the day before could have a say.
func NonFunctionalOn(day *tables.Day) ([]Outage, error) {
	from, until := day.Date.Unix(), day.Date.AddDate(0, 0, 1).Unix()
	for _, times := range day.RunsByNode(ccr.Manifests) {
		if len(times) > 0 {
			from = max(from, min(times[0], day.Date.Add(DefaultMaxAge).Unix()))
		}
	}
	a := newAudit()
	if err := a.follow(newWindow(Question{MaxAge: DefaultMaxAge}, day, &tables.Day{}), from, until); err != nil {
		return nil, err
	}
	a.finish(day.Date, unix(until-1))
	return a.All, nil
}

// addHolding makes a holding of one of the window's days known to its polls.
func (w *Window) addHolding(day int, h tables.Holding) int32 {
	w.days[day].Holdings = append(w.days[day].Holdings, h)
	return int32(len(w.days[day].Holdings) - 1)
}

func (a *audit) follow(w *Window, from, until int64) error {
	s := newSweep(w, ccr.Manifests, from, until, a.ids)
	a.EndsKnown = len(s.poll(until-1).Voters) > 0
	var naming holdings
	for day := range w.days {
		naming[day] = w.addHolding(day, w.days[day].RunsWith(ccr.Subordinates))
	}
	for step := range s.steps(naming) {
		switch {
		case len(step.appendHolders(nil, naming)) > 0:
			a.tracker.addKnownStep(step)
		case len(step.Voters) > 0:
			a.Blind += time.Duration(step.until-step.from) * time.Second
		}
	}
	var keys []string
	for _, ca := range slices.Concat(w.days[today].Lacking, w.days[yesterday].Lacking) {
		keys = append(keys, ca.Key)
	}
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		if err := a.followCA(s, key); err != nil {
			return err
		}
	}
	return nil
}

// A suspect is a CA that some node of a window lacked.
type suspect struct {
	window           *Window
	key              string
	isKnown          [2]bool
	records          [2][]catalogue.CA
	lacking, working holdings
}

// learn takes what one of the window's days says.
func (s *suspect) learn(day int) error {
	records, err := s.window.days[day].CAs(s.key)
	var lacking, working []catalogue.Interval
	for _, ca := range records {
		lacking = append(lacking, ca.Lacking...)
		working = ca.Working
	}
	s.isKnown[day] = true
	s.records[day] = records
	s.lacking[day] = s.window.addHolding(day, tables.HoldingOf(lacking))
	s.working[day] = s.window.addHolding(day, tables.HoldingOf(working))
	return err
}

// accusers returns the voters that lack the CA's manifest, unless one of them has it.
func (s *suspect) accusers(p *Poll) []int {
	if len(p.appendHolders(nil, s.working)) > 0 {
		return nil
	}
	return p.appendHolders(nil, s.lacking)
}

// newestRecord returns the CA as the newest of the accusers' runs has it.
func (s *suspect) newestRecord(p *Poll) (newest catalogue.CA) {
	var newestRun time.Time
	for day, records := range s.records {
		for _, ca := range records {
			for _, in := range ca.Lacking {
				seat := p.seats[day][in.Node]
				if seat >= 0 && in.Covers(p.Voters[seat].Time.Unix()) && p.Voters[seat].Time.After(newestRun) {
					newest = ca
					newestRun = p.Voters[seat].Time
				}
			}
		}
	}
	return newest
}

// investigate looks up a CA in a day in which nobody lacked it only if that can clear it:
// a node votes with a run of that day, while the CA would otherwise be non-functional.
func investigate(sw *sweep, key string) (*suspect, error) {
	s := &suspect{window: sw.window, key: key, lacking: holdings{-1, -1}, working: holdings{-1, -1}}
	for day, d := range sw.window.days {
		if !d.Lacks(key) {
			continue
		}
		if err := s.learn(day); err != nil {
			return nil, err
		}
	}
	other := slices.Index(s.isKnown[:], false)
	if other < 0 {
		return s, nil
	}
	for step := range sw.steps(s.lacking, s.working) {
		hasVoter := slices.ContainsFunc(step.seats[other], func(seat int) bool { return seat >= 0 })
		if hasVoter && s.accusers(step.Poll) != nil {
			return s, s.learn(other)
		}
	}
	return s, nil
}

func (a *audit) followCA(sw *sweep, key string) error {
	s, err := investigate(sw, key)
	if err != nil {
		return err
	}
	for step := range sw.steps(s.lacking, s.working) {
		if accusers := s.accusers(step.Poll); accusers != nil {
			a.tracker.add(key, sw.spell(step, accusers))
			a.noteName(s.newestRecord(step.Poll), step.from)
		}
	}
	return nil
}

// noteName keeps what an earlier day has told, where a later one does not know it.
func (a *audit) noteName(ca catalogue.CA, from int64) {
	var last datedName
	if names := a.names[ca.Key]; len(names) > 0 {
		last = names[len(names)-1]
	}
	name := datedName{last.from, cmp.Or(ca.TrustAnchor, last.trustAnchor), cmp.Or(ca.Manifest, last.manifest)}
	if name != last {
		name.from = from
		a.names[ca.Key] = append(a.names[ca.Key], name)
	}
}

func (a *audit) finish(since, until time.Time) {
	for _, in := range a.tracker.intervals(since, until, strings.Compare) {
		o := Outage{Interval: in}
		for _, name := range a.names[in.Payload] {
			if name.from < in.Until.Unix() || in.End == Held {
				o.TrustAnchor = name.trustAnchor
				o.Manifest = name.manifest
			}
		}
		a.All = append(a.All, o)
	}
	slices.SortStableFunc(a.All, func(a, b Outage) int { return a.From.Compare(b.From) })
}
