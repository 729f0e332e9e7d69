package timeline

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/tables"
)

var (
	hour     = worlds.Hour
	usualAge = Question{MaxAge: DefaultMaxAge}
)

func firstDays(n int) Span {
	return Span{Since: hour(0), Until: hour(24 * n).Add(-time.Second), Now: hour(1000)}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (in Interval[T]) includes(at time.Time) bool {
	return !at.Before(in.From) && (at.Before(in.Until) || at.Equal(in.Until) && in.End == Held)
}

func caOf(o Outage) int { return int(o.Payload[0] - worlds.Key(0)[0]) }

func casAt(outages []Outage, at time.Time) (cas []int) {
	for _, o := range outages {
		if o.includes(at) {
			cas = append(cas, caOf(o))
		}
	}
	slices.Sort(cas)
	return cas
}

func TestOutagesAreThoseOfASlowModelAndAccuseNoHealthyCA(t *testing.T) {
	for seed := range testenv.Rounds(4, 24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := worlds.RandomWorld(seed)
			q := Question{MaxAge: []time.Duration{3 * time.Hour, 7 * time.Hour, 90 * time.Minute}[seed%3]}
			mirror := w.Mirror(t)
			fast := mirror.Fast(t)
			all := must(NonFunctional(t.Context(), fast, firstDays(w.Days), q, OutageFilter{})).Picked
			slow := must(NonFunctional(t.Context(), mirror.Slow(), firstDays(w.Days), q, OutageFilter{}))
			if !slices.Equal(all, slow.Picked) {
				t.Errorf("the tables give %v, and the archives %v", all, slow.Picked)
			}
			if len(all) == 0 {
				t.Error("the world has no outage")
			}
			for _, at := range w.Moments(q.MaxAge) {
				if got, want := casAt(all, at), w.NonFunctional(at, q.MaxAge); !slices.Equal(got, want) {
					t.Fatalf("at %s the CAs %v are listed, want %v", at, got, want)
				}
			}
			for _, o := range all {
				checkOutage(t, w, q, o)
			}
			checkSingleMoments(t, w, fast, q, testenv.NewRandom(seed))
		})
	}
}

func checkOutage(t *testing.T, w *worlds.World, q Question, o Outage) {
	ca, moments := caOf(o), w.Moments(q.MaxAge)
	isObserved := func(at time.Time) bool { return w.Voters(at, q.MaxAge) != nil }
	if (o.Start == Added) != isObserved(o.From.Add(-time.Second)) ||
		(o.End == Withdrawn) != isObserved(o.Until) && o.End != Held {
		t.Errorf("this has a wrong edge: %+v", o)
	}
	if o.Manifest != "" && o.Manifest != w.ManifestURI(ca) || o.TrustAnchor != "" && o.TrustAnchor != w.AnchorName(ca) {
		t.Errorf("this has a wrong name: %+v", o)
	}
	// The second node is never cut off, so one of the runs that decide must have been right.
	// But it does not try a CA until it has seen the certificate, which the first may see earlier.
	hasNotTried := func(r worlds.Run) bool { return r.Node == w.Nodes[1].Name && !r.Certified[ca] }
	for _, at := range moments {
		if !o.includes(at) || slices.ContainsFunc(w.Voters(at, q.MaxAge), hasNotTried) {
			continue
		}
		wasDown := func(r worlds.Run) bool { return w.IsDown(ca, r.Time) && r.Time.Sub(at).Abs() <= 2*q.MaxAge }
		if !slices.ContainsFunc(w.Runs, wasDown) {
			t.Fatalf("at %s, this accuses a healthy CA: %+v", at, o)
		}
	}
	// The total runs from one moment at which the CA was not seen down to the next.
	var total time.Duration
	for i, at := range moments {
		isDown := slices.Contains(w.NonFunctional(at, q.MaxAge), ca)
		if !isDown && isObserved(at) {
			if at.After(o.From) {
				break
			}
			total = 0
		}
		if isDown && i+1 < len(moments) {
			total += moments[i+1].Sub(at)
		} else if isDown {
			total += firstDays(w.Days).Until.Sub(at)
		}
	}
	if o.SeenDown != total {
		t.Errorf("the total should be %s: %+v", total, o)
	}
}

