package metrics

import (
	"context"
	"fmt"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

// recentDays is how long a gap, damage or an absent node stays in the gauges.
const recentDays = 7

var (
	stageTime = gauge{"stage_duration_seconds", "stage", "Wall time of each stage, for the day that was last built."}

	lastDay = gauge{name: "last_published_day_timestamp_seconds", help: "Start of the newest published day; 0 if there is none."}

	dayMissing = gauge{"day_missing", "day", "1 if the day is due and not published."}
	omissions  = gauge{"day_omissions", "day", "Omissions that the day's report lists."}
	lateInputs = gauge{"day_late_inputs", "day", "Files in the intake that the published day was not built from."}

	inputBytes   = gauge{name: "input_bytes", help: "Size of the input of the newest report."}
	archiveBytes = gauge{"archive_bytes", "archive", "Size of each archive of the newest report."}
	tarBytes     = gauge{"tar_bytes", "archive", "Size of each archive of the newest report, decompressed."}
	unique       = gauge{name: "unique_objects", help: "Objects in the rpkispool of the newest report."}
	duplicates   = gauge{name: "duplicate_objects", help: "Further copies of those objects that the nodes delivered."}
	nodeCoverage = gauge{"node_coverage_ratio", "node", "Share of the hours of the newest report that have a run of the node; 0 if only earlier days have the node."}
	absentNodes  = gauge{name: "absent_nodes", help: "Nodes of recent days that have no run in the newest report."}
)

// Stages records the times of the last day that was built, if one was.
func (r *Recorder) Stages(results []pipeline.Result) {
	for _, res := range slices.Backward(results) {
		if res.Outcome == pipeline.Built && res.Err == nil {
			for stage, spent := range res.Stages {
				r.setFor(stageTime, stage, spent.Seconds())
			}
			return
		}
	}
}

// Archive records what is published, with details of the recent days up to
// lastDue. It asks the stores and not the run, so the gauges are right whoever
// built the days, and whenever. On an error it records nothing.
func (r *Recorder) Archive(ctx context.Context, intake []storage.Bucket, archive storage.Bucket, lastDue time.Time) error {
	reported, err := reportedDays(ctx, archive)
	if err != nil {
		return err
	}
	first := lastDue.AddDate(0, 0, 1-recentDays)
	var days []pipeline.Status
	for _, day := range pipeline.Days(first, lastDue) {
		status, err := pipeline.ReadStatus(ctx, intake, archive, day)
		if err != nil {
			return err
		}
		days = append(days, status)
	}
	var newest time.Time
	if len(reported) > 0 {
		newest = reported[len(reported)-1]
		key := layout.Dir(newest) + layout.ReportName(newest)
		data, err := buckets.ReadAll(ctx, archive, key)
		if err != nil {
			return err
		}
		parsed, err := report.Parse(data)
		if err != nil {
			return fmt.Errorf("%s: %w", buckets.Name(archive, key), err)
		}
		r.sizes(newest, parsed)
		r.nodes(newest, parsed, days)
	}
	// A new archive is not missing the days before its first input.
	started := len(reported) > 0 && reported[0].Before(first)
	for _, d := range days {
		started = started || d.Published || d.Inputs > 0
		label := d.Day.Format(time.DateOnly)
		r.setFor(dayMissing, label, oneIf(started && !d.Published))
		r.setFor(omissions, label, float64(d.Omissions))
		r.setFor(lateInputs, label, float64(len(d.Late)))
		if d.Foreign && d.Day.After(newest) {
			newest = d.Day
		}
	}
	r.set(lastDay, seconds(newest))
	return nil
}

// reportedDays returns the days that have a report, oldest first.
func reportedDays(ctx context.Context, archive storage.Bucket) ([]time.Time, error) {
	objects, err := archive.List(ctx, "")
	var days []time.Time
	for _, o := range objects {
		const dir = "2006/01/02/"
		day, err := time.Parse(dir, o.Key[:min(len(o.Key), len(dir))])
		if err == nil && o.Key == layout.Dir(day)+layout.ReportName(day) {
			days = append(days, day)
		}
	}
	return days, err
}

func (r *Recorder) sizes(day time.Time, newest report.Report) {
	var read int64
	for _, in := range newest.Inputs {
		read += in.Size
	}
	r.set(inputBytes, float64(read))
	r.set(unique, float64(newest.Objects.Unique))
	r.set(duplicates, float64(newest.Objects.Delivered-newest.Objects.Unique))
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		var found report.Archive // an archive that the day lacks has no bytes
		for _, a := range newest.Archives {
			if a.Name == layout.ArchiveName(day, kind) {
				found = a
			}
		}
		r.setFor(archiveBytes, kind, float64(found.Size))
		r.setFor(tarBytes, kind, float64(found.TarSize))
	}
}

// nodes learns from earlier days whom to expect, since a report says nothing of
// a node that delivered nothing.
func (r *Recorder) nodes(day time.Time, newest report.Report, recent []pipeline.Status) {
	hours := map[string]int{}
	for _, d := range recent {
		for _, n := range d.Nodes {
			if d.Day.Before(day) {
				hours[n.Name] = 0
			}
		}
	}
	for _, n := range newest.Coverage.Nodes {
		hours[n.Name] = len(slices.DeleteFunc(n.RunsByHour[:], func(runs int) bool { return runs == 0 }))
	}
	var absent float64
	for name, n := range hours {
		r.setFor(nodeCoverage, name, float64(n)/24)
		absent += oneIf(n == 0)
	}
	r.set(absentNodes, absent)
}
