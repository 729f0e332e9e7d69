package pipeline

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/stages"
	"rpkispool/storage"
)

var (
	theDay      = daytest.Day
	errInjected = buckettest.ErrInjected
	newMemory   = buckettest.NewMemory
)

type memory = buckettest.Memory

const (
	dayDir       = daytest.Dir
	initstateKey = daytest.Initstate
	rpkispoolKey = daytest.Rpkispool
	reportKey    = daytest.Report
	sumsKey      = daytest.Sums
	signatureKey = daytest.Signature

	signingKey = daytest.Key("spool")
)

// tagged returns the edition that a tag stands for. A tag may contain "damaged" and
// "snapshotless".
func tagged(tag string) daytest.Edition {
	return daytest.Edition{
		Tag: tag, Hours: 1, Key: signingKey,
		HasOmission: strings.Contains(tag, "damaged"), Snapshotless: strings.Contains(tag, "snapshotless"),
	}
}

func (r rig) buildOf(e daytest.Edition) BuildFunc {
	return func(_ context.Context, scratch string) (made stages.Result, err error) {
		made.Report, made.Archives, err = e.Build(r, scratch)
		return made, err
	}
}

func (r rig) edition(tag string) BuildFunc { return r.buildOf(tagged(tag)) }

// A rig runs builds and copies in one scratch directory, which must end empty.
type rig struct {
	*testing.T
	scratch string
}

func newRig(t *testing.T) rig {
	r := rig{t, t.TempDir()}
	t.Cleanup(func() {
		if left, _ := os.ReadDir(r.scratch); len(left) > 0 {
			t.Errorf("scratch files are left: %v", left)
		}
	})
	return r
}

func (r rig) builder(to storage.Bucket) *Builder {
	return &Builder{To: to, Sign: signingKey.Sign, Options: stages.Options{Scratch: r.scratch}}
}

func (r rig) build(to storage.Bucket, tag string) Result {
	return r.builder(to).Commit(r.Context(), theDay, r.edition(tag))
}

func (r rig) rebuild(to storage.Bucket, tag string) Result {
	b := r.builder(to)
	b.Rebuild = true
	return b.Commit(r.Context(), theDay, r.edition(tag))
}

func (r rig) want(res Result, outcome Outcome) {
	r.Helper()
	if res.Outcome != outcome {
		r.Fatalf("outcome %s with error %v, want %s", res.Outcome, res.Err, outcome)
	}
}

// copy runs a Publisher for one mirror, and joins all its errors.
func (r rig) copy(p Publisher, from, to storage.Bucket) (MirrorResult, error) {
	p.From, p.To, p.Scratch = from, []storage.Bucket{to}, r.scratch
	results, err := p.Run(r.Context())
	if err != nil {
		return MirrorResult{}, err
	}
	return results[0], errors.Join(results[0].Errs...)
}

func (r rig) mustCopy(from, to storage.Bucket) MirrorResult {
	r.Helper()
	res, err := r.copy(Publisher{}, from, to)
	if err != nil {
		r.Fatal(err)
	}
	return res
}

func (r rig) leaveForeign(b storage.Bucket) { tagged("foreign").PutForeign(r, b) }

// isOf reports whether a store's file is that of an edition.
func (r rig) isOf(tag string, b *memory, key string) bool {
	return b.Data[key] == tagged(tag).Files(r)[key]
}

// publishedTag checks the first two invariants as a reader would, and returns
// the tag of the published edition, or "" if there is no report.
func publishedTag(files map[string]string) (string, error) {
	for _, key := range []string{initstateKey, rpkispoolKey} {
		if data, ok := files[key]; ok && !isWhole(data) {
			return "", fmt.Errorf("%s is not whole: %q", key, data)
		}
	}
	if _, ok := files[reportKey]; !ok {
		return "", nil
	}
	r, err := report.Parse([]byte(files[reportKey]))
	if err != nil {
		return "", err
	}
	var list string
	for _, a := range r.Archives {
		if sums.Of([]byte(files[dayDir+a.Name])) != a.SHA256 {
			return "", fmt.Errorf("the report of %q is beside %q", r.Encoder, files[dayDir+a.Name])
		}
		list += fmt.Sprintf("SHA256 (%s) = %s\n", a.Name, a.SHA256)
	}
	list += fmt.Sprintf("SHA256 (20260301-report.json) = %s\n", sums.Of([]byte(files[reportKey])))
	if signature, signed := files[signatureKey]; files[sumsKey] != list || signed && !strings.HasSuffix(signature, list) {
		return "", fmt.Errorf("SHA256 or its signature does not match the report of %q", r.Encoder)
	}
	return r.Encoder, nil
}

func (r rig) tag(b storage.Bucket) string {
	r.Helper()
	tag, err := publishedTag(buckettest.Contents(r, b, dayDir))
	if err != nil {
		r.Fatal(err)
	}
	return tag
}

func (r rig) wantTag(b storage.Bucket, tags ...string) {
	r.Helper()
	if tag := r.tag(b); !slices.Contains(tags, tag) {
		r.Fatalf("edition %q is published, want one of %q", tag, tags)
	}
}

func (r rig) staged(b storage.Bucket) []string {
	return slices.DeleteFunc(buckettest.Keys(r, b, ".claims/"), func(key string) bool { return strings.HasSuffix(key, ".json") })
}

// crashAt returns b for a process that dies just before it writes key.
func crashAt(b storage.Bucket, key string) storage.Bucket {
	return buckettest.Hooked(b, buckettest.DieAt(key))
}

var decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))

func isWhole(archive string) bool {
	content, err := decoder.DecodeAll([]byte(archive), nil)
	return err == nil && len(content) > 0
}
