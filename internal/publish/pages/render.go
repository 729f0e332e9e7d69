// Package pages writes the pages that let a mirror in a bucket be browsed and
// scraped. They have no script, load nothing, and do not depend on the clock.
package pages

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/tables"
)

// maxOmissions bounds those shown on a page. The report has them all.
const maxOmissions = 100

//go:embed page.html
var source string

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"size": func(n int64) string { return humanize.Bytes(uint64(max(n, 0))) },
	"count": func(n int, noun string) string {
		return humanize.Comma(int64(n)) + " " + english.PluralWord(n, noun, "")
	},
	"comma": func(n int) string { return humanize.Comma(int64(n)) },
	"link":  link,
	"parts": parts,
	"quote": quote,
}).Parse(source))

// link returns a relative URL that leads to the file, whatever its name has.
func link(name string) string {
	if strings.Contains(name, ":") {
		return "./" + url.PathEscape(name)
	}
	return url.PathEscape(name)
}

// parts splits a name where a narrow screen may break it.
func parts(name string) (all []string) {
	for {
		i := strings.IndexAny(name, "/.")
		if i < 0 {
			return append(all, name)
		}
		all, name = append(all, name[:i+1]), name[i+1:]
	}
}

// quote makes a URL one word for a shell.
func quote(word string) string {
	if !strings.ContainsAny(word, " \t\n!\"#$&'()*;<>?[\\]`{|}") {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// A File is an entry of a directory.
type File struct {
	Name string
	Size int64
}

// A Day is a day that has a directory.
type Day struct {
	Date      time.Time
	Published bool
	Size      int64 // of its archives
	Omissions int
	Signed    bool
	HasTables bool
}

// A Guide is what a page's commands need to know of the mirror.
type Guide struct {
	URL string // without a slash at its end; empty if it is not known
	Key string // the content of KeyName, if the mirror has it
}

// KeyName is the file at a mirror's top that has its public key.
const KeyName = "rpkispool.pub"

// commands is what a page shows to copy, for one day.
type commands struct {
	Guide
	Day
	Base, Stamp, Dir, Archive string
}

func (g Guide) commands(day Day) *commands {
	if !day.Published {
		return nil
	}
	return &commands{g, day, cmp.Or(g.URL, "URL"), day.Date.Format(time.DateOnly), layout.Dir(day.Date), layout.ArchiveName(day.Date, layout.Rpkispool)}
}

// frame is what every page has.
type frame struct {
	Dir    string
	Crumbs []crumb
	Dirs   []string
	Files  []File
	// Commands is nil if there is no day to try them on.
	Commands *commands
}

type crumb struct{ Name, Href string }

func newFrame(dir string, files []File) frame {
	f := frame{Dir: dir, Files: files}
	names := strings.Split("RPKISPOOL/"+dir, "/")
	for i, name := range names[:len(names)-1] {
		c := crumb{Name: name}
		if up := len(names) - 2 - i; up > 0 {
			c.Href = strings.Repeat("../", up) + layout.PageName
		}
		f.Crumbs = append(f.Crumbs, c)
	}
	return f
}

type dayPage struct {
	frame
	Day
	Report       *report.Report
	Hours        []string
	Shown        []report.Problem // of its omissions
	Repositories []report.Repository
	Chart        *chart
}

// A DayContent is what a day's page is made from.
type DayContent struct {
	Day
	Files  []File
	Report *report.Report // or nil
	Runs   *tables.Day    // or nil
}

// DayPage returns a day's page.
func (g Guide) DayPage(c DayContent) ([]byte, error) {
	p := dayPage{frame: newFrame(layout.Dir(c.Date), c.Files), Day: c.Day, Report: c.Report, Chart: newChart(c.Runs)}
	p.Commands = g.commands(c.Day)
	for hour := range 24 {
		p.Hours = append(p.Hours, fmt.Sprintf("%02d", hour))
	}
	if r := c.Report; r != nil {
		p.Shown = r.Omissions[:min(len(r.Omissions), maxOmissions)]
		p.Repositories = slices.DeleteFunc(slices.Clone(r.Coverage.Repositories), func(r report.Repository) bool { return r.Host == layout.AnchorDir })
	}
	var out bytes.Buffer
	err := templates.ExecuteTemplate(&out, "day", p)
	return out.Bytes(), err
}

type calendarPage struct {
	frame
	First, Last string
	Days, Gaps  int
	Damaged     int // days with omissions
	Size        int64
	Months      []month // the newest first
}

type month struct {
	Name  string
	Weeks [][]cell
}

// A cell is a place in a month's grid. Those before the first day have no Number.
type cell struct {
	Number    int
	Href      string
	Size      int64
	Gap       bool
	Omissions int
}

// Calendar returns the page of the top directory (""), a year or a month, given
// all days of the mirror in order. A gap is a day between those that is not
// published.
func (g Guide) Calendar(dir string, files []File, days []Day) ([]byte, error) {
	p := calendarPage{frame: newFrame(dir, files)}
	byDir := map[string]Day{}
	for _, day := range days {
		if rest, ok := strings.CutPrefix(layout.Dir(day.Date), dir); ok {
			byDir[dir+rest] = day
			if dir == "" && day.Published {
				p.Commands = g.commands(day)
			}
			sub, _, _ := strings.Cut(rest, "/")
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

func (p *calendarPage) addMonth(start, first, last time.Time, byDir map[string]Day) {
	cells := make([]cell, (start.Weekday()+6)%7) // weeks start on Monday
	for date := start; date.Month() == start.Month(); date = date.AddDate(0, 0, 1) {
		c := cell{Number: date.Day()}
		if day := byDir[layout.Dir(date)]; day.Published {
			c.Href, c.Size = strings.TrimPrefix(layout.Dir(date), p.Dir)+layout.PageName, day.Size
			if c.Omissions = day.Omissions; c.Omissions > 0 {
				p.Damaged++
			}
			p.Days++
			p.Size += day.Size
		} else if c.Gap = !date.Before(first) && !date.After(last); c.Gap {
			p.Gaps++
		}
		if c.Href != "" || c.Gap {
			p.Last = date.Format(time.DateOnly)
			p.First = cmp.Or(p.First, p.Last)
		}
		cells = append(cells, c)
	}
	p.Months = append(p.Months, month{start.Format("January 2006"), slices.Collect(slices.Chunk(cells, 7))})
}
