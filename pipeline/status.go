package pipeline

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/reading/daydir"
	"rpkispool/stages"
	"rpkispool/storage"
)

// A Status compares what is published for a day with what the intake holds.
type Status struct {
	Day       time.Time
	Published bool
	Foreign   bool  // published by another tool, and so without a report
	Size      int64 // of the published archives
	Omissions int
	Inputs    int // the intake's files of the day itself
	// Late has the keys of input that the published day was not built from.
	Late  []string
	Nodes []NodeStatus // in order of name
	// MissingObjects counts those that the published day's CCRs reach, that their
	// nodes had, and that it lacks. IncompleteRuns are the runs that need them.
	MissingObjects int
	IncompleteRuns []IncompleteRun
	// Awaited names, for a day that is not published, the nodes that were
	// delivering and have not sent its last hour.
	Awaited []string
	// Unfinished is set if the day has some of its files, and not yet its report.
	Unfinished bool
	// Damaged has the files that the listing shows to be lost or changed.
	Damaged []DamagedFile
}

// A DamagedFile is a file that is not as its day's record says.
type DamagedFile struct{ Name, Cause string }

// An IncompleteRun is a run that cannot be restored whole.
type IncompleteRun struct {
	Node    string
	Time    time.Time
	Objects int // that are missing
}

// A NodeStatus is one vantage point's part in a day.
type NodeStatus struct {
	Name     string
	Snapshot Presence
	Hours    [24]Presence
}

// A Presence says how far a snapshot or an hour's runs have come.
type Presence string

// The presences.
const (
	Nowhere   Presence = "none"
	InIntake  Presence = "intake"    // not yet in a day with a report
	InArchive Presence = "published" // The report counts it.
	TooLate   Presence = "late"      // Some of it came after the build.
)

// ReadStatus needs only read access, so to may be a web server.
func ReadStatus(ctx context.Context, from []storage.Bucket, to storage.Bucket, day time.Time) (Status, error) {
	s := daydir.Of(to, day)
	v := s.Judge(ctx, daydir.Options{})
	if v.State == daydir.Unknown {
		return Status{}, v.Cause
	}
	in, err := readIntake(ctx, from, s.Day)
	if err != nil {
		return Status{}, err
	}
	st := statusOf(v)
	st.Inputs = len(in.own)
	nodes := nodeGrid{}
	for _, name := range in.own {
		nodes.mark(name, InIntake)
	}
	if v.ReportFile != nil && v.Fault(s.Report()) == "" {
		r, err := report.Parse(v.ReportFile)
		if err != nil {
			return Status{}, fmt.Errorf("%s: %w", s.URL(s.Report()), err)
		}
		in.inputs, err = withoutNextDay(ctx, s, r, in.inputs)
		if err != nil {
			return Status{}, err
		}
		st.compare(r, in, nodes)
	}
	if !st.Published {
		st.Awaited = in.awaited()
	}
	for _, name := range slices.Sorted(maps.Keys(nodes)) {
		st.Nodes = append(st.Nodes, *nodes[name])
	}
	return st, nil
}

func statusOf(v *daydir.Verdict) Status {
	st := Status{Day: v.Dir.Day, Published: v.IsPublished()}
	st.Foreign = st.Published && v.IsForeign
	st.Unfinished = !st.Published && v.Dir.Listed(v.Sums).Has(v.Dir.Report())
	if st.Published {
		st.Size = v.Size()
	}
	if v.State == daydir.Damaged {
		for _, f := range v.Faults {
			st.Damaged = append(st.Damaged, DamagedFile(f))
		}
	}
	return st
}

func wasRead(r report.Report, input stages.Input) bool {
	return slices.ContainsFunc(r.Inputs, func(used report.Input) bool { return used.Key == input.Key && used.Size == input.Size })
}

// withoutNextDay takes out of a published day's inputs the next day's first hour,
// which seldom has anything for it. One stays if the next day's build has found a
// run in it that the day lacks.
func withoutNextDay(ctx context.Context, s daydir.Dir, r report.Report, inputs []stages.Input) ([]stages.Input, error) {
	unread := func(input stages.Input) bool {
		name, _ := layout.ParseInput(input.Key)
		return name.Follows(s.Day) && !wasRead(r, input)
	}
	if !slices.ContainsFunc(inputs, unread) {
		return inputs, nil
	}
	next := daydir.Of(s.Bucket, s.Day.AddDate(0, 0, 1))
	data, err := next.Read(ctx, next.Report())
	after, _ := report.Parse(data) // That day's own status tells if it cannot be read.
	return slices.DeleteFunc(inputs, func(input stages.Input) bool {
		return unread(input) && !slices.ContainsFunc(after.Handed, func(h report.HandedRun) bool {
			isIt := func(run report.Run) bool { return run.Node == h.Node && run.Time.Equal(h.Time) }
			return h.Input == input.Key && !slices.ContainsFunc(r.Runs, isIt)
		})
	}), err
}

func (st *Status) compare(r report.Report, in intake, nodes nodeGrid) {
	st.Omissions = len(r.Omissions)
	st.MissingObjects = r.Missing.Objects
	for _, run := range r.Missing.Runs {
		st.IncompleteRuns = append(st.IncompleteRuns, IncompleteRun(run))
	}
	for _, covered := range r.Coverage.Nodes {
		n := nodes.node(covered.Name)
		if covered.Snapshot {
			n.Snapshot = InArchive
		}
		for hour, runs := range covered.RunsByHour {
			if runs > 0 {
				n.Hours[hour] = InArchive
			}
		}
	}
	for _, input := range in.inputs {
		if wasRead(r, input) {
			continue
		}
		st.Late = append(st.Late, input.Key)
		if name, err := layout.ParseInput(input.Key); err == nil && layout.Day(name.Time).Equal(st.Day) {
			nodes.mark(name, TooLate)
		}
	}
	slices.Sort(st.Late)
	st.Late = slices.Compact(st.Late)
}

type nodeGrid map[string]*NodeStatus

func (g nodeGrid) node(name string) *NodeStatus {
	if g[name] == nil {
		g[name] = &NodeStatus{name, Nowhere, [24]Presence(slices.Repeat([]Presence{Nowhere}, 24))}
	}
	return g[name]
}

func (g nodeGrid) mark(name layout.Input, p Presence) {
	if n := g.node(name.Node); name.Snapshot {
		n.Snapshot = p
	} else {
		n.Hours[name.Time.Hour()] = p
	}
}
