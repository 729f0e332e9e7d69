package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/tables"
)

// BenchmarkAYearFromNginx times tabulate beside changes on one rpkispool, and
// then questions about 365 copies of its tables.
//
//	YEAR_FROM=/srv/mirror/2026/03/01/20260301-rpkispool.tar.zst go test ./cmd/rpkispool -run '^$' -bench AYear -benchtime 1x -timeout 1h
//
// YEAR_BASELINE may name another build of rpkispool to run changes with.
func BenchmarkAYearFromNginx(b *testing.B) {
	archive, bin, made := os.Getenv("YEAR_FROM"), b.TempDir(), b.TempDir()
	date, err := time.Parse("20060102-rpkispool.tar.zst", filepath.Base(archive))
	if err != nil {
		b.Skip("YEAR_FROM names no day's rpkispool in a mirror")
	}
	testenv.Run(b, "go", "build", "-C", testenv.Root(b), "-o", bin+"/", "./cmd/rpkispool", "./cmd/compactor")
	program, stamp := bin+"/rpkispool", date.Format(time.DateOnly)
	timed(b, "changes-of-archive", nil, cmp.Or(os.Getenv("YEAR_BASELINE"), program), "changes", archive)
	timed(b, "tabulate", nil, bin+"/compactor", "tabulate", "--from", filepath.Join(filepath.Dir(archive), "../../.."), "--to", made, "--date", stamp)

	web := storetest.Nginx(b, linkYear(b, made, date))
	vrps := strings.Split(string(timed(b, "vrps", nil, program, "vrps", "--from", web, "--at", stamp+"T12:00:00Z", "--format", "csv")), "\n")
	vrps = vrps[1 : len(vrps)-1]
	middle := strings.Split(vrps[len(vrps)/2], ",")
	year := []string{"history", "--from", web, "--since", stamp, "--until", date.AddDate(0, 0, 364).Format(time.DateOnly)}
	b.Logf("%s", timed(b, "prefix-history", nil, program, append(year, "--prefix", middle[1])...))
	timed(b, "as-history", nil, program, append(year, "--as", middle[0])...)
	timed(b, "changes-of-tables", nil, program, "changes", "--from", web, "--date", stamp)

	const routes = 1_000_000
	var list bytes.Buffer
	for r, i := testenv.NewRandom(1), 0; i < routes; i++ {
		f := strings.Split(vrps[r.IntN(len(vrps))], ",")
		if r.IntN(10) == 0 {
			f[0] = "AS64496"
		}
		// From 00:30 on, since no day comes before this one.
		fmt.Fprintf(&list, "%s,%s,%s\n", date.Add(time.Duration(1800+r.IntN(86400-1800))*time.Second).Format(time.RFC3339), f[1], f[0])
	}
	if out := timed(b, "validity", list.Bytes(), program, "validity", "--from", web, "-"); bytes.Count(out, []byte("\n")) != routes {
		b.Error("not every route has a line")
	}
}

// linkYear returns a mirror that has a day's tables, and a SHA256 for them, on 365 days.
func linkYear(b *testing.B, made string, date time.Time) string {
	mirror := b.TempDir()
	stored, err := tables.Open(b.Context(), storetest.Open(b, made), date)
	noError(b, err)
	for _, day := range tables.Dates(date, date.AddDate(0, 0, 364)) {
		line := sums.Line(layout.ArchiveName(day, layout.Rpkispool), stored.Source.SHA256)
		archivetest.WriteFile(b, filepath.Join(mirror, layout.Dir(day), layout.SumsName), []byte(line))
		for _, kind := range tables.Kinds {
			noError(b, os.Link(filepath.Join(made, tables.Key(date, kind)), filepath.Join(mirror, tables.Key(day, kind))))
		}
	}
	b.ReportMetric(float64(stored.Parts[tables.VRPs].Size)/1e6, "vrps-table-MB")
	return mirror
}

// timed runs a program, reports its times, and returns its output.
func timed(b *testing.B, name string, stdin []byte, program string, args ...string) []byte {
	var stderr strings.Builder
	cmd, start := exec.CommandContext(b.Context(), program, args...), time.Now()
	cmd.Stdin, cmd.Stderr = bytes.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		b.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	b.ReportMetric(time.Since(start).Seconds(), name+"-wall-s")
	b.ReportMetric((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), name+"-cpu-s")
	return out
}
