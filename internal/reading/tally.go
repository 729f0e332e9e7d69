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
	Snapshots map[string]int // members by node
	files     []talliedFile
}

type talliedFile struct {
	run layout.RunFile
	report.RunFile
}

// Add counts a member. It fails if the scanner cannot Hold what that takes.
func (t *Tally) Add(m *Member) error {
	const overhead = 256 // of an entry, here and in the report
	switch m.Class {
	case Static:
		t.Objects++
	case Run:
		t.files = append(t.files, talliedFile{m.Run, report.RunFile{Name: m.Name, Size: m.Size, MTime: m.MTime}})
		return m.scanner.Hold(overhead + len(m.Name))
	case Cached:
		if t.Snapshots == nil {
			t.Snapshots = map[string]int{}
		}
		if t.Snapshots[m.Node]++; t.Snapshots[m.Node] == 1 {
			return m.scanner.Hold(overhead + len(m.Name))
		}
	}
	return nil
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
