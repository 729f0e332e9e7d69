package timeline

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A lastRun is a node's only run of a day.
type lastRun struct {
	hour      int
	vrps      []ccr.VRP
	providers []uint32 // of AS64500, unless nil
}

// noon returns the moment at 12:00 of a day on which each node has run once.
func noon(runs ...lastRun) *Moment {
	d := &tables.Day{Date: hour(0)}
	vrps, aspas := map[ccr.VRP][]int{}, map[tables.ASPA][]int{}
	for node, r := range runs {
		d.Nodes = append(d.Nodes, fmt.Sprint("node", node))
		d.Runs = append(d.Runs, tables.Run{Node: node, Time: hour(r.hour).Unix(), States: ccr.Of(ccr.VRPs, ccr.ASPAs)})
		for _, v := range r.vrps {
			vrps[v] = append(vrps[v], node)
		}
		if r.providers != nil {
			a := tables.NewASPA(64500, r.providers)
			aspas[a] = append(aspas[a], node)
		}
	}
	d.VRPs = heldAllDay(d, vrps, tables.CompareVRPs)
	d.ASPAs = heldAllDay(d, aspas, tables.ASPA.Compare)
	return must(newWindow(usualAge, d, &tables.Day{}).At(hour(12)))
}

func heldAllDay[T comparable](d *tables.Day, holders map[T][]int, compare func(a, b T) int) (held []tables.Held[T]) {
	for _, payload := range slices.SortedFunc(maps.Keys(holders), compare) {
		held = append(held, tables.Held[T]{Payload: payload, Holding: len(d.Holdings)})
		d.Holdings = append(d.Holdings,
			tables.Holding{{Nodes: holders[payload], From: hour(0).Unix(), Until: hour(24).Unix()}})
	}
	return held
}

func vrp(as uint32, prefix string, maxLength int) ccr.VRP {
	return ccr.VRP{AS: as, Prefix: netip.MustParsePrefix(prefix), MaxLength: maxLength}
}

func TestAPayloadIsHeldByHalfOfTheNodesThatHaveASay(t *testing.T) {
	one := []ccr.VRP{vrp(1, "192.0.2.0/24", 24)}
	for name, c := range map[string]struct {
		runs         []lastRun
		isHeld       bool
		with, behind int
	}{
		"one of two":                 {[]lastRun{{hour: 9, vrps: one}, {hour: 9}}, true, 2, 0},
		"one of three":               {[]lastRun{{hour: 9, vrps: one}, {hour: 9}, {hour: 9}}, false, 3, 0},
		"just recent enough":         {[]lastRun{{hour: 6, vrps: one}, {hour: 9}}, true, 2, 0},
		"too far behind":             {[]lastRun{{hour: 5, vrps: one}, {hour: 9}}, false, 1, 1},
		"old, but none is newer":     {[]lastRun{{hour: 1, vrps: one}}, true, 1, 0},
		"a later run does not count": {[]lastRun{{hour: 9}, {hour: 13, vrps: one}}, false, 1, 0},
	} {
		m := noon(c.runs...)
		if got := m.VRPs(); (len(got.Held) == 1) != c.isHeld || got.Nodes != c.with || len(m.Behind) != c.behind {
			t.Errorf("%s: got %+v, and %v are behind", name, got, m.Behind)
		}
	}
}

func TestASPAsAreMergedAndHaveAS0OnlyAlone(t *testing.T) {
	for _, c := range []struct {
		ofNodes [][]uint32
		want    string
	}{
		{[][]uint32{{0}}, "ASPA AS64500 [0]"},
		{[][]uint32{{0, 64501}}, "ASPA AS64500 [64501]"},
		{[][]uint32{{0}, {64501}}, "ASPA AS64500 [64501]"},
		{[][]uint32{{1, 3}, {2, 3}}, "ASPA AS64500 [1 2 3]"},
		{[][]uint32{{1}, {1}, {2}}, "ASPA AS64500 [1]"},
	} {
		var runs []lastRun
		for _, providers := range c.ofNodes {
			runs = append(runs, lastRun{hour: 9, providers: providers})
		}
		if held := noon(runs...).ASPAs().Held; len(held) != 1 || aspaText(held[0].Payload) != c.want {
			t.Errorf("%v gives %v, want %s", c.ofNodes, held, c.want)
		}
	}
}

