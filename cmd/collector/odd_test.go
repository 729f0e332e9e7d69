package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/restore"
	"rpkispool/internal/reading/verify"
	"rpkispool/internal/rpki/object"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

// A node is the directories of nodeArgs, and the archive that is built from them.
type node struct {
	*testing.T
	dir string
}

// capture takes the cache and the output under run.
func (n node) capture(run string, flags ...string) {
	n.Helper()
	flags = append(flags, "--cache", run+"/cache", "--output", run+"/output")
	expectExit(n.Context(), n.T, 0, "captured the run", nodeArgs("capture", n.dir, flags...))
}

func (n node) archive() storage.Bucket { return storetest.Open(n, n.dir+"/out") }

func newScanner() *reading.Scanner {
	return reading.NewScanner(limits.Archive(), 1<<30)
}

// publish builds a day, which must be whole, and returns the hashes of its
// members' contents, and the number of objects that the node never had.
func (n node) publish(day time.Time) (held map[reading.Sum]bool, neverHeld int) {
	n.Helper()
	noError(n.T, os.MkdirAll(n.dir+"/out", 0o755))
	b := pipeline.Builder{From: []storage.Bucket{storetest.Open(n, n.dir+"/to")}, To: n.archive(), Strict: true}
	res := b.Run(n.Context(), day)
	if res.Err != nil {
		n.Fatalf("%v\n%s", res.Err, res.Report)
	}
	archives, err := reading.OpenDay(n.Context(), n.archive(), day)
	noError(n.T, err)
	verdict, err := verify.Day(n.Context(), newScanner(), archives, verify.Options{})
	if noError(n.T, err); !verdict.OK {
		n.Fatalf("verify finds %v", verdict.Faults)
	}
	neverHeld = strings.Count(fmt.Sprint(verdict.Warnings), "never had")
	if reported := strings.Count(string(res.Report), "never had"); reported != neverHeld {
		n.Errorf("the report warns of %d absent objects, and verify of %d", reported, neverHeld)
	}
	held = map[reading.Sum]bool{}
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		for _, m := range archivetest.Read(n, archivetest.Path(n.dir+"/out", day, kind)) {
			held[sha256.Sum256(m.Data)] = true
			if strings.HasSuffix(m.Name, "."+runnote.AnchorsExt) {
				anchors, err := runnote.ParseAnchors(m.Data)
				noError(n.T, err)
				for _, a := range anchors.Files {
					held[sha256.Sum256(a.Content)] = true
				}
			}
		}
	}
	return held, neverHeld
}

// restore returns the cache of a run, in which nothing may be missing.
func (n node) restore(at time.Time) map[string]reading.Sum {
	n.Helper()
	var log strings.Builder
	req := restore.Request{
		Scanner: newScanner(),
		Node:    "ams1",
		At:      at,
		Dir:     n.TempDir(),
		Scratch: n.TempDir(),
		Log:     slog.New(slog.NewTextHandler(&log, nil)),
	}
	if res, err := restore.FromMirror(n.Context(), n.archive(), req); err != nil || res.Missing > 0 {
		n.Fatalf("restoring %v: %v\n%s", at, err, &log)
	}
	return cacheFiles(n.T, req.Dir)
}

// cacheFiles returns the hashes of a cache's files, without the validator's state.
func cacheFiles(t *testing.T, dir string) map[string]reading.Sum {
	files := map[string]reading.Sum{}
	for key, content := range buckettest.Contents(t, storetest.Open(t, dir), "") {
		if key[0] != '.' {
			files[key] = sha256.Sum256([]byte(content))
		}
	}
	return files
}

