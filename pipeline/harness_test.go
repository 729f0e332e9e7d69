package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/stages"
	"rpkispool/storage"
)

var (
	theDay      = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	errInjected = errors.New("injected failure")
)

const (
	dayDir       = "2026/03/01/"
	initstateKey = dayDir + "20260301-initstate.tar.zst"
	rpkispoolKey = dayDir + "20260301-rpkispool.tar.zst"
	reportKey    = dayDir + "20260301-report.json"
	sumsKey      = dayDir + "SHA256"
	signatureKey = dayDir + "SHA256.sig"
)

// edition returns a build whose every file differs from those of another tag,
// as after late input, or with another release or another zstd. A tag may
// contain "damaged" and "snapshotless".
func edition(tag string) BuildFunc {
	return func(_ context.Context, scratch string) (made stages.Result, err error) {
		r := report.Report{Version: report.Version, Encoder: tag}
		if strings.Contains(tag, "damaged") {
			r.Omissions = []report.Problem{{Input: "some.tar", Cause: "cut short"}}
		}
		for _, key := range []string{initstateKey, rpkispoolKey} {
			if key == initstateKey && strings.Contains(tag, "snapshotless") {
				continue
			}
			name, data := filepath.Base(key), []byte(tag+" "+key)
			r.Archives = append(r.Archives, report.Archive{Name: name, Size: int64(len(data)), SHA256: sums.Of(data)})
			made.Archives = append(made.Archives, filepath.Join(scratch, name))
			if err := os.WriteFile(filepath.Join(scratch, name), data, 0o600); err != nil {
				return made, err
			}
		}
		made.Report, err = r.Marshal()
		return made, err
	}
}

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
	sign := func(list []byte) []byte { return append([]byte("signature\n"), list...) }
	return &Builder{To: to, Sign: sign, Options: stages.Options{Scratch: r.scratch}}
}

func (r rig) build(to storage.Bucket, tag string) Result {
	return r.builder(to).Commit(r.Context(), theDay, edition(tag))
}

func (r rig) rebuild(to storage.Bucket, tag string) Result {
	b := r.builder(to)
	b.Rebuild = true
	return b.Commit(r.Context(), theDay, edition(tag))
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

func (r rig) leaveForeign(b storage.Bucket) {
	buckettest.Put(r, b, initstateKey, "foreign initstate")
	buckettest.Put(r, b, rpkispoolKey, "foreign rpkispool")
}

// publishedTag checks the first two invariants as a reader would, and returns
// the tag of the published edition, or "" if there is no report.
func publishedTag(files map[string]string) (string, error) {
	for _, key := range []string{initstateKey, rpkispoolKey} {
		if data, ok := files[key]; ok && !strings.HasSuffix(data, " "+key) && !strings.HasPrefix(data, "foreign ") {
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
	if signature, signed := files[signatureKey]; files[sumsKey] != list || signed && signature != "signature\n"+list {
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
	return buckettest.Hooked(b, dieAt(key))
}

// A memory is a bucket fast enough to try thousands of interleavings in.
type memory struct {
	mu      sync.Mutex
	data    map[string]string
	objects map[string]storage.Object
	writes  int64
}

func newMemory() *memory {
	return &memory{data: map[string]string{}, objects: map[string]storage.Object{}}
}

func (m *memory) String() string { return "memory" }

func (m *memory) List(_ context.Context, prefix string) (objects []storage.Object, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(m.objects)) {
		if strings.HasPrefix(key, prefix) {
			objects = append(objects, m.objects[key])
		}
	}
	return objects, nil
}

func (m *memory) Stat(_ context.Context, key string) (storage.Object, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if o, ok := m.objects[key]; ok {
		return o, nil
	}
	return storage.Object{}, fs.ErrNotExist
}

func (m *memory) Open(_ context.Context, key string) (io.ReadCloser, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if data, ok := m.data[key]; ok {
		return io.NopCloser(strings.NewReader(data)), nil
	}
	return nil, fs.ErrNotExist
}

// put fails with unmet if that is set and the key is not at the given version.
func (m *memory) put(key string, body *io.SectionReader, version string, unmet error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if unmet != nil && m.objects[key].Version != version {
		return unmet
	}
	data, err := io.ReadAll(io.NewSectionReader(body, 0, body.Size()))
	m.writes++
	m.data[key] = string(data)
	m.objects[key] = storage.Object{Key: key, Size: body.Size(), ModTime: time.Now(), Version: fmt.Sprint(m.writes)}
	return err
}

func (m *memory) Create(_ context.Context, key string, body *io.SectionReader) error {
	return m.put(key, body, "", fs.ErrExist)
}

func (m *memory) Replace(_ context.Context, key string, body *io.SectionReader) error {
	return m.put(key, body, "", nil)
}

func (m *memory) Swap(_ context.Context, old storage.Object, body *io.SectionReader) error {
	return m.put(old.Key, body, old.Version, storage.ErrChanged)
}

func (m *memory) Delete(_ context.Context, key string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.data, key)
	delete(m.objects, key)
	return nil
}