func TestARouteIsJudgedByRFC6811(t *testing.T) {
	m := noon(lastRun{hour: 9, vrps: []ccr.VRP{
		vrp(64496, "192.0.2.0/24", 24), vrp(64499, "192.0.0.0/16", 16),
		vrp(0, "198.51.100.0/24", 32), vrp(64497, "2001:db8::/32", 48),
	}})
	for _, c := range []struct {
		prefix   string
		origin   uint32
		reason   Reason
		covering int
	}{
		{"192.0.2.0/24", 64496, Matched, 2},
		{"192.0.2.0/25", 64496, TooSpecific, 2},
		{"192.0.2.0/24", 1, WrongOrigin, 2},
		{"192.0.3.0/24", 64496, WrongOrigin, 1},
		{"198.51.100.0/24", 0, WrongOrigin, 1},
		{"192.0.0.0/15", 64499, Uncovered, 0},
		{"::ffff:c000:200/120", 1, Uncovered, 0},
		{"2001:db8:1::/48", 64497, Matched, 1},
	} {
		var v Verdict
		m.Judge(Route{netip.MustParsePrefix(c.prefix), c.origin}, &v)
		if v.Reason != c.reason || len(v.Covering) != c.covering {
			t.Errorf("%+v gives %s, by %v", c, v.Reason, v.Covering)
		}
	}
}

func TestATieGoesToValidAndThenToInvalid(t *testing.T) {
	for votes, want := range map[Votes]Reason{
		{Matched: 1, WrongOrigin: 1, Uncovered: 1}:     Matched,
		{TooSpecific: 1, Uncovered: 1}:                 TooSpecific,
		{Matched: 1, TooSpecific: 1, WrongOrigin: 1}:   TooSpecific,
		{TooSpecific: 1, WrongOrigin: 2, Uncovered: 3}: WrongOrigin,
		{Matched: 1, WrongOrigin: 1, Uncovered: 2}:     Uncovered,
	} {
		if got := votes.winner(); got != want {
			t.Errorf("%v gives %s, want %s", votes, got, want)
		}
	}
}

func TestDaysAtTheEndOfASpanAreAGapOnlyIfTheyWereDue(t *testing.T) {
	damage := errors.New("damage")
	for name, c := range map[string]struct {
		isOpen  bool
		now     int // an hour
		cause   error
		days    []int // of each gap
		until   int   // an hour
		unended bool
	}{
		"long past":        {false, 1000, reading.ErrAbsent, []int{3}, 96, false},
		"no end is given":  {true, 1000, reading.ErrAbsent, nil, 24, false},
		"none has ended":   {false, 30, reading.ErrAbsent, nil, 96, true},
		"two have ended":   {false, 80, reading.ErrAbsent, []int{2}, 96, true},
		"they are damaged": {true, 1000, damage, []int{1, 1, 1}, 96, false},
	} {
		span := firstDays(4)
		span.Open = c.isOpen
		span.Now = hour(c.now)
		var coverage Coverage
		for day := 1; day < 4; day++ {
			coverage.AddGap(hour(24*day), c.cause)
		}
		coverage.Close(span)
		var days []int
		for _, gap := range coverage.Gaps {
			days = append(days, gap.Days)
		}
		if !slices.Equal(days, c.days) || !coverage.Until.Add(time.Second).Equal(hour(c.until)) ||
			coverage.Unended != c.unended {
			t.Errorf("%s: got %+v", name, coverage)
		}
	}
}
