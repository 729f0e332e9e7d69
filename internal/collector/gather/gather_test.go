package gather

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/storage"
)

const key = "2026/03/01/20260301T00-ams1.tar.zst"

var errDown = errors.New("the store is down")

func bucket(t *testing.T, files map[string]string) storage.Bucket {
	b := buckettest.Dir(t.TempDir())
	for key, content := range files {
		buckettest.Put(t, b, key, content)
	}
	return b
}

func hours(node string) map[string]string {
	files := map[string]string{}
	for hour := range 24 {
		files[fmt.Sprintf("2026/03/01/20260301T%02d-%s.tar", hour, node)] = fmt.Sprint(node, hour)
	}
	return files
}

func run(t *testing.T, opts Options, to storage.Bucket, from ...storage.Bucket) ([]Result, string) {
	t.Helper()
	var log strings.Builder
	opts.Parallel, opts.Scratch, opts.Log = 4, t.TempDir(), slog.New(slog.NewTextHandler(&log, nil))
	opts.Progress = func(string, int64, int64) {}
	var sources []Source
	for _, b := range from {
		sources = append(sources, Source{Bucket: b})
	}
	results, err := Run(t.Context(), sources, to, opts)
	if left, _ := os.ReadDir(opts.Scratch); err != nil || len(left) > 0 {
		t.Fatalf("error %v; scratch files %v", err, left)
	}
	return results, log.String()
}

func wantFailure(t *testing.T, res Result, cause string) {
	t.Helper()
	if len(res.Errs) != 1 || !strings.Contains(res.Errs[0].Error(), cause) ||
		!strings.Contains(res.Errs[0].Error(), key) {
		t.Errorf("got %+v, want one error with %q", res, cause)
	}
}

func TestOnlyNewInputIsRead(t *testing.T) {
	const misnamed = "2026/03/01/20260301T01-ams-1.tar" // the build must get to see it
	var reads atomic.Int32
	from := buckettest.Hooked(bucket(t, map[string]string{
		key:          "runs",
		"README":     "stray",
		"backup.tar": "unrelated",
		misnamed:     "more",
	}),
		func(op, _ string, do func() error) error {
			if op == "Open" {
				reads.Add(1)
			}
			return do()
		})
	to := bucket(t, nil)
	first, log := run(t, Options{}, to, from)
	second, _ := run(t, Options{}, to, from)
	if first[0].Copied != 2 || second[0].Present != 2 || reads.Load() != 2 ||
		!maps.Equal(buckettest.Contents(t, to, ""), map[string]string{key: "runs", misnamed: "more"}) {
		t.Errorf("got %+v, then %+v, in %d reads", first, second, reads.Load())
	}
	if strings.Count(log, "\n") != 2 || !strings.Contains(log, "backup.tar") || !strings.Contains(log, misnamed) {
		t.Errorf("logged:\n%s", log)
	}
}

func TestSourceThatHangsDoesNotHoldUpTheRestAndIsGivenUp(t *testing.T) {
	var created, tried atomic.Int32
	restDone := make(chan struct{})
	to := buckettest.Hooked(bucket(t, nil), func(op, _ string, do func() error) error {
		if op == "Create" && created.Add(1) == 24 {
			close(restDone)
		}
		return do()
	})
	hanging := buckettest.Hooked(bucket(t, hours("syd1")), func(op, key string, do func() error) error {
		if key == "" {
			return do()
		}
		if op == "Open" {
			tried.Add(1)
		}
		<-restDone
		return errDown
	})
	results, _ := run(t, Options{}, to, hanging, bucket(t, hours("ams1")))
	if !errors.Is(errors.Join(results[0].Errs...), errDown) || tried.Load() > 2 ||
		!maps.Equal(buckettest.Contents(t, to, ""), hours("ams1")) {
		t.Errorf("got %+v after %d tries", results, tried.Load())
	}
}

func TestFailureAtAnyCallIsMadeUpByTheNextRun(t *testing.T) {
	want := map[string]string{key: "runs", "2026/03/01/20260301-ams1.snapshot.tar": "cache"}
	from := bucket(t, want)
	for at := int32(3); ; at++ { // after the two listings
		var calls atomic.Int32
		hook := func(_, _ string, do func() error) error {
			if calls.Add(1) == at {
				return errDown
			}
			return do()
		}
		to := bucket(t, nil)
		results, _ := run(t, Options{}, buckettest.Hooked(to, hook), buckettest.Hooked(from, hook))
		if calls.Load() < at {
			break
		}
		if failed := len(results[0].Errs); failed > 1 || (failed == 0) != (results[0].Copied == 2) {
			t.Errorf("with call %d failing, got %+v", at, results)
		}
		if run(t, Options{}, to, from); !maps.Equal(buckettest.Contents(t, to, ""), want) {
			t.Errorf("with call %d failing, the intake came to hold %q", at, buckettest.Contents(t, to, ""))
		}
	}
}

func TestOtherBytesUnderATakenKeyAreReportedAndTheIntakeKept(t *testing.T) {
	sameSize, otherSize := bucket(t, map[string]string{key: "RUNS"}), bucket(t, map[string]string{key: "more runs"})
	to := bucket(t, map[string]string{key: "runs"})
	results, _ := run(t, Options{}, to, otherSize)
	wantFailure(t, results[0], "differs")
	results, _ = run(t, Options{Verify: true}, to, sameSize)
	wantFailure(t, results[0], "differs")
	if got := buckettest.Get(t, to, key); got != "runs" {
		t.Errorf("the intake's file became %q", got)
	}
	results, _ = run(t, Options{}, bucket(t, nil), sameSize, to)
	wantFailure(t, Result{Errs: append(results[0].Errs, results[1].Errs...)}, "differs")
}

