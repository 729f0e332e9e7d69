package pipeline

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/publish/commit"
	"rpkispool/storage"
)

// OpenRange serves only the end of an object, which is all that publishing asks of a day without tables.
func (m *memory) OpenRange(ctx context.Context, key string, offset, _ int64) (io.ReadCloser, storage.Object, error) {
	data, err := buckets.ReadAll(ctx, m, key)
	size := int64(len(data))
	return io.NopCloser(bytes.NewReader(data[max(size+offset, 0):])), storage.Object{Key: key, Size: size}, err
}

func TestMirrorGetsTheDayReportLastWithPagesAndNothingElse(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "first"), Built)
	storetest.Put(t, origin, dayDir+".partial", "x")
	storetest.Put(t, origin, dayDir+"20260301T00-ams1.tar", "an intake in the same place")
	var written []string
	watched := storetest.Hooked(mirror, func(op, key string, do func() error) error {
		if op != "List" && op != "Stat" && op != "Open" {
			written = append(written, key)
		}
		return do()
	})
	first, second := r.mustCopy(origin, watched), r.mustCopy(origin, watched)
	want := []string{sumsKey, initstateKey, rpkispoolKey, signatureKey, reportKey, dayDir + "index.html", "2026/03/index.html", "2026/index.html", "index.html"}
	if !slices.Equal(written, want) || len(first.Copied) != 1 || second.Unchanged != 1 {
		t.Errorf("two runs wrote %q, and returned %+v and %+v", written, first, second)
	}
	before := maps.Clone(mirror.data)
	if r.mustCopy(newMemory(), mirror); !maps.Equal(before, mirror.data) {
		t.Error("an empty origin changed the mirror")
	}
}

func TestDamageAtTheOriginNeverReachesAMirror(t *testing.T) {
	r := newRig(t)
	for _, key := range []string{initstateKey, rpkispoolKey, reportKey, sumsKey, signatureKey} {
		origin, mirror := newMemory(), newMemory()
		r.want(r.build(origin, "old"), Built)
		r.mustCopy(origin, mirror)
		r.want(r.rebuild(origin, "new"), Built)
		storetest.Put(t, origin, key, strings.Replace(origin.data[key], "20260301-", "20260301+", 1))
		if _, err := r.copy(Publisher{}, origin, mirror); !errors.Is(err, commit.ErrMismatch) {
			t.Errorf("with %s damaged, got error %v", key, err)
		}
		r.wantTag(mirror, "old")
	}
}

func TestMirrorWaitsForADayThatIsBeingPublished(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(crashAt(origin, reportKey), "first"), Failed)
	if res := r.mustCopy(origin, mirror); len(res.Skipped) != 1 || storetest.Keys(t, mirror, dayDir) != nil {
		t.Errorf("got %+v, and the mirror holds %q", res, storetest.Keys(t, mirror, ""))
	}
}

func TestMirrorMendsRotOnlyWhenItVerifies(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "first"), Built)
	r.mustCopy(origin, mirror)
	storetest.Put(t, mirror, initstateKey, "cut")
	r.mustCopy(origin, mirror)
	r.wantTag(mirror, "first")
	storetest.Put(t, mirror, initstateKey, strings.ToUpper(mirror.data[initstateKey]))
	if res := r.mustCopy(origin, mirror); res.Unchanged != 1 {
		t.Errorf("a plain run read the archives: %+v", res)
	}
	if _, err := r.copy(Publisher{Verify: true}, origin, mirror); err != nil {
		t.Fatal(err)
	}
	r.wantTag(mirror, "first")
}

func TestAnotherToolsDayIsMirroredAndFollowedWhenRebuilt(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.leaveForeign(origin)
	storetest.Put(t, origin, sumsKey, sums.Of([]byte("something else"))+"  20260301-rpkispool.tar.zst\n")
	if _, err := r.copy(Publisher{}, origin, mirror); !errors.Is(err, commit.ErrMismatch) {
		t.Errorf("against a wrong SHA256, got error %v", err)
	}
	_ = origin.Delete(t.Context(), sumsKey)
	if r.mustCopy(origin, mirror); mirror.data[rpkispoolKey] != "foreign rpkispool" || !strings.Contains(mirror.data["index.html"], dayDir) {
		t.Errorf("the mirror holds %q", storetest.Keys(t, mirror, ""))
	}
	r.want(r.rebuild(origin, "ours"), Built)
	r.mustCopy(origin, mirror)
	r.wantTag(mirror, "ours")
}

func TestAnotherToolsFilesInAMirrorAreKept(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "ours"), Built)
	r.leaveForeign(mirror)
	storetest.Put(t, mirror, "index.html", "the operator's own")
	if res := r.mustCopy(origin, mirror); len(res.Skipped) != 1 || mirror.data[initstateKey] != "foreign initstate" || mirror.data[sumsKey] != "" {
		t.Errorf("got %+v, and the mirror holds %q", res, storetest.Keys(t, mirror, ""))
	}
	if _, err := r.copy(Publisher{Rebuild: true}, origin, mirror); err != nil || mirror.data["index.html"] != "the operator's own" {
		t.Errorf("error %v; top page %.30q", err, mirror.data["index.html"])
	}
	r.wantTag(mirror, "ours")
}

func TestOneBadMirrorDoesNotStopTheOthers(t *testing.T) {
	r, origin, good := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "first"), Built)
	down := storetest.Hooked(newMemory(), func(string, string, func() error) error { return errInjected })
	downloads := 0
	p := Publisher{To: []storage.Bucket{down, crashAt(newMemory(), reportKey), good}, Scratch: r.scratch}
	p.From = storetest.Hooked(origin, func(op, key string, do func() error) error {
		if op == "Open" && key == rpkispoolKey {
			downloads++
		}
		return do()
	})
	results, err := p.Run(t.Context())
	if err != nil || results[0].Errs == nil || results[1].Errs == nil || results[2].Errs != nil || downloads != 1 {
		t.Errorf("got %+v and error %v after %d downloads", results, err, downloads)
	}
	r.wantTag(good, "first")
}
