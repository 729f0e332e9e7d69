package pages

import (
	"bytes"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

func parse(t *testing.T, page []byte, err error) *html.Node {
	t.Helper()
	if err != nil || !layout.IsOurPage(page) {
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

const draft = "https://datatracker.ietf.org/doc/draft-snijders-rpkispool-format/"

var isPublished = memo.Summary{Published: true}

var published = Day{Date: date(3, 1), Summary: isPublished}

func TestCalendarShowsSizesAndGaps(t *testing.T) {
	days := []Day{{Date: date(2, 27), Summary: isPublished, Size: 730e6}, {Date: date(3, 1), Size: 5}, {Date: date(3, 2), Summary: isPublished, Size: 1.2e9}}
	page, err := Guide{}.Calendar("2026/", nil, days)
	doc := parse(t, page, err)
	have, _ := find(doc, "class", "have")
	gaps, _ := find(doc, "class", "gap")
	_, links := find(doc, "href", "")
	if !slices.Equal(have, []string{"2 1.2 GB", "27 730 MB"}) || !slices.Equal(gaps, []string{"1 missing", "28 missing"}) ||
		!slices.Equal(links, []string{
			"../index.html", "03/02/index.html", "02/index.html", "03/index.html",
			"03/01/index.html", "03/02/index.html", "02/27/index.html", draft,
		}) {
		t.Errorf("days %q, gaps %q, links %q", have, gaps, links)
	}
	february, err := Guide{}.Calendar("2026/02/", nil, days)
	if got := text(parse(t, february, err)); !strings.Contains(got, "1 day from 2026-02-27 to 2026-02-28, 730 MB in all, with 1 day missing") {
		t.Errorf("the gap at the end of February is not on its page:\n%s", got)
	}
	// 1 March 2026 is a Sunday.
	if !bytes.Contains(page, []byte("<tr>"+strings.Repeat("<td></td>", 6)+`<td class="gap"><a href="03/01/index.html">1 `)) {
		t.Errorf("the first of March is in the wrong column:\n%s", page)
	}
}

func TestDayPageShowsCoverageByNodeAndHour(t *testing.T) {
	node := report.Node{Name: "ams1", Snapshot: true, SnapshotMembers: 540_000, RunsByHour: [24]int{0: 6, 23: 7}}
	page, err := Guide{}.DayPage(DayContent{Day: published, Report: &report.Report{Coverage: report.Coverage{Nodes: []report.Node{node}}}})
	doc := parse(t, page, err)
	have, _ := find(doc, "class", "have")
	gaps, _ := find(doc, "class", "gap")
	if !slices.Equal(have, []string{"6", "7", "\u00a0540,000\u00a0files\u00a0"}) || len(gaps) != 22 {
		t.Errorf("hours with runs %q, and %d without", have, len(gaps))
	}
}

func TestNamesFromTheDataStayText(t *testing.T) {
	const markup = `"><script>alert(1)</script><img src=x>`
	files := []File{{Name: markup}, {Name: "javascript:alert(1)"}, {Name: "a b#c?d%41"}}
	outage := timeline.Outage{Manifest: "rsync://<img src=x>/a.mft"}
	audit := &Audit{Hosts: []tables.HostTotal{{Host: markup}}, Outages: []timeline.Outage{outage}}
	page, err := Guide{}.DayPage(DayContent{Day: published, Files: files, Audit: audit, Report: &report.Report{
		Coverage:  report.Coverage{Nodes: []report.Node{{Name: markup}}, Repositories: []report.Repository{{Host: markup}}},
		Omissions: []report.Problem{{Input: markup, Member: markup, Cause: markup}},
	}})
	doc := parse(t, page, err)
	for n := range doc.Descendants() {
		if n.Type == html.ElementNode && (n.Data == "script" || n.Data == "img") {
			t.Errorf("the page has a %s element", n.Data)
		}
	}
	if n := strings.Count(text(doc), markup); n != 9 {
		t.Errorf("the name is shown %d times, want 9", n)
	}
	_, links := find(doc, "href", "")
	base := url.URL{Scheme: "https", Host: "example.net", Path: "/day/index.html"}
	links = links[:len(links)-1] // The last is to the draft.
	for i, link := range links[len(links)-len(files):] {
		if u, err := base.Parse(link); err != nil || u.Scheme != "https" || u.Path != "/day/"+files[i].Name {
			t.Errorf("the link to %q leads to %v", files[i].Name, u)
		}
	}
}

func TestADayWithOmissionsHasItsOwnColour(t *testing.T) {
	page, err := Guide{}.Calendar("", nil, []Day{published, {Date: date(3, 2), Size: 5, Summary: memo.Summary{Published: true, Omissions: 2}}})
	doc := parse(t, page, err)
	partial, _ := find(doc, "class", "partial")
	if have, _ := find(doc, "class", "have"); len(have) != 1 || !slices.Equal(partial, []string{"1 day with omissions", "2! 5 B"}) {
		t.Errorf("whole days %q, others %q", have, partial)
	}
}

func TestTrustAnchorsAreNoRepository(t *testing.T) {
	hosts := []report.Repository{{Host: "rpki.example"}, {Host: "ta"}}
	page, err := Guide{}.DayPage(DayContent{Day: published, Report: &report.Report{Coverage: report.Coverage{Repositories: hosts}}})
	if tables, _ := find(parse(t, page, err), "class", "list"); len(tables) != 1 || strings.Count(tables[0], "0 nodes") != 1 || !strings.Contains(tables[0], "rpki.example") {
		t.Errorf("the repositories are %q", tables)
	}
}

func TestChartShowsANodeThatIsCutOffAndOneThatIsSilent(t *testing.T) {
	runs := &tables.Day{Date: published.Date, Nodes: []string{"ams1", "nyc1"}}
	for h := range 24 {
		at, count := published.Date.Unix()+int64(h)*3600, 1000
		if h < 12 {
			runs.Runs = append(runs.Runs, tables.Run{Node: 1, Time: at, States: ccr.Of(ccr.VRPs), IPv6VRPs: count})
		}
		if h == 6 {
			count = 0
		}
		runs.Runs = append(runs.Runs, tables.Run{Node: 0, Time: at, States: ccr.Of(ccr.VRPs), IPv4VRPs: count})
	}
	page, err := Guide{}.DayPage(DayContent{Day: published, Runs: runs})
	doc := parse(t, page, err)
	_, paths := find(doc, "d", "")
	silences, starts := find(doc, "x", "")
	if len(paths) != 4 || paths[1] != "M0 4.0H360V36.0H420V4.0H1440" || paths[3] != "M0 4.0H1440" ||
		!slices.Equal(silences, []string{"no run from 11:00 to 24:00"}) || starts[0] != "660" {
		t.Errorf("paths %q, silences %q at %q", paths, silences, starts)
	}
}

func TestASmallDipDoesNotFillTheChartAndHasItsCommand(t *testing.T) {
	runs := &tables.Day{Date: published.Date, Nodes: []string{"ams1"}}
	for h, count := range []int{1000, 990, 930, 1000} {
		runs.Runs = append(runs.Runs, tables.Run{Time: published.Date.Unix() + int64(h)*3600, States: ccr.Of(ccr.VRPs), IPv4VRPs: count})
	}
	page, err := Guide{About: About{URL: "https://example.net"}}.DayPage(DayContent{Day: published, Runs: runs})
	doc := parse(t, page, err)
	if _, paths := find(doc, "d", ""); paths[1] != "M0 4.0H60V5.6H120V15.2H180V4.0H1440" {
		t.Errorf("the line is %s", paths[1])
	}
	wantText(t, doc, "80% of that, not zero", "ams1 fell by 60 (6.1%)",
		"rpkispool changes --from https://example.net --node ams1 --since 2026-03-01T02:00:00Z --until 2026-03-01T02:00:00Z")
}

func wantText(t *testing.T, doc *html.Node, texts ...string) {
	t.Helper()
	for _, want := range texts {
		if !strings.Contains(text(doc), want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}

func TestAPageLeadsToItsOperatorAndItsNeighbours(t *testing.T) {
	day := published
	day.Previous = date(2, 27)
	day.Next = date(3, 2)
	about := About{Name: "Example <NOC>", Contact: "NOC <noc@example.net>", Licence: "javascript:alert(1)", ProgramURL: "https://example.net/get"}
	page, err := Guide{About: about}.DayPage(DayContent{Day: day})
	doc := parse(t, page, err)
	_, links := find(doc, "href", "")
	want := []string{"../../../2026/02/27/index.html", "../../../2026/03/02/index.html", draft, about.ProgramURL, "mailto:noc@example.net"}
	if !slices.Equal(links[3:], want) {
		t.Errorf("the links are %q", links)
	}
	wantText(t, doc, about.Name, about.Licence)
}

func TestEachFileOfADayIsExplained(t *testing.T) {
	names := []string{layout.SumsName, layout.SignatureName, layout.ReportName(published.Date),
		layout.ArchiveName(published.Date, layout.Initstate), layout.ArchiveName(published.Date, layout.Rpkispool)}
	for _, kind := range tables.Kinds {
		names = append(names, kind.Name(published.Date))
	}
	for _, name := range names {
		if purpose(name) == "" {
			t.Errorf("%s is not explained", name)
		}
	}
}

func TestACAThatFailsTwiceCountsOnceAtItsHost(t *testing.T) {
	outage := func(key, host string, end timeline.Edge) timeline.Outage {
		return timeline.Outage{Interval: timeline.Interval[string]{Payload: key, End: end}, Manifest: "rsync://" + host + "/a.mft"}
	}
	audit := Audit{Outages: []timeline.Outage{
		outage("a", "one.example", timeline.Withdrawn), outage("a", "one.example", timeline.Held),
		outage("b", "two.example", timeline.Withdrawn), outage("c", "two.example", timeline.Withdrawn),
	}}
	if got := audit.failingHosts(); !slices.Equal(got, []failingHost{{"two.example", 2, 0}, {"one.example", 1, 1}}) {
		t.Errorf("the hosts are %v", got)
	}
}
