package routes

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/tables"
)

// A Judgement is a route and its verdict.
type Judgement struct {
	Route
	*timeline.Verdict
	Place int            // the route's number in its batch, from 0
	Poll  *timeline.Poll // nil if there is no data for the route's time
}

// Age returns how old the newest run was at the route's time.
func (j Judgement) Age() time.Duration { return time.Unix(j.Time, 0).Sub(j.Poll.Newest) }

// IsSplit reports whether some node gives another state.
func (j Judgement) IsSplit() bool { return j.Poll != nil && j.Agreeing() < len(j.Poll.Voters) }

// A Batch is routes of any times. They are judged day by day, so that each day is read
// once, and written in their own order.
type Batch struct {
	Mirror   *tables.Mirror
	Question timeline.Question
	// Format appends a route's text, and Write is given each of those in order.
	Format func(Judgement, []byte) []byte
	Write  func([]byte) error
	// NoData is told once for each day why some of its routes have no data.
	NoData func(error)

	// Judge sets the following.
	Lacked  timeline.Coverage // the days that could not be read, and the CCRs that would have counted
	Unknown int               // routes without data
	Split   int               // routes on which the nodes are split
	Oldest  time.Duration     // the greatest Age

	routes   []Route
	prefixes []netip.Prefix
	days     map[time.Time][]int32 // places in routes
	waiting  map[int32][]byte      // texts that cannot be written yet
	written  int32
	named    map[tables.Fault]bool
}

const (
	// fewPrefixes is the most for which ranges of a table cost less than all of it.
	fewPrefixes = 32
	// Bytes of memory, in lists and maps that grow.
	perRoute, perWaitingText = 80, 64
)

// Len returns the number of routes.
func (b *Batch) Len() int { return len(b.routes) }

// Add takes another route.
func (b *Batch) Add(r Route) error {
	if b.days == nil {
		b.days = map[time.Time][]int32{}
	}
	date := layout.Day(time.Unix(r.Time, 0))
	b.days[date] = append(b.days[date], int32(len(b.routes)))
	b.routes = append(b.routes, r)
	if len(b.prefixes) <= fewPrefixes && !slices.Contains(b.prefixes, r.Prefix) {
		b.prefixes = append(b.prefixes, r.Prefix)
	}
	return b.Mirror.Scanner.Hold(perRoute)
}

// Judge writes a text for each route.
func (b *Batch) Judge(ctx context.Context) error {
	b.waiting = map[int32][]byte{}
	b.named = map[tables.Fault]bool{}
	q := b.Question
	if len(b.prefixes) <= fewPrefixes {
		q.Prefixes = b.prefixes
	}
	dates := slices.SortedFunc(maps.Keys(b.days), time.Time.Compare)
	var earliest []time.Time
	for _, date := range dates {
		byTime := func(i, j int32) int { return cmp.Compare(b.routes[i].Time, b.routes[j].Time) }
		first := slices.MinFunc(b.days[date], byTime)
		earliest = append(earliest, time.Unix(b.routes[first].Time, 0).UTC())
	}
	var previous time.Time
	for w, err := range timeline.Windows(ctx, b.Mirror, earliest, q) {
		date := dates[0]
		dates = dates[1:]
		switch {
		case timeline.IsGap(err):
			b.Lacked.AddGapAfter(previous, date, err)
		case err != nil:
			return err
		case w.Unread != nil:
			b.Lacked.AddGap(date.AddDate(0, 0, -1), w.Unread)
		}
		if err := b.judgeDay(ctx, w, b.days[date]); err != nil {
			return err
		}
		previous = date
	}
	return nil
}

// judgeDay takes the routes of one day, whose window is nil if it has no data.
func (b *Batch) judgeDay(ctx context.Context, w *timeline.Window, places []int32) error {
	var text []byte
	var verdict timeline.Verdict
	var noData error
	for _, place := range places {
		j := Judgement{Route: b.routes[place], Verdict: &verdict, Place: int(place)}
		if w != nil {
			if err := b.judge(w, &j); noData == nil {
				noData = err
			}
		}
		if j.Poll == nil {
			b.Unknown++
			verdict = timeline.Verdict{}
		}
		text = b.Format(j, text[:0])
		if err := b.write(place, text); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	if noData != nil {
		b.NoData(noData)
	}
	return nil
}

func (b *Batch) judge(w *timeline.Window, j *Judgement) error {
	m, err := w.At(time.Unix(j.Time, 0).UTC())
	if err != nil {
		return err
	}
	for _, f := range m.Faults {
		if !b.named[f] {
			b.named[f] = true
			b.Lacked.Faults = append(b.Lacked.Faults, f)
		}
	}
	m.Judge(j.Route.Route, j.Verdict)
	j.Poll = m.Poll
	b.Oldest = max(b.Oldest, j.Age())
	if j.IsSplit() {
		b.Split++
	}
	return nil
}

// write passes on a route's text as soon as those of all before it are written.
func (b *Batch) write(place int32, text []byte) error {
	if place != b.written {
		b.waiting[place] = slices.Clone(text)
		return b.Mirror.Scanner.Hold(perWaitingText + len(text))
	}
	for text != nil {
		if err := b.Write(text); err != nil {
			return err
		}
		b.written++
		text = b.waiting[b.written]
		if text != nil {
			delete(b.waiting, b.written)
			b.Mirror.Scanner.Free(perWaitingText + len(text))
		}
	}
	return nil
}
