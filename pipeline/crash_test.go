package pipeline

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/publish/memo"
	"rpkispool/storage"
)

// A fault makes one storage call fail.
type fault struct {
	lost       bool // the call takes effect, and only its answer is lost
	fatal      bool // every later call fails too, as after a crash
	writesOnly bool

	mu        sync.Mutex
	at, calls int
}

func (f *fault) hook(op, _ string, do func() error) error {
	f.mu.Lock()
	counted := !f.writesOnly || op != "Stat" && op != "Open" && op != "List"
	if counted {
		f.calls++
	}
	now, after := counted && f.calls == f.at, f.calls >= f.at
	f.mu.Unlock()
	switch {
	case now && f.lost:
		_ = do()
		return errInjected
	case now, after && f.fatal:
		return errInjected
	}
	return do()
}

// atEachCall repeats a trial with the fault at each call in turn, until the
// trial ends before it. In memory it tries every kind of fault. On the real
// backends it crashes after each write, which reaches each state they can be in.
func atEachCall(t *testing.T, trial func(r rig, fresh func() storage.Bucket, hook buckettest.Hook)) {
	eachFault(t, func(r rig, hook buckettest.Hook) { trial(r, func() storage.Bucket { return newMemory() }, hook) })
	eachBackend(t, func(t *testing.T, s *storetest.Server) {
		sweep(t, &fault{lost: true, fatal: true, writesOnly: true}, func(r rig, hook buckettest.Hook) {
			trial(r, func() storage.Bucket { return storetest.Open(t, s.NewURL()) }, hook)
		})
	})
}

// eachBackend takes the servers only in the long tests.
func eachBackend(t *testing.T, test func(*testing.T, *storetest.Server)) {
	if isLong := testenv.Rounds(0, 1) == 1; isLong {
		storetest.Each(t, test)
		return
	}
	t.Run("dir", func(t *testing.T) { test(t, storetest.Dir(t)) })
}

func eachFault(t *testing.T, trial func(rig, buckettest.Hook)) {
	for name, f := range map[string]*fault{"failure": {}, "lost answer": {lost: true}, "crash": {fatal: true}} {
		t.Run(name, func(t *testing.T) { sweep(t, f, trial) })
	}
}

func sweep(t *testing.T, f *fault, trial func(rig, buckettest.Hook)) {
	r := newRig(t)
	defer func() {
		if t.Failed() {
			t.Logf("the fault was at call %d", f.at)
		}
	}()
	// The short form passes over most calls.
	step := testenv.Rounds(5, 1)
	if f.writesOnly {
		step = testenv.Rounds(2, 1)
	}
	for f.at = 1; ; f.at += step {
		f.calls = 0
		if trial(r, f.hook); f.calls < f.at {
			break
		}
	}
	if f.at < 5 {
		t.Errorf("the trial made only %d calls", f.calls)
	}
}

func TestBuildFailingAtAnyCallIsFinishedByTheNextRun(t *testing.T) {
	atEachCall(t, func(r rig, fresh func() storage.Bucket, hook buckettest.Hook) {
		b := fresh()
		res := r.build(buckettest.Hooked(b, hook), "first")
		if r.wantTag(b, "", "first"); res.Err == nil {
			r.wantTag(b, "first")
		}
		// Once there is a claim, it makes no difference that the input has changed.
		want := "second"
		if _, err := b.Stat(r.Context(), ".claims/20260301/1.json"); err == nil {
			want = "first"
		}
		if res := r.build(b, "second"); res.Err != nil {
			r.Fatal(res.Err)
		}
		if r.wantTag(b, want); len(r.staged(b)) > 0 || len(buckettest.Keys(r, b, dayDir)) != 5 {
			r.Fatalf("the store holds %q", buckettest.Keys(r, b, ""))
		}
	})
}

