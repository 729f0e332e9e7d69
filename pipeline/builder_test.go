package pipeline

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/publish/commit"
	"rpkispool/stages"
	"rpkispool/storage"
)

func noBuild(context.Context, string) (stages.Result, error) { return stages.Result{}, ErrNoInput }

func TestPublishedDayIsLeftAloneWithoutRebuild(t *testing.T) {
	r, b := newRig(t), newMemory()
	if res := r.build(b, "first damaged"); res.Omissions != 1 || string(res.Report) != b.Data[reportKey] {
		t.Errorf("got %+v", res)
	}
	writes := b.Writes
	res := r.builder(b).Commit(t.Context(), theDay, noBuild)
	if r.want(res, Unchanged); res.Omissions != 0 || b.Writes != writes {
		t.Errorf("the second run wrote %d times, and returned %+v", b.Writes-writes, res)
	}
	r.want(r.rebuild(b, "second"), Built)
	r.wantTag(b, "second")
}

func TestClaimedDayIsFinishedWithoutItsInput(t *testing.T) {
	r, b := newRig(t), newMemory()
	r.want(r.build(crashAt(b, rpkispoolKey), "first damaged"), Failed)
	if p := r.builder(b).Plan(t.Context(), theDay); p.Outcome != Finished {
		t.Errorf("the plan is %+v", p)
	}
	res := r.builder(b).Commit(t.Context(), theDay, noBuild)
	if r.want(res, Finished); res.Omissions != 1 {
		t.Errorf("the day's omission is not in %+v", res)
	}
	r.wantTag(b, "first damaged")
}

func TestClaimWhoseStagedFilesAreLostIsSuperseded(t *testing.T) {
	r := newRig(t)
	lose := func(how func(b *memory, key string)) *memory {
		b := newMemory()
		r.want(r.build(crashAt(b, rpkispoolKey), "first"), Failed)
		for _, key := range r.staged(b) {
			how(b, key)
		}
		return b
	}
	remove := func(b *memory, key string) { b.Remove(key) }
	for tag, b := range map[string]*memory{"second": lose((*memory).Flip), "first": lose(remove)} {
		r.want(r.build(b, tag), Built)
		if r.wantTag(b, tag); len(r.staged(b)) > 0 {
			t.Errorf("the store holds %q", buckettest.Keys(t, b, ""))
		}
	}
	// Without any staged file, it looks like a published day that has lost two files.
	b := lose(remove)
	r.wantRefusal(b, r.build(b, "second"), "cannot be shown")
	forced := r.builder(b)
	forced.Force = true
	r.want(forced.Commit(t.Context(), theDay, r.edition("second snapshotless")), Built)
	if r.wantTag(b, "second snapshotless"); b.Data[initstateKey] != "" {
		t.Errorf("the store holds %q", buckettest.Keys(t, b, ""))
	}
}

func TestDayRemovedByHandIsBuiltAgainOnlyAsItWas(t *testing.T) {
	r, b := newRig(t), newMemory()
	r.want(r.build(b, "first"), Built)
	b.Remove(buckettest.Keys(t, b, dayDir)...)
	r.wantRefusal(b, r.build(b, "second"), "cannot be shown")
	r.want(r.build(b, "first"), Built)
	r.wantTag(b, "first")
}

func TestAnotherToolsArchivesAreOnlyReplacedByRebuild(t *testing.T) {
	r := newRig(t)
	for when, leave := range map[string]func(b *memory) Result{
		"before": func(b *memory) Result {
			r.leaveForeign(b)
			return r.builder(b).Commit(t.Context(), theDay, noBuild)
		},
		"during the build": func(b *memory) Result {
			return r.builder(b).Commit(t.Context(), theDay, func(ctx context.Context, scratch string) (stages.Result, error) {
				r.leaveForeign(b)
				return r.edition("ours")(ctx, scratch)
			})
		},
		"after a crash": func(b *memory) Result {
			r.build(crashAt(b, initstateKey), "ours")
			r.leaveForeign(b)
			return r.build(b, "ours")
		},
	} {
		b := newMemory()
		res := leave(b)
		if res.Outcome != Foreign && !errors.Is(res.Err, commit.ErrConflict) || !r.isOf("foreign", b, initstateKey) || r.tag(b) != "" {
			t.Errorf("with archives left %s: %s, error %v, store %q", when, res.Outcome, res.Err, b.Data)
		}
		r.want(r.rebuild(b, "asked"), Built)
		r.wantTag(b, "asked")
	}
}

