package timeline

import (
	"maps"
	"math/big"
	"math/bits"
	"slices"
	"sort"
	"time"
)

// An Edge says why an interval starts or ends.
type Edge string

// The edges.
const (
	Added     Edge = "added"     // A second earlier, the answer was otherwise.
	Withdrawn Edge = "withdrawn" // From here on, it is otherwise.
	Held      Edge = "held"      // The span starts or ends here.
	Unknown   Edge = "unknown"   // No node has a say on the other side.
)

// An Interval is a time in which a payload was held. It includes Until only if End is Held.
type Interval[T comparable] struct {
	Payload     T
	From, Until time.Time
	Start, End  Edge
	// Nodes held it at some time in the interval, Of those that had a say.
	Nodes, Of int
	// Split is for how long some node with a say lacked it.
	Split time.Duration
	// NewestRun is that of the interval's last moment.
	NewestRun time.Time
}

// A period is the time from one second on, and before another.
type period struct{ from, until int64 }

// periods are in order of time, and no two of them touch.
type periods []period

// add takes a period that starts no earlier than the last.
func (p *periods) add(from, until int64) {
	if n := len(*p); n > 0 && (*p)[n-1].until >= from {
		(*p)[n-1].until = max((*p)[n-1].until, until)
	} else {
		*p = append(*p, period{from, until})
	}
}

// overlap reports whether any of them has a second from one time on and before another.
func (p periods) overlap(from, until int64) bool {
	i := sort.Search(len(p), func(i int) bool { return p[i].until > from })
	return from < until && i < len(p) && p[i].from < until
}

func (p periods) has(at int64) bool { return p.overlap(at, at+1) }

// A tracker joins the spells of one type of payload from day to day.
type tracker[T comparable] struct {
	spells map[T][]spell
	count  int // of spells
	// wasHeld has each payload that a voter held, and whether enough of them ever did.
	wasHeld map[T]bool
	known   periods // when some node has a say
}

func newTracker[T comparable]() *tracker[T] {
	return &tracker[T]{spells: map[T][]spell{}, wasHeld: map[T]bool{}}
}

// size estimates the memory in use.
func (t *tracker[T]) size() int {
	const perPayload, perSpell = 256, 256
	return len(t.wasHeld)*perPayload + t.count*perSpell
}

// addKnown notes when a sweep has voters.
func (t *tracker[T]) addKnown(s *sweep) {
	for step := range s.steps() {
		if len(step.Voters) > 0 {
			t.known.add(step.from, step.until)
		}
	}
}

func (t *tracker[T]) noteFate(payload T, f fate) {
	if f.seen {
		t.wasHeld[payload] = t.wasHeld[payload] || len(f.spells) > 0
	}
}

func (t *tracker[T]) add(payload T, s spell) {
	before := t.spells[payload]
	t.spells[payload] = appendSpell(before, s)
	t.count += len(t.spells[payload]) - len(before)
}

func (t *tracker[T]) minority() (n int) {
	for _, held := range t.wasHeld {
		if !held {
			n++
		}
	}
	return n
}

// intervals returns all in order, cut to the span.
func (t *tracker[T]) intervals(since, until time.Time, compare func(a, b T) int) (all []Interval[T]) {
	for _, payload := range slices.SortedFunc(maps.Keys(t.spells), compare) {
		for _, s := range t.spells[payload] {
			if s.until <= since.Unix() {
				continue
			}
			in := Interval[T]{Payload: payload, NewestRun: unix(s.newest)}
			in.Nodes, in.Of = countNodes(s.holders), countNodes(s.voters)
			in.From, in.Start = t.start(s, since)
			in.Until, in.End = t.end(s, until)
			in.Split = time.Duration(min(s.split, s.until-in.From.Unix())) * time.Second
			all = append(all, in)
		}
	}
	return all
}

func (t *tracker[T]) start(s spell, since time.Time) (time.Time, Edge) {
	const day = 24 * 60 * 60
	isMidnight := since.Unix()%day == 0 // The moment before that is not looked at.
	switch {
	case s.from < since.Unix(), s.from == since.Unix() && isMidnight:
		return since, Held
	case !t.known.has(s.from - 1):
		return unix(s.from), Unknown
	}
	return unix(s.from), Added
}

func (t *tracker[T]) end(s spell, until time.Time) (time.Time, Edge) {
	switch {
	case s.until > until.Unix():
		return until, Held
	case !t.known.has(s.until):
		return unix(s.until), Unknown
	}
	return unix(s.until), Withdrawn
}

func countNodes(set *big.Int) (n int) {
	for _, word := range set.Bits() {
		n += bits.OnesCount(uint(word))
	}
	return n
}
