package vantage

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

func TestRunsAcrossMidnightDeliverWhatIsNew(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: testenv.Rounds(8, 30), FirstHour: 20, Hours: 7})
	s := newSite(t)
	s.replay(runs...)
	s.finish(runs...)
	if keys := s.keys(); len(keys) != 7+2 {
		t.Errorf("want a file for each hour and each day, got %v", keys)
	}
}

func TestHourHoldsEachRunsObjectsAndThenItsFiles(t *testing.T) {
	runs := worldRuns(synth.Config{Hours: 1})
	s := newSite(t)
	s.replay(runs...)
	s.flush()
	var got, want []string
	for _, m := range s.members("2026/03/01/20260301T00-ams1.tar.zst") {
		if strings.HasPrefix(m.Name, "static/") {
			m.Name = "object"
		}
		got = append(got, m.Name)
	}
	for _, run := range runs {
		want = append(want, slices.Repeat([]string{"object"}, len(run.Objects()))...)
		for _, f := range run.Files() {
			want = append(want, f.Name)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCapturedCCRIsANoOp(t *testing.T) {
	runs := worldRuns(synth.Config{})
	s := newSite(t)
	s.replay(runs[:2]...)
	before := tree(t, s.State)
	// A run that fails leaves the old CCR beside a changed cache and log.
	must(t, os.RemoveAll(s.Cache))
	s.put(s.Output, "log", []byte("timed out"))
	must(t, s.capture())
	if !maps.Equal(before, tree(t, s.State)) {
		t.Error("the state changed")
	}
	s.finish(runs[:2]...)
}

func TestRefusedRunLeavesTheStateAndTheNextLosesNothing(t *testing.T) {
	runs := worldRuns(synth.Config{Interval: 15 * time.Minute, Hours: 1})
	good, bad := runs[2].CCR(), runs[2]
	flipped := slices.Clone(good)
	flipped[len(flipped)/2] ^= 1
	ccrOf := func(data []byte) func(*site) { return func(s *site) { s.put(s.Output, ccrFile, data) } }
	other := t.TempDir()
	must(t, worldRuns(synth.Config{Seed: 1})[0].WriteCache(other))
	for name, c := range map[string]struct {
		spoil func(*site)
		want  []string
	}{
		"cut CCR":     {ccrOf(good[:len(good)/2]), []string{"rpki.ccr", "malformed"}},
		"empty CCR":   {ccrOf(nil), []string{"rpki.ccr", "malformed"}},
		"flipped bit": {ccrOf(flipped), []string{"rpki.ccr", "does not match its hash"}},
		"unknown version": {ccrOf(synth.CCR{ProducedAt: bad.Time, Version: 1}.Encode()),
			[]string{"rpki.ccr", "unknown version"}},
		"impossible time": {ccrOf(synth.CCR{ProducedAt: bad.Time.AddDate(900, 0, 0)}.Encode()),
			[]string{"rpki.ccr", "producedAt"}},
		"earlier CCR": {ccrOf(runs[0].CCR()), []string{"rpki.ccr", "same producedAt"}},
		"same time": {ccrOf(synth.CCR{ProducedAt: runs[1].Time}.Encode()),
			[]string{"rpki.ccr", "same producedAt"}},
		"no CCR": {func(s *site) { must(t, os.Remove(filepath.Join(s.Output, ccrFile))) },
			[]string{"rpki.ccr is missing"}},
		"large CCR": {func(s *site) { s.Limits.RunFileSize = 100 },
			[]string{"rpki.ccr", "--max-run-file-size"}},
		"empty cache": {func(s *site) { s.Cache = t.TempDir() },
			[]string{"not the cache of this CCR", "--cache"}},
		"another cache": {func(s *site) { s.Cache = other }, []string{other, "not the cache of this CCR"}},
		"a host's directory": {func(s *site) { s.Cache += "/" + strings.Split(bad.Reachable()[0].Path, "/")[0] },
			[]string{"not the cache of this CCR"}},
		"no cache":     {func(s *site) { s.Cache += "-typo" }, []string{"cache-typo", "no such file"}},
		"another node": {func(s *site) { s.Node = "nyc1" }, []string{"belongs to node ams1", "remove", "index"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.replay(runs[:2]...)
			config, before := s.Config, tree(t, s.State)
			s.show(bad)
			c.spoil(s)
			wantError(t, s.capture(), c.want...)
			if !maps.Equal(before, tree(t, s.State)) {
				t.Error("the state changed")
			}
			s.Config, s.shown = config, nil
			s.replay(runs[3])
			s.finish(runs[0], runs[1], runs[3])
		})
	}
}

func TestSecondCollectorIsRefused(t *testing.T) {
	runs := worldRuns(synth.Config{})
	s := newSite(t)
	s.show(runs[0])
	must(t, s.with(func(first *Collector) error {
		first.step = func() {
			before := tree(t, s.State)
			wantError(t, s.capture(), s.State, "another collector")
			if !maps.Equal(before, tree(t, s.State)) {
				t.Error("the state changed")
			}
		}
		return captureAndDeliver(first)
	}))
	s.finish(runs[0])
}

func TestForeignStateIsRefused(t *testing.T) {
	for name, c := range map[string]struct{ file, content, want string }{
		"later version": {versionFile, "2\n", `version "2"`},
		"no version":    {versionFile, "", "not a collector's"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.replay(worldRuns(synth.Config{})[0])
			s.put(s.State, c.file, []byte(c.content))
			wantError(t, s.capture(), c.want)
		})
	}
}

func TestDamagedIndexCostsNoRun(t *testing.T) {
	for name, spoil := range map[string]func(index []byte) []byte{
		"short":        func([]byte) []byte { return []byte("x") },
		"noise":        func([]byte) []byte { return bytes.Repeat([]byte("x"), 99) },
		"another name": func(index []byte) []byte { return bytes.Replace(index, []byte("ams1"), []byte("ams2"), 1) },
	} {
		t.Run(name, func(t *testing.T) {
			runs := worldRuns(synth.Config{CAs: 6, Interval: time.Hour})
			s := newSite(t)
			s.replay(runs[0])
			s.put(s.State, indexFile, spoil([]byte(tree(t, s.State)[indexFile])))
			// The run that waits is not overwritten by a second capture of it.
			wantError(t, s.capture(), "same producedAt")
			s.replay(runs[1])
			s.flush()
			sameLines(t, slices.Compact(s.delivered()), expected(runs...))
			if s.log.count("index is damaged") == 0 {
				t.Error("there was no warning")
			}
		})
	}
}

func TestRenamedNodeStartsAfreshAndKeepsItsQueue(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: 6})
	s := newSite(t)
	s.replay(runs[0])
	s.Node = "nyc1"
	if err := s.capture(); !errors.Is(err, ErrRenamed) {
		t.Fatalf("got %v", err)
	}
	must(t, os.Remove(filepath.Join(s.State, indexFile)))
	s.replay(runs[1])
	s.flush()
	ofNewName := []string{"2026/03/01/20260301-nyc1.snapshot.tar.zst", "2026/03/01/20260301T00-nyc1.tar.zst"}
	sameLines(t, s.keys(), append(ofNewName, firstSnapshot, firstHour))

	// A store that the node joins later gets nothing under the old name.
	s.useStore(t.TempDir())
	s.flush()
	sameLines(t, s.keys(), ofNewName)
}

