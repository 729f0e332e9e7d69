package stages

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
)

type file = archivetest.Member

var march1 = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

const (
	snapshotKey = "2026/03/01/20260301-ams1.snapshot.tar"
	hourKey     = "2026/03/01/20260301T07-ams1.tar"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// crl returns a distinct object for each n, under its cache path.
func crl(n uint64) file {
	return file{
		Name: "rpki.example/repo/" + string(rune('a'+n)) + ".crl",
		Data: synth.CRL{Time: march1.Add(-time.Hour), Number: n}.Encode(),
	}
}

func static(f file) file { return file{Name: layout.StaticName(sha256.Sum256(f.Data)), Data: f.Data} }

// run returns the CCR and the log of a run of ams1, some time into the day.
func run(after time.Duration) (ccr, log file) {
	f := layout.RunFile{Time: march1.Add(after), Node: "ams1"}
	state := synth.CCR{
		ProducedAt: f.Time,
		Manifests:  []synth.ManifestRef{{URIs: []string{"rsync://rpki.example/repo/a.mft"}}},
	}
	ccr = file{Name: f.Name() + "ccr", Data: state.Encode()}
	log = file{Name: f.Name() + "log", Data: []byte("the log of the run at " + f.Time.String())}
	return ccr, log
}

func tarOf(t *testing.T, files ...file) []byte { return archivetest.Tar(t, tar.FormatGNU, files) }

// An intake is the bytes of input files, by key.
type intake map[string][]byte

func (in intake) inputs() (inputs []Input) {
	for key, data := range in {
		open := func(context.Context) (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }
		inputs = append(inputs, Input{Key: key, Size: int64(len(data)), Open: open})
	}
	return inputs
}

// withSnapshot adds the snapshot without which a day has an omission.
func (in intake) withSnapshot(t *testing.T) intake {
	in["2026/03/01/20260301-zur1.snapshot.tar"] = tarOf(t, crl(0))
	return in
}

// readIntake reads the files under dir that feed a day.
func readIntake(t *testing.T, dir string, day time.Time) intake {
	t.Helper()
	in := intake{}
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(key string, _ fs.DirEntry, err error) error {
		if name, nameErr := layout.ParseInput(key); err == nil && nameErr == nil && name.Feeds(day) {
			in[key], err = os.ReadFile(filepath.Join(dir, key))
		}
		return err
	}))
	return in
}

// A built day has passed through Build.
type built struct {
	t *testing.T
	report.Report
	paths map[string]string // by kind
}

func (in intake) build(t *testing.T, opts Options) built {
	t.Helper()
	opts.Scratch = t.TempDir()
	if opts.Day.IsZero() {
		opts.Day = march1
	}
	result, err := Build(t.Context(), in.inputs(), opts)
	check(t, err)
	return readResult(t, result, opts.Scratch)
}

// shrink is how many times smaller than life the tests of a day's memory are.
var shrink = testenv.Rounds(50, 1)

// buildShrunk is Build with the budget that so much memory gives, divided by shrink.
func (in intake) buildShrunk(t *testing.T, memory int64) (built, error) {
	t.Helper()
	b, err := newBuild(Options{Day: march1, Scratch: t.TempDir(), Memory: memory})
	check(t, err)
	b.memory = limits.NewBudget(dayBudget(memory) / int64(shrink))
	result, err := b.run(t.Context(), in.inputs())
	if err != nil {
		return built{}, err
	}
	return readResult(t, result, b.Scratch), nil
}

func readResult(t *testing.T, result Result, scratch string) built {
	t.Helper()
	var err error
	b := built{t: t, paths: map[string]string{}}
	b.Report, err = report.Parse(result.Report)
	check(t, err)
	for _, path := range result.Archives {
		b.paths[strings.TrimSuffix(filepath.Base(path)[len("20260301-"):], ".tar.zst")] = path
	}
	if left, err := os.ReadDir(scratch); err != nil || len(left) != len(result.Archives) {
		t.Errorf("the scratch directory holds %v: %v", left, err)
	}
	return b
}

func (b built) members(kind string) []file { return archivetest.Read(b.t, b.paths[kind]) }

// holds checks that an archive has exactly these names and contents.
func (b built) holds(kind string, files ...file) built {
	b.t.Helper()
	got, want, members := map[string]string{}, map[string]string{}, b.members(kind)
	for _, m := range members {
		got[m.Name] = string(m.Data)
	}
	for _, f := range files {
		want[f.Name] = string(f.Data)
	}
	if !maps.Equal(got, want) || len(members) != len(want) {
		b.t.Errorf("the %s holds %v, want %v with their contents",
			kind, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
	return b
}

// omits checks that the inputs have one omission for each phrase, in order. Most
// fixtures' CCRs and objects have nothing to do with each other, so the omissions
// of the day as a whole are left to lacks.
func (b built) omits(phrases ...string) built {
	b.t.Helper()
	isOfDay := func(p report.Problem) bool { return p.Input == "" }
	return b.names("omissions", slices.DeleteFunc(slices.Clone(b.Omissions), isOfDay), phrases)
}

func (b built) lacks(phrases ...string) built {
	b.t.Helper()
	isOfInput := func(p report.Problem) bool { return p.Input != "" }
	return b.names("omissions", slices.DeleteFunc(slices.Clone(b.Omissions), isOfInput), phrases)
}

func (b built) warns(phrases ...string) built {
	b.t.Helper()
	return b.names("warnings", b.Warnings, phrases)
}

func (b built) names(what string, problems []report.Problem, phrases []string) built {
	b.t.Helper()
	if !slices.EqualFunc(problems, phrases, func(p report.Problem, phrase string) bool {
		return strings.Contains(p.Input+": "+p.Member+": "+p.Cause, phrase)
	}) {
		b.t.Errorf("%s: %q, want %q", what, problems, phrases)
	}
	return b
}

// sameArchives checks that two days have the same bytes, by the reports' hashes.
func (b built) sameArchives(want built) {
	b.t.Helper()
	if !slices.Equal(b.Archives, want.Archives) {
		b.t.Errorf("got %+v, want %+v; omissions: %v; warnings: %v", b.Archives, want.Archives, b.Omissions, b.Warnings)
	}
}

func under(dir string, files ...file) (moved []file) {
	for _, f := range files {
		f.Name = dir + f.Name
		moved = append(moved, f)
	}
	return moved
}
