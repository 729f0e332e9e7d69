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

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// runIn runs a program in dir, which is also its TMPDIR, and returns its
// standard output. It must succeed.
func runIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "TMPDIR="+dir)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

func wantDemo(t *testing.T, bin string) {
	t.Helper()
	if out := runIn(t, t.TempDir(), bin+"/compactor", "demo"); !strings.Contains(out, "-rpkispool.tar.zst") {
		t.Errorf("the demo names no archive:\n%s", out)
	}
}

func TestInstallsFromAReleaseArchive(t *testing.T) {
	testenv.Long(t)
	testenv.Program(t, "nfpm")
	testenv.Program(t, "git")
	r := release{out: t.TempDir(), version: "v0.0.1-test", maintainer: "The rpkispool project"}
	noError(t, r.build(t.Context(), []string{runtime.GOOS + "/" + runtime.GOARCH}))
	top := "rpkispool-v0.0.1-test-" + runtime.GOOS + "-" + runtime.GOARCH
	checker := testenv.Program(t, "sha256sum", "shasum", "sha256")
	if out := runIn(t, r.out, checker, "-c", sumsName); !strings.Contains(out, top+".tar.gz: OK") {
		t.Errorf("the checksums give %q", out)
	}
	t.Run("Debian package", func(t *testing.T) { wantPackage(t, r.out) })
	runIn(t, r.out, "tar", "-xzf", top+".tar.gz")
	dir := filepath.Join(r.out, top)
	for _, name := range []string{
		"README.md", "LICENSE", "docs/operations.md", "deploy/k8s/base/kustomization.yaml",
		"deploy/prometheus/alerts.yml",
	} {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			t.Error(err)
		}
	}
	wantDemo(t, dir+"/bin")
	wantManual(t, dir+"/share/man")
	for _, name := range programs {
		program := filepath.Join(dir, "bin", name)
		if out := runIn(t, dir, program, "--version"); out != name+" version v0.0.1-test\n" {
			t.Errorf("%s --version: %q", name, out)
		}
		for _, shell := range []string{"bash", "zsh", "fish"} {
			if out := runIn(t, dir, program, "completion", shell); !strings.Contains(out, "__complete") {
				t.Errorf("%s has no completion for %s: %.200s", name, shell, out)
			}
		}
		if out := runIn(t, dir, program, "__complete", "--log-format", ""); !strings.HasPrefix(out, "text\njson\n") {
			t.Errorf("%s completes a choice as %q", name, out)
		}
		wantExamples(t, program)
		for _, sub := range listedCommand.FindAllStringSubmatch(runIn(t, dir, program, "__complete", ""), -1) {
			if sub[1] != "help" && sub[1] != "completion" {
				wantExamples(t, program, sub[1])
			}
		}
	}
}

// wantManual has man(1) find and set a program's page and a subcommand's.
func wantManual(t *testing.T, dir string) {
	t.Helper()
	t.Setenv("MANWIDTH", "200")
	for page, texts := range map[string][]string{
		"collector":          {"collector - capture a validator's runs", "collector-gather(1)"},
		"rpkispool-validity": {"EXAMPLES", "| rpkispool validity --from out -", "--max-age DURATION\n", "LIMITS"},
	} {
		shown := runIn(t, dir, testenv.Program(t, "man"), "-M", dir, page)
		for _, text := range texts {
			if !strings.Contains(shown, text) {
				t.Errorf("man %s lacks %q:\n%s", page, text, shown)
			}
		}
	}
}

func TestAManualPageKeepsTheLinesOfAnExample(t *testing.T) {
	example := []string{"collector capture --node ams1 \\", "--state /var/lib/rpkispool", "collector gather"}
	help := "It captures.\n\nUsage:\n  collector capture\n  collector [command]\n\nExamples:\n  " +
		strings.Join(example, "\n  ")
	c := command{[]string{"collector"}, "capture runs"}
	page := filepath.Join(t.TempDir(), "collector.1.gz")
	noError(t, writeGzipped(page, new(release).manualPage(c, help, nil)))
	t.Setenv("MANWIDTH", "200")
	shown := runIn(t, t.TempDir(), testenv.Program(t, "man"), "-l", page)
	for _, line := range append(example, "collector capture", "collector [command]") {
		if !regexp.MustCompile(`(?m)^ +` + regexp.QuoteMeta(line) + `$`).MatchString(shown) {
			t.Errorf("%q is not a line of its own in:\n%s", line, shown)
		}
	}
}

// wantExamples checks that a command's help has examples, and that their
// subcommands, flags and values parse.
func wantExamples(t *testing.T, program string, command ...string) {
	t.Helper()
	dir, bin := t.TempDir(), filepath.Dir(program)
	help := strings.ReplaceAll(runIn(t, dir, program, append(command, "--help")...), "\\\n", "")
	_, text, _ := strings.Cut(help, "\nExamples:\n")
	text, _, _ = strings.Cut(text, "\nFlags:\n")
	examples := regexp.MustCompile(`(?m)(?:^ +|\| )(collector|compactor|rpkispool) (\w+)([^|>#\n]*)`).
		FindAllStringSubmatch(text, -1)
	if len(examples) == 0 {
		t.Errorf("%s %s has no example", filepath.Base(program), command)
	}
	for _, e := range examples {
		args := strings.NewReplacer("'", "", `"$hash"`, strings.Repeat("0", 64)).Replace(e[3])
		// With --help, the flags are parsed and nothing is run.
		runIn(t, dir, filepath.Join(bin, e[1]), append([]string{e[2], "--help"}, strings.Fields(args)...)...)
	}
}

func TestInstallsFromAClone(t *testing.T) {
	testenv.Long(t)
	clone, bin := t.TempDir(), t.TempDir()
	testenv.Run(t, testenv.Program(t, "git"), "clone", "--quiet", testenv.Root(t), clone)
	t.Setenv("GOBIN", bin)
	t.Setenv("CGO_ENABLED", "0") // with -trimpath, shares the release's build cache
	testenv.Run(t, "go", "install", "-C", clone, "-trimpath", "./cmd/...")
	noError(t, os.RemoveAll(clone))
	wantDemo(t, bin)
	if installed, _ := os.ReadDir(bin); len(installed) != len(programs) {
		t.Errorf("installed %v, want %v", installed, programs)
	}
}

func TestRefusesWhatCannotNameAnArchive(t *testing.T) {
	for want, err := range map[string]error{
		"OS/ARCH":   (&release{out: t.TempDir()}).build(t.Context(), []string{"linux"}),
		"file name": (&release{out: t.TempDir(), version: "../v1"}).build(t.Context(), defaultTargets),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
