package pages

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A chart has a strip for each node's count of VRPs through the day. All have
// one scale, so that a node which falls behind the others stands out.
type chart struct {
	// The strips reach from High, the day's largest count, down to Floor percent of that.
	High, Floor int
	Strips      []strip
	Fall        fall
}

// A fall is the most VRPs that a node lost from one run to the next.
type fall struct {
	Node    string
	Count   int
	Percent float64
	Time    time.Time
}

// floors are the percentages at which the strips may end.
var floors = []int{99, 98, 95, 90, 80, 50}

// floorFor leaves the lower half of the strips empty, so that a dip does not look like an outage.
func floorFor(low, high int) int {
	for _, floor := range floors {
		if 2*100*(high-low) <= (100-floor)*high {
			return floor
		}
	}
	return 0
}

// Low returns the count at the foot of the strips.
func (c *chart) Low() int { return c.High * c.Floor / 100 }

func (c *chart) noteFalls(node string, runs []tables.Run) {
	for i := 1; i < len(runs); i++ {
		before := runs[i-1].VRPs()
		lost := before - runs[i].VRPs()
		if lost > c.Fall.Count {
			c.Fall = fall{node, lost, 100 * float64(lost) / float64(before), time.Unix(runs[i].Time, 0).UTC()}
		}
	}
}

// A strip is drawn in minutes from left to right, and stripHeight units high.
type strip struct {
	Node      string
	Low, High int
	Line      string // an SVG path, in steps
	Silences  []silence
}

// A silence is an unusually long time without a run.
type silence struct {
	X, Width    int
	From, Until string
}

const (
	stripHeight = 40
	stripMargin = 4
	dayMinutes  = 24 * 60
	// silentAfter is how many of the day's usual intervals make a silence.
	silentAfter = 3
)

func rangeOf(runs []tables.Run) (low, high int) {
	byCount := func(a, b tables.Run) int { return a.VRPs() - b.VRPs() }
	return slices.MinFunc(runs, byCount).VRPs(), slices.MaxFunc(runs, byCount).VRPs()
}

// newChart returns nil for a day without runs.
func newChart(d *tables.Day) *chart {
	if d == nil {
		return nil
	}
	counted := slices.DeleteFunc(slices.Clone(d.Runs), func(r tables.Run) bool { return !r.States.Has(ccr.VRPs) })
	if len(counted) == 0 {
		return nil
	}
	low, high := rangeOf(counted)
	c := &chart{High: high, Floor: floorFor(low, high)}
	longest := silentAfter * usualInterval(d)
	for node, name := range d.Nodes {
		runs := slices.DeleteFunc(slices.Clone(counted), func(r tables.Run) bool { return r.Node != node })
		if len(runs) == 0 {
			continue
		}
		s := strip{Node: name}
		s.Low, s.High = rangeOf(runs)
		c.noteFalls(name, runs)
		s.draw(c, d.Date, runs, longest)
		c.Strips = append(c.Strips, s)
	}
	return c
}

// usualInterval returns the median of the minutes between a node's runs.
func usualInterval(d *tables.Day) int {
	var intervals []int
	for _, times := range d.RunsByNode(ccr.VRPs) {
		for i := 1; i < len(times); i++ {
			intervals = append(intervals, int(times[i]-times[i-1])/60+1)
		}
	}
	slices.Sort(intervals)
	if len(intervals) == 0 {
		return dayMinutes
	}
	return intervals[len(intervals)/2]
}

func clock(minute int) string { return fmt.Sprintf("%02d:%02d", minute/60, minute%60) }

func (s *strip) draw(c *chart, date time.Time, runs []tables.Run, longest int) {
	var line strings.Builder
	last := 0
	reach := func(x int) {
		if x-last > longest {
			s.Silences = append(s.Silences, silence{last, x - last, clock(last), clock(x)})
		}
		last = x
	}
	for i, r := range runs {
		x := min(max(int(r.Time-date.Unix())/60, 0), dayMinutes)
		y := float64(stripHeight - stripMargin)
		if c.High > 0 {
			y = stripMargin + (stripHeight-2*stripMargin)*float64(c.High-r.VRPs())/float64(c.High-c.Low())
		}
		reach(x)
		if i == 0 {
			fmt.Fprintf(&line, "M%d %.1f", x, y)
		} else if r.VRPs() != runs[i-1].VRPs() {
			fmt.Fprintf(&line, "H%dV%.1f", x, y)
		}
	}
	reach(dayMinutes)
	fmt.Fprintf(&line, "H%d", dayMinutes)
	s.Line = line.String()
}