// checkSingleMoments shows that an answer does not depend on the span that is asked for.
func checkSingleMoments(t *testing.T, w *worlds.World, m *tables.Mirror, q Question, r testenv.Random) {
	moments := w.Moments(q.MaxAge)
	for _, at := range []time.Time{w.Runs[0].Time, moments[r.IntN(len(moments))], moments[r.IntN(len(moments))]} {
		want := w.NonFunctional(at, q.MaxAge)
		found, err := NonFunctionalAt(t.Context(), m, at, q, OutageFilter{})
		if errors.Is(err, ErrUnobserved) != (w.Voters(at, q.MaxAge) == nil) ||
			!slices.Equal(casAt(found.Picked, at), want) {
			t.Errorf("at %s, got %+v and %v, want the CAs %v", at, found, err, want)
		}
		found = must(NonFunctional(t.Context(), m, Span{Since: at, Until: at}, q, OutageFilter{}))
		if !slices.Equal(casAt(found.Picked, at), want) {
			t.Errorf("from %s, got %+v, want the CAs %v", at, found, want)
		}
	}
}

// oneChild has a trust anchor and one CA, which issues nothing in some hours.
func oneChild(days int, idle ...worlds.Hours) *worlds.World {
	return &worlds.World{
		CAs:      []worlds.CA{{Host: "ta.example"}, {Host: "child.example", Idle: idle}},
		Nodes:    []worlds.Node{{Name: "ams1", Offset: 5 * time.Minute}},
		Interval: 2 * time.Hour, Days: days,
	}
}

func wantOutages(t *testing.T, got []Outage, want ...string) {
	t.Helper()
	var lines []string
	for _, o := range got {
		const stamp = "2 15:04"
		lines = append(lines, fmt.Sprintf("%s %s, %s %s", o.From.Format(stamp), o.Start, o.Until.Format(stamp), o.End))
	}
	if !slices.Equal(lines, want) {
		t.Errorf("the outages are %q, want %q", lines, want)
	}
}

func TestTheNodeThatRunsFirstAccusesNobodyAlone(t *testing.T) {
	for name, c := range map[string]struct {
		first  time.Duration
		pause  worlds.Hours
		absent []int
	}{
		"on the mirror's first day": {first: 5 * time.Minute},
		"after a missing day":       {first: 5 * time.Minute, absent: []int{1}},
		"after all have paused":     {first: 5 * time.Minute, pause: worlds.Hours{4, 60}},
		"just before midnight":      {first: 23*time.Hour + 58*time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			w := oneChild(3)
			w.Absent = c.absent
			pauses, cuts := []worlds.Hours{c.pause}, map[string][]worlds.Hours{"child.example": {{0, 72}}}
			w.Nodes = []worlds.Node{
				{Name: "ams1", Offset: c.first, Pauses: pauses, Cuts: cuts},
				{Name: "nyc1", Offset: c.first + 7*time.Minute, Pauses: pauses},
			}
			m := w.Generate().Mirror(t).Fast(t)
			for _, days := range []int{1, 3} {
				wantOutages(t, must(NonFunctional(t.Context(), m, firstDays(days), usualAge, OutageFilter{})).Picked)
			}
			alone := usualAge
			alone.Nodes = []string{"ams1"}
			if len(must(NonFunctional(t.Context(), m, firstDays(1), alone, OutageFilter{})).Picked) != 1 {
				t.Error("by ams1 alone, the CA should be listed")
			}
		})
	}
}

func TestDowntimeEndsUnknownWhenNoNodeRuns(t *testing.T) {
	w := oneChild(2, worlds.Hours{-48, 8})
	w.Interval = 47 * time.Hour
	m := w.Generate().Mirror(t).Fast(t)
	found := must(NonFunctional(t.Context(), m, firstDays(2), usualAge, OutageFilter{}))
	wantOutages(t, found.Picked, "1 00:05 unknown, 1 03:05 unknown")
	if found.Silent != 44*time.Hour {
		t.Errorf("the nodes were silent for %s", found.Silent)
	}
	if _, err := NonFunctionalAt(t.Context(), m, hour(12), usualAge, OutageFilter{}); !errors.Is(err, ErrUnobserved) {
		t.Errorf("at noon, got %v", err)
	}
}

