package pipeline

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/publish/commit"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

func TestMirrorGetsTheDayReportLastWithPagesAndNothingElse(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "first"), Built)
	buckettest.Put(t, origin, dayDir+".partial", "x")
	buckettest.Put(t, origin, dayDir+"20260301T00-ams1.tar", "an intake in the same place")
	var written []string
	watched := buckettest.Hooked(mirror, func(op, key string, do func() error) error {
		if op != "List" && op != "Stat" && op != "Open" {
			written = append(written, key)
		}
		return do()
	})
	first, second := r.mustCopy(origin, watched), r.mustCopy(origin, watched)
	want := []string{buckets.ProbeKey, buckets.ProbeKey, sumsKey, initstateKey, rpkispoolKey, signatureKey, reportKey, dayDir + "index.html", "2026/03/index.html", "2026/index.html", "index.html", memo.Key}
	if !slices.Equal(written, want) || len(first.Copied) != 1 || second.Unchanged != 1 {
		t.Errorf("two runs wrote %q, and returned %+v and %+v", written, first, second)
	}
	before := maps.Clone(mirror.Data)
	r.mustCopy(newMemory(), mirror)
	before[memo.Key] = mirror.Data[memo.Key]
	if !maps.Equal(before, mirror.Data) {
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
		origin.Flip(key)
		if _, err := r.copy(Publisher{}, origin, mirror); !errors.Is(err, commit.ErrMismatch) && !errors.Is(err, daydir.ErrDamaged) {
			t.Errorf("with %s damaged, got error %v", key, err)
		}
		r.wantTag(mirror, "old")
	}
}

func TestMirrorWaitsForADayThatIsBeingPublished(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(crashAt(origin, reportKey), "first"), Failed)
	if res := r.mustCopy(origin, mirror); len(res.Skipped) != 1 || buckettest.Keys(t, mirror, dayDir) != nil {
		t.Errorf("got %+v, and the mirror holds %q", res, buckettest.Keys(t, mirror, ""))
	}
}

func TestMirrorMendsRotOnlyWhenItVerifies(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "first"), Built)
	r.mustCopy(origin, mirror)
	buckettest.Put(t, mirror, initstateKey, "cut")
	r.mustCopy(origin, mirror)
	r.wantTag(mirror, "first")
	mirror.Flip(initstateKey)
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
	buckettest.Put(t, origin, sumsKey, sums.Of([]byte("something else"))+"  20260301-rpkispool.tar.zst\n")
	if _, err := r.copy(Publisher{}, origin, mirror); !errors.Is(err, commit.ErrMismatch) {
		t.Errorf("against a wrong SHA256, got error %v", err)
	}
	_ = origin.Delete(t.Context(), sumsKey)
	if r.mustCopy(origin, mirror); !r.isOf("foreign", mirror, rpkispoolKey) || !strings.Contains(mirror.Data["index.html"], dayDir) {
		t.Errorf("the mirror holds %q", buckettest.Keys(t, mirror, ""))
	}
	r.want(r.rebuild(origin, "ours"), Built)
	r.mustCopy(origin, mirror)
	r.wantTag(mirror, "ours")
}

func TestAnotherToolsFilesInAMirrorAreKept(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "ours"), Built)
	r.leaveForeign(mirror)
	buckettest.Put(t, mirror, "index.html", "the operator's own")
	if res := r.mustCopy(origin, mirror); len(res.Skipped) != 1 || !r.isOf("foreign", mirror, initstateKey) || mirror.Data[sumsKey] != "" {
		t.Errorf("got %+v, and the mirror holds %q", res, buckettest.Keys(t, mirror, ""))
	}
	if _, err := r.copy(Publisher{Rebuild: true}, origin, mirror); err != nil || mirror.Data["index.html"] != "the operator's own" {
		t.Errorf("error %v; top page %.30q", err, mirror.Data["index.html"])
	}
	r.wantTag(mirror, "ours")
}

