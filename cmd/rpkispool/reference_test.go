package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/pipeline"
	"rpkispool/storage"
	"rpkispool/storage/dir"
)

// compact returns a mirror with a day built from an intake.
func compact(t testing.TB, intake string, date time.Time) string {
	t.Helper()
	mirror := t.TempDir()
	b := pipeline.Builder{From: []storage.Bucket{dir.New(intake, dir.Options{})}, To: dir.New(mirror, dir.Options{}),
		Now: func() time.Time { return date.AddDate(0, 0, 2) }}
	noError(t, b.Run(t.Context(), date).Err)
	return mirror
}

// realMirror returns one with the reference set's day, 2026-03-16, and its tables. Its
// tests take long. The generated day and the first recording are their short forms.
func realMirror(t *testing.T) string {
	testenv.Long(t)
	return madeOnce(t, "real", func(mirror string) {
		top, date := t.TempDir(), time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)
		testenv.RealDay(t, "intake", top)
		noError(t, os.CopyFS(mirror, os.DirFS(compact(t, filepath.Join(top, "intake"), date))))
		tabulate(t, mirror, mirror, date)
	})
}

func TestTheRealDay(t *testing.T) {
	mirror := realMirror(t)
	rows := func(elem ...string) [][]string {
		return testenv.Rows(t, testenv.Shared(t, append([]string{"realdata", "validator"}, elem...)...))
	}
	column := func(rows [][]string) map[string]string {
		m := map[string]string{}
		for _, row := range rows {
			m[row[0]] = row[1]
		}
		return m
	}
	run(t, 0, "verify", "--from", mirror, "--date", "20260316")
	changes := run(t, 0, "changes", "--from", mirror, "--date", "20260316", "--node", "ams1", "--initial").lines()
	times, vrps := column(rows("times.tsv")), map[string]bool{}
	checkRestored := func(stamp, objects string) {
		cacheDir := t.TempDir()
		restoreTo(t, 0, mirror, "ams1", stamp, cacheDir)
		files, cache := tree(t, cacheDir), column(rows("runs", stamp, "cache.tsv"))
		for path, f := range files {
			if cache[path] != f.hex() || times[f.hex()] != strconv.FormatInt(f.time.Unix(), 10) {
				t.Fatalf("%s: %s has another content or mtime than the validator's", stamp, path)
			}
		}
		if _, ok := files["ta/testta/testta.cer"]; !ok || strconv.Itoa(len(files)-1) != objects {
			t.Errorf("%s: %d files, want the trust anchor and %s objects", stamp, len(files), objects)
		}
	}
	for _, count := range rows("counts.tsv") {
		stamp := count[0]
		checkRestored(stamp, count[4])
		at, err := time.Parse(layout.StampFormat, stamp)
		noError(t, err)
		for len(changes) > 0 && strings.HasPrefix(changes[0], at.Format(time.RFC3339)) {
			f := strings.SplitN(changes[0], " ", 4)
			if vrps[f[3]] == (f[2] == "ADD") {
				t.Fatalf("%q changes nothing", changes[0])
			}
			if vrps[f[3]], changes = true, changes[1:]; f[2] == "DEL" {
				delete(vrps, f[3])
			}
		}
		if strconv.Itoa(len(vrps)) != count[2] {
			t.Errorf("%s: the changes add up to %d VRPs, want %s", stamp, len(vrps), count[2])
		}
	}
}

// The two samples hold the same payloads, in the orders of rpki-client 9.7 and 9.8.
func TestMissortedPrefixesAreNoChange(t *testing.T) {
	d := &day{date: march1}
	var lists []string
	for i, name := range []string{"rpki-client-9.7-missorted.ccr", "current.ccr"} {
		data := readFile(t, testenv.Shared(t, "realdata", "ccr", name))
		d.add(runFile("ams1", hour(i), "ccr", data))
		c, err := ccr.Parse(data, limits.Default().Nesting)
		noError(t, err)
		vrps, err := c.VRPs()
		noError(t, err)
		var list bytes.Buffer
		for _, v := range vrps {
			list.WriteString(v.Prefix.String())
		}
		lists = append(lists, list.String())
	}
	if lists[0] == lists[1] {
		t.Fatal("the samples are in the same order")
	}
	if out := run(t, 0, "changes", "--from", d.write(t), "--date", "20260301"); strings.Contains(out.stdout, " ROA ") {
		t.Errorf("changes:\n%s", out.stdout)
	}
}

func TestVerifyAcceptsTheReferenceWorkloadThroughZstd(t *testing.T) {
	zstd, workload, mirror := testenv.Program(t, "zstd"), filepath.Join(t.TempDir(), "workload"), t.TempDir()
	testenv.Run(t, testenv.Program(t, "go"), "build", "-C", testenv.Shared(t, "workload"), "-o", workload, ".")
	for _, kind := range []string{"initstate", "rpkispool"} {
		plain := strings.TrimSuffix(archivetest.Path(mirror, march1, kind), ".zst")
		cas := strconv.Itoa(testenv.Rounds(30, 300))
		tar := testenv.Run(t, workload, "-cas", cas, "-hours", "2", "-nodes", "3", "-tar", kind)
		archivetest.WriteFile(t, plain, tar)
		testenv.Run(t, zstd, "-q", "--rm", "--long=27", plain)
	}
	expect(t, mirror, nil)
}

func TestEveryRunOfAGeneratedDayRestores(t *testing.T) {
	world, intake := synth.New(synth.Config{Day: march1, Nodes: 2, Interval: 30 * time.Minute}), t.TempDir()
	noError(t, world.WriteIntake(intake))
	mirror := compact(t, intake, march1)
	expect(t, mirror, nil)
	tabulate(t, mirror, mirror, march1)
	for _, r := range world.Runs(world.Nodes()[1]) {
		wantCatalogueAsRestored(t, mirror, r.Node, r.Time)
		want, cacheDir := map[string]file{}, t.TempDir()
		for _, o := range r.Reachable() {
			want[o.Path] = file{o.Time, o.Data()}
		}
		restoreTo(t, 0, mirror, r.Node, r.Time.Format(time.RFC3339), cacheDir)
		noError(t, os.RemoveAll(filepath.Join(cacheDir, "ta")))
		holds(t, cacheDir, want)
	}
}