func TestRecordedOddRepositoriesAreKeptAndRestored(t *testing.T) {
	for name, absent := range map[string]int{"clash": 1, "sia": 0, "slashes": 1, "taexp": 0} {
		t.Run(name, func(t *testing.T) {
			if name != "clash" {
				testenv.Long(t)
			}
			n := node{t, t.TempDir()}
			testenv.Run(t, "tar", "-C", n.dir, "-xf", testenv.Shared(t, "realdata/odd", name+".tar.zst"))
			runs, err := filepath.Glob(filepath.Join(n.dir, name, "*"))
			if noError(t, err); len(runs) < 3 {
				t.Fatalf("runs: %v", runs)
			}
			for _, run := range runs {
				n.capture(run, "--flush")
			}
			days := map[time.Time]map[reading.Sum]bool{}
			for _, run := range runs {
				at, err := time.Parse("2006-01-02T1504", filepath.Base(run))
				noError(t, err)
				if day := layout.Day(at); days[day] == nil {
					var neverHeld int
					if days[day], neverHeld = n.publish(day); neverHeld != absent {
						t.Errorf("%v has %d absent objects, want %d", day, neverHeld, absent)
					}
				}
				cache := cacheFiles(t, run+"/cache")
				for path, sum := range cache {
					if !days[layout.Day(at)][sum] {
						t.Errorf("the archives lack %s of %v", path, at)
					}
				}
				if got := n.restore(at.Add(time.Minute)); !maps.Equal(got, cache) {
					t.Errorf("%v restores as\n%x\nand was\n%x", at, got, cache)
				}
			}
		})
	}
}

// disturb changes some files of a run's cache, and returns the objects that can
// no longer be had. A manifest takes its files with it, since only it lists them.
func disturb(t *testing.T, r testenv.Random, run *synth.Run, cache string) (lost map[reading.Sum]bool) {
	lost = map[reading.Sum]bool{}
	objects := run.Cache()
	for _, o := range objects {
		if odds := 30; r.IntN(odds) > 0 && (!slices.Contains(run.Objects(), o) || r.IntN(odds/6) > 0) {
			continue
		}
		name, how := filepath.Join(cache, o.Path), r.IntN(5)
		noError(t, os.Remove(name))
		switch how {
		case 0:
			archivetest.WriteFile(t, name, r.Noise(100))
		case 1:
			archivetest.WriteFile(t, name+"/inside.roa", r.Noise(100))
		case 2:
			noError(t, os.Symlink("/", name))
		case 3:
			archivetest.WriteFile(t, filepath.Join(cache, "moved.example", o.Path), o.Data())
			if layout.IsKept(o.Path) || path.Ext(o.Path) == ".mft" {
				continue
			}
		}
		lost[o.Sum] = true
		if files, err := object.Files(o.Data(), limits.Default().Nesting); err == nil {
			for _, f := range files {
				lost[f.Hash] = true
			}
		}
	}
	return lost
}

func TestNoDisturbanceOfTheCacheCostsARunOrAnotherObject(t *testing.T) {
	for seed := range testenv.Rounds(1, 20) {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			n, r := node{t, t.TempDir()}, testenv.NewRandom(seed)
			hours := testenv.Rounds(2, 4)
			runs := synth.New(synth.Config{
				Seed: uint64(seed), CAs: 12, Nodes: 1, FirstHour: 24 - hours/2, Hours: hours,
				Interval: 30 * time.Minute,
			}).Runs("ams1")
			lost := map[*synth.Run]map[reading.Sum]bool{}
			for _, run := range runs {
				dir := t.TempDir()
				noError(t, errors.Join(run.WriteCache(dir+"/cache"), run.WriteOutput(dir+"/output")))
				lost[run] = disturb(t, r, run, dir+"/cache")
				n.capture(dir, "--flush")
			}
			days, absent := map[time.Time]map[reading.Sum]bool{}, 0
			for _, run := range runs {
				day := layout.Day(run.Time)
				if days[day] == nil {
					held, neverHeld := n.publish(day)
					days[day], absent = held, absent+neverHeld
				}
				if !days[day][sha256.Sum256(run.CCR())] {
					t.Errorf("the run of %v is lost", run.Time)
				}
				restored := slices.Collect(maps.Values(n.restore(run.Time)))
				for _, o := range run.Reachable() {
					if !lost[run][o.Sum] && !slices.Contains(restored, o.Sum) {
						t.Errorf("%s of %v is lost", o.Path, run.Time)
					}
				}
			}
			t.Logf("%d objects were never held", absent)
		})
	}
}

