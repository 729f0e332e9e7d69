package pages

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/keyring"
	"rpkispool/internal/publish/memo"
	"rpkispool/storage"
)

func writePages(t *testing.T, b storage.Bucket, opts Options) error {
	t.Helper()
	listing, err := b.List(t.Context(), "")
	if err != nil {
		t.Fatal(err)
	}
	opts.Log = slog.New(slog.DiscardHandler)
	opts.Memo, err = memo.Load(t.Context(), b, memo.Key)
	if err != nil {
		t.Fatal(err)
	}
	return errors.Join(Write(t.Context(), b, listing, opts), opts.Memo.Save(t.Context(), b))
}

func mustWrite(t *testing.T, b storage.Bucket, opts Options) {
	t.Helper()
	if err := writePages(t, b, opts); err != nil {
		t.Fatal(err)
	}
}

func pageOf(t *testing.T, b *buckettest.Memory, dir string) *html.Node {
	return parse(t, []byte(b.Data[dir+layout.PageName]), nil)
}

func TestAMirrorKeepsWhatItsPagesSayUntilItIsToldOtherwise(t *testing.T) {
	about := About{
		Name: "A & B's <NOC>", Contact: "NOC <noc@example.net>", Licence: "CC BY 4.0",
		ProgramURL: "https://example.net/get?a=1&b=2", URL: "https://example.net/it's",
	}
	for name, lose := range map[string][]string{"nothing": nil, "the memo": {memo.Key}, "the top page too": {memo.Key, layout.PageName}} {
		b := buckettest.NewMemory()
		daytest.Edition{Tag: "day"}.Put(t, b)
		mustWrite(t, b, Options{About: about})
		before := buckettest.Contents(t, b, "")
		b.Remove(lose...)
		mustWrite(t, b, Options{})
		if !maps.Equal(before, b.Data) {
			t.Errorf("having lost %s, the mirror says %+v", name, parseAbout(b.Data[layout.PageName]))
		}
		mustWrite(t, b, Options{About: About{Name: "New", Contact: None}})
		mustWrite(t, b, Options{})
		want := about
		want.Name = "New"
		want.Contact = ""
		if got := parseAbout(b.Data[daytest.Dir+layout.PageName]); got != want {
			t.Errorf("after a change, the mirror says %+v", got)
		}
	}
}

func TestWhatIsLeftOfOurPageIsNotTakenForTheOperators(t *testing.T) {
	b := buckettest.NewMemory()
	daytest.Edition{Tag: "day"}.Put(t, b)
	mustWrite(t, b, Options{})
	ours := b.Data[layout.PageName]
	for left, want := range map[string]string{"": ours, "\x00\x00": ours, ours[:30]: ours, ours[:500]: ours, "<p>Mine": "<p>Mine"} {
		buckettest.Put(t, b, layout.PageName, left)
		if mustWrite(t, b, Options{}); b.Data[layout.PageName] != want {
			t.Errorf("%.40q has become %.40q", left, b.Data[layout.PageName])
		}
	}
}

func TestEachDayShowsTheKeyThatSignedIt(t *testing.T) {
	b, ring := buckettest.NewMemory(), keyring.Ring{}
	keys := []daytest.Key{"first", "second"}
	for i, key := range keys {
		daytest.Edition{Tag: "day", Date: date(3, 1+i), Key: key}.Put(t, b)
		public, err := signify.ParsePublicKey(key.Public())
		if err != nil {
			t.Fatal(err)
		}
		ring = ring.Joined(nil, public)
	}
	mustWrite(t, b, Options{Keys: ring})
	for i, key := range keys {
		page := text(pageOf(t, b, layout.Dir(date(3, 1+i))))
		name := regexp.MustCompile(`--public-key (\S+)`).FindStringSubmatch(page)
		if name == nil || !bytes.Equal(ring[name[1]].File(), key.Public()) || !strings.Contains(page, string(key.Public())) {
			t.Errorf("the page of the %s key names %q", key, name)
		}
	}
}

func TestACalendarTellsFullDaysFromSparseAndDamagedOnes(t *testing.T) {
	b := buckettest.NewMemory()
	for day, hours := range map[int]int{1: 24, 2: 3, 3: 24, 4: 24} {
		daytest.Edition{Tag: "day", Date: date(3, day), Hours: hours}.Put(t, b)
	}
	b.Remove("2026/03/03/20260303-initstate.tar.zst")
	const barred = "2026/03/01/" + layout.PageName
	if err := writePages(t, buckettest.Failing(b, fs.ErrPermission, func(_, key string) bool { return key == barred }), Options{}); err == nil {
		t.Error("a page was refused, and that is no error")
	}
	month := pageOf(t, b, "2026/03/")
	for class, want := range map[string]string{"have": "1 .* B|4 .* B", "sparse": "1 day|2 3 runs", "damaged": "1 damaged day|3! damaged"} {
		if texts, _ := find(month, "class", class); !regexp.MustCompile("^" + strings.ReplaceAll(want, "|", `\|`) + "$").MatchString(strings.Join(texts, "|")) {
			t.Errorf("the class %s has %q", class, texts)
		}
	}
	_, links := find(month, "href", "")
	if want := []string{"04/index.html", "01/index.html", "02/index.html", "03/index.html", "04/index.html", draft}; !slices.Equal(links[2:], want) {
		t.Errorf("the month links to %q, and not to the newest day and then to each once", links)
	}
	damaged := pageOf(t, b, "2026/03/03/")
	wantText(t, damaged, "This copy of the day is damaged", "it is absent")
	if _, links := find(damaged, "href", ""); links[5] != "20260303-rpkispool.tar.zst" {
		t.Errorf("the archive is not the first file among %q", links)
	}
}

func TestADayWithUnderHalfTheUsualRunsIsSparse(t *testing.T) {
	of := func(runs int) Day { return Day{Summary: memo.Summary{HasReport: true, Hours: 24, RunCount: runs}} }
	before := []Day{of(288), {}, of(5), of(290)}
	if got := []bool{isSparse(of(143), before), isSparse(of(144), before), isSparse(of(24), nil), isSparse(Day{}, before)}; !slices.Equal(got, []bool{true, false, false, false}) {
		t.Errorf("got %v", got)
	}
}
