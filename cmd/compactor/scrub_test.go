package main

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/tables"
)

// flip changes a bit of a file, and keeps its size and time, as a failing disk would.
func flip(t *testing.T, path string) {
	t.Helper()
	info, err := os.Stat(path)
	noError(t, err)
	data, err := os.ReadFile(path)
	noError(t, err)
	data[len(data)/3] ^= 1
	noError(t, os.WriteFile(path, data, 0o644))
	noError(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
}

func TestScrubFindsRotAndMendsItFromAWebMirror(t *testing.T) {
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	archive, mirror, metrics := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "scrub.prom")
	runMarch1(t, writeIntake(t, march1), archive).exits(0)
	tabulateMarch1(t, archive, archive).exits(0)
	newProcess(t, "publish", "--from", archive, "--to", mirror).exits(0)
	web := storetest.Nginx(t, mirror)
	scrub := func(store string, more ...string) *process {
		return newProcess(t, append([]string{"scrub", "--from", store, "--metrics-file", metrics}, more...)...)
	}
	dayOf := func(store string) map[string]string { return buckettest.Contents(t, buckettest.Dir(store), march1Dir) }
	wantDamaged := func(days string) {
		t.Helper()
		if text, _ := os.ReadFile(metrics); !strings.Contains(string(text), `rpkispool_scrub_damaged{task="scrub"} `+days) {
			t.Errorf("the metrics are\n%s", text)
		}
	}
	sound := dayOf(archive)
	scrub(web).exits(0).prints("2026-03-01  intact", "judged 1 day, and read 1").logs("kept on this machine")

	rpkispool := archivetest.Path(archive, march1, layout.Rpkispool)
	objects := filepath.Join(archive, tables.Key(march1, tables.Objects))
	flip(t, rpkispool)
	flip(t, objects)
	scrub(archive).exits(1).prints("2026-03-01  DAMAGED", rpkispool+": its SHA-256", "remedy: give --repair-from")
	wantDamaged("1")
	var got scrubJSON
	noError(t, json.Unmarshal(scrub(archive, "--repair-from", web, "--json").exits(0).stdout.Bytes(), &got))
	if d := got.Days[0]; d.State != "intact" || !d.Read || !slices.Equal(d.Mended, []string{filepath.Base(rpkispool), filepath.Base(objects)}) {
		t.Errorf("got %+v", got)
	}
	wantDamaged("0")

	flip(t, objects)
	scrub(archive).exits(1).prints(objects, "the next compactor tabulate")
	newProcess(t, "tabulate", "--from", archive, "--to", archive).exits(0).prints("2026-03-01  tabulated")
	refilled := filepath.Join(t.TempDir(), "new")
	scrub(refilled, "--repair-from", archive).exits(0)
	if !maps.Equal(dayOf(archive), sound) || !maps.Equal(dayOf(refilled), sound) {
		t.Error("a day is not as it was published")
	}

	noError(t, os.Remove(rpkispool))
	const says = "20260301-rpkispool.tar.zst: it is absent"
	newProcess(t, "status", "--from", t.TempDir(), "--to", archive, "--since", "20260301", "--until", "20260301").exits(1).prints(says)
	tabulateMarch1(t, archive, archive).exits(1).logs(says)
	scrub(web, "--repair-from", archive).exits(2).logs("can only be read")
}

// BenchmarkScrubBesideOpenSSL needs BENCH_MIRROR, a directory of published days.
func BenchmarkScrubBesideOpenSSL(b *testing.B) {
	mirror := os.Getenv("BENCH_MIRROR")
	if mirror == "" {
		b.Skip("BENCH_MIRROR is not set")
	}
	files, err := filepath.Glob(filepath.Join(mirror, "[0-9]*/*/*/*"))
	if err != nil {
		b.Fatal(err)
	}
	self, err := os.Executable()
	if err != nil {
		b.Fatal(err)
	}
	measure := func(program string, args ...string) (cpu time.Duration, peakMiB float64) {
		cmd := exec.CommandContext(b.Context(), program, args...)
		cmd.Env = append(os.Environ(), asProgram+"=1")
		if out, err := cmd.CombinedOutput(); err != nil {
			b.Fatalf("%s: %v\n%s", program, err, out)
		}
		state := cmd.ProcessState
		return state.UserTime() + state.SystemTime(), float64(state.SysUsage().(*syscall.Rusage).Maxrss) / 1024
	}
	var ours, theirs time.Duration
	var peak float64
	for b.Loop() {
		cpu, _ := measure(testenv.Program(b, "openssl"), append([]string{"dgst", "-sha256"}, files...)...)
		theirs += cpu
		cpu, memory := measure(self, "scrub", "--from", mirror, "--cycle", "1", "--journal", b.TempDir())
		ours += cpu
		peak = max(peak, memory)
	}
	b.ReportMetric(ours.Seconds()/float64(b.N), "cpu-s")
	b.ReportMetric(ours.Seconds()/theirs.Seconds(), "x-openssl")
	b.ReportMetric(peak, "peak-MiB")
}
