package layout

import (
	"crypto/sha256"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var day = time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)

func TestDaysAreReadInUTC(t *testing.T) {
	now := time.Date(2026, 3, 18, 2, 0, 0, 0, time.FixedZone("east", 9*3600))
	for _, s := range []string{"2026-03-16", "20260316", "2026/03/16", "yesterday"} {
		if got, err := ParseDay(s, now); err != nil || !got.Equal(day) {
			t.Errorf("ParseDay(%q) = %v, %v", s, got, err)
		}
	}
	for _, s := range []string{"", "2026-02-30", "16/03/2026", "today"} {
		if _, err := ParseDay(s, now); err == nil {
			t.Errorf("ParseDay(%q) succeeds", s)
		}
	}
}

func TestNodeNames(t *testing.T) {
	for name, ok := range map[string]bool{"ams1": true, "a": true, "": false, "1a": false, "Ams": false, "a-b": false, "a.b": false, "static": false} {
		if err := CheckNode(name); (err == nil) != ok {
			t.Errorf("CheckNode(%q) = %v", name, err)
		}
	}
}

func TestInputKeys(t *testing.T) {
	for name, want := range map[string]Input{
		"20260316T07-ams1.tar":           {Node: "ams1", Time: day.Add(7 * time.Hour)},
		"20260316T23-ams1.012.tar.gz":    {Node: "ams1", Time: day.Add(23 * time.Hour), Part: 12},
		"20260316t07-AMS1.TGZ":           {Node: "ams1", Time: day.Add(7 * time.Hour)},
		"20260316T07-ams1.2.tar.xz":      {Node: "ams1", Time: day.Add(7 * time.Hour), Part: 2},
		"20260316-nyc1.snapshot.tbz2":    {Node: "nyc1", Time: day, Snapshot: true},
		"20260316-nyc1.snapshot.tar.zst": {Node: "nyc1", Time: day, Snapshot: true},
	} {
		if got, err := ParseInput(Dir(day) + name); err != nil || got != want {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
	for _, name := range []string{"README", ".~tmp~/20260316T07-ams1.tar", ".DS_Store", "._20260316T07-ams1.tar", "20260316T07-ams1.tar.zst.tmp", "20260316T07-ams1.tar.sha256", "20260316-rpkispool.tar.zst", "20260316-report.json"} {
		if _, err := ParseInput(Dir(day) + name); !errors.Is(err, ErrStray) {
			t.Errorf("%s: %v, want it to be stray", name, err)
		}
	}
	for name, want := range map[string]string{
		"20260316T07-ams-1.tar":         "lower-case",
		"20260316T24-ams1.tar":          "no date or hour",
		"20260317T07-ams1.tar":          "belongs in 2026/03/17/",
		"sub/20260316T07-ams1.tar":      "belongs in 2026/03/16/",
		"20260316T07-ams1.zip":          "neither",
		"20260316T07-ams1.tar.zst.1":    "neither",
		"20260316T070000Z-ams1.ccr":     "neither",
		"20260316T07-ams1":              "neither",
		"20260316-ams1.tar":             "neither",
		"20260316T07-ams1.snapshot.tar": "neither",
		"20260316T07-ams1 (1).tar":      "lower-case",
	} {
		if _, err := ParseInput(Dir(day) + name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", name, err, want)
		}
	}
}

func TestADayIsFedByItselfAndTheHourOnEitherSide(t *testing.T) {
	for in, want := range map[Input]bool{
		{Time: day}: true, {Time: day, Snapshot: true}: true, {Time: day.Add(23 * time.Hour)}: true, {Time: day.Add(-time.Hour)}: true,
		{Time: day.Add(-2 * time.Hour)}: false, {Time: day.Add(24 * time.Hour)}: true, {Time: day.Add(25 * time.Hour)}: false,
		{Time: day.AddDate(0, 0, 1), Snapshot: true}: false, {Time: day.AddDate(0, 0, -1), Snapshot: true}: false,
	} {
		if in.Feeds(day) != want {
			t.Errorf("%+v feeds the day: %t", in, !want)
		}
	}
}

func TestStaticNames(t *testing.T) {
	const name = "static/Su/FU/47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU"
	if sum, ok := ParseStatic(name); !ok || sum != sha256.Sum256(nil) || StaticName(sum) != name {
		t.Errorf("%s gives %x, %t", name, sum, ok)
	}
	for _, bad := range []string{name + "=", strings.Replace(name, "Su/FU", "FU/Su", 1), strings.ReplaceAll(name, "FU", "FV")} {
		if _, ok := ParseStatic(bad); ok {
			t.Errorf("%s is accepted", bad)
		}
	}
}

func TestUnsafePaths(t *testing.T) {
	for _, name := range []string{"", "/etc/passwd", "../x", "a/../../x", "a//b", "a/./b", "a/", "a\nb", "a\x00b"} {
		if CheckPath(name) == nil {
			t.Errorf("%q is accepted", name)
		}
	}
	if err := CheckPath(`Host.example:873/a..b/=> \.roa`); err != nil {
		t.Error(err)
	}
}

func FuzzNames(f *testing.F) {
	for _, seed := range []string{"2026/03/16/20260316T07-ams1.2.tar.zst", "2026/03/16/20260316-a.snapshot.tar", "2026/03/16/20260316T070500Z-ams1.ccr", StaticName([32]byte{}), "a/../b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if in, err := ParseInput(name); err == nil {
			if again, err := ParseInput(in.Key()); err != nil || again != in || CheckPath(name) != nil {
				t.Errorf("%q is %+v, whose key gives %+v, %v", name, in, again, err)
			}
		}
		if run, ok := ParseRunFile(name); ok {
			if again, _ := ParseRunFile(run.Name()); again != run || filepath.Base(run.Name()) != filepath.Base(name) {
				t.Errorf("%q is %+v, whose name is %q", name, run, run.Name())
			}
		}
		if sum, ok := ParseStatic(name); ok && StaticName(sum) != name {
			t.Errorf("%q is not the name of %x", name, sum)
		}
		if CheckPath(name) == nil && (!filepath.IsLocal(name) || filepath.Clean(name) != name) {
			t.Errorf("%q passes as safe", name)
		}
	})
}
