package metrics

import "time"

var (
	lastTables   = gauge{name: "last_tabulated_day_timestamp_seconds", help: "Start of the newest day that the last run to find any left with tables."}
	failedTables = gauge{name: "tabulate_failures", help: "Published days that the last run could not give tables."}
)

// Tables records what a run of tabulate did. The newest day is zero if it left none with tables.
func (r *Recorder) Tables(newest time.Time, failed int) {
	if !newest.IsZero() {
		r.set(lastTables, seconds(newest))
	}
	r.set(failedTables, float64(failed))
}
