package report

import (
	"crypto/sha256"
	"fmt"
	"strings"
)

// Problems gathers a day's omissions, or its warnings, so that no flood of them can
// fill the memory or the report, or hide another.
//
// Problems fall into groups by their kind, and by the host or the node that they come
// from. A group names its first few and counts the rest. So 10,000 unreadable objects
// of one host, on 18 nodes, take 26 entries, and one of another host is still named.
// The zero value is empty.
type Problems struct {
	named  []Problem
	groups map[origin]*group
	order  []*group
	// hosts counts, for each kind and node, the hosts' groups that the node has begun.
	hosts map[origin]int
}

// The bounds.
const (
	maxNamedOfHost = 25
	maxNamedOfNode = 200
	// Past maxHosts in one kind, a node's further hosts share a group.
	maxHosts = 20
	// A group tells apart maxCounted objects, and then stops counting.
	maxCounted = 100_000
	// Longer names and causes are cut.
	maxName, maxCause = 512, 1024
)

// An origin has a node or a host.
type origin struct{ kind, node, host string }

type group struct {
	origin
	input   string // where its first problem was
	room    int    // It names so many more problems.
	unnamed int
	objects map[[16]byte]struct{} // hashes of the names that it has met
}

// Add enters a problem of a node's input, or of the day if node is empty. The kind is
// a few words that are the same for all problems of one cause.
func (p *Problems) Add(kind, node string, problem Problem) {
	p.enter(p.group(origin{kind: kind, node: node}, problem.Input, maxNamedOfNode), problem)
}

// AddOfHost is Add for a problem of a host's object, which is entered once, however many
// nodes have it. The name tells the object from others. The host is empty if it is not known.
func (p *Problems) AddOfHost(kind, node, host, name string, problem Problem) {
	from := origin{kind: kind, host: cut(host, maxName)}
	if p.groups[from] == nil {
		if begunBy := (origin{kind: kind, node: node}); p.hosts[begunBy] < maxHosts {
			p.init()
			p.hosts[begunBy]++
		} else {
			from = begunBy
		}
	}
	g := p.group(from, problem.Input, maxNamedOfHost)
	sum := sha256.Sum256([]byte(name))
	object := [16]byte(sum[:])
	if _, met := g.objects[object]; met || len(g.objects) == maxCounted {
		return
	}
	g.objects[object] = struct{}{}
	p.enter(g, problem)
}

func (p *Problems) init() {
	if p.groups == nil {
		p.groups = map[origin]*group{}
		p.hosts = map[origin]int{}
	}
}

func (p *Problems) group(from origin, input string, room int) *group {
	p.init()
	if p.groups[from] == nil {
		p.groups[from] = &group{origin: from, input: input, room: room, objects: map[[16]byte]struct{}{}}
		p.order = append(p.order, p.groups[from])
	}
	return p.groups[from]
}

func (p *Problems) enter(g *group, problem Problem) {
	if g.room == 0 {
		g.unnamed++
		return
	}
	g.room--
	problem.Member = cut(problem.Member, maxName)
	problem.Cause = cut(problem.Cause, maxCause)
	p.named = append(p.named, problem)
}

// cut returns a copy, which keeps no longer text in memory.
func cut(text string, most int) string { return strings.Clone(text[:min(len(text), most)]) }

// List returns the problems that are named, in order, and then one for the rest of each group.
func (p *Problems) List() []Problem {
	all := p.named[:len(p.named):len(p.named)]
	for _, g := range p.order {
		if g.unnamed > 0 {
			all = append(all, Problem{Input: g.input, Cause: g.describeUnnamed()})
		}
	}
	return all
}

func (g *group) describeUnnamed() string {
	count := fmt.Sprint(g.unnamed, " more")
	if len(g.objects) == maxCounted {
		count = "at least " + count
	}
	if from := g.host + g.node; from != "" {
		count += " from " + from
	}
	return fmt.Sprintf("%s are not named, of this kind: %s", count, g.kind)
}
