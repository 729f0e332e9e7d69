package cli

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/cobra"
)

// asProgram makes the test binary act as a program that ends in the named way.
const asProgram = "CLI_TEST_END"

var sink []byte

func TestMain(m *testing.M) {
	end := os.Getenv(asProgram)
	if end == "" {
		os.Exit(m.Run())
	}
	Main(&cobra.Command{Use: "program", RunE: func(cmd *cobra.Command, _ []string) error {
		switch end {
		case "panic":
			go func() { panic("a bug") }()
		case "out of memory":
			sink = make([]byte, 1<<47)
		case "usage":
			return Usage(errors.New("wrong"))
		case "stopped":
			fmt.Println("ready")
		}
		<-cmd.Context().Done()
		return cmd.Context().Err()
	}})
}

func program(t *testing.T, end string, attr *syscall.SysProcAttr) (*exec.Cmd, *strings.Builder) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env, cmd.Stderr, cmd.SysProcAttr = append(os.Environ(), asProgram+"="+end), &stderr, attr
	return cmd, &stderr
}

func TestACrashIsNoWrongUsage(t *testing.T) {
	for _, end := range []string{"panic", "out of memory"} {
		cmd, stderr := program(t, end, nil)
		err := cmd.Run()
		if err == nil || !strings.HasPrefix(err.Error(), "signal: abort") || !strings.Contains(stderr.String(), end) {
			t.Errorf("%s ends with %v:\n%.500s", end, err, stderr)
		}
	}
}
