package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// nodeArgs returns the arguments for node ams1 with its directories under dir.
// The further arguments may name another node or directory.
func nodeArgs(command, dir string, more ...string) []string {
	args := []string{command}
	if !slices.Contains(more, "--node") {
		args = append(args, "--node", "ams1")
	}
	for _, flag := range []string{"cache", "output", "state", "to"} {
		if !slices.Contains(more, "--"+flag) {
			args = append(args, "--"+flag, filepath.Join(dir, flag))
		}
	}
	return append(args, more...)
}

func expectExit(ctx context.Context, t *testing.T, code int, message string, args []string) {
	t.Helper()
	var output strings.Builder
	root := newRoot()
	root.SetOut(&output)
	root.SetErr(&output)
	if got := cli.Run(ctx, root, args); got != code || !strings.Contains(output.String(), message) {
		t.Fatalf("%q: exit %d, want %d and %q in:\n%s", args, got, code, message, &output)
	}
}

// listing returns the name, size, mtime and SHA-256 of each member, sorted.
func listing(t *testing.T, name string) (lines []string) {
	t.Helper()
	f, err := os.Open(name)
	noError(t, err)
	defer func() { _ = f.Close() }()
	for tar := tarfile.NewReader(f, limits.Default()); ; {
		h, err := tar.Next()
		if errors.Is(err, io.EOF) {
			slices.Sort(lines)
			return lines
		}
		noError(t, err)
		data, err := tar.Content(nil)
		noError(t, err)
		lines = append(lines, fmt.Sprintf("%s\t%d\t%d\t%x", h.Name, h.Size, h.MTime, sha256.Sum256(data)))
	}
}

func TestRealRunsSpoolWhatIsNewAndCompactToTheExpectedDay(t *testing.T) {
	testenv.Long(t)
	runs, err := filepath.Glob(testenv.Shared(t, "realdata/validator/runs") + "/*")
	if noError(t, err); len(runs) != 6 {
		t.Fatalf("runs: %v", runs)
	}
	dir := t.TempDir()
	for i, run := range runs {
		testenv.RealDay(t, "run", strconv.Itoa(i+1), dir)
		expectExit(t.Context(), t, 0, "captured the run", nodeArgs("capture", dir))
		var got, want []string
		for _, line := range listing(t, filepath.Join(dir, "state/spool", filepath.Base(run)+"-ams1.tar")) {
			if name, _, _ := strings.Cut(line, "\t"); strings.HasPrefix(name, layout.StaticPrefix) {
				got = append(got, name)
			}
		}
		for _, row := range testenv.Rows(t, filepath.Join(run, "new.tsv")) {
			sum, err := hex.DecodeString(row[1])
			if noError(t, err); i > 0 {
				want = append(want, layout.StaticName([sha256.Size]byte(sum)))
			}
		}
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Errorf("run %d spooled %d objects, want the %d of new.tsv", i+1, len(got), len(want))
		}
	}
	expectExit(t.Context(), t, 0, "already captured", nodeArgs("capture", dir, "--flush"))

	testenv.Run(t, "go", "run", "rpkispool/cmd/compactor", "run", "--from", dir+"/to", "--to", dir+"/out",
		"--date", "2026-03-16", "--strict")
	testenv.RealDay(t, "intake", dir+"/expected")
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		var want []string
		for _, row := range testenv.Rows(t, dir+"/expected/"+kind+".tsv") {
			if name := row[0]; strings.HasPrefix(name, "ams1/") || strings.HasPrefix(name, layout.StaticPrefix) ||
				kind == layout.Rpkispool && strings.Contains(name, "Z-ams1.") {
				want = append(want, strings.Join(row, "\t"))
			}
		}
		slices.Sort(want)
		if got := listing(t, dir+"/out/2026/03/16/20260316-"+kind+".tar.zst"); !slices.Equal(got, want) {
			t.Errorf("the %s has %d members that differ from the %d expected", kind, len(got), len(want))
		}
	}
}

// afterFirstRun returns a directory with a validator's cache and output.
func afterFirstRun(t *testing.T) string {
	dir, run := t.TempDir(), synth.New(synth.Config{}).Runs("ams1")[0]
	noError(t, errors.Join(run.WriteCache(dir+"/cache"), run.WriteOutput(dir+"/output")))
	return dir
}

func TestCaptureUploadsToEachKindOfStore(t *testing.T) {
	dir := afterFirstRun(t)
	var first map[string]string
	for _, url := range []string{"file://" + t.TempDir(), storetest.S3(t).NewURL(), storetest.GCS(t).NewURL()} {
		for range 2 { // a state that is lost finds its own uploads
			expectExit(t.Context(), t, 0, "captured the run",
				nodeArgs("capture", dir, "--state", t.TempDir(), "--to", url, "--flush"))
		}
		got := buckettest.Contents(t, storetest.Open(t, url), "")
		if first == nil {
			first = got
		}
		for _, key := range []string{
			"2026/03/01/20260301-ams1.snapshot.tar.zst",
			"2026/03/01/20260301T00-ams1.tar.zst",
		} {
			if len(got) != 2 || got[key] == "" || got[key] != first[key] {
				t.Errorf("%s has %d files, and %s is absent or differs", url, len(got), key)
			}
		}
	}
}

func TestQueueGoesOutWhenTheStoreReturnsEvenIfTheRunIsRefused(t *testing.T) {
	dir := afterFirstRun(t)
	noError(t, os.WriteFile(dir+"/to", nil, 0o644))
	expectExit(t.Context(), t, 1, "waits in", nodeArgs("capture", dir))
	noError(t, os.Remove(dir+"/to"))

	noError(t, os.WriteFile(dir+"/output/rpki.ccr", []byte("broken"), 0o644))
	expectExit(t.Context(), t, 1, "malformed CCR", nodeArgs("capture", dir))
	if got, _ := filepath.Glob(dir + "/to/*/*/*/*"); len(got) != 1 || !strings.Contains(got[0], "snapshot") {
		t.Errorf("the store holds %q, want the snapshot and not the open hour", got)
	}
	expectExit(t.Context(), t, 1, "malformed CCR", nodeArgs("capture", dir, "--flush"))
	if got := listing(t, dir+"/to/2026/03/01/20260301T00-ams1.tar.zst"); len(got) != 3 {
		t.Errorf("the hour holds %q", got)
	}
}

func TestWrongUsageOfCaptureAndRunExits2AndMakesNoState(t *testing.T) {
	dir := t.TempDir()
	for message, args := range map[string][]string{
		"required flag":         {"capture", "--node", "ams1"},
		"split names on":        nodeArgs("capture", dir, "--node", "ams-1"),
		"objects under static/": nodeArgs("run", dir, "--node", "static", "true"),
		"plain name":            nodeArgs("capture", dir, "--extra", "../json"),
		"bad storage URL":       nodeArgs("capture", dir, "--to", "ftp://intake.example/"),
		"--node is given more":  nodeArgs("capture", dir, "--node", "ams1", "--node", "nyc1"),
		"name the validator":    nodeArgs("run", dir, "--"),
		"cannot be run":         nodeArgs("run", dir, "--", dir+"/absent"),
		"above zero":            nodeArgs("run", dir, "--interval", "0s", "--", "true"),
	} {
		expectExit(t.Context(), t, 2, message, args)
	}
	if _, err := os.Stat(dir + "/state"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the state: %v", err)
	}
}
