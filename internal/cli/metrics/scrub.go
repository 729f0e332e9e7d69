package metrics

import (
	"time"

	"rpkispool/internal/publish/scrub"
	"rpkispool/internal/reading/daydir"
)

var (
	damagedDays  = gauge{name: "scrub_damaged", help: "Days in which some scrub has found damage that none has since seen mended."}
	doubtfulDays = gauge{name: "scrub_doubtful", help: "Days that the last scrub found under way, or could not judge or fetch."}
	readDays     = gauge{name: "scrub_read", help: "Days that the last scrub read to the last byte."}
	unreadSince  = gauge{name: "scrub_oldest_read_timestamp_seconds", help: "When the day that has gone unread the longest was last read, or first seen."}
	scrubCycle   = gauge{name: "scrub_cycle_seconds", help: "The time in which daily scrubs read every day."}
)

// Scrub records what a scrub has found. The cycle is in days.
func (r *Recorder) Scrub(res *scrub.Result, cycle int) {
	isDoubtful := func(d scrub.Day) bool { return d.State != daydir.Intact && d.State != daydir.Damaged }
	r.set(damagedDays, float64(res.Damaged))
	r.set(doubtfulDays, float64(res.Count(isDoubtful)))
	r.set(readDays, float64(res.Count(func(d scrub.Day) bool { return d.IsRead })))
	r.set(unreadSince, seconds(res.UnreadSince))
	r.set(scrubCycle, float64(cycle)*(24*time.Hour).Seconds())
}
