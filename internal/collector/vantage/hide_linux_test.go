package vantage

import (
	"testing"

	"golang.org/x/sys/unix"
)

// Linux lets a process of the same user read another's environment only if that is dumpable.
func TestACollectorIsHiddenFromProcessesOfItsUser(t *testing.T) {
	must(t, unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0))
	must(t, newSite(t).with(func(*Collector) error {
		dumpable, err := unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0)
		if dumpable != 0 {
			t.Error("the process is dumpable")
		}
		return err
	}))
}
