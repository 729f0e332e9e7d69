package pages

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
)

type calendarPage struct {
	frame
	Dirs        []string // years or months
	Newest      *cell    // the last day that is published, or nil
	First, Last string
	// numbers of days
	Days, Gaps, Damaged, Partial, Sparse int
	Size                                 int64
	Months                               []month // the newest first
}

type month struct {
	Name  string
	Weeks [][]cell
}

// A cell is a place in a month's grid. Those before the first day have no Number.
type cell struct {
	Day
	Number   int
	Href     string // empty without a directory
	Gap      bool
	IsSparse bool
}

// Calendar returns the page of the top directory (""), a year or a month, given
// all days of the mirror in order. A gap is a day between those that is not
// published.
func (g Guide) Calendar(dir string, files []File, days []Day) ([]byte, error) {
	p := calendarPage{frame: g.frame(dir, files)}
	byDir := map[string]cell{}
	for i, day := range days {
		rest, ok := strings.CutPrefix(layout.Dir(day.Date), dir)
		if !ok {
			continue
		}
		c := cell{Day: day, Href: rest + layout.PageName, IsSparse: isSparse(day, days[:i])}
		byDir[dir+rest] = c
		if day.Published {
			p.Newest = &c
		}
		if dir == "" && day.Published && !day.IsDamaged {
			p.Commands = g.commands(day)
		}
		// A month's grid has its days already.
		if sub, below, _ := strings.Cut(rest, "/"); below != "" {
			p.Dirs = slices.Compact(append(p.Dirs, sub))
		}
	}
	if len(days) > 0 {
		first, last := days[0].Date, days[len(days)-1].Date
		for start := first.AddDate(0, 0, 1-first.Day()); !start.After(last); start = start.AddDate(0, 1, 0) {
			if strings.HasPrefix(layout.Dir(start), dir) {
				p.addMonth(start, first, last, byDir)
			}
		}
	}
	slices.Reverse(p.Months)
	var out bytes.Buffer
	err := templates.ExecuteTemplate(&out, "calendar", p)
	return out.Bytes(), err
}

// isSparse reports whether a day has few runs: none in over a quarter of its hours, or under
// half as many as the median of the seven days with a report before it.
func isSparse(day Day, before []Day) bool {
	const leastHours, week = 18, 7
	if !day.HasReport {
		return false
	}
	var counts []int
	for _, other := range slices.Backward(before) {
		if len(counts) == week {
			break
		}
		if other.HasReport {
			counts = append(counts, other.RunCount)
		}
	}
	slices.Sort(counts)
	return day.Hours < leastHours || len(counts) > 0 && 2*day.RunCount < counts[len(counts)/2]
}

func (p *calendarPage) addMonth(start, first, last time.Time, byDir map[string]cell) {
	cells := make([]cell, (start.Weekday()+6)%7) // Weeks start on Monday.
	for date := start; date.Month() == start.Month(); date = date.AddDate(0, 0, 1) {
		c := byDir[layout.Dir(date)]
		c.Number = date.Day()
		c.Gap = !c.Published && !date.Before(first) && !date.After(last)
		if c.Published || c.Gap {
			p.count(c)
			p.Last = date.Format(time.DateOnly)
			p.First = cmp.Or(p.First, p.Last)
		}
		cells = append(cells, c)
	}
	p.Months = append(p.Months, month{start.Format("January 2006"), slices.Collect(slices.Chunk(cells, 7))})
}

func (p *calendarPage) count(c cell) {
	switch {
	case c.Gap:
		p.Gaps++
		return
	case c.IsDamaged:
		p.Damaged++
	case c.Omissions > 0:
		p.Partial++
	case c.IsSparse:
		p.Sparse++
	}
	p.Days++
	p.Size += c.Size
}