func TestFileThatIsStillGrowingIsLeftForTheNextRun(t *testing.T) {
	from, to := bucket(t, map[string]string{key: "half"}), bucket(t, nil)
	results, _ := run(t, Options{}, to, buckettest.Hooked(from, func(op, _ string, do func() error) error {
		if op == "Stat" {
			buckettest.Put(t, from, key, "half, and the rest")
		}
		return do()
	}))
	wantFailure(t, results[0], "still being written")
	if run(t, Options{}, to, from); buckettest.Get(t, to, key) != "half, and the rest" {
		t.Error("the intake lacks the whole file")
	}
}

func TestCopyThatDoesNotReadBackIsTakenOut(t *testing.T) {
	to := bucket(t, nil)
	results, _ := run(t, Options{}, buckettest.Hooked(to, func(op, _ string, do func() error) error {
		if op == "Create" {
			buckettest.Put(t, to, key, "ruin")
			return nil
		}
		return do()
	}), bucket(t, map[string]string{key: "runs"}))
	if wantFailure(t, results[0], "did not read back"); buckettest.Keys(t, to, "") != nil {
		t.Error("the bad copy is still in the intake")
	}
}

func TestSourceThatIsPlainlyWrongIsNoSuccess(t *testing.T) {
	to := bucket(t, nil)
	results, log := run(t, Options{}, to, bucket(t, map[string]string{"spool/" + key: "runs"}),
		bucket(t, map[string]string{"2026/03/01/20260301-rpkispool.tar.zst": "a day"}), bucket(t, nil))
	wantFailure(t, results[0], "spool/"+key)
	if err := errors.Join(results[1].Errs...); err == nil || !strings.Contains(err.Error(), "published days") {
		t.Errorf("an archive as the source gives %v", err)
	}
	if len(results[2].Errs) > 0 || strings.Count(log, "level=ERROR") != 2 || !strings.Contains(log, "mounted") ||
		len(buckettest.Keys(t, to, "")) > 0 {
		t.Errorf("got %+v, and logged:\n%s", results[2], log)
	}
}

func TestHalfWrittenFileIsReplacedOnceItIsWhole(t *testing.T) {
	to := bucket(t, nil)
	run(t, Options{}, to, bucket(t, map[string]string{key: "ru"}))
	results, _ := run(t, Options{}, to, bucket(t, map[string]string{key: "runs"}))
	if len(results[0].Errs) > 0 || results[0].Copied != 1 {
		t.Errorf("got %+v", results[0])
	}
	for _, other := range []string{"run", "other runs"} {
		results, _ = run(t, Options{}, to, bucket(t, map[string]string{key: other}))
		wantFailure(t, results[0], "differs")
	}
	if got := buckettest.Get(t, to, key); got != "runs" {
		t.Errorf("the intake has %q", got)
	}
}

// unlike is a store whose listings differ from what Stat and Open give.
type unlike struct {
	storage.Bucket
	change func(*storage.Object)
}

func (u unlike) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	objects, err := u.Bucket.List(ctx, prefix)
	for i := range objects {
		u.change(&objects[i])
	}
	return objects, err
}

// gunzipping is a store that describes an object as stored, and unpacks it on the way.
type gunzipping struct{ storage.Bucket }

func (gunzipping) Open(context.Context, string) (io.ReadCloser, error) {
	return io.NopCloser(strings.NewReader("runs")), nil
}

func TestStoreThatDisagreesWithItselfIsStillCopied(t *testing.T) {
	plain := bucket(t, map[string]string{key: "runs"})
	for name, from := range map[string]storage.Bucket{
		"other ETags": unlike{plain, func(o *storage.Object) { o.Version += "-1" }},
		"gunzips":     gunzipping{bucket(t, map[string]string{key: "gz"})},
	} {
		to := bucket(t, nil)
		first, _ := run(t, Options{}, to, from)
		second, _ := run(t, Options{}, to, from)
		if first[0].Copied != 1 || second[0].Present != 1 || buckettest.Get(t, to, key) != "runs" {
			t.Errorf("%s: got %+v, then %+v", name, first, second)
		}
	}
}

func TestAFileThatComesShorterThanListedIsNotCopied(t *testing.T) {
	to := bucket(t, nil)
	results, _ := run(t, Options{}, to, gunzipping{bucket(t, map[string]string{key: "more than came"})})
	if len(results[0].Errs) != 1 || buckettest.Keys(t, to, "") != nil {
		t.Errorf("got %+v, and the intake has %q", results, buckettest.Keys(t, to, ""))
	}
}

func TestNothingIsFetchedForAnIntakeThatRefusesWrites(t *testing.T) {
	from := buckettest.Hooked(bucket(t, map[string]string{key: "runs"}), func(op, key string, do func() error) error {
		if op == "Open" {
			t.Errorf("%s is fetched", key)
		}
		return do()
	})
	to := buckettest.Hooked(bucket(t, nil), func(op, _ string, do func() error) error {
		if buckettest.IsWrite(op) {
			return fs.ErrPermission
		}
		return do()
	})
	results, _ := run(t, Options{}, to, from)
	if len(results[0].Errs) != 1 || !errors.Is(results[0].Errs[0], buckets.ErrUnwritable) {
		t.Errorf("got %+v", results)
	}
}