func TestDowntimeAddsUpAcrossADayThatIsMissing(t *testing.T) {
	w := oneChild(7, worlds.Hours{-48, 200})
	w.Absent = []int{3}
	m := w.Generate().Mirror(t).Fast(t)
	const first, second = "1 00:05 unknown, 4 00:00 unknown", "5 00:05 unknown, 7 23:59 held"
	const seen = 144*time.Hour - 10*time.Minute - time.Second
	for longerThan, isFound := range map[time.Duration]bool{
		96 * time.Hour: true, seen - 1: true, seen: false, 156 * time.Hour: false,
	} {
		f := OutageFilter{LongerThan: longerThan}
		over := must(NonFunctional(t.Context(), m, firstDays(7), usualAge, f)).Picked
		at := must(NonFunctionalAt(t.Context(), m, firstDays(7).Until, usualAge, f)).Picked
		if isFound {
			wantOutages(t, over, first, second)
			wantOutages(t, at, second)
		} else {
			wantOutages(t, slices.Concat(over, at))
		}
	}
}

func TestDowntimeDoesNotAddUpAcrossARecoveryBetweenTwoGaps(t *testing.T) {
	w := oneChild(5, worlds.Hours{-48, 48}, worlds.Hours{56, 200})
	w.Absent = []int{1, 3}
	m := w.Generate().Mirror(t).Fast(t)
	all := must(NonFunctional(t.Context(), m, firstDays(5), usualAge, OutageFilter{})).Picked
	wantOutages(t, all, "1 00:05 unknown, 2 00:00 unknown", "5 00:05 unknown, 5 23:59 held")
	overADay := OutageFilter{LongerThan: 24 * time.Hour}
	wantOutages(t, must(NonFunctional(t.Context(), m, firstDays(5), usualAge, overADay)).Picked)
}

func TestAFilterSaysWhatItCannotTell(t *testing.T) {
	w := oneChild(1, worlds.Hours{-48, 200})
	named := w.Generate().Mirror(t).Fast(t)
	w.NoInitstate = []int{0}
	nameless := w.Mirror(t).Fast(t)
	child, other := worlds.Key(1), worlds.Key(9)
	for _, c := range []struct {
		filter OutageFilter
		// the numbers of picked outages, of untold ones and of unknown keys
		named, nameless [3]int
	}{
		{OutageFilter{}, [3]int{1, 0, 0}, [3]int{1, 0, 0}},
		{OutageFilter{Hosts: []string{"CHILD.example"}}, [3]int{1, 0, 0}, [3]int{0, 1, 0}},
		{OutageFilter{Hosts: []string{"ta.example"}}, [3]int{0, 0, 0}, [3]int{0, 1, 0}},
		{OutageFilter{Hosts: []string{"ta.example"}, LongerThan: 48 * time.Hour}, [3]int{}, [3]int{}},
		{OutageFilter{TrustAnchors: []string{"ripe", "TA0"}}, [3]int{1, 0, 0}, [3]int{0, 1, 0}},
		{OutageFilter{TrustAnchors: []string{"ripe"}}, [3]int{0, 0, 0}, [3]int{0, 1, 0}},
		{OutageFilter{Keys: []string{string(child[:])}}, [3]int{1, 0, 0}, [3]int{1, 0, 0}},
		{OutageFilter{Keys: []string{string(other[:])}}, [3]int{0, 0, 1}, [3]int{0, 0, 1}},
	} {
		for m, want := range map[*tables.Mirror][3]int{named: c.named, nameless: c.nameless} {
			found := must(NonFunctional(t.Context(), m, firstDays(1), usualAge, c.filter))
			if got := [3]int{len(found.Picked), len(found.Untold), len(found.UnknownKeys)}; got != want {
				t.Errorf("%+v gives %v, want %v", c.filter, got, want)
			}
		}
	}
}

func TestAKeyIsReadInEachUsualForm(t *testing.T) {
	const key = "\xe8\x55\x2b\x1f\xd6\xd1\xa4\xf7\xe4\x04\xc6\xd8\xe5\x68\x0d\x1e\xbc\x16\x3f\xc3"
	for text, want := range map[string]string{
		"E8552B1FD6D1A4F7E404C6D8E5680D1EBC163FC3":                    key,
		"e8:55:2b:1f:d6:d1:a4:f7:e4:04:c6:d8:e5:68:0d:1e:bc:16:3f:c3": key,
		"6FUrH9bRpPfkBMbY5WgNHrwWP8M":                                 key,
		"E8552B1F":                                                    "",
		"":                                                            "",
	} {
		if got, err := ParseKey(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %x and %v", text, got, err)
		}
	}
}
