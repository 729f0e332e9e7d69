package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/tables"
)

// BenchmarkAYearFromNginx times tabulate on one day, and then questions about 365
// copies of its tables.
//
//	YEAR_FROM=/srv/mirror/2026/03/01/20260301-rpkispool.tar.zst \
//		go test ./cmd/rpkispool -run '^$' -bench AYear -benchtime 1x -timeout 1h
//
// YEAR_BASELINE may name a directory with the programs of another release that has all these
// questions, to time beside ours.
func BenchmarkAYearFromNginx(b *testing.B) {
	archive, bin := os.Getenv("YEAR_FROM"), b.TempDir()
	date, err := time.Parse("20060102-rpkispool.tar.zst", filepath.Base(archive))
	if err != nil {
		b.Skip("YEAR_FROM names no day's rpkispool in a mirror")
	}
	testenv.Run(b, "go", "build", "-C", testenv.Root(b), "-o", bin+"/", "./cmd/rpkispool", "./cmd/compactor")
	mirror := filepath.Join(filepath.Dir(archive), "../../..")
	if baseline := os.Getenv("YEAR_BASELINE"); baseline != "" {
		b.Run("baseline", func(b *testing.B) { timeYear(b, baseline, mirror, date) })
	}
	b.Run("ours", func(b *testing.B) { timeYear(b, bin, mirror, date) })
}

// timeYear times the programs in bin.
func timeYear(b *testing.B, bin, mirror string, date time.Time) {
	program, stamp, made := bin+"/rpkispool", date.Format(time.DateOnly), b.TempDir()
	timed(b, "tabulate", nil, bin+"/compactor", "tabulate", "--from", mirror, "--to", made, "--date", stamp)
	web := storetest.Nginx(b, linkYear(b, mirror, made, date))
	noon := []string{"vrps", "--at", stamp + "T12:00:00Z", "--format", "csv"}
	vrps := strings.Split(string(timed(b, "vrps", nil, program, append(noon, "--from", web)...)), "\n")
	vrps = vrps[1 : len(vrps)-1]
	withSources := slices.Concat(noon, []string{"--from", mirror, "--tables", made, "--sources"})
	sources := strings.Split(string(timed(b, "sources", nil, program, withSources...)), "\n")
	middle := strings.Split(sources[len(sources)/2], ",")
	span := []string{"--from", web, "--since", stamp, "--until", date.AddDate(0, 0, 364).Format(time.DateOnly)}
	timed(b, "prefix-history", nil, program, append([]string{"history", "--prefix", middle[1]}, span...)...)
	timed(b, "as-history", nil, program, append([]string{"history", "--as", middle[0]}, span...)...)
	timed(b, "nonfunctional", nil, program, append([]string{"nonfunctional"}, span...)...)
	if roa := middle[4]; len(timed(b, "versions", nil, program, append([]string{"versions", roa}, span...)...)) == 0 {
		b.Errorf("%s has no version", roa)
	}
	timed(b, "changes", nil, program, "changes", "--from", web, "--date", stamp)
	out := timed(b, "validity", randomRoutes(vrps, date), program, "validity", "--from", web, "-")
	if bytes.Count(out, []byte("\n")) != routesAsked {
		b.Error("not every route has a line")
	}
}

const routesAsked = 1_000_000

// randomRoutes takes lines of CSV. It gives a tenth of the routes another origin.
func randomRoutes(vrps []string, date time.Time) []byte {
	var list bytes.Buffer
	r := testenv.NewRandom(1)
	for range routesAsked {
		f := strings.Split(vrps[r.IntN(len(vrps))], ",")
		if r.IntN(10) == 0 {
			f[0] = "AS64496"
		}
		// From 00:30 on, since no day comes before this one.
		at := date.Add(time.Duration(1800+r.IntN(86400-1800)) * time.Second)
		fmt.Fprintf(&list, "%s,%s,%s\n", at.Format(time.RFC3339), f[1], f[0])
	}
	return list.Bytes()
}

// linkYear returns a mirror that has a day's tables, and a SHA256 for them, on 365 days.
func linkYear(b *testing.B, archives, made string, date time.Time) string {
	mirror := b.TempDir()
	listed, err := os.ReadFile(filepath.Join(archives, layout.Dir(date), layout.SumsName))
	noError(b, err)
	files, err := filepath.Glob(filepath.Join(made, layout.Dir(date), "*.parquet"))
	noError(b, err)
	for _, day := range tables.Dates(date, date.AddDate(0, 0, 364)) {
		dir := filepath.Join(mirror, layout.Dir(day))
		redate := strings.NewReplacer(date.Format("20060102-"), day.Format("20060102-"))
		archivetest.WriteFile(b, filepath.Join(dir, layout.SumsName), []byte(redate.Replace(string(listed))))
		for _, file := range files {
			noError(b, os.Link(file, filepath.Join(dir, redate.Replace(filepath.Base(file)))))
		}
	}
	for _, file := range files {
		info, err := os.Stat(file)
		noError(b, err)
		b.ReportMetric(float64(info.Size())/1e6, filepath.Base(file)+"-MB")
	}
	return mirror
}

// timed runs a program, reports its times and memory, and returns its output. --sources may
// fail after its output, since a generated day need not have trust anchors.
func timed(b *testing.B, name string, stdin []byte, program string, args ...string) []byte {
	var stderr strings.Builder
	cmd := exec.CommandContext(b.Context(), program, args...)
	cmd.Stdin = bytes.NewReader(stdin)
	cmd.Stderr = &stderr
	start := time.Now()
	out, err := cmd.Output()
	if err != nil && (name != "sources" || len(out) == 0) {
		b.Fatalf("%s: %v\n%.2000s", cmd, err, &stderr)
	}
	state := cmd.ProcessState
	b.ReportMetric(time.Since(start).Seconds(), name+"-wall-s")
	b.ReportMetric((state.UserTime() + state.SystemTime()).Seconds(), name+"-cpu-s")
	// A child's peak counts ours too, so it tells nothing of a small one.
	if name == "tabulate" {
		b.ReportMetric(float64(state.SysUsage().(*syscall.Rusage).Maxrss)/1024, name+"-MiB")
	}
	return out
}
