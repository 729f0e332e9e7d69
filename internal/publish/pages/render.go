// Package pages writes the pages that let a mirror in a bucket be browsed and
// scraped. They have no script, load nothing, and do not depend on the clock.
package pages

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"net/mail"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/keyring"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
)

// maxRows bounds the omissions and the failing hosts on a page, whose numbers a CA can raise.
const maxRows = 100

//go:embed page.html
var source string

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"size": func(n int64) string { return humanize.Bytes(uint64(max(n, 0))) },
	"count": func(n int, noun string) string {
		return humanize.Comma(int64(n)) + " " + english.PluralWord(n, noun, "")
	},
	"comma":   func(n int) string { return humanize.Comma(int64(n)) },
	"comma64": humanize.Comma,
	"day":     func(t time.Time) string { return t.Format(time.DateOnly) },
	"dir":     layout.Dir,
	"href":    href,
	"purpose": purpose,
	"link":    link,
	"parts":   parts,
	"quote":   quote,
}).Parse(source))

// link returns a relative URL that leads to the file, whatever its name has.
func link(name string) string {
	if strings.Contains(name, ":") {
		return "./" + url.PathEscape(name)
	}
	return url.PathEscape(name)
}

// href returns where an operator's text leads, or "" if it is neither a web nor a mail address.
func href(text string) string {
	if u, err := url.Parse(text); err == nil && (u.Scheme == "http" || u.Scheme == "https") {
		return text
	}
	if mailbox, err := mail.ParseAddress(text); err == nil {
		return "mailto:" + mailbox.Address
	}
	return ""
}

// purposes are by what follows the date in a file's name.
var purposes = map[string]string{
	layout.Initstate + ".tar.zst": "Each node's cache at the start of the day",
	layout.Rpkispool + ".tar.zst": "The day's validator runs and new objects",
	"report.json":                 "What went into the day, and what is missing",
	"vrps.parquet":                "Which node held which ROA payload, and when",
	"vrps-by-as.parquet":          "The ROA payloads again, in order of AS",
	"aspas.parquet":               "Which node held which ASPA, and when",
	"routerkeys.parquet":          "Which node held which router key, and when",
	"runs.parquet":                "Each validator run, with its counts",
	"objects.parquet":             "Each version of each object",
	"cas.parquet":                 "When each CA had a manifest",
	layout.SumsName:               "The hashes of the archives",
	layout.SignatureName:          "Those hashes, signed",
	keyring.CurrentName:           "The key in use now",
}

// purpose says in a few words what a file is, if it is one of ours.
func purpose(name string) string {
	if path.Ext(name) == ".pub" && name != keyring.CurrentName {
		return "A key, kept for the days that it has signed"
	}
	return purposes[strings.TrimLeft(name, "0123456789-")]
}

// inOrder returns the archives first, then what checks them, and then the tables and the rest.
func inOrder(files []File) []File {
	rank := func(f File) int {
		switch {
		case layout.IsArchive(f.Name):
			return 0
		case strings.HasSuffix(f.Name, "-report.json"), strings.HasPrefix(f.Name, layout.SumsName), f.Name == keyring.CurrentName:
			return 1
		}
		return 2
	}
	return slices.SortedStableFunc(slices.Values(files), func(a, b File) int { return rank(a) - rank(b) })
}

