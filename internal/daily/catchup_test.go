package daily

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/publish/scrub"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

func archiveOf(t *testing.T, days int) *buckettest.Memory {
	b := buckettest.NewMemory()
	for day := range days {
		daytest.Edition{Tag: "first", Date: march(1 + day)}.Put(t, b)
	}
	return b
}

func rpkispoolOf(day int) string {
	return layout.Dir(march(day)) + layout.ArchiveName(march(day), layout.Rpkispool)
}

// catchUp returns the days that it has given tables, and the number that failed.
func catchUp(t *testing.T, b storage.Bucket, limit int) (made []int, failed int) {
	t.Helper()
	job := TabulateJob{
		Maker: &tables.Maker{From: b, To: b, Scanner: reading.NewScanner(limits.Archive(), 1<<30)},
		Log:   slog.New(slog.DiscardHandler),
		Begin: func(time.Time) {},
		Done: func(day time.Time, _ tables.Made, err error) {
			if err == nil {
				made = append(made, day.Day())
			}
		},
	}
	if err := job.CatchUp(t.Context(), march(30), func(time.Time) bool { return true }, limit); err != nil {
		t.Fatal(err)
	}
	return made, job.Result.Failed
}

func wantCatchUp(t *testing.T, b storage.Bucket, limit, wantFailed int, want ...int) {
	t.Helper()
	if made, failed := catchUp(t, b, limit); !slices.Equal(made, want) || failed != wantFailed {
		t.Fatalf("it tabulates %v and fails %d, want %v and %d", made, failed, want, wantFailed)
	}
}

func TestDamagedDaysDoNotUseUpTheCatchUp(t *testing.T) {
	b := archiveOf(t, 8)
	b.Remove(rpkispoolOf(8), rpkispoolOf(7))
	for _, day := range []int{6, 5, 4} {
		b.Flip(rpkispoolOf(day))
	}
	wantCatchUp(t, b, 2, 5, 3, 2)
	wantCatchUp(t, b, 2, 5, 1)
}

func TestAnOldDayIsLookedAtAgainOnlyWhenSomethingShowsAChange(t *testing.T) {
	b := archiveOf(t, 4)
	wantCatchUp(t, b, 9, 0, 4, 3, 2, 1)
	wantCatchUp(t, b, 9, 0)
	isOfADay := func(_, key string) bool { return strings.HasPrefix(key, "2026/") }
	wantCatchUp(t, buckettest.Failing(b, buckettest.ErrInjected, isOfADay), 9, 0)

	cut := tables.Key(march(1), tables.Objects)
	buckettest.Put(t, b, cut, b.Data[cut][:100])
	daytest.Edition{Tag: "second", Date: march(2)}.Put(t, b)
	b.Remove(layout.Dir(march(3)) + layout.ArchiveName(march(3), layout.Initstate))
	rotten := tables.Key(march(4), tables.VRPs)
	b.Data[rotten] = "X" + b.Data[rotten][1:]
	wantCatchUp(t, b, 9, 1, 2, 1)

	buckettest.Put(t, b, scrub.JournalKey, `{"version": 1, "days": {"2026-03-04": {"damaged": ["20260304-vrps.parquet"]}}}`)
	wantCatchUp(t, b, 9, 1, 4)
	wantCatchUp(t, b, 9, 1)
}
