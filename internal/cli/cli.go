// Package cli is what the commands share: flags with environment variables,
// logs, progress, signals and exit codes.
//
// A subcommand is a plain cobra.Command with RunE and Example. It writes results
// to cmd.OutOrStdout(), logs to Logger(cmd), and stops when cmd.Context() ends.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"runtime/pprof"
	"syscall"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
)

// The exit codes.
const (
	ExitOK        = 0
	ExitFailed    = 1 // A retry may help.
	ExitUsage     = 2
	ExitOmissions = 3 // The day is published, but not whole.
)

// version is set for a release by -ldflags "-X rpkispool/internal/cli.version=...".
var version string

// Version returns the release, or else what the Go toolchain recorded.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string { return e.err.Error() }
func (e *exitError) Unwrap() error { return e.err }

// Exit gives err an exit code. A command's other errors exit with ExitFailed,
// except buckets.ErrURL, which is a usage error.
func Exit(code int, err error) error { return &exitError{code, err} }

// Usage marks err as a mistake in the command line.
func Usage(err error) error { return Exit(ExitUsage, err) }

// Main runs the program whose commands are under root, and exits. SIGINT and
// SIGTERM end the command's context; a second one ends the process.
func Main(root *cobra.Command) {
	guardCrashes()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(Run(ctx, root, os.Args[1:]))
}

// Run is Main for a test: it returns the exit code. Use a root only once.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	con := newConsole(root.ErrOrStderr())
	var started bool
	var profile string
	root.Version = Version()
	root.SilenceErrors = true
	root.SilenceUsage = true
	groupFlagsInHelp(root)
	flags := root.PersistentFlags()
	ChoiceVar(flags, &con.format, "log-format", "how to write logs", "text", "json")
	ChoiceVar(flags, &con.level, "log-level", "the least severe logs to write", "info", "debug", "warn", "error")
	flags.StringVar(&profile, "cpuprofile", "", "write a CPU profile to `FILE`")
	flags.Lookup("cpuprofile").Hidden = true
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		warnings, conflict := checkConflicts(cmd)
		mistake := cmp.Or(checkRepeats(cmd), conflict)
		// The variables are read even after a mistake, since they say how to log it.
		if err := readEnvironment(cmd.Flags()); err != nil {
			return err
		}
		cmd.SetContext(buckets.WithLog(cmd.Context(), Logger(cmd)))
		for _, warning := range warnings {
			Logger(cmd).Warn(warning)
		}
		return mistake
	}
	prepare(root, func(run func() error) error {
		started = true
		return profiled(profile, run)
	})
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra would read os.Args.
	cmd, err := root.ExecuteContextC(context.WithValue(ctx, consoleKey{}, con))
	if err == nil {
		return ExitOK
	}
	code := ExitCode(err)
	if !started {
		code = ExitUsage
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = fmt.Errorf("stopped: %w", context.Cause(ctx))
	}
	con.fail(cmd, code, err)
	return code
}

// prepare completes the help of cmd and its subcommands, and has each run
// through around.
func prepare(cmd *cobra.Command, around func(run func() error) error) {
	cmd.Flags().SortFlags = false
	nameEnvironment(cmd.LocalFlags())
	watchRepeats(cmd.LocalFlags())
	completeChoices(cmd)
	if run := cmd.RunE; run != nil {
		if cmd.Args == nil {
			cmd.Args = cobra.NoArgs
		}
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			return around(func() error { return run(cmd, args) })
		}
	} else {
		// A job whose arguments were lost must not pass for a success.
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			cmd.PrintErrln(cmd.UsageString())
			return Usage(errors.New("name a command"))
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, around)
	}
}

func profiled(name string, run func() error) error {
	if name == "" {
		return run()
	}
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	err = pprof.StartCPUProfile(f)
	if err == nil {
		err = run()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, f.Close())
}
