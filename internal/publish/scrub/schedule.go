package scrub

import (
	"cmp"
	"slices"
	"time"
)

// A turn is a day in the queue for reading.
type turn struct {
	day time.Time
	// left is the number of daily runs after this one by which the day must be read.
	left  int
	since time.Time
	slot  int
}

// toRead returns those of the days, which are in order, that today's run is to read.
//
// A day is due a cycle after it was last read, and a new one within its first cycle. The
// run takes the days that are due first, and as many as let daily runs of the same size
// meet every date. That is an Nth of them, or more after runs were missed.
func toRead(days []time.Time, entries func(time.Time) entry, cycle int, now time.Time) []time.Time {
	today := dayNumber(now)
	queue := make([]turn, len(days))
	for i, day := range days {
		e := entries(day)
		due := dayNumber(e.unreadSince()) + cycle
		if e.LastRead.IsZero() {
			due--
		}
		// The slot decides among days that are alike. It moves with the date, so that runs
		// which start without a journal each time still read all days in turn.
		slot := ((i-today)%cycle + cycle) % cycle
		queue[i] = turn{day, min(max(due-today, 0), cycle), e.unreadSince(), slot}
	}
	slices.SortStableFunc(queue, func(a, b turn) int {
		return cmp.Or(a.left-b.left, a.since.Compare(b.since), a.slot-b.slot)
	})
	count := divideUp(len(queue), cycle)
	for i, t := range queue {
		count = max(count, divideUp(i+1, t.left+1))
	}
	chosen := make([]time.Time, count)
	for i := range chosen {
		chosen[i] = queue[i].day
	}
	return chosen
}

func dayNumber(t time.Time) int { return int(t.Unix() / (24 * 60 * 60)) }

func divideUp(a, b int) int { return (a + b - 1) / b }
