package cli

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	defaultMemory = 2 << 30
	// The garbage that is let be, in percent of the live heap.
	tightGC, looseGC = 20, 200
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

// UseHeadroom follows UseMemory in a command whose peak takes over half of that memory
// anyway. Until the heap is that large, garbage may fill the difference.
func UseHeadroom(memory int64) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	var adjust func(struct{})
	adjust = func(struct{}) {
		metrics.Read(live)
		debug.SetGCPercent(headroom(memory, int64(live[0].Value.Uint64())))
		runtime.AddCleanup(new(*byte), adjust, struct{}{}) // runs after the next collection
	}
	adjust(struct{}{})
}

func headroom(memory, live int64) (percent int) {
	return int(min(max(memory/2/max(live/100, 1)-100, tightGC), looseGC))
}

// ExpectGarbage follows UseMemory in a command whose heap is small, and mostly
// short-lived. The soft limit stays.
func ExpectGarbage() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(looseGC)
	}
}
