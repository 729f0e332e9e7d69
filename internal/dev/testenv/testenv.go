// Package testenv finds what tests need from outside the module. Where that is
// absent a test is skipped, or fails under CI=true. The reference data differs: not
// everyone has it, but it must be whole for those who do.
package testenv

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Missing skips the test for want of something, or fails it under CI=true.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is required under CI=true", what)
	}
	t.Skipf("needs %s", what)
}

// Long skips a test that takes long, unless LONG_TESTS is set.
func Long(t testing.TB) {
	t.Helper()
	if os.Getenv("LONG_TESTS") == "" {
		t.Skip("takes long; LONG_TESTS=1 runs it")
	}
}

// Rounds returns how many seeds a property test tries, or how large a test's input is:
// many under LONG_TESTS.
func Rounds(few, many int) int {
	if os.Getenv("LONG_TESTS") == "" {
		return few
	}
	return many
}

// Program returns the path of the first of names that is on PATH.
func Program(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "the program "+names[0])
	return ""
}

// Root returns the directory of the product's module.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := filepath.Abs(".")
	for err == nil && dir != filepath.Dir(dir) {
		mod, err := os.ReadFile(filepath.Join(dir, "go.mod"))
		if err == nil && strings.HasPrefix(string(mod), "module rpkispool\n") {
			return dir
		}
		dir = filepath.Dir(dir)
	}
	t.Fatal("the test does not run inside the module")
	return ""
}

// Shared returns a path in the reference data that lies beside the checkout. Without that
// folder the test is skipped, even under CI=true. With it, the path must be there.
func Shared(t testing.TB, elem ...string) string {
	t.Helper()
	folder := filepath.Join(Root(t), "..", "shared")
	if _, err := os.Lstat(folder); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("needs the reference data in %s", folder)
	}
	path := filepath.Join(folder, filepath.Join(elem...))
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("the reference data is not whole: %v", err)
	}
	return path
}

// Run runs a program and returns its standard output. It must succeed.
func Run(t testing.TB, program string, args ...string) []byte {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%.2000s%s", cmd, err, out, &stderr)
	}
	return out
}

// RealDay runs realday.py, which lays out real validator runs as test input.
func RealDay(t testing.TB, args ...string) {
	t.Helper()
	Program(t, "zstd")
	Run(t, Program(t, "python3"), append([]string{Shared(t, "realdata", "realday.py")}, args...)...)
}

// Rows returns the fields of a tab-separated file, without its comment lines.
func Rows(t testing.TB, path string) [][]string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var rows [][]string
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(line, "#") {
			rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
		}
	}
	return rows
}