func TestCancelledCaptureLeavesNothing(t *testing.T) {
	runs := worldRuns(synth.Config{})
	s := newSite(t)
	s.show(runs[0])
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := s.with(func(c *Collector) error {
		c.step = cancel
		_, err := c.Capture(ctx)
		return err
	})
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	s.replay(runs[1])
	s.finish(runs[1])
}

func TestOnlyNewObjectsAreRead(t *testing.T) {
	runs := worldRuns(synth.Config{})
	s := newSite(t)
	s.replay(runs[0])
	for _, run := range runs[1:] {
		// Reading anything else would be an error, or a warning of its absence.
		for _, o := range run.Cache() {
			if !strings.HasPrefix(o.Path, "ta/") {
				s.put(s.Cache, o.Path, []byte("must not be read"))
			}
		}
		for _, o := range run.Objects() {
			s.put(s.Cache, o.Path, o.Data())
		}
		must(t, run.WriteOutput(s.Output))
		must(t, s.capture())
	}
	s.finish(runs...)
	if s.log.count("level=WARN") > 0 {
		t.Error("there were warnings")
	}
}

func TestRunTakesTheFilesThatArePresentAndAskedFor(t *testing.T) {
	run := worldRuns(synth.Config{})[0]
	s := newSite(t)
	s.Extra = []string{"json", "csv", "log", "json", "pipe"}
	s.show(run)
	must(t, os.Remove(filepath.Join(s.Output, "metrics")))
	must(t, syscall.Mkfifo(filepath.Join(s.Output, "pipe"), 0o644))
	s.put(s.Output, "json", []byte("{}"))
	s.put(s.Output, "openbgpd", []byte("not asked for"))
	must(t, s.capture())
	s.flush()
	var got []string
	for _, m := range s.members("2026/03/01/20260301T00-ams1.tar.zst") {
		got = append(got, filepath.Ext(m.Name))
	}
	sameLines(t, got, []string{".ccr", ".json", ".log"})
	if s.log.count("level=WARN") != 2 || s.log.count("output/csv") != 1 || s.log.count("output/pipe") != 1 {
		t.Errorf("want warnings of csv and pipe:\n%s", s.log.text)
	}
}

