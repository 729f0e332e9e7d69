package buckets_test

import (
	"io/fs"
	"strings"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
)

const dayDir = "2026/03/01/"

func TestOnlyAStoresOwnAnswerEndsAJob(t *testing.T) {
	everywhere := func(string, string) bool { return true }
	inTheDay := func(_, key string) bool { return strings.HasPrefix(key, dayDir) }
	nowhere := func(string, string) bool { return false }
	failedWrite := buckets.OfWrite(fs.ErrPermission)
	const never = 0
	for name, c := range map[string]struct {
		storeErr  error
		fails     func(op, key string) bool
		workErr   error
		hasServed bool
		givesUpAt int
	}{
		"days that are refused":              {fs.ErrPermission, inTheDay, fs.ErrPermission, false, never},
		"days that time out":                 {buckettest.ErrInjected, inTheDay, buckettest.ErrInjected, false, never},
		"days that may not be written":       {fs.ErrPermission, inTheDay, failedWrite, false, never},
		"an outage":                          {buckettest.ErrInjected, everywhere, buckettest.ErrInjected, true, 1},
		"wrong credentials":                  {fs.ErrPermission, everywhere, fs.ErrPermission, false, 1},
		"a store that shows only its days":   {fs.ErrPermission, everywhere, fs.ErrPermission, true, never},
		"a store that may not be written":    {fs.ErrPermission, everywhere, failedWrite, true, 1},
		"a store with room for only a probe": {nil, nowhere, failedWrite, true, buckets.MaxFailures},
	} {
		memory := buckettest.NewMemory()
		triage := buckets.Triage{To: buckettest.Failing(memory, c.storeErr, c.fails)}
		if c.hasServed {
			triage.Answered()
		}
		gaveUpAt := never
		for i := 1; i <= 10 && gaveUpAt == never; i++ {
			if triage.Note(t.Context(), dayDir, c.workErr) != nil {
				gaveUpAt = i
			}
		}
		if gaveUpAt != c.givesUpAt || len(memory.Data) > 0 {
			t.Errorf("%s: it gives up at failure %d, want %d, and leaves %v", name, gaveUpAt, c.givesUpAt, memory.Data)
		}
	}
}

func TestASuccessEndsAStreakOfFailedWrites(t *testing.T) {
	triage := buckets.Triage{To: buckettest.NewMemory()}
	full := buckets.OfWrite(buckettest.ErrInjected)
	for i, err := range []error{full, full, nil, full, full} {
		if cause := triage.Note(t.Context(), dayDir, err); cause != nil {
			t.Errorf("after outcome %d: %v", i, cause)
		}
	}
}

// A store that refuses a condition which is then seen to hold is taken to refuse all.
func TestTheProbeThatJobsShareHasNoCondition(t *testing.T) {
	isConditional := func(op, _ string) bool { return op == "Create" || op == "Swap" }
	b := buckettest.Failing(buckettest.WriteOnce(buckettest.NewMemory()), buckettest.ErrInjected, isConditional)
	for range 2 {
		if err := buckets.CheckWritable(t.Context(), b); err != nil {
			t.Error(err)
		}
	}
}