// state1.tar.gz is a state of version 1 as release a71a355 left it after two runs
// of a generated world, with the hour open; its store; and the next two runs.
func TestAStateOfTheFirstReleaseGoesOn(t *testing.T) {
	n := node{t, t.TempDir()}
	testenv.Run(t, "tar", "-C", n.dir, "-xzf", "testdata/state1.tar.gz")
	n.capture(n.dir + "/run2")
	n.capture(n.dir+"/run3", "--flush")
	day := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	n.publish(day)
	r, err := report.Parse([]byte(buckettest.Get(t, n.archive(), layout.Dir(day)+layout.ReportName(day))))
	if noError(t, err); len(r.Runs) != 4 || len(r.Inputs) != 4 { // one of them is a rescue
		t.Fatalf("the day has the runs %v, from %v", r.Runs, r.Inputs)
	}
	for i, run := range r.Runs[2:] {
		if cache := cacheFiles(t, fmt.Sprintf("%s/run%d/cache", n.dir, i+2)); !maps.Equal(n.restore(run.Time), cache) {
			t.Errorf("the run of %v restores as another cache", run.Time)
		}
	}
}

func TestANodeThatReachesNothingAtFirstTakesItsSnapshotLater(t *testing.T) {
	n := node{t, t.TempDir()}
	testenv.Run(t, "tar", "-C", n.dir, "-xf", testenv.Shared(t, "realdata/live/coldstart.tar.zst"))
	runs, err := filepath.Glob(filepath.Join(n.dir, "coldstart", "*"))
	noError(t, err)
	gauges := filepath.Join(n.dir, "node.prom")
	for i, want := range []string{"has reached no manifest", "and the day's snapshot", "captured the run"} {
		args := nodeArgs("capture", n.dir, "--flush", "--cache", runs[i]+"/cache", "--output", runs[i]+"/output",
			"--metrics-file", gauges)
		expectExit(t.Context(), t, 0, want, args)
		csv, err := os.ReadFile(runs[i] + "/output/csv")
		noError(t, err)
		exported, err := os.ReadFile(gauges)
		noError(t, err)
		vrps := bytes.Count(csv, []byte("\n")) - 1
		line := fmt.Sprintf(`rpkispool_last_capture_vrps{node="ams1",task="capture"} %d`, vrps)
		if !bytes.Contains(exported, []byte(line+"\n")) {
			t.Errorf("run %d does not export %s:\n%s", i, line, exported)
		}
	}
	day := time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)
	n.publish(day)
	if !maps.Equal(n.restore(day.Add(23*time.Hour)), cacheFiles(t, runs[2]+"/cache")) {
		t.Error("the last run restores as another cache")
	}
}

func TestAListedGhostbustersRecordDrawsNoWarning(t *testing.T) {
	n := node{t, t.TempDir()}
	for issue := range 2 {
		at := time.Date(2026, 3, 1, 7, issue, 0, 0, time.UTC)
		const path = "rpki.example/repo/ca.mft"
		files := []synth.Entry{{Name: "a.gbr", Sum: [32]byte{1}}}
		manifest := synth.Manifest{Time: at, Issuer: synth.CA{Manifest: path}, Files: files}.Encode()
		state := synth.CCR{
			ProducedAt: at,
			Manifests:  []synth.ManifestRef{{Sum: sha256.Sum256(manifest), URIs: []string{"rsync://" + path}}},
		}
		archivetest.WriteFile(t, filepath.Join(n.dir, "cache", path), manifest)
		archivetest.WriteFile(t, filepath.Join(n.dir, "output", "rpki.ccr"), state.Encode())
		var log strings.Builder
		root := newRoot()
		root.SetErr(&log)
		code := cli.Run(t.Context(), root, nodeArgs("capture", n.dir, "--log-level", "warn"))
		if code != 0 || log.Len() > 0 {
			t.Errorf("issue %d exits %d, and logs %s", issue, code, &log)
		}
	}
}
