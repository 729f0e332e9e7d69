package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
)

func TestMetricsOutlastARunThatDoesNothingOrFails(t *testing.T) {
	day := layout.Day(time.Now()).AddDate(0, 0, -2)
	intake, out, file := writeIntake(t, day), t.TempDir(), filepath.Join(t.TempDir(), "build.prom")
	noError(t, os.WriteFile(filepath.Join(intake, day.Format("2006/01/02/20060102T09-")+"ams1.tar.zst"), []byte("damaged"), 0o644))
	args := []string{"run", "--from", intake, "--to", out, "--metrics-file", file}

	newProcess(t, append(args, "--dry-run")...).exits(0)
	wantEmptyDir(t, filepath.Dir(file))

	// A gateway that is down leaves the exit code alone.
	newProcess(t, append(args, "--metrics-push", "http://"+testenv.FreeAddress(t))...).exits(3).logs("the metrics were not pushed")
	r := wholeDay(t, storetest.Open(t, out), day)
	if r.Objects.Delivered == r.Objects.Unique {
		t.Fatal("the day has no duplicates to count")
	}
	wantDayMetrics(t, file, day, r, 3)

	newProcess(t, args...).exits(0)
	wantDayMetrics(t, file, day, r, 0)

	noError(t, os.RemoveAll(intake))
	newProcess(t, args...).exits(1).logs("not brought up to date")
	wantDayMetrics(t, file, day, r, 1)
}

func wantDayMetrics(t *testing.T, file string, day time.Time, r *report.Report, code int) {
	t.Helper()
	text, err := os.ReadFile(file)
	noError(t, err)
	var input float64
	for _, in := range r.Inputs {
		input += float64(in.Size)
	}
	for _, series := range []string{
		fmt.Sprintf("last_run_exit_code{task=\"build\"} %d\n", code),
		fmt.Sprintf("last_published_day_timestamp_seconds{task=\"build\"} %g\n", float64(day.Unix())),
		fmt.Sprintf("day_omissions{day=%q,task=\"build\"} 1\n", day.Format(time.DateOnly)),
		fmt.Sprintf("duplicate_objects{task=\"build\"} %d\n", r.Objects.Delivered-r.Objects.Unique),
		fmt.Sprintf("input_bytes{task=\"build\"} %g\n", input),
		`stage_duration_seconds{stage="write rpkispool",task="build"}`,
	} {
		if !strings.Contains(string(text), "\nrpkispool_"+series) {
			t.Errorf("after exit code %d, %q is not in:\n%s", code, series, text)
		}
	}
}
