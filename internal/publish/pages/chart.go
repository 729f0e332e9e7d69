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
	Low, High int
	Strips    []strip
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

func countOf(r tables.Run) int { return r.IPv4VRPs + r.IPv6VRPs }

func rangeOf(runs []tables.Run) (low, high int) {
	byCount := func(a, b tables.Run) int { return countOf(a) - countOf(b) }
	return countOf(slices.MinFunc(runs, byCount)), countOf(slices.MaxFunc(runs, byCount))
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
	c := &chart{}
	c.Low, c.High = rangeOf(counted)
	c.Low = min(c.Low, c.High-c.High/200) // or else a handful of VRPs would look like an outage
	longest := silentAfter * usualInterval(d)
	for node, name := range d.Nodes {
		runs := slices.DeleteFunc(slices.Clone(counted), func(r tables.Run) bool { return r.Node != node })
		if len(runs) == 0 {
			continue
		}
		s := strip{Node: name}
		s.Low, s.High = rangeOf(runs)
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
	if slices.Sort(intervals); len(intervals) == 0 {
		return dayMinutes
	}
	return intervals[len(intervals)/2]
}

func (s *strip) draw(c *chart, date time.Time, runs []tables.Run, longest int) {
	var line strings.Builder
	last := 0
	reach := func(x int) {
		if clock := func(m int) string { return fmt.Sprintf("%02d:%02d", m/60, m%60) }; x-last > longest {
			s.Silences = append(s.Silences, silence{last, x - last, clock(last), clock(x)})
		}
		last = x
	}
	for i, r := range runs {
		x, y := min(max(int(r.Time-date.Unix())/60, 0), dayMinutes), float64(stripHeight)/2
		if c.High > c.Low {
			y = stripMargin + (stripHeight-2*stripMargin)*float64(c.High-countOf(r))/float64(c.High-c.Low)
		}
		if reach(x); i == 0 {
			fmt.Fprintf(&line, "M%d %.1f", x, y)
		} else if countOf(r) != countOf(runs[i-1]) {
			fmt.Fprintf(&line, "H%dV%.1f", x, y)
		}
	}
	reach(dayMinutes)
	fmt.Fprintf(&line, "H%d", dayMinutes)
	s.Line = line.String()
}
