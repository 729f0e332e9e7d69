// Package timeline answers what the nodes held at a moment, and over a span.
//
// Nodes disagree for a while after each change, and some fall behind for good. One rule
// makes an answer of their runs, and it depends only on the moment asked about:
//
//  1. Take each node's last usable run at or before the moment, on that day or the day before.
//  2. A node has a say if that run is at most MaxAge older than the newest of those runs.
//  3. A payload is held if at least half of those nodes hold it. A customer's ASPAs that
//     are held are merged into one.
//  4. A route's state is the one that most of those nodes give from their own payloads. On
//     a tie, valid goes before invalid, and that before not-found.
//
// Say a ROA's maximum length goes from 24 to 25, and one of two nodes has seen that. Both
// payloads are then held, and a /24 stays valid, as it is at each node.
//
// A run whose CCR lacks a type of payload is not usable for that type, so each type has a
// Poll of its own. This file has the rule. A Window has the two days that it needs, and
// Over applies it at each moment at which the answer can change.
package timeline

import (
	"slices"
	"time"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// DefaultMaxAge lets a node miss some runs, but not stay behind for good.
const DefaultMaxAge = 3 * time.Hour

// A Question is what to read, and how far a node may be behind.
type Question struct {
	tables.Query
	MaxAge time.Duration
}

// hasSay is the rule's second step.
func (q Question) hasSay(run, newest int64) bool {
	return newest-run <= int64(q.MaxAge/time.Second)
}

// A Run is the run that stands for a node.
type Run struct {
	Node string
	Time time.Time
	Date time.Time // of the archive that has it
}

// A Poll is the nodes that have a say about one state at a moment.
type Poll struct {
	Voters []Run     // by name
	Behind []Run     // those that have run on the moment's day, but too long ago
	Newest time.Time // of the Voters' runs

	window *Window
	// seats has, for each node of each of the window's days, its place in Voters if it
	// votes with a run of that day, and else -1.
	seats [2][]int
}

// lastRun is the rule's first step. It returns the run's time, and which day has it.
func (n *nodeRuns) lastRun(at int64) (run int64, day int, ok bool) {
	for day, times := range n.times {
		if after, _ := slices.BinarySearch(times, at+1); after > 0 {
			return times[after-1], day, true
		}
	}
	return 0, 0, false
}

func (w *Window) newPoll(state ccr.State, at int64) *Poll {
	p := &Poll{window: w}
	nodes := w.nodesWith(state)
	for _, n := range nodes {
		if run, _, ok := n.lastRun(at); ok && unix(run).After(p.Newest) {
			p.Newest = unix(run)
		}
	}
	for day := range w.days {
		p.seats[day] = slices.Repeat([]int{-1}, len(w.days[day].Nodes))
	}
	for _, n := range nodes {
		last, day, ok := n.lastRun(at)
		run := Run{n.name, unix(last), w.days[day].Date}
		switch {
		case !ok:
		case w.hasSay(last, p.Newest.Unix()):
			p.seats[day][n.places[day]] = len(p.Voters)
			p.Voters = append(p.Voters, run)
		case day == today:
			p.Behind = append(p.Behind, run)
		}
	}
	return p
}

// appendHolders appends the places in Voters of the nodes that hold a payload.
func (p *Poll) appendHolders(holders []int, h holdings) []int {
	for day, holding := range h {
		if holding < 0 {
			continue
		}
		for _, s := range p.window.days[day].Holdings[holding] {
			for _, node := range s.Nodes {
				if seat := p.seats[day][node]; seat >= 0 && s.Covers(p.Voters[seat].Time.Unix()) {
					holders = append(holders, seat)
				}
			}
		}
	}
	return holders
}

// isHeld is the rule's third step.
func (p *Poll) isHeld(holders int) bool { return holders > 0 && 2*holders >= len(p.Voters) }

// heldASPA merges those of one customer's ASPAs that are held, as a validator merges
// objects. Its holders are those of the one that has the fewest, or none.
func (p *Poll) heldASPA(ofCustomer []entry[tables.ASPA]) (merged tables.ASPA, fewest []int) {
	var providers []uint32
	for _, e := range ofCustomer {
		holders := p.appendHolders(nil, e.holdings)
		if !p.isHeld(len(holders)) {
			continue
		}
		providers = append(providers, e.payload.Providers()...)
		if fewest == nil || len(holders) < len(fewest) {
			fewest = holders
		}
	}
	slices.Sort(providers)
	providers = slices.Compact(providers)
	// AS 0 says that there is no provider. RTR clients refuse it unless it stands alone.
	if len(providers) > 1 && providers[0] == 0 {
		providers = providers[1:]
	}
	return tables.NewASPA(ofCustomer[0].payload.Customer, providers), fewest
}

// Votes counts the nodes that give each reason for a route.
type Votes [Matched + 1]int

// For returns the number of nodes that give a state.
func (v Votes) For(state State) (nodes int) {
	for reason, n := range v {
		if Reason(reason).State() == state {
			nodes += n
		}
	}
	return nodes
}

// winner is the rule's fourth step. It returns the commonest reason for the state that wins.
func (v Votes) winner() Reason {
	state := NotFound
	for _, better := range []State{Invalid, Valid} {
		if v.For(better) >= v.For(state) {
			state = better
		}
	}
	switch {
	case state == Valid:
		return Matched
	case state == NotFound:
		return Uncovered
	case v[TooSpecific] >= v[WrongOrigin]:
		return TooSpecific
	}
	return WrongOrigin
}
