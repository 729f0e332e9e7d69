package vantage

import (
	"bytes"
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

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/storage"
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
	s.schedule.Observe = func(Health) { observed.Store(true) }
	stop := s.start(t)
	eventually(t, "the snapshot is delivered", func() bool { return observed.Load() && len(s.keys()) > 0 })
	sameLines(t, s.keys(), []string{firstSnapshot})
	must(t, stop())
	sameLines(t, s.delivered(), expected(runs...))
}

func TestEndedHourGoesOutWhateverTheValidatorDoes(t *testing.T) {
	for name, c := range map[string]struct{ script, logged string }{
		"hangs": {"sleep 600", ""},
		"fails": {"echo no space left >&2; exit 7",
			`exit status 7" failures_in_a_row=3 last_output="no space left"`},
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
	s.schedule.Observe = func(h Health) { failures.Store(int64(h.Failures)) }
	s.start(t)
	eventually(t, "three failures are observed", func() bool { return failures.Load() >= 3 })
	s.put(s.stage, "mended", synth.CCR{ProducedAt: time.Now()}.Encode())
	eventually(t, "the count is reset", func() bool { return failures.Load() == 0 && s.log.count("works again") > 0 })
}

func TestARefusedRunIsObserved(t *testing.T) {
	s := newSupervised(t, nil, `[ -e "$3/rpki.ccr" ] && sleep 600; echo broken >"$3/rpki.ccr"`)
	s.clock.Store(7200)
	var refusal atomic.Int64
	s.schedule.Observe = func(h Health) { refusal.Store(h.LastRefusal.Unix()) }
	s.start(t)
	eventually(t, "the refusal is observed", func() bool { return refusal.Load() == 7200 })
}

func TestSuperviseNamesAStoreThatTakesNoUploadsAndCapturesAnyway(t *testing.T) {
	errCause := errors.New("the cause")
	for _, failing := range []string{"OpenStore", "Stat", "Replace"} {
		t.Run(failing, func(t *testing.T) {
			runs := worldRuns(synth.Config{CAs: 3})[:1]
			s := newSupervised(t, runs, "sleep 600")
			var isMended atomic.Bool
			fail := func(op, _ string, do func() error) error {
				if op == failing && !isMended.Load() {
					return errCause
				}
				return do()
			}
			s.OpenStore = func() (storage.Bucket, error) {
				return buckettest.Hooked(s.faults, fail), fail("OpenStore", "", func() error { return nil })
			}
			stop := s.start(t)
			eventually(t, "the cause is logged", func() bool { return s.log.count(`wait for it" error="`) == 1 })
			isMended.Store(true)
			must(t, stop())
			sameLines(t, s.delivered(), expected(runs...))
			for _, text := range []string{
				"node=ams1", s.Cache, s.Output, s.State, "store=" + s.To, `validator="sh -c`,
			} {
				if start, _, _ := strings.Cut(string(s.log.text), "\n"); !strings.Contains(start, text) {
					t.Errorf("the log's first line lacks %s: %s", text, start)
				}
			}
		})
	}
}

func TestTheValidatorGetsNoSecrets(t *testing.T) {
	for _, name := range []string{
		"AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_SHARED_CREDENTIALS_FILE",
		"AWS_CONTAINER_AUTHORIZATION_TOKEN",
		"GOOGLE_APPLICATION_CREDENTIALS", "CREDENTIALS_DIRECTORY", "RPKISPOOL_METRICS_PUSH", "RPKISPOOL_FROM",
	} {
		t.Setenv(name, "not-for-the-validator")
	}
	t.Setenv("RSYNC_PROXY", "for-rsync")
	t.Setenv("RPKISPOOL_CACHE", "for-a-script")
	s := newSupervised(t, nil, "env >new; mv new environment; sleep 600")
	s.start(t)
	var got []byte
	eventually(t, "the validator has run", func() bool {
		got, _ = os.ReadFile(filepath.Join(s.stage, "environment"))
		return got != nil
	})
	for text, want := range map[string]bool{"not-for-the-validator": false, "for-rsync": true, "for-a-script": true} {
		if bytes.Contains(got, []byte(text)) != want {
			t.Errorf("the presence of %q in its environment is not %v", text, want)
		}
	}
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
