package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// BenchmarkBesideZstd gives each command's CPU time as a multiple of that of
// zstd -t on the archives that it reads. $BENCH_MIRROR is a mirror that has
// 2026-03-01 with the node ams1; without it, a small day is generated.
func BenchmarkBesideZstd(b *testing.B) {
	zstd, program, mirror := testenv.Program(b, "zstd"), filepath.Join(b.TempDir(), "rpkispool"), os.Getenv("BENCH_MIRROR")
	testenv.Run(b, testenv.Program(b, "go"), "build", "-o", program, ".")
	if mirror == "" {
		intake := b.TempDir()
		noError(b, synth.New(synth.Config{Day: march1, CAs: 2000, Nodes: 12}).WriteIntake(intake))
		mirror = compact(b, intake, march1)
	}
	spool := []string{archivetest.Path(mirror, march1, layout.Rpkispool)}
	both := append([]string{archivetest.Path(mirror, march1, layout.Initstate)}, spool...)
	for _, c := range []struct {
		command  string
		archives []string
	}{{"verify", both}, {"ls", spool}, {"changes", spool}, {"restore --node ams1 --at 20260301T235959Z --to cache", both}} {
		args := append(strings.Fields(c.command), c.archives...)
		b.Run(args[0], func(b *testing.B) {
			var ours, theirs time.Duration
			var peak int64
			for b.Loop() {
				cpu, _ := measure(b, zstd, append([]string{"-tq"}, c.archives...))
				theirs += cpu
				cpu, memory := measure(b, program, args)
				ours, peak = ours+cpu, max(peak, memory)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours.Seconds()/float64(b.N), "cpu-s")
			b.ReportMetric(theirs.Seconds()/float64(b.N), "zstd-cpu-s")
			b.ReportMetric(ours.Seconds()/theirs.Seconds(), "x-zstd")
			b.ReportMetric(float64(peak>>20), "peak-MiB")
		})
	}
}

func measure(b *testing.B, program string, args []string) (cpu time.Duration, peak int64) {
	b.Helper()
	cmd := exec.CommandContext(b.Context(), program, args...)
	cmd.Dir = b.TempDir()
	noError(b, cmd.Run())
	if peak = cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss; runtime.GOOS != "darwin" {
		peak <<= 10
	}
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), peak
}
