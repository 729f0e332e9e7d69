package completeness

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
)

var (
	roaA, roaB, record = file("a.roa"), file("b.roa"), file("c.gbr")

	first  = manifest("1.mft", roaA)
	second = manifest("2.mft", roaA, roaB)
)

func matches(got, phrases []string) bool { return slices.EqualFunc(got, phrases, strings.Contains) }

func TestGaps(t *testing.T) {
	withRecord, broken := manifest("3.mft", record), unreadableManifest("4.mft")
	for name, c := range map[string]struct {
		day
		gaps     []string // a phrase of each
		lostRuns int
	}{
		"a whole day": {
			day: day{
				items{first, roaA},
				items{second, roaB},
				[]testRun{{manifests: items{first}}, {manifests: items{second}}},
			},
		},
		"a lost manifest": {
			day:  day{runs: []testRun{{manifests: items{first}}}},
			gaps: []string{"lost 000000Z-ams0.ccr: the manifest " + directory + "1.mft"}, lostRuns: 1,
		},
		"a lost file, in each run that reaches it": {
			day: day{initstate: items{first, second, roaA}, runs: []testRun{
				{manifests: items{first}}, {manifests: items{second}}, {manifests: items{second}},
				{manifests: items{first}},
			}},
			gaps: []string{"lost 000100Z-ams1.ccr: the file " + directory + "b.roa"}, lostRuns: 2,
		},
		"a manifest that no CCR lists needs no files": {
			day: day{initstate: items{second}, runs: []testRun{{}}},
		},
		"a type that no validator keeps": {
			day: day{initstate: items{withRecord}, runs: []testRun{{manifests: items{withRecord}}}},
		},
		"a file that the node never had": {
			day:  day{initstate: items{first}, runs: []testRun{{manifests: items{first}, absent: items{roaA}}}},
			gaps: []string{"it never had the content"},
		},
		"one run's record does not excuse another": {
			day: day{initstate: items{first}, runs: []testRun{
				{manifests: items{first}, absent: items{roaA}}, {manifests: items{first}},
			}},
			gaps: []string{"lost 000100Z-ams1.ccr: the file"}, lostRuns: 1,
		},
		"an absent manifest stands for its files": {
			day:  day{initstate: items{first}, runs: []testRun{{manifests: items{first}, absent: items{first}}}},
			gaps: []string{"it never had the content"},
		},
		"a partial record excuses a manifest's files": {
			day:  day{initstate: items{first}, runs: []testRun{{manifests: items{first}, partial: items{first}}}},
			gaps: []string{"it never had the content"},
		},
		"a partial record does not excuse the manifest": {
			day:  day{runs: []testRun{{manifests: items{first}, partial: items{first}}}},
			gaps: []string{"lost 000000Z-ams0.ccr: the manifest"}, lostRuns: 1,
		},
		"a manifest that cannot be read": {
			day:  day{initstate: items{broken}, runs: []testRun{{manifests: items{broken}}}},
			gaps: []string{"it is no readable manifest"}, lostRuns: 1,
		},
	} {
		t.Run(name, func(t *testing.T) {
			gaps, missing := c.check(t, plenty(), atTheStart).Gaps()
			var got []string
			for _, g := range gaps {
				_, member, _ := strings.Cut(g.CCR, "T")
				verdict := map[bool]string{true: "lost", false: "excused"}[g.Lost]
				got = append(got, fmt.Sprintf("%s %s: %s", verdict, member, g.Cause()))
				if g.Host() != "rpki.example" {
					t.Errorf("the host is %q", g.Host())
				}
			}
			if !matches(got, c.gaps) || len(missing.Runs) != c.lostRuns {
				t.Errorf("got %q in %v, want %q in %d runs", got, missing.Runs, c.gaps, c.lostRuns)
			}
		})
	}
}

