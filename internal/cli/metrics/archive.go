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

	waitTime = gauge{name: "wait_seconds", help: "How long after its end the build may hold a day that is not whole."}

	dayMissing = gauge{"day_missing", "day", "1 if the day is due, not published, and not waiting."}
	dayWaiting = gauge{"day_waiting", "day", "1 if the day is due, has input, and may still be held until it is whole."}

	missingObjects  = gauge{"day_missing_objects", "day", "Objects that the day's CCRs reach and its archives have lost."}
	incompleteRuns  = gauge{"day_incomplete_runs", "day node", "Runs of the node that need such objects."}
	firstIncomplete = gauge{"day_first_incomplete_run_timestamp_seconds", "day node", "The first of those runs; 0 if there is none."}
	lastIncomplete  = gauge{"day_last_incomplete_run_timestamp_seconds", "day node", "The last of those runs; 0 if there is none."}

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

// A Schedule is the build's clock, --grace and --wait.
type Schedule struct {
	Now         time.Time
	Grace, Wait time.Duration
}

// Archive records what is published, with details of the recent days that are
// due. It asks the stores and not the run, so the gauges are right whoever
// built the days, and whenever. On an error it records nothing.
func (r *Recorder) Archive(ctx context.Context, intake []storage.Bucket, archive storage.Bucket, s Schedule) error {
	lastDue := pipeline.LastDue(s.Now, s.Grace)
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
		waiting := !d.Published && d.Inputs > 0 && d.Day.After(pipeline.LastDue(s.Now, s.Wait))
		r.setFor(dayMissing, label, oneIf(started && !d.Published && !waiting))
		r.setFor(dayWaiting, label, oneIf(waiting))
		r.missing(label, d)
		r.setFor(omissions, label, float64(d.Omissions))
		r.setFor(lateInputs, label, float64(len(d.Late)))
		if d.Foreign && d.Day.After(newest) {
			newest = d.Day
		}
	}
	r.set(lastDay, seconds(newest))
	r.set(waitTime, s.Wait.Seconds())
	return nil
}

// missing gives every node a series, so that those of a day that has been rebuilt are replaced.
func (r *Recorder) missing(day string, d pipeline.Status) {
	r.setFor(missingObjects, day, float64(d.MissingObjects))
	var spans []report.NodeSpan
	for _, n := range d.Nodes {
		spans = append(spans, report.NodeSpan{Node: n.Name})
	}
	var m report.Missing
	for _, run := range d.IncompleteRuns {
		m.Runs = append(m.Runs, report.MissingRun(run))
	}
	for _, s := range append(spans, m.ByNode()...) {
		r.setFor(incompleteRuns, day+" "+s.Node, float64(s.Runs))
		r.setFor(firstIncomplete, day+" "+s.Node, seconds(s.First))
		r.setFor(lastIncomplete, day+" "+s.Node, seconds(s.Last))
	}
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
		var found report.Archive // An archive that the day lacks has no bytes.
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
