package daily

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/pipeline"
)

// A Shard is every Nth day of a range, starting with day I.
type Shard struct{ Index, Count int }

// Unsharded has all days.
var Unsharded = Shard{0, 1}

// Parse reads I/N.
func (s *Shard) Parse(text string) error {
	index, count, _ := strings.Cut(text, "/")
	var indexErr, countErr error
	s.Index, indexErr = strconv.Atoi(index)
	s.Count, countErr = strconv.Atoi(count)
	if indexErr != nil || countErr != nil || s.Index < 0 || s.Index >= s.Count {
		return errors.New("write I/N with I from 0 to N-1, such as 0/3")
	}
	return nil
}

// A Range is the days from Since to Until, both included, that a shard takes.
type Range struct {
	Since, Until time.Time
	Shard        Shard
}

// Takes reports whether a day is the shard's. That extends to the days outside the range.
func (r Range) Takes(day time.Time) bool {
	place := int(day.Sub(r.Since) / (24 * time.Hour))
	return (place-r.Shard.Index)%r.Shard.Count == 0
}

// Days returns them in order.
func (r Range) Days() []time.Time {
	return slices.DeleteFunc(pipeline.Days(r.Since, r.Until), func(day time.Time) bool { return !r.Takes(day) })
}

// A Selection is how an operator names days: one, a range, or the last few. Each time may be zero.
type Selection struct {
	Date, Since, Until time.Time
	Lookback           int // without Date and Since, the number of days up to Until
	Shard              Shard
}

// IsRecent reports whether no day is named, so that older ones may be caught up on.
func (s Selection) IsRecent() bool { return s.Date.IsZero() && s.Since.IsZero() }

// Range ends with yesterday, unless the selection says otherwise.
func (s Selection) Range(now time.Time) Range {
	until := cmp.Or(s.Date, s.Until, layout.Day(now).AddDate(0, 0, -1))
	return Range{cmp.Or(s.Date, s.Since, until.AddDate(0, 0, 1-s.Lookback)), until, s.Shard}
}
