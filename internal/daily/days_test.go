package daily

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/reading"
	"rpkispool/pipeline"
)

func march(day int) time.Time { return time.Date(2026, 3, day, 0, 0, 0, 0, time.UTC) }

func numbers(days []time.Time) (all []int) {
	for _, day := range days {
		all = append(all, day.Day())
	}
	return all
}

func TestASelectionNamesItsDays(t *testing.T) {
	now := march(20).Add(time.Minute)
	for _, c := range []struct {
		Selection
		want     []int
		isRecent bool
	}{
		{Selection{Lookback: 3}, []int{17, 18, 19}, true},
		{Selection{Lookback: 2, Until: march(5)}, []int{4, 5}, true},
		{Selection{Lookback: 2, Since: march(17)}, []int{17, 18, 19}, false},
		{Selection{Lookback: 2, Date: march(9)}, []int{9}, false},
		{Selection{Since: march(1), Until: march(8), Shard: Shard{1, 3}}, []int{2, 5, 8}, false},
	} {
		c.Shard = cmp.Or(c.Shard, Unsharded)
		if got := numbers(c.Range(now).Days()); !slices.Equal(got, c.want) || c.IsRecent() != c.isRecent {
			t.Errorf("%+v names %v", c.Selection, got)
		}
	}
}

func TestEachDayBelongsToOneShardAlsoBeforeTheRange(t *testing.T) {
	for count := 1; count < 6; count++ {
		for day := -20; day < 20; day++ {
			takers := 0
			for index := range count {
				if (Range{march(3), march(9), Shard{index, count}}).Takes(march(day)) {
					takers++
				}
			}
			if takers != 1 {
				t.Errorf("%d of %d shards take %v", takers, count, march(day))
			}
		}
	}
}

// The model tells each day's state from a letter for what it has: a report, another tool's
// archives, input, or nothing.
func TestEachDayGetsTheStateThatAModelGivesIt(t *testing.T) {
	statuses := map[rune]pipeline.Status{'r': {Published: true}, 'f': {Published: true, Foreign: true}, 'i': {Inputs: 1}, '-': {}}
	const lastForced, lastDue = 2, 3 // of the days 1 to 4
	for pattern := range 4 * 4 * 4 * 4 {
		var letters string
		var days []pipeline.Status
		var want []State
		for day := 1; day <= 4; day++ {
			letter := rune("rfi-"[pattern>>(2*(day-1))&3])
			letters += string(letter)
			status := statuses[letter]
			status.Day = march(day)
			days = append(days, status)
			want = append(want, map[rune]State{'r': Published, 'f': Foreign, 'i': Missing, '-': Missing}[letter])
			switch {
			case status.Published:
			case day > lastDue:
				want[day-1] = NotDue
			case letter == 'i' && day > lastForced:
				want[day-1] = Waiting
			}
		}
		if first := strings.IndexAny(letters, "rfi"); first > 0 {
			for i := range min(first, lastDue) {
				want[i] = NotStarted
			}
		}
		if got := Judge(days, march(lastDue), march(lastForced)); !slices.Equal(got, want) {
			t.Errorf("%s gives %v, want %v", letters, got, want)
		}
	}
}

func TestAFailureOutweighsOmissionsAndAGapCountsOnlyIfItWasNamed(t *testing.T) {
	kindOf := func(err error) string {
		if _, ok := errors.AsType[Omissions](err); ok {
			return "omissions"
		}
		return map[bool]string{true: "done", false: "failed"}[err == nil]
	}
	built := pipeline.Result{Outcome: pipeline.Built, Omissions: 1}
	failed := pipeline.Result{Outcome: pipeline.Failed, Err: buckettest.ErrInjected}
	gap := pipeline.Result{Outcome: pipeline.NoInput, Err: pipeline.ErrNoInput}
	waiting := pipeline.Result{Outcome: pipeline.Waiting, Err: buckettest.ErrInjected}
	none := Tabulation{Absence: reading.ErrAbsent}
	for i, c := range []struct {
		err  error
		want string
	}{
		{BuildError([]pipeline.Result{gap, waiting}, false), "done"},
		{BuildError([]pipeline.Result{gap}, true), "failed"},
		{BuildError([]pipeline.Result{gap, built}, false), "omissions"},
		{BuildError([]pipeline.Result{failed, built}, false), "failed"},
		{Tabulation{Tabulated: 1, CutHosts: 1}.Err(Selection{}), "omissions"},
		{Tabulation{Faults: 1, Failed: 1, Failure: buckettest.ErrInjected}.Err(Selection{}), "failed"},
		{none.Err(Selection{Shard: Unsharded}), "done"},
		{none.Err(Selection{Date: march(1)}), "failed"},
		{none.Err(Selection{Since: march(1), Shard: Unsharded}), "failed"},
		{none.Err(Selection{Since: march(1), Shard: Shard{0, 2}}), "done"},
	} {
		if got := kindOf(c.err); got != c.want {
			t.Errorf("case %d is %s, want %s: %v", i, got, c.want, c.err)
		}
	}
}

func TestBuildsGoOnAfterBadDaysButNotInAnOutage(t *testing.T) {
	isOfADay := func(_, key string) bool { return strings.HasPrefix(key, "2026/") }
	for want, fails := range map[int]func(op, key string) bool{9: isOfADay, 1: func(string, string) bool { return true }} {
		b := &pipeline.Builder{To: buckettest.Failing(buckettest.NewMemory(), fs.ErrPermission, fails), Log: slog.New(slog.DiscardHandler)}
		results := Build(t.Context(), b, pipeline.Days(march(1), march(9)), func(day time.Time) pipeline.Result { return b.Run(t.Context(), day) })
		if len(results) != want {
			t.Errorf("%d days are tried, want %d", len(results), want)
		}
	}
}
