package worlds

import (
	"slices"
	"time"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// RandomWorld has CAs that lapse or cut it close; nodes that pause, alone or all at once,
// and one that joins late; and days and initstates that are missing. The node that runs
// first loses hosts, but only while the second is there to outvote it.
func RandomWorld(seed int) *World {
	r := testenv.NewRandom(seed)
	w := &World{Interval: 2 * time.Hour, Days: 6}
	stretch := func(longest int) Hours {
		from := 2 * (r.IntN(12*w.Days+12) - 12)
		return Hours{from, from + 2*(1+r.IntN(longest/2))}
	}
	hosts := []string{"a.example", "b.example", "c.example"}
	for i := range 7 {
		ca := CA{Host: hosts[i%3], Parent: max(i-1, 0) / 2, Phase: time.Duration(r.IntN(480)) * time.Minute}
		ca.Step = []uint64{1, 1, 2, 1000}[r.IntN(4)]
		ca.ROAs = []time.Time{Hour(-500), Hour(r.IntN(24 * w.Days))}
		if i > 0 || r.IntN(4) == 0 {
			ca.Idle = []Hours{stretch(100), stretch(16)}
		}
		w.CAs = append(w.CAs, ca)
	}
	everyone := []Hours{stretch(40), stretch(8), {0, 2 * r.IntN(2) * r.IntN(12)}}
	cuts := map[string][]Hours{"b.example": {{0, 2 * r.IntN(20)}}, "c.example": {stretch(80), stretch(80)}}
	late := Hours{0, r.IntN(72)}
	w.Nodes = []Node{
		{Name: "ams1", Offset: 5 * time.Minute, Pauses: append([]Hours{stretch(40)}, everyone...), Cuts: cuts},
		{Name: "nyc1", Offset: 12 * time.Minute, Pauses: everyone},
		{Name: "syd1", Offset: 70 * time.Minute, Pauses: append([]Hours{late, stretch(40)}, everyone...)},
	}
	w.Absent = []int{1 + r.IntN(2*w.Days)}
	w.NoInitstate = []int{r.IntN(2 * w.Days), r.IntN(2 * w.Days)}
	return w.Generate()
}

// Voters returns the runs that have a say about CAs at a moment. There are none if the
// newest is too old.
func (w *World) Voters(at time.Time, maxAge time.Duration) (voters []Run) {
	last := map[string]Run{}
	var newest time.Time
	for _, r := range w.runsKnownAt(at) {
		last[r.Node] = r
		newest = r.Time
	}
	if !w.isPublished(at) || at.Sub(newest) >= maxAge {
		return nil
	}
	for _, r := range last {
		if newest.Sub(r.Time) <= maxAge {
			voters = append(voters, r)
		}
	}
	return voters
}

// runsKnownAt returns the runs up to a moment, on its day and the day before.
func (w *World) runsKnownAt(at time.Time) []Run {
	yesterday := layout.Day(at).AddDate(0, 0, -1)
	isUnknown := func(r Run) bool { return r.Time.After(at) || r.Time.Before(yesterday) }
	return slices.DeleteFunc(slices.Clone(w.Runs), isUnknown)
}

// newcomers returns the first runs that follow a moment, if the data has begun at most
// maxAge before those.
func (w *World) newcomers(at time.Time, maxAge time.Duration) (firstRuns []Run) {
	var begun, previous time.Time
	for _, r := range w.runsKnownAt(at) {
		if r.Time.Sub(previous) > maxAge {
			begun = r.Time
		}
		previous = r.Time
	}
	hasRun := map[string]bool{}
	for _, r := range w.Runs {
		if r.Time.Before(begun) || r.Time.Sub(begun) > maxAge || hasRun[r.Node] {
			continue
		}
		hasRun[r.Node] = true
		if r.Time.After(at) {
			firstRuns = append(firstRuns, r)
		}
	}
	return firstRuns
}

// NonFunctional returns the CAs that were seen to be down at a moment. MaxAge is at most 12 hours.
func (w *World) NonFunctional(at time.Time, maxAge time.Duration) (cas []int) {
	voters := w.Voters(at, maxAge)
	witnesses := slices.Concat(voters, w.newcomers(at, maxAge))
	for ca := range w.CAs {
		hasCertificate := slices.ContainsFunc(voters, func(r Run) bool { return r.Certified[ca] })
		hasManifest := slices.ContainsFunc(witnesses, func(r Run) bool { return r.Manifests[ca] != nil })
		if hasCertificate && !hasManifest {
			cas = append(cas, ca)
		}
	}
	return cas
}

// Moments returns, in order, each time of the world's days from which an answer can be another.
func (w *World) Moments(maxAge time.Duration) (all []time.Time) {
	for day := range w.Days {
		all = append(all, Hour(24*day))
	}
	for _, r := range w.Runs {
		all = append(all, r.Time, r.Time.Add(maxAge))
	}
	slices.SortFunc(all, time.Time.Compare)
	return slices.DeleteFunc(slices.Compact(all), func(t time.Time) bool { return !t.Before(Hour(24 * w.Days)) })
}

// FirstSights returns when any node first had each object that was signed after the
// mirror's first run.
func (w *World) FirstSights() map[*Object]time.Time {
	sights := map[*Object]time.Time{}
	for _, r := range slices.Backward(w.Runs) {
		for _, o := range r.Objects() {
			if o.Signed.After(w.Runs[0].Time) {
				sights[o] = r.Time
			}
		}
	}
	return sights
}
