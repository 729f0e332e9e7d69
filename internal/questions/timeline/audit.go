package timeline

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// An audit finds the outages of one day after another.
//
// It differs from a history in that a run does not stand until the next. A CA is judged
// only for MaxAge after the newest run, since downtime must have been seen.
type audit struct {
	keys []string // the CAs to follow, or none for all
	// readDay returns a day after the window's, or an empty one if that has no data.
	readDay func(date time.Time) (*tables.Day, error)

	tracker *tracker[string]
	ids     nodeIDs
	// observed is when the newest run is recent enough. The tracker's known time is the part
	// of that in which some voter names subordinates.
	observed periods
	// names has each CA's from each time on at which they changed during an outage.
	names         map[string][]datedName
	blind, silent time.Duration // as in Outages
}

type datedName struct {
	from                  int64
	trustAnchor, manifest string
}

func newAudit(keys []string, readDay func(time.Time) (*tables.Day, error)) *audit {
	return &audit{
		keys: keys, readDay: readDay,
		tracker: newTracker[string](), ids: nodeIDs{}, names: map[string][]datedName{},
	}
}

// A hearing is the part of an audit that one window serves.
type hearing struct {
	sweep    *sweep
	edges    []int64 // where the observed time starts and ends
	openings []opening
}

// follow adds a window's time from one second on and before another.
func (a *audit) follow(w *Window, from, until int64) error {
	h := hearing{sweep: newSweep(w, ccr.Manifests, from, until, a.ids)}
	runs := w.runTimes(ccr.Manifests)
	h.edges = a.observe(h.sweep, runs)
	a.noteBlindness(h)
	h.openings = newOpenings(h.sweep, runs)
	if err := a.findFirstRuns(w, h.openings); err != nil {
		return err
	}
	var keys []string
	for _, ca := range slices.Concat(w.days[today].Lacking, w.days[yesterday].Lacking) {
		if len(a.keys) == 0 || slices.Contains(a.keys, ca.Key) {
			keys = append(keys, ca.Key)
		}
	}
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		if err := a.followCA(h, key); err != nil {
			return err
		}
	}
	return nil
}

// runTimes returns those of the wanted nodes' runs that have a state, in order.
func (w *Window) runTimes(state ccr.State) (times []int64) {
	for _, n := range w.nodesWith(state) {
		times = append(times, n.times[yesterday]...)
		times = append(times, n.times[today]...)
	}
	slices.Sort(times)
	return times
}

// observe adds the part of a sweep that follows a run closely enough. It returns the times
// at which that part starts and ends.
func (a *audit) observe(s *sweep, runs []int64) (edges []int64) {
	lifetime := max(int64(s.window.MaxAge/time.Second), 1) // A run always tells of its own second.
	var observed periods
	for _, at := range runs {
		if from, until := max(at, s.from), min(at+lifetime, s.until); from < until {
			observed.add(from, until)
		}
	}
	for _, p := range observed {
		a.observed.add(p.from, p.until)
		edges = append(edges, p.from, p.until)
	}
	return edges
}

// noteBlindness divides a hearing's time by what can be told in it.
func (a *audit) noteBlindness(h hearing) {
	w := h.sweep.window
	var naming holdings
	for day := range w.days {
		naming[day] = w.addHolding(day, w.days[day].RunsWith(ccr.Subordinates))
	}
	for step := range h.sweep.stepsWith(h.edges, naming) {
		length := time.Duration(step.until-step.from) * time.Second
		switch {
		case len(step.Voters) == 0:
		case !a.observed.has(step.from):
			a.silent += length
		case len(step.appendHolders(nil, naming)) == 0:
			a.blind += length
		default:
			a.tracker.known.add(step.from, step.until)
		}
	}
}

// findFirstRuns reads the next day only for an opening that reaches into it.
func (a *audit) findFirstRuns(w *Window, openings []opening) error {
	tomorrow := w.days[today].Date.AddDate(0, 0, 1)
	for i := range openings {
		o := &openings[i]
		o.addFirstRuns(w.days[yesterday], w.Question)
		o.addFirstRuns(w.days[today], w.Question)
		if o.until <= tomorrow.Unix() {
			continue
		}
		next, err := a.readDay(tomorrow)
		if err != nil {
			return err
		}
		o.addFirstRuns(next, w.Question)
	}
	return nil
}

func (a *audit) followCA(h hearing, key string) error {
	s, err := investigate(h.sweep, key)
	if err != nil {
		return err
	}
	for step := range h.sweep.stepsWith(h.edges, s.lacking, s.working) {
		accusers := s.accusers(step.Poll)
		if accusers == nil || !a.observed.has(step.from) {
			continue
		}
		isCleared, err := h.clears(key, step.from)
		if err != nil {
			return err
		}
		if !isCleared {
			a.tracker.add(key, h.sweep.spell(step, accusers))
			a.noteName(s.newestRecord(step.Poll), step.from)
		}
	}
	return nil
}

// clears reports whether a moment lies in an opening that clears a CA.
func (h hearing) clears(key string, at int64) (bool, error) {
	for _, o := range h.openings {
		if isCleared, err := o.clears(key, at); isCleared || err != nil {
			return isCleared, err
		}
	}
	return false, nil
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

// outages returns all that lie in a span, by start and key.
func (a *audit) outages(since, until time.Time) (all []Outage) {
	for _, in := range a.tracker.intervals(since, until, strings.Compare) {
		o := Outage{Interval: in}
		for _, name := range a.names[in.Payload] {
			if name.from < in.Until.Unix() || in.End == Held {
				o.TrustAnchor = name.trustAnchor
				o.Manifest = name.manifest
			}
		}
		all = append(all, o)
	}
	a.addUp(all, since)
	slices.SortStableFunc(all, func(a, b Outage) int { return a.From.Compare(b.From) })
	return all
}

// addUp takes outages by key and time. Those of one CA with nothing observed between them
// are one series, and each gets the series' total.
func (a *audit) addUp(all []Outage, since time.Time) {
	continues := func(before, next Outage) bool {
		return before.Payload == next.Payload && !a.observed.overlap(before.Until.Unix(), next.From.Unix())
	}
	for len(all) > 0 {
		n := 1
		for n < len(all) && continues(all[n-1], all[n]) {
			n++
		}
		var total time.Duration
		for _, o := range all[:n] {
			total += o.Until.Sub(o.From)
		}
		mayBeOlder := all[0].Start != Added && !a.observed.overlap(since.Unix(), all[0].From.Unix())
		for i := range all[:n] {
			all[i].SeenDown = total
			all[i].mayBeOlder = mayBeOlder
		}
		all = all[n:]
	}
}