func TestRebuildNeverLosesAnArchive(t *testing.T) {
	r, b := newRig(t), newMemory()
	r.want(r.build(b, "whole"), Built)
	if res := r.rebuild(b, "snapshotless"); res.Err == nil || !strings.Contains(res.Err.Error(), initstateKey) {
		t.Errorf("got error %v", res.Err)
	}
	r.wantTag(b, "whole")
}

func TestUnsignedRebuildRemovesTheOldSignatureOnlyByForce(t *testing.T) {
	r, b := newRig(t), newMemory()
	r.want(r.build(b, "signed"), Built)
	unsigned := r.builder(b)
	unsigned.Sign, unsigned.Rebuild = nil, true
	if err := unsigned.Commit(t.Context(), theDay, r.edition("unsigned")).Err; err == nil || !strings.Contains(err.Error(), "the signature") {
		t.Errorf("got error %v", err)
	}
	r.wantTag(b, "signed")
	unsigned.Force = true
	r.want(unsigned.Commit(t.Context(), theDay, r.edition("unsigned")), Built)
	r.wantTag(b, "unsigned")
}

func TestStrictPublishesAndClaimsNothingThatHasOmissions(t *testing.T) {
	r, b := newRig(t), newMemory()
	strict := r.builder(b)
	strict.Strict = true
	res := strict.Commit(t.Context(), theDay, r.edition("damaged"))
	if r.want(res, Failed); res.Omissions != 1 || b.Writes > 0 {
		t.Errorf("got %+v after %d writes", res, b.Writes)
	}
	r.want(r.build(crashAt(b, sumsKey), "damaged"), Failed)
	r.want(strict.Commit(t.Context(), theDay, r.edition("mended")), Failed)
	if keys := buckettest.Keys(t, b, dayDir); keys != nil {
		t.Errorf("a strict run wrote %q for another's claim", keys)
	}
}

func TestFilesStagedAndNeverClaimedGoAfterADay(t *testing.T) {
	r, b := newRig(t), newMemory()
	r.want(r.build(b, "old"), Built)
	r.want(r.rebuild(crashAt(b, ".claims/20260301/2.json"), "new"), Failed)
	for _, c := range []struct {
		after time.Duration
		left  int
	}{{time.Hour, 5}, {25 * time.Hour, 0}} {
		later := r.builder(b)
		later.Now = func() time.Time { return time.Now().Add(c.after) }
		r.want(later.Commit(t.Context(), theDay, noBuild), Unchanged)
		if len(r.staged(b)) != c.left {
			t.Errorf("after %v, %q are left", c.after, r.staged(b))
		}
	}
}

func TestClaimThatCannotBeTrustedStopsTheDay(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct{ old, new, want string }{
		{`"version": 1`, `"version": 2`, "version 2 is not known"},
		{`"name": "SHA256"`, `"name": "../../../x"`, "no file of this day"},
		{`{`, `[`, "invalid character"},
	} {
		b, key := newMemory(), ".claims/20260301/1.json"
		r.want(r.build(crashAt(b, sumsKey), "first"), Failed)
		buckettest.Put(t, b, key, strings.Replace(b.Data[key], c.old, c.new, 1))
		if err := r.build(b, "second").Err; err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), key) {
			t.Errorf("got error %v, want %q", err, c.want)
		}
	}
}

