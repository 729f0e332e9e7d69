package timeline

import (
	"iter"
	"math/big"
	"slices"

	"rpkispool/internal/rpki/ccr"
)

// A sweep goes through part of a window's day, for one state.
//
// A day has thousands of runs, but the vote on a payload can change at only a few: where
// a node comes to hold it or ceases to, and where the voters change. A sweep takes a Poll
// at each of those times, and the outcome stands until the next.
type sweep struct {
	window      *Window
	state       ccr.State
	from, until int64
	ids         nodeIDs
	turns       []int64 // when the voters change, starting with from
	polls       map[int64]*Poll
}

// nodeIDs numbers the nodes over all days, for sets of them.
type nodeIDs map[string]int

func (ids nodeIDs) add(set *big.Int, node string) {
	if _, known := ids[node]; !known {
		ids[node] = len(ids)
	}
	set.SetBit(set, ids[node], 1)
}

func newSweep(w *Window, state ccr.State, from, until int64, ids nodeIDs) *sweep {
	s := &sweep{window: w, state: state, from: from, until: until, ids: ids, polls: map[int64]*Poll{}}
	s.turns = []int64{from}
	nodes := w.nodesWith(state)
	var runs []int64
	for _, n := range nodes {
		runs = append(runs, s.within(n.times[today])...)
		runs = append(runs, s.within(n.times[yesterday])...)
	}
	slices.Sort(runs)
	// Voters change only at a run, and then only if that is not a voter's own next run of
	// the day, or if it leaves the oldest voter behind.
	p := s.poll(from)
	for _, at := range slices.Compact(runs) {
		if !s.mayTurn(p, at) {
			continue
		}
		next := s.poll(at)
		if !slices.Equal(next.seats[today], p.seats[today]) ||
			!slices.Equal(next.seats[yesterday], p.seats[yesterday]) {
			s.turns = append(s.turns, at)
		}
		p = next
	}
	return s
}

// mayTurn reports whether the voters at a run's time can be others than those of an earlier poll.
func (s *sweep) mayTurn(p *Poll, at int64) bool {
	for _, n := range s.window.nodesWith(s.state) {
		votesWithToday := len(n.times[today]) > 0 && p.seats[today][n.places[today]] >= 0
		if votesWithToday {
			continue
		}
		if last, _, ok := n.lastRun(at); ok && last == at {
			return true
		}
	}
	return slices.ContainsFunc(p.Voters, func(r Run) bool { return !s.window.hasSay(r.Time.Unix(), at) })
}

// within returns those of the sorted times that lie after the sweep's start and before its end.
func (s *sweep) within(times []int64) []int64 {
	first, _ := slices.BinarySearch(times, s.from+1)
	end, _ := slices.BinarySearch(times, s.until)
	return times[first:max(first, end)]
}

func (s *sweep) poll(at int64) *Poll {
	if s.polls[at] == nil {
		s.polls[at] = s.window.newPoll(s.state, at)
	}
	return s.polls[at]
}

// A step is a poll, and the time for which its outcome stands.
type step struct {
	*Poll
	from, until int64
}

// steps divides the sweep at each time at which the vote on one of the payloads can change.
func (s *sweep) steps(payloads ...holdings) iter.Seq[step] { return s.stepsWith(nil, payloads...) }

// stepsWith is steps with further times at which to divide.
func (s *sweep) stepsWith(times []int64, payloads ...holdings) iter.Seq[step] {
	times = slices.Clone(times)
	for _, h := range payloads {
		for day, holding := range h {
			if holding < 0 {
				continue
			}
			for _, stay := range s.window.days[day].Holdings[holding] {
				times = append(times, stay.From, stay.Until)
			}
		}
	}
	slices.Sort(times)
	times = slices.Concat(s.within(times), s.turns, []int64{s.until})
	slices.Sort(times)
	times = slices.Compact(times)
	return func(yield func(step) bool) {
		for i, from := range times[:len(times)-1] {
			if !yield(step{s.poll(from), from, times[i+1]}) {
				return
			}
		}
	}
}

// A spell is a time in which a payload is held. Its sets are never changed, so they can be shared.
type spell struct {
	from, until     int64
	holders, voters *big.Int // the nodes that were so at some time in it
	split           int64    // seconds in which some voter lacked the payload
	newest          int64    // the newest run at its last moment
}

func (s *sweep) spell(st step, holders []int) spell {
	sp := spell{from: st.from, until: st.until, holders: new(big.Int), voters: new(big.Int)}
	for _, r := range st.Voters {
		s.ids.add(sp.voters, r.Node)
	}
	for _, seat := range holders {
		s.ids.add(sp.holders, st.Voters[seat].Node)
	}
	if len(holders) < len(st.Voters) {
		sp.split = st.until - st.from
	}
	sp.newest = s.poll(st.until - 1).Newest.Unix()
	return sp
}

// appendSpell makes one spell of two that touch.
func appendSpell(spells []spell, next spell) []spell {
	if len(spells) == 0 || spells[len(spells)-1].until != next.from {
		return append(spells, next)
	}
	last := &spells[len(spells)-1]
	last.until = next.until
	last.holders = union(last.holders, next.holders)
	last.voters = union(last.voters, next.voters)
	last.split += next.split
	last.newest = next.newest
	return spells
}

func union(a, b *big.Int) *big.Int {
	if a.Cmp(b) == 0 {
		return a
	}
	return new(big.Int).Or(a, b)
}

// A fate is what becomes of a payload in a sweep.
type fate struct {
	spells []spell
	seen   bool // whether any voter ever held it
}

func (s *sweep) fateOf(h holdings) (f fate) {
	var holders []int
	for step := range s.steps(h) {
		holders = step.appendHolders(holders[:0], h)
		f.seen = f.seen || len(holders) > 0
		if step.isHeld(len(holders)) {
			f.spells = appendSpell(f.spells, s.spell(step, holders))
		}
	}
	return f
}
