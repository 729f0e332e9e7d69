package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/limits"
)

type testProgram struct {
	from           []string
	dryRun         bool
	limits         limits.Limits
	work           func(*cobra.Command) error
	stdout, stderr strings.Builder
}

func (p *testProgram) run(t *testing.T, args ...string) int {
	root, cmd := &cobra.Command{Use: "program"}, &cobra.Command{Use: "work"}
	cmd.Flags().StringArrayVar(&p.from, "from", nil, "")
	cmd.Flags().BoolVar(&p.dryRun, "dry-run", false, "")
	LimitFlags(cmd.Flags(), &p.limits)
	Require(cmd, "from")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if p.work == nil {
			return nil
		}
		return p.work(cmd)
	}
	root.AddCommand(cmd)
	root.SetOut(&p.stdout)
	root.SetErr(&p.stderr)
	return Run(t.Context(), root, args)
}

func TestEnvironmentSetsTheFlagsThatTheCommandLineDoesNot(t *testing.T) {
	t.Setenv("RPKISPOOL_FROM", "a dir, s3://b\ngs://c\n")
	t.Setenv("RPKISPOOL_DRY_RUN", "true")
	t.Setenv("RPKISPOOL_MAX_MEMBERS", "")
	t.Setenv("RPKISPOOL_VERSION", "1.2") // of an image, say
	var p testProgram
	code := p.run(t, "work")
	if code != 0 || !slices.Equal(p.from, []string{"a dir", "s3://b", "gs://c"}) ||
		!p.dryRun || p.limits != limits.Default() {
		t.Errorf("exit %d with %+v", code, &p)
	}
	code = p.run(t, "work", "--from", "x,y", "--dry-run=false")
	if code != 0 || !slices.Equal(p.from, []string{"x,y"}) || p.dryRun {
		t.Errorf("exit %d with %+v", code, &p)
	}
	t.Setenv("RPKISPOOL_DRY_RUN", "maybe")
	if code := p.run(t, "work"); code != ExitUsage || !strings.Contains(p.stderr.String(), "$RPKISPOOL_DRY_RUN") {
		t.Errorf("exit %d with %q", code, &p.stderr)
	}
}

func TestHelpVersionAndCompletionNeedNoOtherFlag(t *testing.T) {
	for args, want := range map[string]string{
		"work --help":     "[$RPKISPOOL_MAX_WINDOW] (default 256MiB)",
		"--help":          "[$RPKISPOOL_LOG_FORMAT]",
		"--version":       "program version ",
		"completion bash": "__start_program",
	} {
		var p testProgram
		if code := p.run(t, strings.Fields(args)...); code != 0 || !strings.Contains(p.stdout.String(), want) {
			t.Errorf("%s: exit %d, without %q in:\n%s", args, code, want, &p.stdout)
		}
	}
}

func TestSizesAreReadAsPeopleAndKubernetesWriteThem(t *testing.T) {
	for text, want := range map[string]int64{
		"4096": 4096, "2Gi": 2 << 30, "1.5GiB": 3 << 29, "512 mib": 512 << 20, "1GB": 1e9,
		"1,5GiB": 0, "0": 0, "-1": 0, "lots": 0, "9EiB": 0,
	} {
		var p testProgram
		code := p.run(t, "work", "--from=x", "--max-window="+text)
		if want == 0 && code != ExitUsage || want > 0 && p.limits.Window != want {
			t.Errorf("%q: exit %d, size %d", text, code, p.limits.Window)
		}
	}
}

func TestErrorsBecomeExitCodesAndOneJSONLine(t *testing.T) {
	failure := errors.New("failure")
	for err, want := range map[error]int{
		failure:                             ExitFailed,
		Usage(failure):                      ExitUsage,
		fmt.Errorf("x: %w", buckets.ErrURL): ExitUsage,
		Exit(ExitOmissions, failure):        ExitOmissions,
	} {
		p := testProgram{work: func(*cobra.Command) error { return err }}
		code := p.run(t, "work", "--from=x", "--log-format=json")
		var line struct{ Level, Msg string }
		if json.Unmarshal([]byte(p.stderr.String()), &line) != nil || line.Level != "ERROR" ||
			line.Msg != err.Error() || code != want {
			t.Errorf("%v: exit %d, want %d; logged %s", err, code, want, &p.stderr)
		}
	}
}

func TestProgressIsPeriodicLogLinesAwayFromATerminal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := testProgram{work: func(cmd *cobra.Command) error {
			progress := StartProgress(cmd)
			defer progress.Stop()
			progress.Update("sort", 5, 20)
			time.Sleep(2*logEvery + time.Second)
			return nil
		}}
		p.run(t, "work", "--from=x")
		log := p.stderr.String()
		if strings.Count(log, "stage=sort bytes=5 total=20\n") != 2 || strings.Contains(log, "\r") {
			t.Errorf("logged %q", log)
		}
	})
}

func TestProgressBarStaysBelowTheLogAndIsErased(t *testing.T) {
	var screen strings.Builder
	c := &console{w: &screen, terminal: os.Stdin}
	p := &Progress{console: c}
	p.Update("write", 500e6, 1e9)
	p.draw()
	c.logger().Warn("hello")
	p.Clear()
	const shown = "write [============            ]  50% of 1.0 GB"
	if want := eraseLine + shown + eraseLine + "level=WARN msg=hello\n" + shown + eraseLine; screen.String() != want {
		t.Errorf("got %q, want %q", &screen, want)
	}
}

func TestMemorySetsTheSoftLimitUnlessGOMEMLIMITDoes(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	t.Setenv("GOMEMLIMIT", "")
	if UseMemory(1e9) != 1e9 || debug.SetMemoryLimit(-1) != 9e8 {
		t.Errorf("the soft limit is %d", debug.SetMemoryLimit(-1))
	}
	t.Setenv("GOMEMLIMIT", "900MB")
	if UseMemory(0) <= 0 || debug.SetMemoryLimit(-1) != 9e8 {
		t.Errorf("the soft limit is %d", debug.SetMemoryLimit(-1))
	}
}

func TestHelpShowsACommandsOwnFlagsFirst(t *testing.T) {
	var bounds limits.Limits
	var help strings.Builder
	root := &cobra.Command{Use: "program", RunE: func(*cobra.Command, []string) error { return nil }}
	LimitFlags(root.Flags(), &bounds)
	root.Flags().Bool("seldom", false, "")
	root.Flags().Bool("often", false, "")
	Group(root.Flags(), RareFlags, "seldom")
	root.SetOut(&help)
	Run(t.Context(), root, []string{"--help"})
	if !regexp.MustCompile(`(?s)\nFlags:\n +--often.*\n\nRarely needed:\n +--seldom[^\n]*\n\nLimits:\n +--max-object-size`).MatchString(help.String()) {
		t.Errorf("the help is:\n%s", &help)
	}
}
