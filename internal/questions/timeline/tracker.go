package timeline

import (
	"cmp"
	"slices"
	"time"

	"rpkispool/internal/tables"
)

// A tracker follows one type of payload from day to day.
type tracker[T comparable] struct {
	*clock
	tracks    map[T]*track
	intervals []Interval[T]
}

func newTracker[T comparable](c *clock) *tracker[T] {
	return &tracker[T]{clock: c, tracks: map[T]*track{}}
}

// A track is one payload's state.
type track struct {
	votes    []vote    // by node ID
	yes, all int       // of those that have a say
	date     time.Time // when it was last replayed

	open   bool
	from   int64
	start  Edge
	inSpan bool // the span has begun

	glimpsed, listed bool // in the span, some node held it; it got an interval
}

type vote struct {
	hasSay, holds bool
	had, held     bool // the same, at some time in the open interval
}

// size estimates the memory in use.
func (t *tracker[T]) size() int {
	return len(t.tracks)*(192+4*len(t.ids)) + len(t.intervals)*256
}

// follow takes the payloads of the clock's day.
func (t *tracker[T]) follow(payloads []tables.Held[T]) {
	for _, p := range payloads {
		if t.tracks[p.Payload] == nil {
			t.tracks[p.Payload] = &track{}
		}
		t.replay(p.Payload, t.tracks[p.Payload], p.Holding)
	}
	for payload, k := range t.tracks {
		if !k.date.Equal(t.day.Date) && k.yes > 0 {
			t.replay(payload, k, -1)
		}
	}
}

// replay takes a payload through the day.
func (t *tracker[T]) replay(payload T, k *track, holding int) {
	events := t.eventsOf(holding)
	if len(events) > 0 && events[0].time > t.since {
		t.beginSpan(k)
	}
	k.date = t.day.Date
	k.seat(t.voters, len(t.ids))
	// What the first runs after a gap show may have happened at any time in it.
	afterGap, fresh := t.hasGap, 0
	for len(events) > 0 {
		now := events[0].time
		if now > t.since {
			t.beginSpan(k)
		}
		for ; len(events) > 0 && events[0].time == now; events = events[1:] {
			if e := events[0]; e.node >= 0 {
				k.cast(e.node, e.holds)
				fresh += count(e.first)
			}
		}
		switch {
		case !k.open && isMajority(k.yes, k.all):
			k.begin(now, Added)
			if afterGap {
				k.start = Unknown
			}
		case k.open && isMajority(k.all-k.yes, k.all) && afterGap && k.from < t.day.Date.Unix():
			t.close(payload, k, t.gap, Unknown)
		case k.open && isMajority(k.all-k.yes, k.all):
			t.close(payload, k, now, Withdrawn)
		}
		k.note()
		afterGap = afterGap && !isMajority(fresh, k.all)
	}
}

// seat leaves a say to only these nodes.
func (k *track) seat(voters []int, nodes int) {
	k.votes = append(k.votes, make([]vote, nodes-len(k.votes))...)
	for i := range k.votes {
		k.votes[i].hasSay = false
	}
	k.yes, k.all = 0, 0
	for _, id := range voters {
		k.cast(id, k.votes[id].holds)
	}
	for i := range k.votes {
		k.votes[i].holds = k.votes[i].holds && k.votes[i].hasSay
	}
}

func (k *track) cast(node int, holds bool) {
	v := &k.votes[node]
	if !v.hasSay {
		k.all++
	} else if v.holds {
		k.yes--
	}
	if v.hasSay, v.holds = true, holds; holds {
		k.yes++
	}
}

// note counts the votes as they stand towards the open interval.
func (k *track) note() {
	k.glimpsed = k.glimpsed || k.inSpan && k.yes > 0
	for i := range k.votes {
		v := &k.votes[i]
		v.had, v.held = k.open && (v.had || v.hasSay), k.open && (v.held || v.holds)
	}
}

func (k *track) begin(at int64, start Edge) {
	k.open = false
	k.note()
	k.open, k.from, k.start = true, at, start
	k.note()
}

// beginSpan cuts off what lies before the span. It comes before the first event after that.
func (t *tracker[T]) beginSpan(k *track) {
	if k.inSpan {
		return
	}
	k.inSpan = true
	if k.open && k.from < t.since {
		k.begin(t.since, Held)
	}
	k.note()
}

func (t *tracker[T]) close(payload T, k *track, at int64, end Edge) {
	if k.inSpan && (at > k.from || end == Held) {
		in := Interval[T]{Payload: payload, From: unix(k.from), Until: unix(at), Start: k.start, End: end}
		for _, date := range t.missing {
			switch next := date.AddDate(0, 0, 1); {
			case !next.After(in.From) || date.After(in.Until) || date.Equal(in.Until) && end != Held:
			case !date.After(in.From): // the span starts in it
				in.From, in.Start = next, Unknown
			default:
				in.Missing = append(in.Missing, date)
			}
		}
		for _, v := range k.votes {
			in.Of, in.Nodes = in.Of+count(v.had), in.Nodes+count(v.held)
		}
		t.intervals, k.listed = append(t.intervals, in), true
	}
	k.open = false
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// end closes what is open, and returns all intervals in order.
func (t *tracker[T]) end(compare func(a, b T) int) []Interval[T] {
	at, end := t.until, Held
	if stopped, ok := t.stopped(); ok {
		at, end = stopped, Unknown
	}
	for payload, k := range t.tracks {
		if t.beginSpan(k); k.open {
			t.close(payload, k, at, end)
		}
	}
	slices.SortFunc(t.intervals, func(a, b Interval[T]) int {
		return cmp.Or(compare(a.Payload, b.Payload), time.Time.Compare(a.From, b.From))
	})
	return t.intervals
}

func (t *tracker[T]) minority() (n int) {
	for _, k := range t.tracks {
		n += count(k.glimpsed && !k.listed)
	}
	return n
}
