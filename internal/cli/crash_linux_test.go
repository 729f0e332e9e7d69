package cli

import (
	"bufio"
	"strings"
	"syscall"
	"testing"

	"rpkispool/internal/dev/testenv"
)

func TestTheFirstProcessOfAContainerEndsLikeAnyOther(t *testing.T) {
	for end, want := range map[string]int{
		"panic": 134, "out of memory": 134, "usage": ExitUsage, "stopped": ExitFailed,
	} {
		cmd, stderr := program(t, end, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID})
		stdout, err := cmd.StdoutPipe()
		if err != nil {
			t.Fatal(err)
		}
		if err := cmd.Start(); err != nil {
			testenv.Missing(t, "the right to make a PID namespace")
		}
		if bufio.NewScanner(stdout).Scan() {
			if err := cmd.Process.Signal(syscall.SIGTERM); err != nil {
				t.Fatal(err)
			}
		}
		_ = cmd.Wait()
		if cmd.ProcessState.ExitCode() != want ||
			!strings.Contains(stderr.String(), strings.Replace(end, "usage", "wrong", 1)) {
			t.Errorf("%s ends with %v, want exit code %d:\n%.500s", end, cmd.ProcessState, want, stderr)
		}
	}
}
