// Package compat holds the programs and the Go API to what has been released.
//
// The listings under released/ are those of the last release. After a release,
// write them anew:
//
//	UPDATE_RELEASED=1 go test -run Released ./cmd/... ./internal/dev/compat
package compat

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/testenv"
)

// released returns a listing, after writing current to it if that is asked for.
func released(t *testing.T, name, current string) string {
	t.Helper()
	path := filepath.Join(testenv.Root(t), "internal/dev/compat/released", name)
	if os.Getenv("UPDATE_RELEASED") != "" {
		if err := os.WriteFile(path, []byte(current), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(path)
	if err != nil || len(text) == 0 {
		t.Fatalf("the listing %s is empty or unreadable: %v", path, err)
	}
	return string(text)
}

// Commands checks that a program still has each released command, flag and variable.
func Commands(t *testing.T, newRoot func() *cobra.Command) {
	t.Helper()
	current := listCommand(t, newRoot, newRoot())
	for line := range strings.Lines(released(t, newRoot().Name()+".txt", strings.Join(current, ""))) {
		if !slices.Contains(current, line) {
			t.Errorf("this was released, and is gone: %s", line)
		}
	}
}

var flagHelp = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+) .*\[(\$\w+)`)

// listCommand gives a line for a command, for each flag in its help, and so on
// for its subcommands.
func listCommand(t *testing.T, newRoot func() *cobra.Command, cmd *cobra.Command) []string {
	var help strings.Builder
	root, path := newRoot(), cmd.CommandPath()
	root.SetOut(&help)
	if code := cli.Run(t.Context(), root, append(strings.Fields(path)[1:], "--help")); code != cli.ExitOK {
		t.Fatalf("%s --help exits %d", path, code)
	}
	lines := []string{path + "\n"}
	for _, m := range flagHelp.FindAllStringSubmatch(help.String(), -1) {
		lines = append(lines, path+" "+m[1]+" "+m[2]+"\n")
	}
	slices.Sort(lines)
	for _, sub := range cmd.Commands() {
		lines = append(lines, listCommand(t, newRoot, sub)...)
	}
	return lines
}
