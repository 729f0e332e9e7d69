package timeline

import (
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// An opening is the time after the data begins, or begins again after more than MaxAge
// without a run.
//
// The node that runs first is then the only witness, although the others are about to run.
// Say ams1 cannot reach a host at 00:05, and nyc1 can at 00:12. What nyc1 had at 00:05 is
// not known, so its first run clears the host's CAs from 00:05 on. It never accuses any.
type opening struct {
	period
	firstRuns []firstRun // by time, one for each node that runs in the period
}

// A firstRun is a node's first in an opening.
type firstRun struct {
	day  *tables.Day
	node int // a place in the day's Nodes
	time int64
}

// openingLength is how long the nodes have for their first runs. Up to half a day, a
// window has the runs before each opening that reaches into its day.
func (q Question) openingLength() time.Duration { return min(q.MaxAge, 12*time.Hour) }

// needsDayBeforeForOpenings reports whether only that day can tell if a moment lies in an opening.
func (q Question) needsDayBeforeForOpenings(at time.Time) bool {
	sinceOpening := at.Sub(layout.Day(at)) - q.openingLength()
	return q.Catalogue != nil && len(q.Nodes) != 1 && sinceOpening <= q.MaxAge
}

// newOpenings returns those that overlap a sweep. Their first runs are yet to be added.
func newOpenings(s *sweep, runs []int64) (openings []opening) {
	if len(s.window.Nodes) == 1 {
		return nil
	}
	length := int64(s.window.openingLength() / time.Second)
	for i, at := range runs {
		followsSilence := i == 0 || !s.window.hasSay(runs[i-1], at)
		if followsSilence && at < s.until && at+length > s.from {
			openings = append(openings, opening{period: period{at, at + length + 1}})
		}
	}
	return openings
}

// addFirstRuns takes the days in order.
func (o *opening) addFirstRuns(day *tables.Day, q Question) {
	for _, r := range day.Runs {
		name := day.Nodes[r.Node]
		isWithin := o.from <= r.Time && r.Time < o.until
		isOfNode := func(first firstRun) bool { return first.day.Nodes[first.node] == name }
		if isWithin && r.States.Has(ccr.Manifests) && q.Wants(name) && !slices.ContainsFunc(o.firstRuns, isOfNode) {
			o.firstRuns = append(o.firstRuns, firstRun{day, r.Node, r.Time})
		}
	}
}

// clears reports whether a first run after some moment has a CA's manifest.
func (o *opening) clears(key string, at int64) (bool, error) {
	if at < o.from {
		return false, nil
	}
	var asked *tables.Day
	var records []catalogue.CA
	for _, run := range o.firstRuns {
		if run.time <= at {
			continue
		}
		if run.day != asked {
			var err error
			records, err = run.day.CAs(key)
			if err != nil {
				return false, err
			}
			asked = run.day
		}
		isOfRun := func(in catalogue.Interval) bool { return in.Node == run.node && in.Covers(run.time) }
		if len(records) > 0 && slices.ContainsFunc(records[0].Working, isOfRun) {
			return true, nil
		}
	}
	return false, nil
}
