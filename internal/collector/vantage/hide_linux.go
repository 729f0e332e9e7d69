package vantage

import "golang.org/x/sys/unix"

// hideProcess keeps the validator, which runs as the same user, from reading the
// collector's environment and memory through /proc or ptrace.
func hideProcess() error { return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) }
