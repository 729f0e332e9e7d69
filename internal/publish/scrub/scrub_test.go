package scrub

import (
	"io/fs"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

type memory = buckettest.Memory

func day(n int) time.Time { return daytest.Day.AddDate(0, 0, n) }

func rpkispoolOf(n int) string {
	return layout.Dir(day(n)) + layout.ArchiveName(day(n), layout.Rpkispool)
}

func mirrorOf(t *testing.T, days int) *memory {
	b := buckettest.NewMemory()
	for n := range days {
		daytest.Edition{Tag: "day", Date: day(n)}.Put(t, b)
	}
	return b
}

// runOn scrubs a store on the nth day after a year.
func runOn(t *testing.T, n int, j Job) (*Result, error) {
	j.Scratch = t.TempDir()
	j.Now = func() time.Time { return day(365 + n).Add(3 * time.Hour) }
	j.Log = slog.New(slog.DiscardHandler)
	j.Progress = func(time.Time, string, int64, int64) {}
	j.Done = func(Day) {}
	return j.Run(t.Context())
}

func mustRun(t *testing.T, n int, j Job) *Result {
	t.Helper()
	res, err := runOn(t, n, j)
	if err != nil {
		t.Fatal(err)
	}
	return res
}

// states has a letter for each day, which is a capital if the day was read.
func states(res *Result) (letters string) {
	for _, d := range res.Days {
		letter := map[daydir.State]string{daydir.Intact: "i", daydir.Damaged: "d", daydir.UnderWay: "w", daydir.Unknown: "u", daydir.Absent: "a"}[d.State]
		if d.IsRead {
			letter = strings.ToUpper(letter)
		}
		letters += letter
	}
	return letters
}

func wantStates(t *testing.T, res *Result, want string) {
	t.Helper()
	if got := states(res); got != want {
		t.Fatalf("the days are %q, want %q: %+v", got, want, res.Days)
	}
}

// The model is the promise itself: after any run, no day has gone unread for a cycle.
func TestDailyRunsReadEachDayWithinTheCycleThoughSomeAreMissed(t *testing.T) {
	random := testenv.NewRandom(testenv.Seed(t))
	for range 100 {
		cycle, missesRuns := 1+random.IntN(20), random.IntN(2) == 0
		var days []time.Time
		entries := map[time.Time]entry{}
		for today := range 4 * cycle {
			now := day(1000 + today).Add(time.Duration(random.IntN(24)) * time.Hour)
			if today > 0 && missesRuns && random.IntN(3) == 0 {
				continue
			}
			for range map[bool]int{true: 1 + random.IntN(200), false: random.IntN(2)}[today == 0] {
				days = append(days, day(len(days)))
				entries[days[len(days)-1]] = entry{FirstSeen: now}
			}
			due := toRead(days, func(day time.Time) entry { return entries[day] }, cycle, now)
			for _, day := range due {
				entries[day] = entry{FirstSeen: entries[day].FirstSeen, LastRead: now}
			}
			for day, e := range entries {
				if dayNumber(now)-dayNumber(e.unreadSince()) >= cycle {
					t.Fatalf("with a cycle of %d, %s is unread on day %d", cycle, dateKey(day), today)
				}
			}
			if share := divideUp(len(days), cycle); len(due) < share || !missesRuns && len(due) > share+1 {
				t.Fatalf("with a cycle of %d, %d of %d days are read on day %d", cycle, len(due), len(days), today)
			}
		}
	}
}

func TestRunsReadAllDaysInTurnWithOrWithoutTheirJournal(t *testing.T) {
	for name, c := range map[string]struct {
		daysApart    int
		losesJournal bool
	}{"on one day": {0, false}, "without a journal": {1, true}} {
		b := mirrorOf(t, 7)
		isRead := map[time.Time]bool{}
		for n := range 3 {
			res := mustRun(t, n*c.daysApart, Job{Store: b, Cycle: 3})
			for _, d := range res.Days {
				isRead[d.Date] = isRead[d.Date] || d.IsRead
			}
			if read := strings.Count(states(res), "I"); read != 3 {
				t.Errorf("%s, run %d reads %d days", name, n, read)
			}
			if c.losesJournal {
				b.Remove(JournalKey)
			}
		}
		if slices.Contains(slices.Collect(maps.Values(isRead)), false) {
			t.Errorf("%s, the days read are %v", name, isRead)
		}
	}
}

func TestAFindingStaysUntilTheDayIsSeenToBeSound(t *testing.T) {
	b := mirrorOf(t, 4)
	b.Flip(rpkispoolOf(1))
	before := buckettest.Contents(t, b, "2026/")
	wantStates(t, mustRun(t, 0, Job{Store: b, Cycle: 1}), "IDII")
	isOfTheDay := func(_, key string) bool { return key == rpkispoolOf(1) }
	for name, j := range map[string]Job{
		"a long cycle":  {Store: b, Cycle: 90},
		"another range": {Store: b, Cycle: 1, Since: day(2)},
		"a refusal":     {Store: buckettest.Failing(b, fs.ErrPermission, isOfTheDay), Cycle: 1},
	} {
		if res := mustRun(t, 1, j); res.Damaged != 1 {
			t.Errorf("%s loses the finding: %s", name, states(res))
		}
	}
	if !maps.Equal(before, buckettest.Contents(t, b, "2026/")) {
		t.Error("a day has changed")
	}
	b.Flip(rpkispoolOf(1))
	if res := mustRun(t, 2, Job{Store: b, Cycle: 90}); res.Damaged != 0 || states(res)[1] != 'I' {
		t.Errorf("once it is mended, got %s and %d findings", states(res), res.Damaged)
	}
}

func TestDaysThatAreRefusedAreUnknownAndCostNoOtherItsTurn(t *testing.T) {
	b := mirrorOf(t, 6)
	refusing := buckettest.Failing(b, fs.ErrPermission, func(_, key string) bool { return key >= layout.Dir(day(2)) && key < "2027" })
	first, second := mustRun(t, 0, Job{Store: refusing, Cycle: 2}), mustRun(t, 1, Job{Store: refusing, Cycle: 2})
	got := []string{states(first), states(second)}
	slices.Sort(got)
	if !slices.Equal(got, []string{"Iiuuuu", "iIuuuu"}) || second.Damaged != 0 || !second.UnreadSince.Before(day(366)) {
		t.Errorf("got %q, %d findings, and all read since %v", got, second.Damaged, second.UnreadSince)
	}
}

func TestAHoleIsALossAndTheOldestDaysMayExpire(t *testing.T) {
	b := mirrorOf(t, 4)
	mustRun(t, 0, Job{Store: b, Cycle: 1})
	b.Remove(slices.Concat(buckettest.Keys(t, b, layout.Dir(day(0))), buckettest.Keys(t, b, layout.Dir(day(2))))...)
	wantStates(t, mustRun(t, 1, Job{Store: b, Cycle: 1}), "IdI")
	res := mustRun(t, 2, Job{Store: b, Cycle: 1, Since: day(1), Sources: []storage.Bucket{mirrorOf(t, 4)}})
	if wantStates(t, res, "III"); res.Damaged != 0 {
		t.Errorf("%d findings are left", res.Damaged)
	}
}

func TestAnEmptyStoreIsNoSuccessUnlessItIsRefilled(t *testing.T) {
	b, source := buckettest.NewMemory(), mirrorOf(t, 3)
	if _, err := runOn(t, 0, Job{Store: b, Cycle: 90}); err == nil || len(b.Data) > 0 {
		t.Errorf("got %v, and %d files", err, len(b.Data))
	}
	key, _ := signify.ParsePublicKey(daytest.Key("spool").Public())
	refill := Job{Store: b, Cycle: 90, Sources: []storage.Bucket{source}, Keys: []*signify.PublicKey{key}}
	wantStates(t, mustRun(t, 0, refill), "aaa")
	refill.Keys = nil
	wantStates(t, mustRun(t, 0, refill), "III")
	if !maps.Equal(buckettest.Contents(t, b, "2026/"), source.Data) {
		t.Errorf("the store has %q", buckettest.Keys(t, b, ""))
	}
}

func TestALossThatOnlyASourceShowsIsMendedOutOfTurn(t *testing.T) {
	b, source := buckettest.NewMemory(), buckettest.NewMemory()
	for n := range 3 {
		for _, store := range []*memory{b, source} {
			daytest.Edition{Tag: "foreign", Date: day(n)}.PutForeign(t, store)
		}
		b.Remove(rpkispoolOf(n))
	}
	wantStates(t, mustRun(t, 0, Job{Store: b, Cycle: 90, Sources: []storage.Bucket{source}}), "III")
	if !maps.Equal(buckettest.Contents(t, b, "2026/"), source.Data) {
		t.Errorf("the store has %q", buckettest.Keys(t, b, ""))
	}
}

func TestTheJournalOfAStoreThatTakesNoneIsKeptElsewhere(t *testing.T) {
	readOnly := buckettest.Failing(mirrorOf(t, 2), fs.ErrPermission, func(op, _ string) bool { return buckettest.IsWrite(op) })
	for name, store := range map[string]storage.Bucket{"read-only": readOnly, "write-once": buckettest.WriteOnce(mirrorOf(t, 2))} {
		j := Job{Store: store, Cycle: 2}
		if res, err := runOn(t, 0, j); err == nil || !strings.Contains(err.Error(), "--journal") || len(res.Days) != 2 {
			t.Errorf("%s, without a place: got %v", name, err)
		}
		j.Spare = buckettest.NewMemory()
		if first, second := states(mustRun(t, 0, j)), states(mustRun(t, 0, j)); first == second {
			t.Errorf("%s: two runs read %s", name, first)
		}
	}
}

func TestAJournalOfALaterReleaseIsKeptAndADamagedOneReplaced(t *testing.T) {
	b := mirrorOf(t, 1)
	const later = `{"version": 2, "days": []}`
	buckettest.Put(t, b, JournalKey, later)
	if _, err := runOn(t, 0, Job{Store: b, Cycle: 2}); err == nil || b.Data[JournalKey] != later {
		t.Errorf("got %v, and the journal %s", err, b.Data[JournalKey])
	}
	buckettest.Put(t, b, JournalKey, "")
	wantStates(t, mustRun(t, 0, Job{Store: b, Cycle: 2}), "I")
}

func TestTheJournalShowsALossThatTookTheRecordWithIt(t *testing.T) {
	edition := daytest.Edition{Tag: "day", Hours: 2, Key: "spool"}
	older, sound := buckettest.NewMemory(), buckettest.NewMemory()
	daytest.Edition{Tag: "day", Hours: 1, Key: "spool"}.Put(t, older) // with the same initstate
	edition.Put(t, sound)
	for _, lost := range [][]string{{daytest.Signature}, {daytest.Sums, daytest.Signature, daytest.Report, daytest.Rpkispool}} {
		b := buckettest.NewMemory()
		edition.Put(t, b)
		mustRun(t, 0, Job{Store: b, Cycle: 1})
		b.Remove(lost...)
		for _, sources := range [][]storage.Bucket{nil, {older}} {
			res := mustRun(t, 1, Job{Store: b, Cycle: 1, Sources: sources})
			if wantStates(t, res, "D"); len(res.Days[0].Findings) != len(lost) {
				t.Errorf("without %q, the findings are %+v", lost, res.Days[0].Findings)
			}
		}
		wantStates(t, mustRun(t, 2, Job{Store: b, Cycle: 1, Sources: []storage.Bucket{older, sound}}), "I")
		if !maps.Equal(buckettest.Contents(t, b, "2026/"), sound.Data) {
			t.Errorf("without %q, the day has become another", lost)
		}
	}
}
