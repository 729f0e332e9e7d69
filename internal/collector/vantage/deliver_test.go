package vantage

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/storage"
)

const (
	firstSnapshot = "2026/03/01/20260301-ams1.snapshot.tar.zst"
	firstHour     = "2026/03/01/20260301T00-ams1.tar.zst"
)

func TestHourGoesOutWithTheNextHoursFirstRun(t *testing.T) {
	runs := worldRuns(synth.Config{Interval: 30 * time.Minute})
	s := newSite(t)
	s.replay(runs[:2]...)
	sameLines(t, s.keys(), []string{firstSnapshot})
	s.replay(runs[2])
	sameLines(t, s.keys(), []string{firstSnapshot, firstHour})
}

func TestRunsAfterAFlushBecomeAnotherPart(t *testing.T) {
	runs := worldRuns(synth.Config{})[:4]
	s := newSite(t)
	s.replay(runs[:2]...)
	s.flush()
	s.flush()
	s.replay(runs[2])
	s.flush()
	s.replay(runs[3])
	s.faults.blind.Store(true)
	s.finish(runs...)
	sameLines(t, s.keys(), []string{firstSnapshot, firstHour,
		"2026/03/01/20260301T00-ams1.1.tar.zst", "2026/03/01/20260301T00-ams1.2.tar.zst"})
}

func TestHoursQueueWhileTheStoreIsDown(t *testing.T) {
	runs := worldRuns(synth.Config{FirstHour: 21, Hours: 6, Interval: 20 * time.Minute})
	s := newSite(t)
	s.faults.down.Store(true)
	for _, run := range runs {
		s.show(run)
		if err := s.capture(); !errors.Is(err, errOutage) {
			t.Fatalf("got %v", err)
		}
	}
	status, err := ReadStatus(s.State)
	must(t, err)
	var size int64
	for name, content := range tree(t, s.State) {
		if strings.HasPrefix(name, spoolDir) && strings.HasSuffix(name, ".zst") {
			size += int64(len(content))
		}
	}
	if b := status.Backlog; b.Files != 5+2 || b.Bytes != size || !b.Oldest.Equal(runs[0].Time) ||
		status.Open.Files != 3 || !status.LastCapture.Equal(runs[len(runs)-1].Time) {
		t.Errorf("status: %+v", status)
	}
	s.faults.down.Store(false)
	must(t, s.capture())
	if status, err = ReadStatus(s.State); err != nil || status.Backlog != (Tally{}) {
		t.Errorf("status: %+v, %v", status, err)
	}
	s.finish(runs...)
}

func TestUploadWhoseReplyWasLostIsNotRepeated(t *testing.T) {
	runs := worldRuns(synth.Config{})
	s := newSite(t)
	s.faults.loseReply.Store(true)
	s.show(runs[0])
	wantError(t, s.capture(), "upload", "waits in")
	wantError(t, s.with(flush), "upload")
	s.faults.blind.Store(true)
	s.finish(runs[0])
}

func TestTakenKeyOfTheSameSizeIsLeftAlone(t *testing.T) {
	run := worldRuns(synth.Config{})[0]
	s := newSite(t)
	s.replay(run)
	s.faults.loseReply.Store(true)
	wantError(t, s.with(flush), "upload")
	s.faults.loseReply.Store(false)
	ours := tree(t, s.intake)[firstHour]
	theirs := strings.Repeat("x", len(ours))
	s.put(s.intake, firstHour, []byte(theirs))
	s.flush()
	files := tree(t, s.intake)
	if files[firstHour] != theirs || files["2026/03/01/20260301T00-ams1.1.tar.zst"] != ours {
		t.Errorf("the store has %v", s.keys())
	}
}

func TestDamagedRunHoldsUpOnlyItsHour(t *testing.T) {
	runs := worldRuns(synth.Config{Interval: 30 * time.Minute})
	s := newSite(t)
	s.replay(runs[:2]...)
	name := filepath.Join(s.State, spoolDir, stamp(runs[1].Time)+"-ams1.tar")
	must(t, os.Truncate(name, 1024))
	s.show(runs[2])
	wantError(t, s.capture(), name, "cut short")
	wantError(t, s.with(flush), name)
	sameLines(t, s.keys(), []string{firstSnapshot, "2026/03/01/20260301T01-ams1.tar.zst"})
	must(t, os.Remove(name))
	s.flush()
	if !slices.Contains(s.keys(), firstHour) {
		t.Error("the hour's other run did not go out")
	}
}

func TestLostStateLosesNoObjectAndOverwritesNothing(t *testing.T) {
	runs := worldRuns(synth.Config{Hours: 1})
	s := newSite(t)
	s.replay(runs[0])
	s.flush()
	before := tree(t, s.intake)
	must(t, os.RemoveAll(s.State))
	s.replay(runs[3:]...)
	s.flush()
	after := tree(t, s.intake)
	for key, content := range before {
		if after[key] != content {
			t.Errorf("%s changed", key)
		}
	}
	// The CCR of the run after the loss is delivered twice.
	sameLines(t, slices.Compact(s.delivered()), expected(slices.Concat(runs[:1], runs[3:])...))
	if s.log.count("another snapshot") != 1 {
		t.Errorf("want one warning of the second snapshot:\n%s", s.log.text)
	}
}

