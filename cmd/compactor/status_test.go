package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/format/layout"
)

func TestStatusTellsEachStateAndExitsOneForAMissingDay(t *testing.T) {
	day := func(n int) time.Time { return march1.AddDate(0, 0, n-1) }
	intake, out := writeIntake(t, day(1), day(2), day(4), day(6)), t.TempDir()
	deliver := withhold(t, intake)
	noError(t, os.Truncate(filepath.Join(intake, "2026/03/02/20260302-ams1.snapshot.tar.zst"), 100))
	newProcess(t, "backfill", "--from", intake, "--to", out, "--since", "20260301", "--until", "20260302").exits(3)
	deliver()
	buckettest.Put(t, storetest.Open(t, out), "2026/03/03/20260303-rpkispool.tar.zst", "another tool's")
	grace := time.Since(day(6).Add(time.Hour)).String() // 2026-03-05 is the last due day
	status := func(more ...string) *process {
		return newProcess(t, append([]string{"status", "--from", intake, "--to", out, "--grace", grace}, more...)...)
	}
	status("--until", "20260303", "--lookback", "4").exits(0).prints("2026-02-28  no input\n")
	status("--until", "20260306").exits(1).logs("2 due days missing, the latest 2026-03-05").prints(
		"; 1 input came too late\n",
		"2026-03-02  published with 1 omission, ",
		"2026-03-03  published by another tool, 14 B\n",
		"2026-03-04  MISSING, 6 inputs waiting\n",
		"2026-03-05  MISSING, no input\n",
		"2026-03-06  not due, 6 inputs waiting\n",
		"2026-03-01  00     06     12     18     snapshot\nams1        #!.... ...... ...... ...... #\n",
		"2026-03-02  00     06     12     18     snapshot\nams1        ##.... ...... ...... ...... o\n",
		"too late: "+lateKey,
	)
	status("--since", "20260101", "--until", "20260102").exits(1)

	var got struct {
		Version int
		Days    []struct {
			State     string
			Omissions int
			Late      []string `json:"late_inputs"`
			Nodes     []struct{ Hours []string }
		}
	}
	noError(t, json.Unmarshal(status("--since", "20260228", "--until", "20260306", "--json").exits(1).stdout.Bytes(), &got))
	var states []string
	for _, d := range got.Days {
		states = append(states, d.State)
	}
	if !slices.Equal(states, []string{"not-started", "published", "published", "foreign", "missing", "missing", "not-due"}) ||
		got.Version != 1 || got.Days[2].Omissions != 1 || !slices.Equal(got.Days[1].Late, []string{lateKey}) ||
		!slices.Equal(got.Days[1].Nodes[0].Hours[:3], []string{"published", "late", "none"}) {
		t.Errorf("got %+v", got)
	}
}

func TestStatusTellsADayThatIsHalfPublished(t *testing.T) {
	intake, out := writeIntake(t, march1), t.TempDir()
	runMarch1(t, intake, out).exits(0)
	noError(t, os.Remove(filepath.Join(out, march1Dir, layout.ReportName(march1))))
	status := []string{"status", "--from", intake, "--to", out, "--since", "2026-03-01", "--until", "2026-03-01"}
	newProcess(t, status...).exits(1).prints("2026-03-01  HALF PUBLISHED").logs("only half published")
	newProcess(t, append(status, "--json")...).exits(1).prints(`"half_published":true`)
}