func TestDayIsRefusedUntilItEndsAndDueAfterTheGrace(t *testing.T) {
	r, end := newRig(t), theDay.AddDate(0, 0, 1)
	b := r.builder(newMemory())
	b.Now = func() time.Time { return end.Add(-time.Second).In(time.FixedZone("", 14*3600)) }
	if err := b.Commit(t.Context(), theDay, r.edition("early")).Err; !errors.Is(err, ErrNotEnded) {
		t.Errorf("got error %v", err)
	}
	b.Now = func() time.Time { return end }
	r.want(b.Commit(t.Context(), theDay, r.edition("just in time")), Built)
	if early, due := LastDue(end.Add(time.Hour-time.Second), time.Hour), LastDue(end.Add(time.Hour), time.Hour); !early.Before(theDay) || !due.Equal(theDay) {
		t.Errorf("the last due day is %v just before the grace ends, and %v as it ends", early, due)
	}
}

func smallIntake(t *testing.T) storage.Bucket {
	t.Helper()
	dir := t.TempDir()
	if err := synth.New(synth.Config{Day: theDay, Hours: 2, CAs: 3, Nodes: 2, Interval: time.Hour}).WriteIntake(dir); err != nil {
		t.Fatal(err)
	}
	return buckettest.Dir(dir)
}

func TestIntakeFailingAtAnyCallPublishesNothing(t *testing.T) {
	intake, whole := smallIntake(t), newMemory()
	inMemory(t, func(r rig, hook buckettest.Hook) {
		b := r.builder(whole)
		b.From = []storage.Bucket{buckettest.Hooked(intake, hook)}
		switch res := b.Run(t.Context(), theDay); {
		case res.Err == nil && (res.Omissions > 0 || res.Stages["publish"] <= 0):
			t.Fatalf("got %d omissions, and the stages %v", res.Omissions, slices.Collect(maps.Keys(res.Stages)))
		case res.Err != nil && (!errors.Is(res.Err, errInjected) || len(whole.Data) > 0):
			t.Fatalf("got error %v, and %d files", res.Err, len(whole.Data))
		}
	})
	if whole.Data[reportKey] == "" {
		t.Error("the run without a failure published nothing")
	}
}

func TestLastHourOfTheDayBeforeIsNoInputByItself(t *testing.T) {
	r, intake := newRig(t), newMemory()
	buckettest.Put(t, intake, "2026/02/28/20260228T23-ams1.tar", "")
	buckettest.Put(t, intake, "2026/02/28/20260228T22-ams1.tar", "")
	b := r.builder(newMemory())
	b.From = []storage.Bucket{intake}
	r.want(b.Run(t.Context(), theDay), NoInput)
	buckettest.Put(t, intake, dayDir+"20260301T00-ams1.tar", "")
	if p := b.Plan(t.Context(), theDay); len(p.Inputs) != 2 || p.Inputs[0].Key != "2026/02/28/20260228T23-ams1.tar" {
		t.Errorf("the plan is %+v", p)
	}
}

func TestABitThatFlipsInAFinishedArchiveStopsTheDay(t *testing.T) {
	intake := t.TempDir()
	world := synth.New(synth.Config{CAs: 20, Nodes: 1, Hours: 1})
	if err := world.WriteIntake(intake); err != nil {
		t.Fatal(err)
	}
	for _, stage := range []string{"write rpkispool", "upload"} {
		scratch, to := t.TempDir(), buckettest.Dir(t.TempDir())
		flip := sync.OnceFunc(func() {
			paths, _ := filepath.Glob(scratch + "/*/*-initstate.tar.zst")
			data, err := os.ReadFile(paths[0])
			if err != nil {
				t.Error(err)
			}
			data[len(data)-10] ^= 1
			archivetest.WriteFile(t, paths[0], data)
		})
		b := Builder{From: []storage.Bucket{buckettest.Dir(intake)}, To: to, Options: stages.Options{
			Scratch: scratch,
			Progress: func(now string, _, _ int64) {
				if now == stage {
					flip()
				}
			},
		}}
		res := b.Run(t.Context(), world.Config().Day)
		keys := buckettest.Keys(t, to, "")
		// A flip that comes after a file is staged leaves a claim that the next run can finish.
		mayBeClaimed := stage == "upload" && !strings.Contains(fmt.Sprint(keys), ".tar.zst")
		if res.Err == nil || !strings.Contains(res.Err.Error(), "has changed") || len(keys) > 0 && !mayBeClaimed {
			t.Errorf("after a flip during %q the store has %q, and the error is %v", stage, keys, res.Err)
		}
	}
}