func TestFirstRunDeliversAllObjectsIfTheStoredSnapshotIsDamaged(t *testing.T) {
	run := worldRuns(synth.Config{})[0]
	s := newSite(t)
	s.put(s.intake, firstSnapshot, []byte("damaged"))
	s.replay(run)
	var got []string
	for _, m := range s.members(firstHour) {
		got = append(got, m.Name)
	}
	want := []string{
		run.Files()[0].Name,
		layout.RunFile{Time: run.Time, Node: run.Node, Ext: runnote.AnchorsExt}.Name(),
	}
	for _, o := range run.Reachable() {
		want = append(want, o.StaticName())
	}
	sameLines(t, got, want)
}

// A crash is the disk and the store as they were at one step of a run.
type crash struct {
	run           int
	state, intake map[string]string
}

func (s *site) restore(dir string, files map[string]string) {
	must(s.t, os.RemoveAll(dir))
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if strings.HasSuffix(name, "/") {
			must(s.t, os.MkdirAll(filepath.Join(dir, name), 0o755))
		} else {
			s.put(dir, name, []byte(files[name]))
		}
	}
}

func TestCrashAtAnyStepChangesNoMember(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: testenv.Rounds(3, 6), FirstHour: 23, Interval: 30 * time.Minute})
	for name, c := range map[string]struct {
		downUntil int
		lostState bool
	}{"store up": {}, "store down": {downUntil: 3}, "state lost": {lostState: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			// play goes on from a run to the end, and calls step at each step.
			play := func(from int, step func(run int)) {
				for i := from; i < len(runs); i++ {
					s.show(runs[i])
					s.faults.down.Store(i < c.downUntil)
					err := s.with(func(c *Collector) error {
						c.step = func() { step(i) }
						if err := captureAndDeliver(c); err != nil || i < len(runs)-1 {
							return err
						}
						return flush(c)
					})
					if !errors.Is(err, errOutage) {
						must(t, err)
					}
				}
			}
			from := 0
			if c.lostState {
				s.replay(runs[0])
				s.flush()
				must(t, os.RemoveAll(s.State))
				from = 1
			}
			var crashes []crash
			play(from, func(run int) { crashes = append(crashes, crash{run, tree(t, s.State), tree(t, s.intake)}) })
			want := s.delivered()
			sameLines(t, slices.Compact(slices.Clone(want)), expected(runs...))
			t.Logf("%d steps", len(crashes))
			stride := testenv.Rounds(7, 1)
			for i := stride / 2; i < len(crashes); i += stride {
				at := crashes[i]
				s.restore(s.State, at.state)
				s.restore(s.intake, at.intake)
				play(at.run, func(int) {})
				if got := s.delivered(); !slices.Equal(got, want) {
					t.Errorf("after a crash at step %d:", i)
					sameLines(t, got, want)
				}
				if status, err := ReadStatus(s.State); err != nil || status.Backlog.Files+status.Open.Files > 0 {
					t.Fatalf("after a crash at step %d: %+v, %v", i, status, err)
				}
			}
		})
	}
}

func TestCrashFollowedByALaterRunLosesNothingInTheCache(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: testenv.Rounds(3, 6), FirstHour: 23, Interval: 30 * time.Minute})
	s := newSite(t)
	s.replay(runs[1])
	s.show(runs[2])
	var crashes []crash
	must(t, s.with(func(c *Collector) error {
		c.step = func() { crashes = append(crashes, crash{2, tree(t, s.State), tree(t, s.intake)}) }
		return captureAndDeliver(c)
	}))
	outcomes := map[int]bool{}
	for _, at := range crashes {
		s.restore(s.State, at.state)
		s.restore(s.intake, at.intake)
		status, err := ReadStatus(s.State)
		must(t, err)
		kept := runs[1:]
		if _, committed := at.state[committedDir+"/"]; !committed && status.LastCapture.Equal(runs[1].Time) {
			kept = []*synth.Run{runs[1], runs[3]}
		}
		s.replay(runs[3])
		s.finish(kept...)
		outcomes[len(kept)] = true
	}
	if len(outcomes) != 2 {
		t.Error("the crashes did not fall on both sides of the commit")
	}
}

func TestEachCheckOfAStoreThatAllowsNoDeleteWritesAFile(t *testing.T) {
	s := newSite(t)
	s.OpenStore = func() (storage.Bucket, error) { return buckettest.WriteOnce(s.faults), nil }
	for range 2 {
		must(t, s.with(func(c *Collector) error { return c.checkStore(t.Context()) }))
	}
	if keys := s.keys(); len(keys) != 2 || !layout.IsAside(keys[0]) || !layout.IsAside(keys[1]) {
		t.Errorf("the store has %v, want two hidden files", keys)
	}
}