func TestOrphans(t *testing.T) {
	withRecord := manifest("3.mft", record)
	for name, c := range map[string]struct {
		day
		hasUnreadableCCR bool
		want             []string
	}{
		"a listed manifest and its file": {
			day: day{rpkispool: items{roaA, first}, runs: []testRun{{manifests: items{first}}}},
		},
		"a file of a type that no validator keeps, after its manifest": {
			day: day{rpkispool: items{withRecord, record}, runs: []testRun{{manifests: items{withRecord}}}},
		},
		"an object of the initstate": {day: day{initstate: items{roaA}}},
		"a file that nothing lists, however often it comes": {
			day:  day{rpkispool: items{roaA, roaA}},
			want: []string{"fault " + layout.StaticName(roaA.sum)},
		},
		"a manifest that no CCR lists": {
			day:  day{rpkispool: items{first, roaA}},
			want: []string{"fault " + layout.StaticName(first.sum)},
		},
		"a file whose manifest is in the initstate": {
			day:  day{items{first}, items{roaA}, []testRun{{manifests: items{first}}}},
			want: []string{"but a manifest in the initstate does"},
		},
		"the same, if no CCR lists that manifest": {
			day:  day{initstate: items{first}, rpkispool: items{roaA}},
			want: []string{"fault " + layout.StaticName(roaA.sum)},
		},
		"beside a CCR that cannot be read": {
			day: day{rpkispool: items{roaA}}, hasUnreadableCCR: true,
			want: []string{"unless a CCR that could not be read does"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			check := c.check(t, plenty(), atTheStart)
			if c.hasUnreadableCCR {
				check.AddUnreadableCCR()
			}
			var got []string
			for o := range check.Orphans() {
				if o.Fault {
					got = append(got, "fault "+o.Member)
				} else {
					got = append(got, o.Cause)
				}
			}
			if !matches(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

// troubled has a gap, a record and an orphan.
var troubled = day{
	initstate: items{first},
	rpkispool: items{second, file("orphan.roa")},
	runs:      []testRun{{manifests: items{first}, absent: items{roaA}}, {manifests: items{second}}},
}

func TestInAnyMemoryACheckIsRightOrSaysThatItGaveUp(t *testing.T) {
	outcomes := map[bool]int{}
	for size := int64(0); size < 5000; size += 50 {
		memory := limits.NewBudget(size)
		c := troubled.check(t, memory, atTheStart)
		gaps, missing := c.Gaps()
		found := len(gaps) + missing.Objects + len(slices.Collect(c.Orphans()))
		gaveUp := c.Err() != nil
		outcomes[gaveUp]++
		if gaveUp && (found > 0 || memory.Left() != size) || !gaveUp && found != 2+2+1 {
			t.Fatalf("in %d bytes it finds %d things, and leaves %d bytes: %v", size, found, memory.Left(), c.Err())
		}
	}
	if len(outcomes) != 2 {
		t.Errorf("the sizes do not lie on both sides of the need: %v", outcomes)
	}
}

func TestACheckGivesWayToWhatMattersMore(t *testing.T) {
	const size = 1 << 20
	memory := limits.NewBudget(size)
	c := troubled.check(t, memory, atTheStart)
	left := int(memory.Left())
	if err := c.HoldFirst(memory, left); err != nil || c.Err() != nil {
		t.Fatalf("what fits gives %v, and the Check %v", err, c.Err())
	}
	if err := c.HoldFirst(memory, size-left); err != nil || c.Err() == nil {
		t.Fatalf("what fits in the Check's place gives %v, and the Check %v", err, c.Err())
	}
	if c.HoldFirst(memory, 1) == nil {
		t.Error("more is held than the budget has")
	}
}

func TestARecordThatCannotBeReadExcusesNothing(t *testing.T) {
	c := day{initstate: items{first}, runs: []testRun{{manifests: items{first}}}}.check(t, plenty(), atTheStart)
	if c.AddAbsent(runFile(0, runnote.AbsentExt), []byte("{")) == nil {
		t.Error("the record is taken")
	}
	if _, missing := c.Gaps(); missing.Objects != 1 {
		t.Errorf("got %+v", missing)
	}
}

func TestAFilterHasWhatWasAddedAndFewOthers(t *testing.T) {
	const count = 10_000
	var f Filter
	if f.MayHave(roaA.sum) {
		t.Error("the zero Filter has a hash")
	}
	for i := range count {
		f.Add(file(fmt.Sprint("in", i)).sum)
	}
	for i := range count {
		if !f.MayHave(file(fmt.Sprint("in", i)).sum) || f.MayHave(file(fmt.Sprint("out", i)).sum) {
			t.Fatalf("pair %d is not told apart", i)
		}
	}
}
