package vantage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
)

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A supervised is a site under Supervise. Its validator is a script that plays
// the runs, printing part of each log on either stream, and then does another thing.
type supervised struct {
	*site
	schedule Schedule
	clock    atomic.Int64
	stage    string
}

func newSupervised(t *testing.T, runs []*synth.Run, afterwards string) *supervised {
	s := &supervised{site: newSite(t), stage: t.TempDir()}
	for i, run := range runs {
		dir := filepath.Join(s.stage, fmt.Sprintf("run%02d", i))
		must(t, errors.Join(run.WriteCache(dir+"/cache"), run.WriteOutput(dir)))
	}
	script := `cd "$1"
for run in run*; do
	[ -d "$run" ] || break
	rm -r "$2" && mv "$run/cache" "$2" && sed 1q "$run/log" && sed 1d "$run/log" >&2 &&
	mv "$run/metrics" "$run/rpki.ccr" "$3" && rm -r "$run"
	exit
done
touch played
` + afterwards
	if len(runs) > 0 {
		s.clock.Store(runs[0].Time.Unix())
	}
	s.schedule = NewSchedule([]string{"sh", "-c", script, "validator", s.stage, s.Cache, s.Output}, time.Millisecond)
	s.schedule.Now = func() time.Time { return time.Unix(s.clock.Load(), 0) }
	s.schedule.Poll, s.schedule.Patience = 5*time.Millisecond, 50*time.Millisecond
	return s
}

// start returns once the runs are played, with a function that stops Supervise.
func (s *supervised) start(t *testing.T) (stop func() error) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		done <- s.with(func(c *Collector) error { return c.Supervise(ctx, s.schedule) })
		close(done)
	}()
	stop = func() error {
		cancel()
		return <-done
	}
	t.Cleanup(func() { _ = stop() })
	eventually(t, "the runs are played", func() bool {
		_, err := os.Stat(filepath.Join(s.stage, "played"))
		return err == nil
	})
	return stop
}

func TestSuperviseCapturesEachRunAndFlushesWhenStopped(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: 6})[:3]
	s := newSupervised(t, runs, "sleep 600")
	var observed atomic.Bool
	s.schedule.Observe = func(int) { observed.Store(true) }
	stop := s.start(t)
	eventually(t, "the snapshot is delivered", func() bool { return observed.Load() && len(s.keys()) > 0 })
	sameLines(t, s.keys(), []string{firstSnapshot})
	must(t, stop())
	sameLines(t, s.delivered(), expected(runs...))
}

func TestEndedHourGoesOutWhateverTheValidatorDoes(t *testing.T) {
	for name, c := range map[string]struct{ script, logged string }{
		"hangs":         {"sleep 600", ""},
		"fails":         {"echo no space left >&2; exit 7", `exit status 7" failures_in_a_row=3 last_output="no space left"`},
		"writes no CCR": {"exit 0", "wrote no new CCR"},
	} {
		t.Run(name, func(t *testing.T) {
			runs := worldRuns(synth.Config{CAs: 6})[:2]
			s := newSupervised(t, runs, c.script)
			stop := s.start(t)
			s.clock.Add(3600)
			eventually(t, "the hour is uploaded", func() bool { return slices.Contains(s.keys(), firstHour) })
			eventually(t, "the fault is logged", func() bool { return s.log.count(c.logged) > 0 })
			must(t, stop())
			sameLines(t, s.delivered(), expected(runs...))
		})
	}
}

func TestFailuresInARowAreCountedUntilTheValidatorWorks(t *testing.T) {
	s := newSupervised(t, nil, `[ -e mended ] || exit 1; cp mended "$3/rpki.ccr"`)
	var failures atomic.Int64
	s.schedule.Observe = func(n int) { failures.Store(int64(n)) }
	s.start(t)
	eventually(t, "three failures are observed", func() bool { return failures.Load() >= 3 })
	s.put(s.stage, "mended", synth.CCR{ProducedAt: time.Now()}.Encode())
	eventually(t, "the count is reset", func() bool { return failures.Load() == 0 && s.log.count("works again") > 0 })
}

func TestSuperviseWithFlushUploadsTheOpenHour(t *testing.T) {
	s := newSupervised(t, worldRuns(synth.Config{CAs: 6})[:1], "sleep 600")
	s.schedule.Flush = true
	s.start(t)
	eventually(t, "the hour is uploaded", func() bool { return slices.Contains(s.keys(), firstHour) })
}

func TestHungStoreHoldsUpNeitherRunsNorTheStop(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: 6})[:3]
	s := newSupervised(t, runs, "sleep 600")
	s.schedule.Grace = 50 * time.Millisecond
	s.faults.hung.Store(true)
	wantError(t, s.start(t)(), "waits in")
	s.faults.hung.Store(false)
	s.finish(runs...)
}

func TestStopEndsEveryProcessOfAStubbornValidator(t *testing.T) {
	s := newSupervised(t, worldRuns(synth.Config{CAs: 6})[:1], `trap "" TERM; sleep 600 >held & wait`)
	held := filepath.Join(s.stage, "held")
	must(t, syscall.Mkfifo(held, 0o644))
	stop := s.start(t)
	pipe, err := os.Open(held)
	must(t, err)
	defer func() { _ = pipe.Close() }()
	must(t, stop())
	// The pipe ends only when the validator's child does.
	_, err = pipe.Read(make([]byte, 1))
	wantError(t, err, "EOF")
}

func TestSuperviseFirstCapturesTheRunThatACrashLeft(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: 6})[:2]
	s := newSupervised(t, runs[1:], "sleep 600")
	s.show(runs[0])
	must(t, s.start(t)())
	sameLines(t, s.delivered(), expected(runs...))
}

func TestLastOutputIsTheLogsLastWholeLines(t *testing.T) {
	s := newSite(t)
	line := strings.Repeat("x", 64) + "\n"
	s.put(s.Output, logFile, []byte(strings.Repeat(line, 100)+"fatal\n"))
	if got := (&Collector{config: s.Config}).lastOutput(); got != strings.Repeat(line, 15)+"fatal" {
		t.Errorf("got %q", got)
	}
}
