package main

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

const lateKey = march1Dir + "20260301T01-ams1.tar.zst"

func runMarch1(t *testing.T, from, to string, more ...string) *process {
	t.Helper()
	return newProcess(t, append([]string{"run", "--from", from, "--to", to, "--date", "2026-03-01"}, more...)...)
}

func TestRunPublishesOnceAndRebuildsOnRequest(t *testing.T) {
	intake, out := writeIntake(t, march1), filepath.Join(t.TempDir(), "out")
	deliver, b := withhold(t, intake), storetest.Open(t, out)
	runMarch1(t, intake, out, "--dry-run").exits(0).prints("2026-03-01  would build from 5 inputs")
	wantEmptyDir(t, filepath.Dir(out))
	runMarch1(t, intake, out).exits(0).prints("2026-03-01  published 20260301-initstate.tar.zst")
	first := buckettest.Contents(t, b, "")
	deliver()
	runMarch1(t, intake, out).exits(0).prints("2026-03-01  already published")
	if !maps.Equal(first, buckettest.Contents(t, b, "")) || len(wholeDay(t, b, march1).Inputs) != 5 {
		t.Error("the second run changed the day")
	}
	runMarch1(t, intake, out, "--rebuild", "--order", "chronological").exits(0)
	if r := wholeDay(t, b, march1); len(r.Inputs) != 6 || r.Order != "chronological" {
		t.Errorf("the rebuilt day has %d inputs, in %s order", len(r.Inputs), r.Order)
	}
	t.Chdir(filepath.Join(out, march1Dir))
	testenv.Run(t, testenv.Program(t, "sha256sum", "sha256"), "-c", "SHA256")
}

func TestRunNamesDamageAndExitsThreeOrUnderStrictOne(t *testing.T) {
	intake, out := writeIntake(t, march1), t.TempDir()
	noError(t, os.Truncate(filepath.Join(intake, lateKey), 200))
	runMarch1(t, intake, out, "--strict").exits(1).logs("left out", lateKey, "nothing was published")
	wantEmptyDir(t, out)
	runMarch1(t, intake, out).exits(3).logs("left out", lateKey).prints("omission")
	if wholeDay(t, storetest.Open(t, out), march1) == nil {
		t.Error("the day is not published")
	}
	runMarch1(t, intake, out).exits(0)
}

func TestRunWithoutSnapshotPublishesTheRpkispoolAndExitsThree(t *testing.T) {
	intake, out := writeIntake(t, march1), t.TempDir()
	snapshots, _ := filepath.Glob(filepath.Join(intake, march1Dir, "*.snapshot.*"))
	for _, name := range snapshots {
		noError(t, os.Remove(name))
	}
	runMarch1(t, intake, out).exits(3).logs("snapshot")
	if r := wholeDay(t, storetest.Open(t, out), march1); len(r.Archives) != 1 || r.Archives[0].Name != "20260301-rpkispool.tar.zst" {
		t.Errorf("published %+v", r.Archives)
	}
}

func TestRunFailsWithoutInputOrWithAStoreMissing(t *testing.T) {
	empty, other, out := t.TempDir(), t.TempDir(), t.TempDir()
	runMarch1(t, empty, out, "--from", other).exits(1).logs("no input", empty+"/"+march1Dir, other+"/"+march1Dir)
	runMarch1(t, writeIntake(t, march1), out, "--from", filepath.Join(empty, "unmounted")).exits(1).logs("unmounted: no such bucket or directory")
	wantEmptyDir(t, out)
}

func TestBackfillStopsAtOnceOnWrongCredentials(t *testing.T) {
	from := storetest.S3(t).NewURL()
	t.Setenv("AWS_SECRET_ACCESS_KEY", "wrong-secret")
	p := newProcess(t, "backfill", "--from", from, "--to", t.TempDir(), "--since", "2025-01-01", "--until", "2025-12-31")
	if p.exits(1).logs("wrong credentials"); p.stdout.String() != "2025-01-01  failed\n" || strings.Contains(p.stderr.String(), "wrong-secret") {
		t.Errorf("wrote:\n%s%s", &p.stdout, &p.stderr)
	}
}

func TestWrongUsageExitsTwo(t *testing.T) {
	t.Chdir(t.TempDir())
	tomorrow := time.Now().UTC().AddDate(0, 0, 1).Format(time.DateOnly)
	for args, want := range map[string]string{
		"":                                       "name a command",
		"rnu":                                    "Did you mean",
		"run --to o":                             `"from" not set`,
		"run --from i --to o 2026-03-01":         "unknown command",
		"run --from i --to o --date 03/01/2026":  "is not a day",
		"run --from i --to o --date " + tomorrow: "has not ended",
		"run --from i --to a --staging s --staging t":                            "--staging is given more than once",
		"run --from i --to a --to b":                                             "--to is given more than once",
		"publish --from o --to m1,m2":                                            "two places",
		"publish --from o --to s3://m1/a,/m2":                                    "two places",
		"run --from i --to o --rebuild":                                          "needs --date",
		"run --from i --to o --order random":                                     "locality, chronological",
		"run --from i --to o --grace -1h":                                        "write a duration",
		"run --from i --to o --sign-key absent":                                  "absent",
		"run --from i --to http://127.0.0.1/":                                    "can only be read",
		"backfill --from i --to o --since 20260302 --until 20260301":             "is after",
		"backfill --from i --to o --since 20260301 --until " + tomorrow:          "has not ended",
		"backfill --from i --to o --since 20260301 --until 20260302 --shard 3/3": "from 0 to N-1",
	} {
		newProcess(t, strings.Fields(args)...).exits(2).logs(want)
	}
	wantEmptyDir(t, ".")
}

