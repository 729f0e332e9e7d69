// Package changes follows each node's validated payloads from one CCR to the next.
package changes

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// A Change is one payload that appeared or went. One of VRP and ASPA is set.
type Change struct {
	Time  time.Time // of the run that first shows it
	Node  string
	Added bool
	VRP   *ccr.VRP
	ASPA  *ccr.ASPA
}

// A Filter picks changes. An empty field picks all; a list picks any of its values.
type Filter struct {
	Nodes []string
	// ASes are origins of ROA payloads, and customers or providers of ASPAs.
	ASes []uint32
	// Prefixes pick the ROA payloads that cover them or lie within them.
	Prefixes     []netip.Prefix
	Since, Until time.Time // inclusive
	// Initial adds all that a node has at its first run from Since on.
	Initial bool
}

func (f *Filter) picksAS(as uint32) bool { return len(f.ASes) == 0 || slices.Contains(f.ASes, as) }

func (f *Filter) picksVRP(v ccr.VRP) bool {
	return f.picksAS(v.AS) && (len(f.Prefixes) == 0 || slices.ContainsFunc(f.Prefixes, v.Prefix.Overlaps))
}

func (f *Filter) picksASPA(a ccr.ASPA) bool {
	return len(f.Prefixes) == 0 && (f.picksAS(a.Customer) || slices.ContainsFunc(a.Providers, f.picksAS))
}

// A Follower compares CCRs over any number of days, which it is given in order.
// A node's first CCR is its baseline.
type Follower struct {
	Scanner *reading.Scanner
	Filter  Filter
	Emit    func(Change) error
	// Skip is told of each CCR that cannot be used. The node's next one is
	// compared with the one before it.
	Skip reading.Skip

	nodes map[string]*state
	spare []byte
}

// A state is a node's last usable CCR.
type state struct {
	time time.Time
	ccr  *ccr.CCR
	buf  []byte
}

// Seen reports whether the node has had a usable CCR.
func (f *Follower) Seen(node string) bool { return f.nodes[node] != nil }

// Follow emits the changes in a day's rpkispool.
func (f *Follower) Follow(ctx context.Context, day reading.Day) error {
	if err := day.Need(layout.Rpkispool); err != nil {
		return err
	}
	if f.nodes == nil {
		f.nodes = map[string]*state{}
	}
	for _, a := range day.Archives {
		if a.Kind == layout.Initstate {
			continue
		}
		err := f.Scanner.Scan(ctx, a, reading.Taps{}, func(m *reading.Member) error {
			if !f.wants(m) {
				return nil
			}
			return f.Skip.Faults(f.step(m))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *Follower) wants(m *reading.Member) bool {
	p := &f.Filter
	return m.IsCCR() && (len(p.Nodes) == 0 || slices.Contains(p.Nodes, m.Node)) &&
		(p.Until.IsZero() || !m.Run.Time.After(p.Until)) && (!p.Initial || !m.Run.Time.Before(p.Since))
}

func (f *Follower) step(m *reading.Member) error {
	last, known := f.nodes[m.Node]
	if !known {
		last = &state{ccr: &ccr.CCR{}}
	}
	if m.Run.Time.Before(last.time) {
		return &reading.MemberError{Name: m.Name, Err: fmt.Errorf("it comes after the node's CCR of %s; compactor repack puts a day in order", last.time.Format(time.RFC3339))}
	}
	next, err := m.CCR(&f.spare)
	if err != nil {
		return err
	}
	d, err := f.compare(last.ccr, next, !known && !f.Filter.Initial)
	if err != nil {
		return &reading.MemberError{Name: m.Name, Err: err}
	}
	if err := f.Scanner.Hold(cap(f.spare) - cap(last.buf)); err != nil {
		return fmt.Errorf("following %d nodes: %w", len(f.nodes)+1, err)
	}
	f.nodes[m.Node], f.spare = &state{m.Run.Time, next, f.spare}, last.buf
	if m.Run.Time.Before(f.Filter.Since) {
		return nil
	}
	if err := f.emit(Change{Time: m.Run.Time, Node: m.Node}, d.gone); err != nil {
		return err
	}
	return f.emit(Change{Time: m.Run.Time, Node: m.Node, Added: true}, d.added)
}

type payloads struct {
	vrps  []ccr.VRP
	aspas []ccr.ASPA
}

type difference struct{ gone, added payloads }

// compare decodes all of after that is not in before, which has passed through
// here, so an error is always after's. A baseline makes no difference.
func (f *Follower) compare(before, after *ccr.CCR, baseline bool) (d difference, err error) {
	// At worst each payload is decoded, from 6 bytes to 48, into a list that grows.
	room := 16 * after.PayloadSize()
	if err := cmp.Or(f.Scanner.Fits(room), after.VerifyPayloads()); err != nil {
		return d, err
	}
	if baseline {
		return d, after.CheckPayloads()
	}
	if d.gone.vrps, d.added.vrps, err = ccr.DiffVRPs(before, after); err != nil {
		return d, err
	}
	d.gone.aspas, d.added.aspas, err = ccr.DiffASPAs(before, after)
	return d, err
}

func (f *Follower) emit(c Change, p payloads) error {
	for i, v := range p.vrps {
		if c.VRP = &p.vrps[i]; f.Filter.picksVRP(v) {
			if err := f.Emit(c); err != nil {
				return err
			}
		}
	}
	c.VRP = nil
	for i, a := range p.aspas {
		if c.ASPA = &p.aspas[i]; f.Filter.picksASPA(a) {
			if err := f.Emit(c); err != nil {
				return err
			}
		}
	}
	return nil
}
