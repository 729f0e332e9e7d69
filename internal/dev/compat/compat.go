// Package compat holds the programs and the Go API to what has been released.
//
// The listings under released/ are those of the last release, 5d805cb, and include all
// that the earlier ones had. After a release, write them anew:
//
//	UPDATE_RELEASED=1 go test -run Released ./cmd/... ./internal/dev/compat
package compat

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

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
	for _, line := range gone(released(t, newRoot().Name()+".txt", strings.Join(current, "\n")+"\n"), current) {
		t.Errorf("this was released, and is gone: %s", line)
	}
}

// gone returns the lines of a listing that no longer hold. A flag may have gained a variable.
func gone(listing string, current []string) (lines []string) {
	for line := range strings.Lines(listing) {
		line = strings.TrimSpace(line)
		holds := func(now string) bool { return now == line || strings.HasPrefix(now, line+" $") }
		if !slices.ContainsFunc(current, holds) {
			lines = append(lines, line)
		}
	}
	return lines
}

// listCommand gives a line for a command, for each flag that its help shows, and so on for
// its subcommands. A flag's line ends in its variable, if the command reads that.
func listCommand(t *testing.T, newRoot func() *cobra.Command, cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	args := strings.Fields(path)[1:]
	complete, _ := runIdle(t, newRoot(), args)
	lines := []string{path}
	complete.Flags().VisitAll(func(f *pflag.Flag) {
		switch {
		case f.Hidden:
		case readsVariable(t, newRoot(), args, f.Name):
			lines = append(lines, path+" --"+f.Name+" $"+cli.EnvName(f.Name))
		default:
			lines = append(lines, path+" --"+f.Name)
		}
	})
	slices.Sort(lines)
	for _, sub := range cmd.Commands() {
		lines = append(lines, listCommand(t, newRoot, sub)...)
	}
	return lines
}

// readsVariable sets a flag's variable, and reports whether the command takes or refuses
// its value. What the help says of it is no proof.
func readsVariable(t *testing.T, root *cobra.Command, args []string, flag string) bool {
	variable := cli.EnvName(flag)
	t.Setenv(variable, "1")
	defer t.Setenv(variable, "")
	cmd, log := runIdle(t, root, args)
	return cli.FromEnvironment(cmd, flag) || strings.Contains(log, "$"+variable+":")
}

// runIdle has a command read its flags and do nothing else.
func runIdle(t *testing.T, root *cobra.Command, args []string) (cmd *cobra.Command, log string) {
	cmd, _, err := root.Find(args)
	if err != nil {
		t.Fatal(err)
	}
	cmd.Args = cobra.ArbitraryArgs
	cmd.RunE = func(*cobra.Command, []string) error { return nil }
	var stderr strings.Builder
	root.SetErr(&stderr)
	cli.Run(t.Context(), root, args)
	return cmd, stderr.String()
}
