package vantage

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/storage"
	"rpkispool/storage/dir"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

// A site is node ams1 with its directories and its store.
type site struct {
	t testing.TB
	Config
	intake string
	faults *faultyStore
	log    logBuffer
	shown  *synth.Run
}

func newSite(t testing.TB) *site {
	s, root := &site{t: t}, t.TempDir()
	s.faults = new(faultyStore)
	s.Config = Config{
		Node:      "ams1",
		Cache:     filepath.Join(root, "cache"),
		Output:    filepath.Join(root, "output"),
		State:     filepath.Join(root, "state"),
		OpenStore: func() (storage.Bucket, error) { return s.faults, nil },
		Limits:    limits.Default(),
		Log:       slog.New(slog.NewTextHandler(&s.log, nil)),
	}
	s.useStore(filepath.Join(root, "intake"))
	must(t, errors.Join(os.Mkdir(s.Cache, 0o755), os.Mkdir(s.Output, 0o755), os.Mkdir(s.intake, 0o755)))
	return s
}

// useStore points the site at a directory.
func (s *site) useStore(path string) {
	s.intake = path
	s.To = path
	s.faults.Bucket = dir.New(path, dir.Options{Make: true})
}

type logBuffer struct {
	mu   sync.Mutex
	text []byte
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.text = append(b.text, p...)
	return len(p), nil
}

func (b *logBuffer) count(s string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return bytes.Count(b.text, []byte(s))
}

var errOutage = errors.New("the store is down")

type faultyStore struct {
	storage.Bucket
	down, hung, loseReply, blind atomic.Bool
}

func (f *faultyStore) Stat(ctx context.Context, key string) (storage.Object, error) {
	switch {
	case f.hung.Load():
		<-ctx.Done()
	case f.down.Load():
		return storage.Object{}, errOutage
	case f.blind.Swap(false): // as if the key were taken just after this call
		return storage.Object{}, fs.ErrNotExist
	}
	return f.Bucket.Stat(ctx, key)
}

func (f *faultyStore) Create(ctx context.Context, key string, body *io.SectionReader) error {
	if err := f.Bucket.Create(ctx, key, body); err != nil || !f.loseReply.Load() {
		return err
	}
	return errOutage
}

// show makes the validator's directories those after a run.
func (s *site) show(run *synth.Run) {
	s.t.Helper()
	if s.shown == nil {
		must(s.t, run.WriteCache(s.Cache))
	} else {
		must(s.t, run.UpdateCache(s.Cache, s.shown))
	}
	must(s.t, run.WriteOutput(s.Output))
	s.shown = run
}

func (s *site) with(use func(*Collector) error) error {
	c, err := Open(s.Config)
	if err != nil {
		return err
	}
	return errors.Join(use(c), c.Close())
}

func captureAndDeliver(c *Collector) error {
	run, err := c.Capture(context.Background())
	if err != nil {
		return err
	}
	return c.Deliver(context.Background(), run.ProducedAt)
}

func flush(c *Collector) error { return c.Flush(context.Background()) }

func (s *site) capture() error { return s.with(captureAndDeliver) }

func (s *site) flush() {
	s.t.Helper()
	must(s.t, s.with(flush))
}

func (s *site) replay(runs ...*synth.Run) {
	s.t.Helper()
	for _, run := range runs {
		s.show(run)
		must(s.t, s.capture())
	}
}

func (s *site) put(dir, name string, data []byte) {
	s.t.Helper()
	name = filepath.Join(dir, name)
	must(s.t, os.MkdirAll(filepath.Dir(name), 0o755))
	must(s.t, os.WriteFile(name, data, 0o644))
}

// tree returns the content of each file below dir, and "" for each directory.
func tree(t testing.TB, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() {
			files[name+"/"] = ""
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(data)
		return err
	}))
	return files
}

func (s *site) keys() (keys []string) {
	objects, err := s.faults.List(context.Background(), "")
	must(s.t, err)
	for _, o := range objects {
		keys = append(keys, o.Key)
	}
	return keys
}

