package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"rpkispool/internal/dev/testenv"
)

// A transcriptStep is a command in a console block, and what the page says that it prints.
type transcriptStep struct{ command, output string }

func transcript(t *testing.T, page string) (steps []transcriptStep) {
	text := readFile(t, filepath.Join(testenv.Root(t), page))
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllSubmatch(text, -1) {
		for _, step := range strings.Split("\n"+string(block[1]), "\n$ ")[1:] {
			step = strings.ReplaceAll(step, "\\\n", "")
			command, output, _ := strings.Cut(step, "\n")
			steps = append(steps, transcriptStep{command, strings.TrimSpace(output)})
		}
	}
	if len(steps) == 0 {
		t.Fatalf("%s has no console block", page)
	}
	return steps
}

// A terminal runs commands in a directory of its own.
type terminal struct {
	t       *testing.T
	dir     string
	exports string
	isBuilt bool // the programs are in bin/, and the directory has no source
}

func newTerminal(t *testing.T) *terminal {
	if runtime.GOOS != "linux" {
		t.Skip("script(1) has other flags here")
	}
	testenv.Program(t, "zstd")
	return &terminal{t: t, dir: t.TempDir()}
}

// inClone returns a terminal in what looks like a fresh clone. Building there takes long.
func inClone(t *testing.T) *terminal {
	testenv.Long(t)
	term, root := newTerminal(t), testenv.Root(t)
	for _, name := range []string{"go.mod", "go.sum"} {
		noError(t, os.WriteFile(filepath.Join(term.dir, name), readFile(t, filepath.Join(root, name)), 0o644))
	}
	for _, name := range []string{"cmd", "dedupe", "internal", "pipeline", "sortorder", "stages", "storage"} {
		noError(t, os.CopyFS(filepath.Join(term.dir, name), os.DirFS(filepath.Join(root, name))))
	}
	return term
}

// run returns the standard output of a command, which must succeed.
func (term *terminal) run(command string) string {
	if strings.HasPrefix(command, "export ") {
		term.exports += command + "; "
		return ""
	}
	if term.isBuilt && strings.HasPrefix(command, "go build ") {
		return ""
	}
	line := "exec 2>stderr; " + term.exports + command
	cmd := exec.CommandContext(term.t.Context(), testenv.Program(term.t, "script"), "-qec", line, "/dev/null")
	cmd.Dir = term.dir
	cmd.Env = append(cmd.Environ(), "SHELL=/bin/sh", "LC_ALL=C", "TZ=UTC")
	out, err := cmd.Output()
	if err != nil {
		term.t.Fatalf("%s: %v\n%s%s", command, err, out, readFile(term.t, filepath.Join(term.dir, "stderr")))
	}
	return strings.TrimSpace(strings.ReplaceAll(string(out), "\r\n", "\n"))
}

// follow takes "..." on a page for any text. It returns what was printed.
func (term *terminal) follow(page string) (printed string) {
	for _, step := range transcript(term.t, page) {
		got := term.run(step.command)
		want := strings.ReplaceAll(regexp.QuoteMeta(step.output), `\.\.\.`, ".*")
		if !regexp.MustCompile("(?s)^" + want + "$").MatchString(got) {
			term.t.Errorf("%s: %s prints\n%s\nand not\n%s", page, step.command, got, step.output)
		}
		printed += got + "\n"
	}
	return printed
}

func TestTheReadmeAndWhatItsDemoOffersWorkFromAClone(t *testing.T) {
	term := inClone(t)
	_, offers, _ := strings.Cut(term.follow("README.md"), "\nAsk:\n")
	offers, _, _ = strings.Cut(offers, "\n\n")
	if !strings.Contains(offers, "nonfunctional") {
		t.Errorf("the demo offers only:\n%s", offers)
	}
	for offer := range strings.Lines(offers) {
		if !strings.Contains(term.run(offer), "\n") {
			t.Errorf("%s gives no answer", offer)
		}
	}
}

func TestTheWalkThroughPrintsWhatItSays(t *testing.T) {
	term := newTerminal(t)
	noError(t, os.Mkdir(term.dir+"/bin", 0o755))
	for _, program := range []string{"compactor", "rpkispool"} {
		// Unlike go build, go run keeps what it has linked in its cache.
		testenv.Run(t, "go", "run", "-C", testenv.Root(t), "-exec", "cp", "./cmd/"+program, term.dir+"/bin/"+program)
	}
	term.isBuilt = true
	term.follow("docs/walkthrough.md")
}

func TestTheWalkThroughAndTheTasksPrintWhatTheySayInAClone(t *testing.T) {
	term := inClone(t)
	term.follow("docs/walkthrough.md")
	term.follow("docs/researchers.md")
	term.run("export RPKISPOOL_FROM= PATH=$PWD/bin:$PATH")
	term.follow("docs/operations.md")
}