func TestRunCatchesUpOnDueDaysAndGoesOnAfterABadOne(t *testing.T) {
	// With this grace the last due day is 2026-03-09, whenever the test runs.
	grace := time.Since(march1.AddDate(0, 0, 9).Add(time.Hour)).String()
	day := func(n int) time.Time { return march1.AddDate(0, 0, n-1) }
	intake, out := writeIntake(t, day(2), day(3), day(5), day(6), day(9), day(10)), t.TempDir()
	b := storetest.Open(t, out)
	buckettest.Put(t, b, "2026/03/06/20260306-rpkispool.tar.zst", "another tool's")
	unreadable := filepath.Join(intake, "2026/03/05/20260305T09-ams1.tar")
	noError(t, os.Symlink("nowhere", unreadable))
	args := []string{"run", "--from", intake, "--to", out, "--grace", grace}
	newProcess(t, append(args, "--dry-run")...).exits(0).prints("03-03  would build", "03-04  no input", "03-06  already published by another tool")
	newProcess(t, args...).exits(1).prints("03-05  failed", "03-09  published").logs("20260305T09-ams1.tar")
	published := func(want ...int) {
		t.Helper()
		for n := 1; n <= 10; n++ {
			if got := wholeDay(t, b, day(n)) != nil; got != slices.Contains(want, n) {
				t.Errorf("day %d has a report: %v", n, got)
			}
		}
	}
	published(3, 9)
	noError(t, os.Remove(unreadable))
	newProcess(t, append(args, "--lookback", "8")...).exits(0).prints("03-03  already published")
	published(2, 3, 5, 9)
}

func TestBackfillShardsBuildEachDayOnceAndLeavePublishedDaysAlone(t *testing.T) {
	var days []time.Time
	for n := range 7 {
		days = append(days, march1.AddDate(0, 0, n))
	}
	intake, out := writeIntake(t, days...), t.TempDir()
	b, foreign := storetest.Open(t, out), "2026/03/02/20260302-rpkispool.tar.zst"
	buckettest.Put(t, b, foreign, "another tool's")
	runMarch1(t, intake, out).exits(0)
	args := []string{"backfill", "--from", intake, "--to", out, "--since", "2026-03-01", "--until", "2026/03/08"}
	var shards []*process
	for i := range 3 {
		shards = append(shards, newProcess(t, append(args, "--shard", strconv.Itoa(i)+"/3")...))
		noError(t, shards[i].Start())
	}
	shards[0].exits(0).prints("03-01  already published", "03-04  published", "03-07  published")
	shards[1].exits(0).prints("03-02  already published by another tool", "03-05  published", "03-08  no input")
	shards[2].exits(0).prints("03-03  published", "03-06  published")
	if all := shards[0].stdout.String() + shards[1].stdout.String() + shards[2].stdout.String(); strings.Count(all, "\n") != 8 {
		t.Errorf("the shards overlap:\n%s", all)
	}
	if again := newProcess(t, args...).exits(0); strings.Count(again.stdout.String(), "already published") != 7 {
		t.Errorf("the repeated backfill printed:\n%s", &again.stdout)
	}
	if got := buckettest.Contents(t, b, layout.Dir(days[1])); len(got) != 1 || got[foreign] != "another tool's" {
		t.Errorf("the other tool's day became %q", got)
	}
	newProcess(t, "backfill", "--from", intake, "--to", out, "--since", "2025-03-01", "--until", "2025-03-02").exits(1).logs("no day of the range has input")
}

func TestADayIsTheSameFromAndInEveryStore(t *testing.T) {
	t.Run("generated", func(t *testing.T) { buildInEveryStore(t, writeIntake(t, march1), "2026-03-01") })
	t.Run("real", func(t *testing.T) {
		testenv.Long(t)
		dir := t.TempDir()
		testenv.RealDay(t, "intake", dir)
		buildInEveryStore(t, filepath.Join(dir, "intake"), "2026-03-16")
	})
}

func buildInEveryStore(t *testing.T, local, date string) {
	s3, gcs := storetest.S3(t), storetest.GCS(t)
	inS3, inGCS := s3.NewURL(), gcs.NewURL()
	for key, content := range buckettest.Contents(t, storetest.Open(t, local), "") {
		buckettest.Put(t, storetest.Open(t, inS3), key, content)
		buckettest.Put(t, storetest.Open(t, inGCS), key, content)
	}
	var first map[string]string
	for _, urls := range [][2]string{{local, t.TempDir()}, {inS3, gcs.NewURL()}, {inGCS, s3.NewURL()}} {
		newProcess(t, "run", "--from", urls[0], "--to", urls[1], "--date", date).exits(0)
		files := buckettest.Contents(t, storetest.Open(t, urls[1]), "2026/")
		if first == nil {
			first = files
		}
		if len(files) != 4 || !maps.Equal(files, first) {
			t.Errorf("from %s to %s, the %d files differ", urls[0], urls[1], len(files))
		}
	}
}