// members reads a file of the store with the standard library.
func (s *site) members(key string) (members []synth.Member) {
	s.t.Helper()
	packed, err := os.ReadFile(filepath.Join(s.intake, key))
	must(s.t, err)
	decoder, err := zstd.NewReader(bytes.NewReader(packed), zstd.WithDecoderConcurrency(1))
	must(s.t, err)
	defer decoder.Close()
	for r := tar.NewReader(decoder); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return members
		}
		must(s.t, err)
		data, err := io.ReadAll(r)
		must(s.t, err)
		if h.Typeflag != tar.TypeReg {
			s.t.Errorf("%s: %s is not a regular file", key, h.Name)
		}
		members = append(members, synth.Member{
			Name:    h.Name,
			Size:    h.Size,
			ModTime: h.ModTime,
			Sum:     sha256.Sum256(data),
		})
	}
}

// delivered returns a sorted line for each member in the store, repeats included.
func (s *site) delivered() (lines []string) {
	s.t.Helper()
	for _, key := range s.keys() {
		in, err := layout.ParseInput(key)
		must(s.t, err)
		for _, m := range s.members(key) {
			lines = append(lines, line(in.Time, in.Snapshot, m))
		}
	}
	slices.Sort(lines)
	return lines
}

func line(t time.Time, snapshot bool, m synth.Member) string {
	if snapshot {
		return fmt.Sprintf("%s snapshot %s", t.UTC().Format("20060102"), m)
	}
	return fmt.Sprintf("%s %s", t.UTC().Format("20060102T15"), m)
}

// expected is what delivered must return after these runs, by the generator.
func expected(runs ...*synth.Run) (lines []string) {
	for i, run := range runs {
		if i == 0 || run.Time.Day() != runs[i-1].Time.Day() {
			for _, o := range run.Cache() {
				lines = append(lines, line(run.Time, true, synth.Member{
					Name:    o.Path,
					Size:    int64(o.Size),
					ModTime: o.Time,
					Sum:     o.Sum,
				}))
			}
		}
		for _, o := range run.Reachable() {
			if i > 0 && !slices.Contains(runs[i-1].Reachable(), o) {
				lines = append(lines, line(run.Time, false, synth.Member{
					Name:    o.StaticName(),
					Size:    int64(o.Size),
					ModTime: o.Time,
					Sum:     o.Sum,
				}))
			}
		}
		for _, f := range run.Files() {
			lines = append(lines, line(run.Time, false, synth.Member{
				Name:    f.Name,
				Size:    int64(len(f.Data)),
				ModTime: run.Time,
				Sum:     sha256.Sum256(f.Data),
			}))
		}
	}
	slices.Sort(lines)
	return lines
}

func sameLines(t testing.TB, got, want []string) {
	t.Helper()
	surplus := map[string]int{}
	for _, l := range got {
		surplus[l]++
	}
	for _, l := range want {
		surplus[l]--
	}
	maps.DeleteFunc(surplus, func(_ string, n int) bool { return n == 0 })
	for _, l := range slices.Sorted(maps.Keys(surplus))[:min(len(surplus), 10)] {
		t.Errorf("%+d: %s", surplus[l], l)
	}
	if len(surplus) > 0 {
		t.FailNow()
	}
}

// finish flushes, and sees that the store has just these runs and that the
// state keeps only what it has uploaded of the last day.
func (s *site) finish(runs ...*synth.Run) {
	s.t.Helper()
	s.flush()
	sameLines(s.t, s.delivered(), expected(runs...))
	lastDay := runs[len(runs)-1].Time.Format("20060102")
	kept := regexp.MustCompile(`^(sent/` + lastDay + `.*\.zst|spool/` + lastDay + `.*\.(ccr|absent))$`)
	others := slices.DeleteFunc(slices.Collect(maps.Keys(tree(s.t, s.State))), kept.MatchString)
	sameLines(s.t, others, []string{"./", "index", "lock", "sent/", "sent/store", "spool/", "version"})
}

func worldRuns(config synth.Config) []*synth.Run {
	config.Nodes = 1
	config.CAs = cmp.Or(config.CAs, testenv.Rounds(5, 20))
	return synth.New(config).Runs("ams1")
}
