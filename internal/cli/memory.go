package cli

import (
	"math"
	"os"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	defaultMemory = 2 << 30
	// The garbage that is let be, in percent of the live heap.
	tightestGC, tightGC, looseGC = 14, 20, 200
)

// UseMemory returns the bytes to plan for: asked if that is not 0, or else the
// cgroup's limit, or else 2 GiB. Unless GOMEMLIMIT is set, it makes nine tenths
// of that Go's soft limit; the rest is for what the runtime does not count.
func UseMemory(asked int64) int64 {
	if asked == 0 {
		asked = defaultMemory
		if limit, err := memlimit.FromCgroup(); err == nil && limit > 0 && limit < math.MaxInt64 {
			asked = int64(limit)
		}
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(asked / 10 * 9)
	}
	if os.Getenv("GOGC") == "" {
		// The heap is mostly large buffers without pointers, which cost nothing to
		// mark. At the default of 100 they would only make room for as much garbage.
		debug.SetGCPercent(tightGC)
	}
	return asked
}

// ExpectGarbage follows UseMemory in a command that makes much garbage, and keeps
// little or ends soon. The soft limit stays. Without it, a question about a year takes
// from 1.4 to 1.9 times the CPU.
func ExpectGarbage() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(looseGC)
	}
}

// ExpectBuffers follows UseMemory in a command that fills most of that memory with a few
// large buffers, so that a collection costs next to nothing. It takes a twentieth off a
// build's peak memory, for no more CPU.
func ExpectBuffers() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(tightestGC)
	}
}

// ExpectPointers follows UseMemory in a command that keeps millions of small things, so
// that each collection is dear. Garbage may then fill three quarters of the memory, which
// leaves room above the half that such a command may keep. Without it, a full day's tables
// take over a fifth more CPU.
func ExpectPointers(memory int64) {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetGCPercent(looseGC)
		debug.SetMemoryLimit(memory / 4 * 3)
	}
}
