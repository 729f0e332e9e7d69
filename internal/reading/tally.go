package reading

import (
	"cmp"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
)

// A Tally counts members as a report does. The zero value is empty.
type Tally struct {
	Objects   int            // under static/
	Snapshots map[string]int // members, by node
	files     []talliedFile
}

type talliedFile struct {
	run layout.RunFile
	report.RunFile
}

// Add counts a member, and returns the memory that this takes.
func (t *Tally) Add(m *Member) (grown int) {
	const perEntry = 256 // for the entry here, and for one in the report
	switch m.Class {
	case Static:
		t.Objects++
	case Run:
		t.files = append(t.files, talliedFile{m.Run, report.RunFile{Name: m.Name, Size: m.Size, MTime: m.MTime}})
		return perEntry + len(m.Name)
	case Cached:
		if t.Snapshots == nil {
			t.Snapshots = map[string]int{}
		}
		t.Snapshots[m.Node]++
		if t.Snapshots[m.Node] == 1 {
			return perEntry + len(m.Name)
		}
	}
	return 0
}

// Runs returns the runs by time and node, and their files by extension.
func (t *Tally) Runs() []report.Run {
	slices.SortStableFunc(t.files, func(a, b talliedFile) int {
		return cmp.Or(a.run.Time.Compare(b.run.Time), strings.Compare(a.run.Node, b.run.Node), strings.Compare(a.run.Ext, b.run.Ext))
	})
	var runs []report.Run
	for _, f := range t.files {
		if n := len(runs); n == 0 || runs[n-1].Node != f.run.Node || !runs[n-1].Time.Equal(f.run.Time) {
			runs = append(runs, report.Run{Node: f.run.Node, Time: f.run.Time})
		}
		last := &runs[len(runs)-1]
		last.Files = append(last.Files, f.RunFile)
	}
	return runs
}
