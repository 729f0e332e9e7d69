package timeline

import (
	"slices"
	"time"

	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/tables"
)

// A suspect is a CA that some node of a window lacked.
type suspect struct {
	window           *Window
	key              string
	isKnown          [2]bool // whether each of the window's days has been asked about it
	records          [2][]catalogue.CA
	lacking, working holdings
}

// learn takes what one of the window's days says.
func (s *suspect) learn(day int) error {
	records, err := s.window.days[day].CAs(s.key)
	var lacking, working []catalogue.Interval
	for _, ca := range records {
		lacking = append(lacking, ca.Lacking...)
		working = ca.Working
	}
	s.isKnown[day] = true
	s.records[day] = records
	s.lacking[day] = s.window.addHolding(day, tables.HoldingOf(lacking))
	s.working[day] = s.window.addHolding(day, tables.HoldingOf(working))
	return err
}

// accusers returns the voters that lack the CA's manifest, unless one of them has it.
func (s *suspect) accusers(p *Poll) []int {
	if len(p.appendHolders(nil, s.working)) > 0 {
		return nil
	}
	return p.appendHolders(nil, s.lacking)
}

// newestRecord returns the CA as the newest of the accusers' runs has it.
func (s *suspect) newestRecord(p *Poll) (newest catalogue.CA) {
	var newestRun time.Time
	for day, records := range s.records {
		for _, ca := range records {
			for _, in := range ca.Lacking {
				seat := p.seats[day][in.Node]
				if seat >= 0 && in.Covers(p.Voters[seat].Time.Unix()) && p.Voters[seat].Time.After(newestRun) {
					newest = ca
					newestRun = p.Voters[seat].Time
				}
			}
		}
	}
	return newest
}

// investigate looks up a CA in a day in which nobody lacked it only if that can clear it:
// a node votes with a run of that day, while the CA would otherwise be non-functional.
func investigate(sw *sweep, key string) (*suspect, error) {
	s := &suspect{window: sw.window, key: key, lacking: holdings{-1, -1}, working: holdings{-1, -1}}
	for day, d := range sw.window.days {
		if !d.Lacks(key) {
			continue
		}
		if err := s.learn(day); err != nil {
			return nil, err
		}
	}
	other := slices.Index(s.isKnown[:], false)
	if other < 0 {
		return s, nil
	}
	for step := range sw.steps(s.lacking, s.working) {
		hasVoter := slices.ContainsFunc(step.seats[other], func(seat int) bool { return seat >= 0 })
		if hasVoter && s.accusers(step.Poll) != nil {
			return s, s.learn(other)
		}
	}
	return s, nil
}

// addHolding makes a holding of one of the window's days known to its polls.
func (w *Window) addHolding(day int, h tables.Holding) int32 {
	w.days[day].Holdings = append(w.days[day].Holdings, h)
	return int32(len(w.days[day].Holdings) - 1)
}
