package pipeline

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading/daydir"
	"rpkispool/stages"
)

// wantRefusal checks that a build has failed before its claim.
func (r rig) wantRefusal(b *memory, res Result, says string) {
	r.Helper()
	if res.Err == nil || !strings.Contains(res.Err.Error(), says) || b.Data[daytest.Claims+"2.json"] != "" {
		r.Fatalf("got %s and error %v, want a refusal that says %q", res.Outcome, res.Err, says)
	}
}

func ofHours(tag string, hours int) daytest.Edition {
	return daytest.Edition{Tag: tag, Hours: hours, Key: signingKey}
}

func TestABuildOverADamagedDayMustShowThatItLosesNothing(t *testing.T) {
	const shown = ""
	for name, c := range map[string]struct {
		damage func(*memory)
		// What the refusal says for a build from less input, from the same, and from more with another encoder.
		less, same, more string
	}{
		"none":      {func(*memory) {}, "lose 2 runs of ams1", shown, shown},
		"emptied":   {func(b *memory) { buckettest.Put(t, b, rpkispoolKey, "") }, "lose 2 runs of ams1", shown, shown},
		"deleted":   {func(b *memory) { b.Remove(rpkispoolKey) }, "lose 2 runs of ams1", shown, shown},
		"flipped":   {func(b *memory) { b.Flip(rpkispoolKey) }, "lose 2 runs of ams1", shown, shown},
		"no report": {func(b *memory) { b.Remove(reportKey) }, "lose 2 runs of ams1", shown, shown},
		"swapped for a smaller one": {
			func(b *memory) { buckettest.Put(t, b, rpkispoolKey, ofHours("old", 1).Files(t)[rpkispoolKey]) }, "lose 2 runs of ams1", shown, shown,
		},
		"neither archive nor report": {func(b *memory) { b.Remove(rpkispoolKey, reportKey) }, "cannot be shown", shown, "cannot be shown"},
		"a flipped report too": {
			func(b *memory) {
				b.Flip(rpkispoolKey)
				b.Flip(reportKey)
			},
			"cannot be shown", shown, "cannot be shown",
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for e, says := range map[daytest.Edition]string{ofHours("old", 1): c.less, ofHours("old", 3): c.same, ofHours("new", 4): c.more} {
				b := newMemory()
				builder := r.builder(b)
				r.want(builder.Commit(t.Context(), theDay, r.buildOf(ofHours("old", 3))), Built)
				c.damage(b)
				// A day without its report is built without being asked.
				builder.Rebuild = b.Data[reportKey] != ""
				res := builder.Commit(t.Context(), theDay, r.buildOf(e))
				if says != shown {
					r.wantRefusal(b, res, says)
				} else if res.Err != nil || !maps.Equal(buckettest.Contents(t, b, dayDir), e.Files(t)) {
					t.Errorf("%+v did not mend the day: %v", e, res.Err)
				}
			}
		})
	}
}

func TestAnOldArchivePastALimitIsNotTakenToBeSmall(t *testing.T) {
	r, b := newRig(t), newMemory()
	ofHours("foreign", 3).PutForeign(t, b)
	builder := r.builder(b)
	builder.Rebuild = true
	builder.Options.Limits = stages.Limits(limits.Default())
	builder.Options.Limits.NameLength = 20
	r.wantRefusal(b, builder.Commit(t.Context(), theDay, r.buildOf(ofHours("ours", 1))), "--"+limits.NameLengthFlag)
}

func TestARebuildOverDamageMayNotLeaveOutMoreOfTheSameInput(t *testing.T) {
	input := report.Input{Key: "hour.tar", SHA256: "ab"}
	old := report.Report{Inputs: []report.Input{input}, Archives: []report.Archive{{TarSHA256: "1"}}}
	rebuilt := func(inputs []report.Input, tar string, omitted ...report.Problem) report.Report {
		return report.Report{Inputs: inputs, Archives: []report.Archive{{TarSHA256: tar}}, Omissions: omitted}
	}
	for name, c := range map[string]struct {
		report.Report
		isShown bool
	}{
		"the same tar from other files": {rebuilt(nil, "1"), true},
		"other bytes under its key":     {rebuilt([]report.Input{{Key: input.Key, SHA256: "cd"}}, "2"), false},
		"damage in a late file":         {rebuilt(old.Inputs, "2", report.Problem{Input: "late.tar"}), true},
		"a lower limit":                 {rebuilt(old.Inputs, "2", report.Problem{Input: input.Key, Member: "big.roa"}), false},
	} {
		if err := checkInputs(old, c.Report); (err == nil) != c.isShown {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNoJobPassesOverALossThatTheListingShows(t *testing.T) {
	r := newRig(t)
	for _, key := range []string{initstateKey, rpkispoolKey, sumsKey, signatureKey} {
		b, mirror := newMemory(), newMemory()
		r.want(r.build(b, "first"), Built)
		r.mustCopy(b, mirror)
		b.Remove(key)
		_, copyErr := r.copy(Publisher{}, b, mirror)
		errs := map[string]error{"run": r.build(b, "second").Err, "plan": r.builder(b).Plan(t.Context(), theDay).Err, "publish": copyErr}
		for job, err := range errs {
			if !errors.Is(err, daydir.ErrDamaged) || !strings.Contains(err.Error(), key) {
				t.Errorf("without %s, %s returns %v", key, job, err)
			}
		}
		status, err := ReadStatus(t.Context(), nil, b, theDay)
		if want := []DamagedFile{{path.Base(key), "it is absent"}}; err != nil || !status.Published || !slices.Equal(status.Damaged, want) {
			t.Errorf("without %s, the status is %+v, %v", key, status, err)
		}
		if !r.isOf("first", mirror, key) {
			t.Errorf("the mirror has lost %s too", key)
		}
	}
}

func TestARebuildUnderStagingVoidsTheArchivesOwnClaim(t *testing.T) {
	r, s := newRig(t), newSite(false, true)
	r.want(r.build(s.archive, "old"), Built)
	r.want(r.rebuildAt(s, noFault, "new"), Built)
	mirror := newMemory()
	r.mustCopy(s.archive, mirror)
	r.wantTag(mirror, "new")
}
