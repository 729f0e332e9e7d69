package tables

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"sync"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
)

// vrpColumns are a row group of the VRPs.
type vrpColumns struct {
	ases, prefixes, maxLengths columns.Column
	stays                      stayColumns
	picked                     []pickedRow
}

// A pickedRow is one that the query picks, by the columns that have been read so far.
type pickedRow struct {
	row    int
	prefix netip.Prefix
}

// vrpColumnsPool spares a year's history a megabyte of garbage for each day.
var vrpColumnsPool = sync.Pool{New: func() any { return new(vrpColumns) }}

// ReadVRPs adds the picked ROA payloads to the day of their runs table. It fetches only
// the row groups that can hold a picked prefix.
func (f *File) ReadVRPs(d *Day, q Query) error {
	if len(f.extents) != f.footer.Groups() {
		return errors.New("its extents are not those of its row groups")
	}
	groups := slices.DeleteFunc(f.allGroups(), func(group int) bool {
		overlaps := func(p netip.Prefix) bool { return f.extents[group].overlaps(extentOf(p)) }
		return len(q.Prefixes) > 0 && !slices.ContainsFunc(q.Prefixes, overlaps)
	})
	return f.readVRPGroups(d, q, groups, CompareVRPs, func(group int, v ccr.VRP) bool {
		e := f.extents[group]
		return !v.Prefix.Addr().Less(e.first) && !e.last.Less(extentOf(v.Prefix).last)
	})
}

// readVRPsByAS gives the same as ReadVRPs from the table in order of AS. It fetches only the
// row groups that can hold a picked AS.
func (f *File) readVRPsByAS(d *Day, q Query) error {
	firsts, err := parseEach(f.firsts, func(key string) (uint64, error) { return strconv.ParseUint(key, 10, 32) })
	if err != nil || len(firsts) != f.footer.Groups() || !slices.IsSorted(firsts) {
		return errors.New("its first ASes are not those of its row groups")
	}
	canHold := func(group int, as uint32) bool {
		return firsts[group] <= uint64(as) && (group+1 == len(firsts) || uint64(as) <= firsts[group+1])
	}
	groups := slices.DeleteFunc(f.allGroups(), func(group int) bool {
		return len(q.ASes) > 0 && !slices.ContainsFunc(q.ASes, func(as uint32) bool { return canHold(group, as) })
	})
	byAS := func(a, b ccr.VRP) int { return cmp.Or(cmp.Compare(a.AS, b.AS), CompareVRPs(a, b)) }
	err = f.readVRPGroups(d, q, groups, byAS, func(group int, v ccr.VRP) bool { return canHold(group, v.AS) })
	slices.SortFunc(d.VRPs, func(a, b Held[ccr.VRP]) int { return CompareVRPs(a.Payload, b.Payload) })
	return err
}

// readVRPGroups adds the picked payloads of some row groups. They must be in the given order,
// and each in a group that canHold it by the footer's word.
func (f *File) readVRPGroups(
	d *Day, q Query, groups []int, order func(a, b ccr.VRP) int, canHold func(group int, v ccr.VRP) bool,
) error {
	if q.All() {
		d.VRPs = slices.Grow(d.VRPs, likelyVRPs(d, f.memory))
	}
	j := newJoiner(d, &d.VRPs, order, f.memory)
	c := vrpColumnsPool.Get().(*vrpColumns)
	defer vrpColumnsPool.Put(c)
	err := f.eachGroup(groups, func(group int, g *columns.Group) error {
		if err := c.read(g, d, q.Selection); err != nil {
			return err
		}
		for _, p := range c.picked {
			v := ccr.VRP{AS: uint32(c.ases.Int(p.row)), Prefix: p.prefix, MaxLength: int(c.maxLengths.Int(p.row))}
			if !canHold(group, v) {
				return fmt.Errorf("%s of AS%d is outside its extent", v.Prefix, v.AS)
			}
			if !v.InBounds() {
				return fmt.Errorf("%s has a maximum length of %d", v.Prefix, v.MaxLength)
			}
			if err := j.add(v, 0, &c.stays, p.row); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return j.endPayload()
}

// likelyVRPs returns a tenth more than the largest run has, as far as that would fit.
func likelyVRPs(d *Day, memory *limits.Budget) int {
	most := 0
	for _, r := range d.Runs {
		most = max(most, r.VRPs())
	}
	most = min(most, int(memory.Left()/heldSize/2))
	return most + most/10
}

// read stops as soon as it is plain that no row is picked.
func (c *vrpColumns) read(g *columns.Group, d *Day, pick Selection) error {
	c.picked = c.picked[:0]
	if err := g.Read(&c.ases, "asn", number); err != nil {
		return err
	}
	for row := range g.Rows {
		if pick.picksAS(uint32(c.ases.Int(row))) {
			c.picked = append(c.picked, pickedRow{row: row})
		}
	}
	if len(c.picked) == 0 {
		return nil
	}
	if err := g.Read(&c.prefixes, "prefix", text); err != nil {
		return err
	}
	candidates := c.picked
	c.picked = c.picked[:0]
	for _, p := range candidates {
		err := p.prefix.UnmarshalText(c.prefixes.Bytes(p.row))
		if err != nil || !p.prefix.IsValid() || p.prefix != p.prefix.Masked() {
			return fmt.Errorf("%.100q is no prefix", c.prefixes.Bytes(p.row))
		}
		if pick.PicksVRP(ccr.VRP{AS: uint32(c.ases.Int(p.row)), Prefix: p.prefix}) {
			c.picked = append(c.picked, p)
		}
	}
	if len(c.picked) == 0 {
		return nil
	}
	if err := g.Read(&c.maxLengths, "max_length", number); err != nil {
		return err
	}
	return c.stays.read(g, d)
}
