package stages

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/sortorder"
)

// A draft is the day's report in the making.
type draft struct {
	report.Report
	omissions, warnings report.Problems
	nodes               map[string]*report.Node
	repositories        map[string]*report.Repository
	hasUnlistedHosts    bool
}

func newDraft(date, order, encoder string) *draft {
	return &draft{
		Report:       report.Report{Version: report.Version, Date: date, Order: order, Encoder: encoder},
		nodes:        map[string]*report.Node{},
		repositories: map[string]*report.Repository{},
	}
}

func (b *build) result(files []*inputFile) (Result, error) {
	d := b.report
	slices.SortStableFunc(files, compareInputs)
	for _, f := range files {
		if f.sum != "" {
			d.Inputs = append(d.Inputs, report.Input{Key: f.key, Size: f.size, SHA256: f.sum})
		}
		d.Handed = append(d.Handed, f.handed...)
	}
	for _, name := range slices.Sorted(maps.Keys(d.nodes)) {
		d.Coverage.Nodes = append(d.Coverage.Nodes, *d.nodes[name])
	}
	for _, host := range slices.Sorted(maps.Keys(d.repositories)) {
		d.Coverage.Repositories = append(d.Coverage.Repositories, *d.repositories[host])
	}
	if d.hasUnlistedHosts {
		d.warn(nil, "", fmt.Errorf("the coverage lists only %d hosts, and none whose name is over %d bytes",
			maxHosts, maxListedHost))
	}
	d.Omissions = d.omissions.List()
	d.Warnings = d.warnings.List()
	data, err := d.Marshal()
	return Result{Report: data, Archives: b.archives}, err
}

// node returns a node's entry in the coverage.
func (d *draft) node(name string) *report.Node {
	if d.nodes[name] == nil {
		d.nodes[name] = &report.Node{Name: strings.Clone(name)}
	}
	return d.nodes[name]
}

const maxListedHost = 300

// repository returns a host's entry in the coverage. A CA can choose any number of
// hosts, so past a bound the entry is one that is thrown away.
func (d *draft) repository(host string) *report.Repository {
	if r := d.repositories[host]; r != nil {
		return r
	}
	r := &report.Repository{Host: strings.Clone(host), SnapshotMembers: map[string]int{}}
	if len(d.repositories) < maxHosts && len(host) <= maxListedHost {
		d.repositories[r.Host] = r
	} else {
		d.hasUnlistedHosts = true
	}
	return r
}

// addCached counts a member of the initstate.
func (d *draft) addCached(node, path string) {
	n := d.node(node)
	n.Snapshot = true
	n.SnapshotMembers++
	host, _, _ := strings.Cut(path, "/")
	d.repository(host).SnapshotMembers[n.Name]++
}

// addNewObjects counts the objects of the rpkispool for their hosts.
func (d *draft) addNewObjects(entries []sortorder.Entry) {
	counts := map[string]int{}
	for _, e := range entries {
		host, _, _ := strings.Cut(e.Directory, "/")
		if host != "" && strings.HasPrefix(e.Name, layout.StaticPrefix) {
			counts[host]++
		}
	}
	for _, host := range slices.Sorted(maps.Keys(counts)) {
		d.repository(host).NewObjects = counts[host]
	}
}

// addRuns enters the runs of files that are sorted by time and node.
func (d *draft) addRuns(files []*runFile) {
	for len(files) > 0 {
		first := files[0]
		run := report.Run{Node: first.Node, Time: first.Time}
		hasCCR := false
		for len(files) > 0 && files[0].Node == run.Node && files[0].Time.Equal(run.Time) {
			f := files[0]
			files = files[1:]
			run.Files = append(run.Files, report.RunFile{Name: f.Name(), Size: int64(f.stored.Size()), MTime: f.mtime})
			hasCCR = hasCCR || f.Ext == layout.CCR
		}
		if !hasCCR {
			d.warn(first.input, first.Name(),
				errors.New("the run has no CCR, so what it found valid is not known; its other files are kept"))
		}
		d.addRun(run)
	}
}

func (d *draft) addRun(run report.Run) {
	d.Runs = append(d.Runs, run)
	d.node(run.Node).RunsByHour[run.Time.Hour()]++
}

// A problem is an omission or a warning on its way to the report.
type problem struct {
	member    string
	cause     error
	isWarning bool
	// ofObject means that other nodes may have the same problem, since it is that of an
	// object of host.
	ofObject bool
	host     string
}

// add enters a problem of an input, or of the day as a whole if f is nil.
func (d *draft) add(f *inputFile, p problem) {
	list := &d.omissions
	if p.isWarning {
		list = &d.warnings
	}
	entry := report.Problem{Member: p.member, Cause: p.cause.Error()}
	node := ""
	if f != nil {
		entry.Input = f.key
		node = f.Node
	}
	if p.ofObject {
		list.AddOfHost(kindOf(entry.Cause), node, p.host, p.member, entry)
	} else {
		list.Add(kindOf(entry.Cause), node, entry)
	}
}

// kindOf returns the words of a cause before its particulars, which this package's
// causes have after a colon, in quotes or as numbers.
func kindOf(cause string) string {
	if particulars := strings.IndexAny(cause, `:"0123456789`); particulars >= 0 {
		cause = cause[:particulars]
	}
	return strings.TrimSpace(cause)
}

func (d *draft) omit(f *inputFile, member string, cause error) {
	d.add(f, problem{member: member, cause: cause})
}

func (d *draft) warn(f *inputFile, member string, cause error) {
	d.add(f, problem{member: member, cause: cause, isWarning: true})
}

// takeProblems enters the problems that a node's files have gathered.
func (d *draft) takeProblems(files []*inputFile) {
	for _, f := range slices.SortedStableFunc(slices.Values(files), compareInputs) {
		for _, p := range f.problems {
			d.add(f, p)
		}
		f.problems = nil
	}
}

// A batch is members that share a problem, which is told once.
type batch struct {
	first string
	count int
}

func (b *batch) add(member string) {
	if b.count == 0 {
		b.first = member
	}
	b.count++
}

func (b *batch) tell(to func(member string, cause error), cause string) {
	if b.count > 1 {
		cause += fmt.Sprintf(", and likewise %d more", b.count-1)
	}
	if b.count > 0 {
		to(b.first, errors.New(cause))
	}
}
