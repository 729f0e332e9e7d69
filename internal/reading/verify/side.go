package verify

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/daydir"
)

// sideFiles are the files beside the archives. An absent one is nil.
type sideFiles struct{ report, sums, signature []byte }

func readSideFiles(ctx context.Context, day reading.Day) (s sideFiles, err error) {
	if !day.Date.IsZero() {
		s.report, err = day.SideFile(ctx, layout.ReportName(day.Date))
	}
	if err == nil {
		s.sums, err = day.SideFile(ctx, layout.SumsName)
	}
	if err == nil {
		s.signature, err = day.SideFile(ctx, layout.SignatureName)
	}
	return s, err
}

func (v *verifier) checkSideFiles(day reading.Day, side sideFiles, key *signify.PublicKey) {
	list, listName := side.sums, layout.SumsName
	if embedded := signify.Embedded(side.signature); list == nil && embedded != nil {
		list = embedded
		listName = layout.SignatureName
	}
	if side.report != nil {
		v.checkReport(day, side.report)
	}
	if list != nil {
		v.checkSums(day, listName, sums.Parse(list), side.report, key != nil)
	}
	if key == nil {
		return
	}
	if side.signature == nil {
		v.fault(Finding{Signature, layout.SignatureName, "", "it is absent"})
		return
	}
	if listName != layout.SignatureName {
		v.Files = append(v.Files, layout.SignatureName)
	}
	if list == nil {
		v.fault(Finding{Signature, layout.SignatureName, "", "the SHA256 file that it signs is absent"})
	} else if err := key.Verify(side.signature, list); err != nil {
		v.fault(Finding{Signature, layout.SignatureName, "", err.Error()})
	}
}

// checkSums holds the files against a list. Where that is signed, a file that it
// leaves out is a fault.
func (v *verifier) checkSums(day reading.Day, listName string, listed map[string]string, reportFile []byte, signed bool) {
	v.Files = append(v.Files, listName)
	found := map[string]string{}
	for name, s := range v.scans {
		found[name] = s.SHA256
	}
	if reportFile != nil {
		found[layout.ReportName(day.Date)] = sums.Of(reportFile)
	}
	for _, name := range slices.Sorted(maps.Keys(found)) {
		unlisted := Finding{Sums, name, "", listName + " does not list it"}
		switch {
		case listed[name] == "" && signed:
			v.fault(unlisted)
		case listed[name] == "":
			v.warn(unlisted)
		case listed[name] != found[name]:
			v.fault(Finding{Sums, name, "", fmt.Sprintf("its SHA-256 is %s, and %s says %s", found[name], listName, listed[name])})
		}
	}
	if !day.Whole {
		return
	}
	dir := daydir.Dir{Day: day.Date}
	for _, name := range append(dir.Archives(), dir.Report()) {
		if listed[name] != "" && found[name] == "" {
			v.fault(Finding{Sums, name, "", listName + " lists it, and it is absent"})
		}
	}
}

// A reportCheck holds a report against what the archives were found to hold.
type reportCheck struct {
	*verifier
	report report.Report
	name   string
}

func (v *verifier) checkReport(day reading.Day, data []byte) {
	c := reportCheck{verifier: v, name: layout.ReportName(day.Date)}
	var err error
	c.report, err = report.Parse(data)
	if err != nil {
		var head struct{ Version int }
		if json.Unmarshal(data, &head) == nil && head.Version > report.Version {
			v.warn(Finding{Report, c.name, "", err.Error()})
		} else {
			v.fault(Finding{Report, c.name, "", err.Error()})
		}
		return
	}
	v.Files = append(v.Files, c.name)
	same(c, "the date", c.report.Date, day.Date.Format(time.DateOnly))
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		c.checkArchive(layout.ArchiveName(day.Date, kind), day.Whole)
	}
	if n := len(c.report.Omissions); n > 0 {
		v.warn(Finding{Report, c.name, "", fmt.Sprintf("the day was published with omissions, and the report lists %d", n)})
	}
}

func (c reportCheck) differs(member, cause string) { c.fault(Finding{Report, c.name, member, cause}) }

func same[T string | int | int64 | bool | [24]int](c reportCheck, what string, said, found T) {
	if said != found {
		c.differs("", fmt.Sprintf("it gives %s as %v, but that is %v", what, said, found))
	}
}

func (c reportCheck) checkArchive(name string, wholeDay bool) {
	s := c.scans[name]
	i := slices.IndexFunc(c.report.Archives, func(a report.Archive) bool { return a.Name == name })
	switch {
	case s == nil && i >= 0 && wholeDay:
		c.differs("", "it lists "+name+", which is absent")
	case s != nil && i < 0:
		c.differs("", "it does not list "+name)
	}
	if s == nil || i < 0 {
		return
	}
	a := c.report.Archives[i]
	same(c, "the size of "+name, a.Size, s.Size)
	same(c, "the SHA-256 of "+name, a.SHA256, s.SHA256)
	if !s.whole {
		return
	}
	same(c, "the size of the tar in "+name, a.TarSize, s.TarSize)
	if s.TarSHA256 != "" {
		same(c, "the SHA-256 of the tar in "+name, a.TarSHA256, s.TarSHA256)
	}
	same(c, "the number of members in "+name, a.Members, s.Members)
	if s.kind == layout.Initstate {
		c.checkSnapshots()
	} else {
		same(c, "the number of unique objects", c.report.Objects.Unique, c.tally.Objects)
		c.checkRuns()
	}
}

// nodes returns the report's nodes, and an empty one for each of others that it lacks.
func (c reportCheck) nodes(others []string) []report.Node {
	byName := map[string]report.Node{}
	for _, name := range others {
		byName[name] = report.Node{Name: name}
	}
	for _, n := range c.report.Coverage.Nodes {
		byName[n.Name] = n
	}
	var nodes []report.Node
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		nodes = append(nodes, byName[name])
	}
	return nodes
}

func (c reportCheck) checkSnapshots() {
	for _, n := range c.nodes(slices.Collect(maps.Keys(c.tally.Snapshots))) {
		same(c, "the number of members in the snapshot of "+n.Name, n.SnapshotMembers, c.tally.Snapshots[n.Name])
		same(c, "whether "+n.Name+" has a snapshot", n.Snapshot, c.tally.Snapshots[n.Name] > 0)
	}
}

func (c reportCheck) checkRuns() {
	type file struct {
		node string
		time int64
		report.RunFile
	}
	surplus := map[file]int{} // by how many the report exceeds the archive
	hours := map[string][24]int{}
	runs := c.tally.Runs()
	each := func(runs []report.Run, do func(file)) {
		for _, run := range runs {
			for _, f := range run.Files {
				do(file{run.Node, run.Time.Unix(), f})
			}
		}
	}
	each(c.report.Runs, func(f file) { surplus[f]++ })
	each(runs, func(f file) {
		surplus[f]--
		if surplus[f] < 0 {
			c.differs(f.Name, fmt.Sprintf("the rpkispool has it with size %d and mtime %d, and the report does not", f.Size, f.MTime))
		}
	})
	each(c.report.Runs, func(f file) {
		if surplus[f] > 0 {
			c.differs(f.Name, fmt.Sprintf("the report has it with size %d and mtime %d, and the rpkispool does not", f.Size, f.MTime))
		}
	})
	for _, run := range runs {
		byHour := hours[run.Node]
		byHour[run.Time.Hour()]++
		hours[run.Node] = byHour
	}
	for _, n := range c.nodes(slices.Collect(maps.Keys(hours))) {
		same(c, "the runs by hour of "+n.Name, n.RunsByHour, hours[n.Name])
	}
}
