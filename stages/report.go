package stages

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"rpkispool/internal/format/report"
)

func (b *build) result(files []*inputFile) (Result, error) {
	r := &b.report
	slices.SortStableFunc(files, compareInputs)
	for _, f := range files {
		r.Inputs = append(r.Inputs, report.Input{Key: f.key, Size: f.size, SHA256: f.sum})
		r.Handed = append(r.Handed, f.handed...)
		r.Omissions = append(r.Omissions, f.omissions.list(f.key)...)
		r.Warnings = append(r.Warnings, f.warnings.list(f.key)...)
	}
	for _, name := range slices.Sorted(maps.Keys(b.nodes)) {
		r.Coverage.Nodes = append(r.Coverage.Nodes, *b.nodes[name])
	}
	for _, host := range slices.Sorted(maps.Keys(b.repositories)) {
		r.Coverage.Repositories = append(r.Coverage.Repositories, *b.repositories[host])
	}
	if b.complete != nil {
		b.judge()
	}
	data, err := r.Marshal()
	return Result{Report: data, Archives: b.archives}, err
}

// coverSnapshots enters the snapshots in the report, and returns their bytes.
// Their entries are sorted by path.
func (b *build) coverSnapshots(s *snapshots) (size int64, _ error) {
	for name, entries := range s.byNode {
		node := b.node(name)
		node.Snapshot, node.SnapshotMembers = true, len(entries)
		for len(entries) > 0 {
			host, _, _ := strings.Cut(s.paths[entries[0].path], "/")
			n := 1
			for prefix := host + "/"; n < len(entries) && strings.HasPrefix(s.paths[entries[n].path], prefix); {
				n++
			}
			if err := b.coverHost(host, name, n); err != nil {
				return 0, err
			}
			for _, e := range entries[:n] {
				size += int64(s.objects.store.Size(e.object))
			}
			entries = entries[n:]
		}
	}
	return size, nil
}

// coverSpool enters the runs, which are sorted by name, and the objects in the report.
func (b *build) coverSpool(s *spool, points publicationPoints) error {
	r := &b.report
	r.Objects = report.Objects{Delivered: s.delivered, Unique: len(s.earliest)}
	for id := range s.earliest {
		if host, _ := points.locate(s.objects.facts[id]); host != "" {
			repository, err := b.repository(host)
			if err != nil {
				return err
			}
			repository.NewObjects++
		}
	}
	for i, f := range s.runs {
		if i == 0 || !f.sameRun(s.runs[i-1]) {
			r.Runs = append(r.Runs, report.Run{Node: f.Node, Time: f.Time})
			b.node(f.Node).RunsByHour[f.Time.Hour()]++
		}
		run := &r.Runs[len(r.Runs)-1]
		run.Files = append(run.Files, report.RunFile{Name: f.Name(), Size: int64(f.stored.Size()), MTime: f.mtime})
	}
	return nil
}

// problems lists what is wrong in one input. Past a bound it only counts, so
// that a hostile input cannot fill the memory or the report.
type problems struct {
	named []report.Problem
	more  int
}

func (p *problems) add(member string, cause error) {
	const maxNamed, maxName = 10_000, 512
	if len(p.named) == maxNamed {
		p.more++
		return
	}
	p.named = append(p.named, report.Problem{Member: strings.Clone(member[:min(len(member), maxName)]), Cause: cause.Error()})
}

func (p *problems) list(key string) []report.Problem {
	all := p.named
	if p.more > 0 {
		all = append(all, report.Problem{Cause: fmt.Sprintf("%d more members have problems", p.more)})
	}
	for i := range all {
		all[i].Input = key
	}
	return all
}

// A batch is members that share a problem, which is told once.
type batch struct {
	first string
	count int
}

func (b *batch) add(member string) {
	if b.count++; b.count == 1 {
		b.first = member
	}
}

func (b *batch) tell(to *problems, cause string) {
	if b.count > 1 {
		cause += fmt.Sprintf(", and likewise %d more", b.count-1)
	}
	if b.count > 0 {
		to.add(b.first, errors.New(cause))
	}
}

// node returns a node's entry in the report.
func (b *build) node(name string) *report.Node {
	if b.nodes[name] == nil {
		b.nodes[name] = &report.Node{Name: name}
	}
	return b.nodes[name]
}

// repository returns a host's entry in the report. A CA can choose any number of
// hosts, so each counts against the memory.
func (b *build) repository(host string) (*report.Repository, error) {
	if r := b.repositories[host]; r != nil {
		return r, nil
	}
	r := &report.Repository{Host: strings.Clone(host), SnapshotMembers: map[string]int{}}
	b.repositories[r.Host] = r
	return r, b.memory.hold(perHost + 3*len(host))
}

// coverHost counts members of a node's snapshot for their host.
func (b *build) coverHost(host, node string, members int) error {
	r, err := b.repository(host)
	if _, known := r.SnapshotMembers[node]; !known && err == nil {
		node, err = strings.Clone(node), b.memory.hold(perHostOfNode+3*len(node))
	}
	r.SnapshotMembers[node] += members
	return err
}
