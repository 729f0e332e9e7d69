package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// asProgram makes the test binary act as the compactor.
const asProgram = "COMPACTOR_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	os.Exit(m.Run())
}

var march1 = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

const march1Dir = "2026/03/01/"

// A process is the compactor as its own process.
type process struct {
	*exec.Cmd
	t              *testing.T
	stdout, stderr bytes.Buffer
}

func newProcess(t *testing.T, args ...string) *process {
	t.Helper()
	self, err := os.Executable()
	noError(t, err)
	p := &process{Cmd: exec.CommandContext(t.Context(), self, args...), t: t}
	p.Env = append(os.Environ(), asProgram+"=1")
	p.Stdout, p.Stderr = &p.stdout, &p.stderr
	return p
}

// exits waits for the process, starting it if need be, and checks its exit code.
func (p *process) exits(code int) *process {
	p.t.Helper()
	if p.Process == nil {
		noError(p.t, p.Start())
	}
	if _ = p.Wait(); p.ProcessState.ExitCode() != code {
		p.t.Fatalf("%q: %v, want exit status %d\n%s%s", p.Args[1:], p.ProcessState, code, &p.stdout, &p.stderr)
	}
	return p
}

func (p *process) prints(parts ...string) *process { return p.contains(&p.stdout, parts) }
func (p *process) logs(parts ...string) *process   { return p.contains(&p.stderr, parts) }

func (p *process) contains(output *bytes.Buffer, parts []string) *process {
	p.t.Helper()
	for _, part := range parts {
		if !strings.Contains(output.String(), part) {
			p.t.Errorf("%q does not write %q, but:\n%s", p.Args[1:], part, output)
		}
	}
	return p
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// writeIntake returns a directory with the first two hours of each day, from
// two nodes.
func writeIntake(t *testing.T, days ...time.Time) string {
	t.Helper()
	dir := t.TempDir()
	for _, day := range days {
		noError(t, synth.New(synth.Config{Day: day, Hours: 2, CAs: 3, Nodes: 2, Interval: 30 * time.Minute}).WriteIntake(dir))
	}
	return dir
}

// withhold takes lateKey out of an intake, and returns the function that delivers it.
func withhold(t *testing.T, intake string) (deliver func()) {
	t.Helper()
	aside := filepath.Join(t.TempDir(), "aside")
	noError(t, os.Rename(filepath.Join(intake, lateKey), aside))
	return func() { noError(t, os.Rename(aside, filepath.Join(intake, lateKey))) }
}

// wholeDay checks that the files beside a day's report match it. It returns
// nil if there is no report.
func wholeDay(t *testing.T, b storage.Bucket, day time.Time) *report.Report {
	t.Helper()
	dir := layout.Dir(day)
	files := buckettest.Contents(t, b, dir)
	data, ok := files[dir+layout.ReportName(day)]
	if !ok {
		return nil
	}
	r, err := report.Parse([]byte(data))
	noError(t, err)
	var list string
	for _, a := range r.Archives {
		if sums.Of([]byte(files[dir+a.Name])) != a.SHA256 {
			t.Fatalf("%s does not match its report", a.Name)
		}
		list += fmt.Sprintf("SHA256 (%s) = %s\n", a.Name, a.SHA256)
	}
	list += fmt.Sprintf("SHA256 (%s) = %s\n", layout.ReportName(day), sums.Of([]byte(data)))
	if files[dir+layout.SumsName] != list {
		t.Fatalf("SHA256 is\n%swant\n%s", files[dir+layout.SumsName], list)
	}
	return &r
}

func wantEmptyDir(t *testing.T, dir string) {
	t.Helper()
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%s holds %v", dir, left)
	}
}