func TestSnapshotHoldsTheRegularFilesOutsideTopLevelDotEntries(t *testing.T) {
	run := worldRuns(synth.Config{})[0]
	s := newSite(t)
	s.Limits.ObjectSize = 1 << 20
	s.show(run)
	s.put(s.Cache, ".lock", nil)
	s.put(s.Cache, "x.example/.hidden/.a.roa", []byte("kept"))
	s.put(s.Cache, "x.example/empty.roa", nil)
	s.put(s.Cache, "x.example/new\nline.roa", []byte("unsafe"))
	s.put(s.Cache, "x.example/large.roa", make([]byte, 1<<20+1))
	s.put(s.Cache, "x.example/deep.roa", []byte(strings.Repeat("\x30\x80", 99)+strings.Repeat("\x00\x00", 99)))
	issuer := synth.CA{Manifest: "dotless/repo/ca.mft"}
	dotless := synth.ROA{Time: run.Time, Issuer: issuer, VRPs: run.State().VRPs[:1]}.Encode()
	s.put(s.Cache, "dotless/repo/a.roa", dotless)
	s.put(s.Cache, "nohost/repo/a.roa", dotless)
	must(t, os.Symlink(s.Output, filepath.Join(s.Cache, "x.example/dir")))
	must(t, os.Symlink("empty.roa", filepath.Join(s.Cache, "x.example/link.roa")))
	must(t, syscall.Mkfifo(filepath.Join(s.Cache, "x.example/pipe.roa"), 0o644))
	must(t, s.capture())
	var got []string
	for _, m := range s.members("2026/03/01/20260301-ams1.snapshot.tar.zst") {
		got = append(got, m.Name)
	}
	want := []string{"x.example/.hidden/.a.roa", "x.example/empty.roa", "dotless/repo/a.roa"}
	for _, o := range run.Cache() {
		want = append(want, o.Path)
	}
	sameLines(t, got, want)
	if n := s.log.count("left out of the snapshot"); n != 7 {
		t.Errorf("%d warnings, want 7", n)
	}
}

func TestCheckExplainsBadSettings(t *testing.T) {
	s := newSite(t)
	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(s.Cache, link))
	for _, c := range []struct {
		change func(*Config)
		want   string
	}{
		{func(c *Config) { c.Node = "ams-1" }, "split names on '-' and '.'"},
		{func(c *Config) { c.Node = "static" }, "static/"},
		{func(c *Config) { c.State = "" }, "need a name"},
		{func(c *Config) { c.Extra = []string{"../secret"} }, "plain name"},
		{func(c *Config) { c.Extra = []string{"ccr"} }, "second CCR"},
		{func(c *Config) { c.Extra = []string{"rpki.ccr.gz"} }, "second CCR"},
		{func(c *Config) { c.State = c.Cache + "/a/b" }, "lies in the cache"},
		{func(c *Config) { c.State = link + "/state" }, "lies in the cache"},
		{func(c *Config) { c.Cache = s.intake }, "lies in the cache"},
		{func(c *Config) { c.To = "file://" + c.Cache + "/intake" }, "lies in the cache"},
	} {
		config := s.Config
		c.change(&config)
		wantError(t, config.Check(), c.want)
	}
	s.State = s.Cache + "-state"
	must(t, s.Check())
}

func TestFirstRunChecksEachFileThroughItsSnapshot(t *testing.T) {
	runs := worldRuns(synth.Config{})
	s := newSite(t)
	s.show(runs[0])
	lasting := slices.DeleteFunc(runs[0].Reachable(), func(o *synth.Object) bool {
		return !slices.Contains(runs[1].Reachable(), o) || !strings.HasSuffix(o.Path, ".roa")
	})[0]
	s.put(s.Cache, lasting.Path, []byte("the next run's"))
	must(t, s.capture())
	if s.log.count("level=WARN") != 1 || s.log.count(lasting.Path) != 1 {
		t.Errorf("want one warning, of %s", lasting.Path)
	}
	s.put(s.Cache, lasting.Path, lasting.Data())
	s.replay(runs[1])
	s.flush()
	if !slices.ContainsFunc(s.members(firstHour), func(m synth.Member) bool { return m.Sum == lasting.Sum }) {
		t.Error("the file was not spooled when it arrived")
	}
}
