package vantage

import (
	"flag"
	"io"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

var benchCAs = flag.Int("cas", 54000, "CAs in the benchmarks' world; the real RPKI has 54,000")

// cpu returns the CPU seconds that work takes.
func cpu(b *testing.B, work func()) float64 {
	var before, after syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &before))
	work()
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &after))
	return time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()).Seconds()
}

// BenchmarkHour captures a first run and the 11 after it, and seals them. The
// baseline of an ordinary capture is the first, which reads the whole cache.
func BenchmarkHour(b *testing.B) {
	runs := worldRuns(synth.Config{CAs: *benchCAs, Hours: 1, Interval: 5 * time.Minute})
	for b.Loop() {
		s := newSite(b)
		var seconds []float64
		for _, run := range runs {
			s.show(run)
			seconds = append(seconds, cpu(b, func() { must(b, s.capture()) }))
		}
		var ordinary float64
		for _, n := range seconds[1:] {
			ordinary += n / float64(len(seconds)-1)
		}
		b.ReportMetric(seconds[0], "first-cpu-s")
		b.ReportMetric(ordinary, "capture-cpu-s")
		b.ReportMetric(cpu(b, s.flush), "seal-cpu-s")
	}
}

// sealedSize returns the size of an hour of these runs' CCRs and nothing else.
func sealedSize(t testing.TB, runs []*synth.Run) float64 {
	s := newSite(t)
	must(t, s.with(func(c *Collector) error {
		for _, run := range runs {
			out := new(output)
			must(t, out.parse(run.CCR(), s.Config))
			must(t, c.create(c.spoolPath(out.file(runExt)), func(w io.Writer) error {
				return (&tarWriter{w: w}).endWithRun(out)
			}))
		}
		return flush(c)
	}))
	hour, err := s.faults.Stat(t.Context(), firstHour)
	must(t, err)
	return float64(hour.Size)
}

// BenchmarkCCRs compares the size of 12 sealed CCRs with that of one.
func BenchmarkCCRs(b *testing.B) {
	runs := worldRuns(synth.Config{CAs: *benchCAs, Hours: 1, Interval: 5 * time.Minute})
	for b.Loop() {
		one, all := sealedSize(b, runs[:1]), sealedSize(b, runs)
		b.ReportMetric(one, "one-bytes")
		b.ReportMetric(all/one, "times-one")
	}
}

func TestHourOfCCRsIsLittleLargerThanOne(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: testenv.Rounds(1500, 3000), Hours: 1, Interval: 5 * time.Minute})
	if one, all := sealedSize(t, runs[:1]), sealedSize(t, runs); len(runs) != 12 || all > 1.5*one {
		t.Errorf("%d CCRs take %.0f bytes, and one %.0f", len(runs), all, one)
	}
}
