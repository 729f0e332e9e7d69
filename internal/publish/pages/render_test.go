package pages

import (
	"bytes"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"rpkispool/internal/format/report"
)

func parse(t *testing.T, page []byte, err error) *html.Node {
	t.Helper()
	if err != nil || !IsGenerated(page) {
		t.Fatalf("error %v, page:\n%s", err, page)
	}
	doc, err := html.Parse(bytes.NewReader(page))
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func text(n *html.Node) (s string) {
	for d := range n.Descendants() {
		if d.Type == html.TextNode {
			s += d.Data
		}
	}
	return s
}

// find returns the text of the elements with an attribute, and its values.
func find(doc *html.Node, key, value string) (texts, values []string) {
	for n := range doc.Descendants() {
		for _, a := range n.Attr {
			if a.Key == key && (value == "" || a.Val == value) {
				texts, values = append(texts, text(n)), append(values, a.Val)
			}
		}
	}
	return texts, values
}

func date(month time.Month, day int) time.Time {
	return time.Date(2026, month, day, 0, 0, 0, 0, time.UTC)
}

func TestCalendarShowsSizesAndGaps(t *testing.T) {
	days := []Day{{date(2, 27), true, 730e6}, {date(3, 1), false, 5}, {date(3, 2), true, 1.2e9}}
	page, err := Calendar("2026/", nil, days)
	doc := parse(t, page, err)
	have, _ := find(doc, "class", "have")
	gaps, _ := find(doc, "class", "gap")
	_, links := find(doc, "href", "")
	if !slices.Equal(have, []string{"2 1.2 GB", "27 730 MB"}) || !slices.Equal(gaps, []string{"1 missing", "28 missing"}) ||
		!slices.Equal(links, []string{"../index.html", "02/index.html", "03/index.html", "03/02/index.html", "02/27/index.html"}) {
		t.Errorf("days %q, gaps %q, links %q", have, gaps, links)
	}
	february, err := Calendar("2026/02/", nil, days)
	if got := text(parse(t, february, err)); !strings.Contains(got, "1 day from 2026-02-27 to 2026-02-28, 730 MB in all, with 1 day missing") {
		t.Errorf("the gap at the end of February is not on its page:\n%s", got)
	}
	// 1 March 2026 is a Sunday.
	if !bytes.Contains(page, []byte("<tr>"+strings.Repeat("<td></td>", 6)+`<td class="gap">1 `)) {
		t.Errorf("the first of March is in the wrong column:\n%s", page)
	}
}

func TestDayPageShowsCoverageByNodeAndHour(t *testing.T) {
	node := report.Node{Name: "ams1", Snapshot: true, SnapshotMembers: 540_000, RunsByHour: [24]int{0: 6, 23: 7}}
	page, err := DayPage(Day{Date: date(3, 1), Published: true}, nil, &report.Report{Coverage: report.Coverage{Nodes: []report.Node{node}}})
	doc := parse(t, page, err)
	have, _ := find(doc, "class", "have")
	gaps, _ := find(doc, "class", "gap")
	if !slices.Equal(have, []string{"6", "7", "540,000\u00a0files"}) || len(gaps) != 22 {
		t.Errorf("hours with runs %q, and %d without", have, len(gaps))
	}
}

func TestNamesFromTheDataStayText(t *testing.T) {
	const markup = `"><script>alert(1)</script><img src=x>`
	files := []File{{Name: markup}, {Name: "javascript:alert(1)"}, {Name: "a b#c?d%41"}}
	page, err := DayPage(Day{Date: date(3, 1), Published: true}, files, &report.Report{
		Coverage:  report.Coverage{Nodes: []report.Node{{Name: markup}}, Repositories: []report.Repository{{Host: markup}}},
		Omissions: []report.Problem{{Input: markup, Member: markup, Cause: markup}},
	})
	doc := parse(t, page, err)
	for n := range doc.Descendants() {
		if n.Type == html.ElementNode && (n.Data == "script" || n.Data == "img") {
			t.Errorf("the page has a %s element", n.Data)
		}
	}
	if n := strings.Count(text(doc), markup); n != 6 {
		t.Errorf("the name is shown %d times, want 6", n)
	}
	_, links := find(doc, "href", "")
	base := url.URL{Scheme: "https", Host: "example.net", Path: "/day/index.html"}
	for i, link := range links[len(links)-len(files):] {
		if u, err := base.Parse(link); err != nil || u.Scheme != "https" || u.Path != "/day/"+files[i].Name {
			t.Errorf("the link to %q leads to %v", files[i].Name, u)
		}
	}
}