func TestOneBadMirrorDoesNotStopTheOthers(t *testing.T) {
	r, origin, good := newRig(t), newMemory(), newMemory()
	r.want(r.build(origin, "first"), Built)
	down := buckettest.Hooked(newMemory(), func(string, string, func() error) error { return errInjected })
	downloads := 0
	p := Publisher{To: []storage.Bucket{down, crashAt(newMemory(), reportKey), good}, Scratch: r.scratch}
	p.From = buckettest.Hooked(origin, func(op, key string, do func() error) error {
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

// foreignDays returns an origin with so many days from March 1 on, each with its SHA256.
func foreignDays(t *testing.T, days int) *memory {
	origin := newMemory()
	for i := range days {
		putForeign(t, origin, i, "first")
	}
	return origin
}

func putForeign(t *testing.T, b storage.Bucket, day int, content string) (key string) {
	date := time.Date(2026, 3, 1+day, 0, 0, 0, 0, time.UTC)
	name := layout.ArchiveName(date, layout.Rpkispool)
	content = daytest.Edition{Tag: content}.Files(t)[rpkispoolKey]
	buckettest.Put(t, b, layout.Dir(date)+name, content)
	buckettest.Put(t, b, layout.Dir(date)+layout.SumsName, sums.Line(name, sums.Of([]byte(content))))
	return layout.Dir(date) + name
}

// counting counts the calls for which is holds.
func counting(b storage.Bucket, n *atomic.Int32, is func(op, key string) bool) storage.Bucket {
	return buckettest.Hooked(b, func(op, key string, do func() error) error {
		if is(op, key) {
			n.Add(1)
		}
		return do()
	})
}

func isDownload(op, key string) bool { return op == "Open" && layout.IsArchive(key) }

func TestAnIdleRunTakesFewRequestsAndStillSeesAnOldDayChange(t *testing.T) {
	const days = 400
	r, origin, mirror := newRig(t), foreignDays(t, days), newMemory()
	r.want(r.rebuild(origin, "old"), Built)
	r.mustCopy(origin, mirror)
	var requests atomic.Int32
	each := func(string, string) bool { return true }
	if res := r.mustCopy(counting(origin, &requests, each), counting(mirror, &requests, each)); res.Unchanged != days || requests.Load() > 4 {
		t.Errorf("an idle run takes %d requests, and finds %d days up to date", requests.Load(), res.Unchanged)
	}
	r.want(r.rebuild(origin, "new"), Built) // Each file keeps its size.
	wantNoError(t, mirror.Delete(t.Context(), "2026/04/01/index.html"))
	requests.Store(0)
	r.mustCopy(counting(origin, &requests, each), counting(mirror, &requests, each))
	r.wantTag(mirror, "new")
	if mirror.Data["2026/04/01/index.html"] == "" || requests.Load() > days/2 {
		t.Errorf("after %d requests, the page has %d bytes", requests.Load(), len(mirror.Data["2026/04/01/index.html"]))
	}
	buckettest.Put(t, mirror, memo.Key, "damaged")
	if res := r.mustCopy(origin, mirror); res.Unchanged != days {
		t.Errorf("without the memo, got %+v", res)
	}
}

func wantNoError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAMirrorThatRefusesWritesCostsFewDownloadsAndIsLoggedAtOnce(t *testing.T) {
	r, origin := newRig(t), foreignDays(t, 20)
	for wantDownloads, refuses := range map[int32]func(key string) bool{
		0:                   func(string) bool { return true },
		buckets.MaxFailures: layout.IsArchive, // A store that is nearly full does this.
	} {
		var downloads atomic.Int32
		var log strings.Builder
		mirror := buckettest.Hooked(newMemory(), func(op, key string, do func() error) error {
			if (op == "Create" || op == "Replace") && refuses(key) {
				return fs.ErrPermission
			}
			return do()
		})
		p := Publisher{Log: slog.New(slog.NewTextHandler(&log, nil))}
		_, err := r.copy(p, counting(origin, &downloads, isDownload), mirror)
		if err == nil || downloads.Load() != wantDownloads || strings.Count(log.String(), "msg=failed") != max(int(wantDownloads), 1) {
			t.Errorf("got %v after %d downloads, and the log\n%s", err, downloads.Load(), &log)
		}
	}
}

func TestAMirrorThatHangsDoesNotHoldUpAnother(t *testing.T) {
	r, origin := newRig(t), foreignDays(t, 3)
	for _, hangsAt := range []string{"List", "Create"} {
		// The dead mirror answers only once the healthy one has its last file.
		isDone := make(chan struct{})
		dead := buckettest.Hooked(newMemory(), func(op, _ string, do func() error) error {
			if op == hangsAt {
				<-isDone
				return errInjected
			}
			return do()
		})
		healthy := buckettest.Hooked(newMemory(), func(op, key string, do func() error) error {
			if op == "Replace" && key == memo.Key {
				defer close(isDone)
			}
			return do()
		})
		results, err := (&Publisher{From: origin, To: []storage.Bucket{dead, healthy}, Scratch: r.scratch}).Run(t.Context())
		if err != nil || results[0].Errs == nil || len(results[1].Copied) != 3 {
			t.Errorf("got %+v and %v", results, err)
		}
	}
}

func TestDaysThatTheOriginRefusesCostNoOtherDay(t *testing.T) {
	r, mirror := newRig(t), newMemory()
	isRefused := func(_, key string) bool { return key >= "2026/03/03/" && key < "2026/04/" }
	res, err := r.copy(Publisher{}, buckettest.Failing(foreignDays(t, 8), fs.ErrPermission, isRefused), mirror)
	if err == nil || len(res.Errs) != 6 || len(res.Copied) != 2 || mirror.Data["index.html"] == "" {
		t.Errorf("got %+v", res)
	}
}

func TestDamageToADayThatOnlyTheMirrorHasIsTold(t *testing.T) {
	r, mirror := newRig(t), newMemory()
	tagged("expired").Put(t, mirror)
	r.mustCopy(newMemory(), mirror)
	mirror.Remove(initstateKey)
	if _, err := r.copy(Publisher{}, newMemory(), mirror); !errors.Is(err, daydir.ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

// unversioned is a store whose listing tells no versions, as a web server's does not.
type unversioned struct{ storage.Bucket }

func (u unversioned) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	objects, err := u.Bucket.List(ctx, prefix)
	for i := range objects {
		objects[i].Version = ""
	}
	return objects, err
}

func TestAnIdleRunReadsNoReportEvenWithoutVersionsInTheListing(t *testing.T) {
	r, origin, mirror := newRig(t), newMemory(), newMemory()
	tagged("first").Put(t, origin)
	r.mustCopy(unversioned{origin}, mirror)
	var reads atomic.Int32
	r.mustCopy(unversioned{counting(origin, &reads, func(op, key string) bool { return op == "Open" && key == reportKey })}, mirror)
	origin.Remove(rpkispoolKey)
	if _, err := r.copy(Publisher{}, unversioned{origin}, mirror); reads.Load() > 0 || !errors.Is(err, daydir.ErrDamaged) {
		t.Errorf("an idle run reads the report %d times, and after a loss the next returns %v", reads.Load(), err)
	}
}

func TestKeysOutliveTheirFlagAndPassFromMirrorToMirror(t *testing.T) {
	r, origin, mirror, next := newRig(t), foreignDays(t, 1), newMemory(), newMemory()
	first, second, own := daytest.Key("first").Public(), daytest.Key("second").Public(), daytest.Key("own").Public()
	buckettest.Put(t, mirror, "rpkispool.pub", string(first)) // as an earlier release left it
	publish := func(from, to storage.Bucket, key []byte) {
		_, err := r.copy(Publisher{PublicKey: key}, from, to)
		wantNoError(t, err)
	}
	publish(origin, mirror, second)
	publish(origin, mirror, nil)
	publish(mirror, next, own)
	publish(mirror, next, nil)
	for b, want := range map[*memory][][]byte{mirror: {second, first}, next: {own, first, second}} {
		kept := slices.Collect(maps.Values(b.Data))
		lacks := func(key []byte) bool { return !slices.Contains(kept, string(key)) }
		if b.Data["rpkispool.pub"] != string(want[0]) || slices.ContainsFunc(want, lacks) {
			t.Errorf("a mirror has %q, and the current key %q", buckettest.Keys(t, b, "rpki"), b.Data["rpkispool.pub"])
		}
	}
	var requests atomic.Int32
	each := func(string, string) bool { return true }
	if publish(counting(mirror, &requests, each), counting(next, &requests, each), own); requests.Load() > 3 {
		t.Errorf("an idle run takes %d requests", requests.Load())
	}
}