// parts splits a name where a narrow screen may break it.
func parts(name string) (all []string) {
	for {
		i := strings.IndexAny(name, "/.")
		if i < 0 {
			return append(all, name)
		}
		all = append(all, name[:i+1])
		name = name[i+1:]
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
	Date time.Time
	Size int64 // of its archives
	memo.Summary
	Previous, Next time.Time // the nearest days that have a directory, or zero
}

// A Guide is what all pages need to know of the mirror.
type Guide struct {
	About About
	Keys  keyring.Ring
}

// mark changes whenever the guide does.
func (g Guide) mark() string {
	text := fmt.Sprint(g.About)
	for _, key := range g.Keys.Keys() {
		text += g.Keys.NameOf(key) + string(key.File())
	}
	return text
}

// unknownURL stands for the mirror's address in commands, if that is not known.
const unknownURL = "URL"

// commands is what a page shows to copy, for one day.
type commands struct {
	Day
	About               About
	Base, Stamp, Prefix string
	Archive, VRPs       string // URLs
	Key                 string // the content of the file KeyName
}

func (g Guide) commands(day Day) *commands {
	if !day.Published {
		return nil
	}
	c := &commands{Day: day, About: g.About, Base: cmp.Or(g.About.URL, unknownURL), Stamp: day.Date.Format(time.DateOnly)}
	c.Prefix, _, _ = strings.Cut(day.Route, " ")
	c.Archive = c.Base + "/" + layout.Dir(day.Date) + layout.ArchiveName(day.Date, layout.Rpkispool)
	c.VRPs = strings.ReplaceAll(c.Base+"/"+tables.Key(day.Date, tables.VRPs), "'", "%27")
	if key := g.Keys[day.KeyName]; key != nil {
		c.Key = string(key.File())
	}
	return c
}

// frame is what every page has.
type frame struct {
	About  About
	Dir    string
	Crumbs []crumb
	Files  []File
	// Commands is nil if there is no day to try them on.
	Commands *commands
}

type crumb struct{ Name, Href string }

func (g Guide) frame(dir string, files []File) frame {
	f := frame{About: g.About, Dir: dir, Files: inOrder(files)}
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
	Faults       []daydir.Fault
	Report       *report.Report
	Halves       []halfDay
	Shown        []report.Problem // the first of its omissions
	Repositories []report.Repository
	Chart        *chart
	Audit        *Audit
	Failing      []failingHost
	MoreFailing  int
}

// A halfDay is twelve hours, which fit a phone.
type halfDay struct {
	Hours []string
	Nodes []nodeHours
}

type nodeHours struct {
	Name string
	Runs []int
}

func halvesOf(nodes []report.Node) []halfDay {
	const hours = 12
	halves := make([]halfDay, 2)
	for i := range halves {
		half, first := &halves[i], i*hours
		for hour := range hours {
			half.Hours = append(half.Hours, fmt.Sprintf("%02d", first+hour))
		}
		for _, n := range nodes {
			half.Nodes = append(half.Nodes, nodeHours{n.Name, n.RunsByHour[first : first+hours]})
		}
	}
	return halves
}

// A DayContent is what a day's page is made from.
type DayContent struct {
	Day
	Files  []File
	Faults []daydir.Fault
	// Each of these may be nil.
	Report *report.Report
	Runs   *tables.Day
	Audit  *Audit
}

// DayPage returns a day's page.
func (g Guide) DayPage(c DayContent) ([]byte, error) {
	p := dayPage{frame: g.frame(layout.Dir(c.Date), c.Files), Day: c.Day, Faults: c.Faults, Report: c.Report}
	p.Chart = newChart(c.Runs)
	p.Commands = g.commands(c.Day)
	if c.Audit != nil {
		failing := c.Audit.failingHosts()
		p.Audit = c.Audit
		p.Failing = failing[:min(len(failing), maxRows)]
		p.MoreFailing = len(failing) - len(p.Failing)
	}
	if r := c.Report; r != nil {
		p.Halves = halvesOf(r.Coverage.Nodes)
		p.Shown = r.Omissions[:min(len(r.Omissions), maxRows)]
		isAnchors := func(r report.Repository) bool { return r.Host == layout.AnchorDir }
		p.Repositories = slices.DeleteFunc(slices.Clone(r.Coverage.Repositories), isAnchors)
	}
	var out bytes.Buffer
	err := templates.ExecuteTemplate(&out, "day", p)
	return out.Bytes(), err
}
