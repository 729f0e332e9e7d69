package cli

import (
	"os"
	"os/exec"
	"os/signal"
	"runtime/debug"
	"syscall"
)

// guardCrashes has a panic or a fatal error of the runtime end in SIGABRT. Go's
// own exit code for them is 2, which supervisors take for wrong usage and do not
// retry.
func guardCrashes() {
	debug.SetTraceback("crash")
	var core syscall.Rlimit
	if os.Getenv("GOTRACEBACK") == "" && syscall.Getrlimit(syscall.RLIMIT_CORE, &core) == nil {
		core.Cur = 0 // Nobody has asked for gigabytes of core dump.
		_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &core)
	}
	// The first process of a container cannot signal itself, and would exit 2 all the same.
	if os.Getpid() == 1 {
		if code, ok := runAsChild(); ok {
			os.Exit(code)
		}
	}
}

// runAsChild runs the program again, passes signals on, and returns the exit code
// as a shell would. It is not ok if the program could not be started.
func runAsChild() (code int, ok bool) {
	self, err := os.Executable()
	if err != nil {
		return 0, false
	}
	child := &exec.Cmd{Path: self, Args: os.Args, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr}
	// A session of its own, or a terminal's ^C would reach it twice.
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer signal.Stop(signals)
	if child.Start() != nil {
		return 0, false
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = child.Wait() // ProcessState tells how it ended.
	}()
	for {
		select {
		case s := <-signals:
			_ = child.Process.Signal(s) // It may just have ended.
		case <-ended:
			if status, ok := child.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
				return 128 + int(status.Signal()), true
			}
			return child.ProcessState.ExitCode(), true
		}
	}
}