func TestRebuildFailingAtAnyCallLeavesOneWholeEditionToTheNextRun(t *testing.T) {
	atEachCall(t, func(r rig, fresh func() storage.Bucket, hook buckettest.Hook) {
		b := fresh()
		r.want(r.build(b, "old"), Built)
		if res := r.rebuild(buckettest.Hooked(b, hook), "new"); res.Err == nil {
			r.wantTag(b, "new")
		}
		if r.tag(b) == "" {
			if days, err := r.builder(b).Unfinished(r.Context()); err != nil || len(days) != 1 {
				r.Fatalf("the day has no report, and Unfinished returns %v, %v", days, err)
			}
		}
		if res := r.build(b, "unasked"); res.Err != nil {
			r.Fatal(res.Err)
		}
		r.wantTag(b, "old", "new")
	})
}

func TestRebuildOfForeignDayFailingAtAnyCallNeverPassesForForeignWhenMixed(t *testing.T) {
	inMemory(t, func(r rig, hook buckettest.Hook) {
		b := newMemory()
		r.leaveForeign(b)
		before := buckettest.Contents(r, b, dayDir)
		r.rebuild(buckettest.Hooked(b, hook), "new")
		mirror := newMemory()
		r.mustCopy(b, mirror)
		if r.isOf("new", mirror, initstateKey) != r.isOf("new", mirror, rpkispoolKey) {
			r.Fatal("the mirror has archives of two editions")
		}
		if res := r.build(b, "unasked"); res.Outcome != Foreign || !maps.Equal(before, buckettest.Contents(r, b, dayDir)) {
			r.wantTag(b, "new")
		}
	})
}

func TestRecoveryFailingAtAnyCallIsRecoveredInTurn(t *testing.T) {
	eachSite(t, func(t *testing.T, fresh func() site) {
		inMemory(t, func(r rig, hook buckettest.Hook) {
			s := fresh()
			r.want(r.buildAt(s, buckettest.DieAt(rpkispoolKey), "first"), Failed)
			r.buildAt(s, hook, "second")
			r.wantTag(s.archive, "", "first")
			r.buildAt(s, noFault, "third")
			r.wantTag(s.archive, "first")
			r.wantAtRest(s)
		})
	})
}

// inMemory is atEachCall for single failures in memory.
func inMemory(t *testing.T, trial func(rig, buckettest.Hook)) {
	r := newRig(t)
	for f := (&fault{lost: true, at: 1}); ; f.at++ {
		f.calls = 0
		if trial(r, f.hook); f.calls < f.at {
			break
		}
	}
}

func TestMirrorFailingAtAnyCallIsCompletedByTheNextRun(t *testing.T) {
	for _, before := range []string{"", "old"} {
		t.Run(fmt.Sprintf("having %q", before), func(t *testing.T) {
			atEachCall(t, func(r rig, fresh func() storage.Bucket, hook buckettest.Hook) {
				origin, mirror := newMemory(), fresh()
				if r.want(r.build(origin, "old"), Built); before != "" {
					r.mustCopy(origin, mirror)
				}
				r.want(r.rebuild(origin, "new damaged"), Built)
				if _, err := r.copy(Publisher{}, buckettest.Hooked(origin, hook), buckettest.Hooked(mirror, hook)); err == nil {
					r.wantTag(mirror, "new damaged")
				}
				r.wantTag(mirror, "", before, "new damaged")
				r.mustCopy(origin, mirror)
				clean := newMemory()
				r.mustCopy(origin, clean)
				got := buckettest.Contents(r, mirror, "")
				got[memo.Key] = clean.Data[memo.Key] // It depends on the store's versions.
				if !maps.Equal(got, clean.Data) {
					r.Fatalf("the mirror, with %q, differs from a fresh one", buckettest.Keys(r, mirror, ""))
				}
			})
		})
	}
}

func TestARunThatWritesNothingStillRemovesWhatAKilledRebuildLeft(t *testing.T) {
	r, root := newRig(t), t.TempDir()
	b := storetest.Open(t, root)
	r.want(r.build(b, "first"), Built)
	var halves []string
	for _, dir := range []string{"", dayDir, ".claims/20260301"} {
		halves = append(halves, filepath.Join(root, dir, ".rpkispool-tmp-1"))
		archivetest.WriteFile(t, halves[len(halves)-1], []byte("half"))
	}
	r.want(r.build(b, "second"), Unchanged)
	for _, name := range halves {
		if _, err := os.Stat(name); err == nil {
			t.Errorf("%s is left", name)
		}
	}
}
