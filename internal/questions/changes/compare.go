package changes

import (
	"slices"
	"time"

	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A comparer finds what differs between a run of its day and an earlier one. It
// looks at holdings and not at payloads, of which there are a thousand times more.
type comparer struct {
	day *tables.Day
	// turns has the holdings in which a node's stay starts or ends at a time.
	turns  map[turn][]int
	within pairs                 // of the day with itself
	across map[*tables.Day]pairs // of an earlier day with it
}

type turn struct {
	node int
	time int64
}

// A class is the payloads that have one holding in an earlier day and one in a
// later. A holding is -1 where the day lacks them.
type class struct {
	before, after int
	vrps          []*ccr.VRP
	aspas         []*tables.ASPA
}

// pairs has the classes by their two holdings.
type pairs map[[2]int]*class

func newComparer(day *tables.Day) *comparer {
	c := &comparer{day: day, turns: map[turn][]int{}, within: pair(day, day), across: map[*tables.Day]pairs{}}
	start, end := day.Bounds()
	for i, holding := range day.Holdings {
		for _, s := range holding {
			for _, node := range s.Nodes {
				for _, t := range []int64{s.From, s.Until} {
					if t != start && t != end {
						c.turns[turn{node, t}] = append(c.turns[turn{node, t}], i)
					}
				}
			}
		}
	}
	return c
}

func pair(before, after *tables.Day) pairs {
	p := pairs{}
	match(p, before.VRPs, after.VRPs, tables.CompareVRPs, func(c *class, v *ccr.VRP) { c.vrps = append(c.vrps, v) })
	match(p, before.ASPAs, after.ASPAs, tables.ASPA.Compare, func(c *class, a *tables.ASPA) {
		c.aspas = append(c.aspas, a)
	})
	return p
}

func match[T comparable](p pairs, before, after []tables.Held[T], compare func(a, b T) int, add func(*class, *T)) {
	for payload, holdings := range tables.Join(before, after, compare) {
		if p[holdings] == nil {
			p[holdings] = &class{before: holdings[0], after: holdings[1]}
		}
		add(p[holdings], payload)
	}
}

func (p *position) holds(holding int) bool {
	return holding >= 0 && slices.ContainsFunc(p.day.Holdings[holding], func(stay tables.Stay) bool {
		return stay.Covers(p.time) && slices.Contains(stay.Nodes, p.node)
	})
}

// A difference is the payloads that went and came with a run.
type difference struct{ gone, added class }

// compare adds what differs in one state.
func (c *comparer) compare(d *difference, state ccr.State, last, next *position) {
	take := func(k *class) {
		had, has := last.holds(k.before), next.holds(k.after)
		switch {
		case had && !has:
			d.gone.add(k, state)
		case has && !had:
			d.added.add(k, state)
		}
	}
	if last.day == c.day {
		for _, holding := range c.turns[turn{next.node, next.time}] {
			if k := c.within[[2]int{holding, holding}]; k != nil {
				take(k)
			}
		}
		return
	}
	if c.across[last.day] == nil {
		c.across[last.day] = pair(last.day, c.day)
	}
	for _, k := range c.across[last.day] {
		take(k)
	}
}

func (k *class) add(other *class, state ccr.State) {
	if state == ccr.VRPs {
		k.vrps = append(k.vrps, other.vrps...)
	} else {
		k.aspas = append(k.aspas, other.aspas...)
	}
}

// emit gives what went and then what came, each by type and AS.
func (d *difference) emit(run *position, emit func(Change) error) error {
	change := Change{Time: time.Unix(run.time, 0).UTC(), Node: run.day.Nodes[run.node]}
	if err := d.gone.emit(change, emit); err != nil {
		return err
	}
	change.Added = true
	return d.added.emit(change, emit)
}

func (k *class) emit(c Change, emit func(Change) error) error {
	slices.SortFunc(k.vrps, func(a, b *ccr.VRP) int { return a.Compare(*b) })
	slices.SortFunc(k.aspas, func(a, b *tables.ASPA) int { return a.Compare(*b) })
	for _, c.VRP = range k.vrps {
		if err := emit(c); err != nil {
			return err
		}
	}
	c.VRP = nil
	for _, c.ASPA = range k.aspas {
		if err := emit(c); err != nil {
			return err
		}
	}
	return nil
}
