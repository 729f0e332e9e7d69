package tables

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"rpkispool/internal/limits"
	"rpkispool/internal/reading/catalogue"
)

// A CatalogueQuery says how much of a day's catalogue is needed. Even an empty one tells
// which runs have manifests.
type CatalogueQuery struct {
	// CAs gets Day.Lacking, and lets Day.CAs be called.
	CAs bool
	// Pick, unless it is nil, chooses Day.Objects. It may shorten an object's Held, and may
	// be called for several days at once. In what it picks, Grant, Entries and RevokedAt
	// are zero, since only SQL asks for them.
	Pick func(*Day, *catalogue.Object) bool
	// Pick is shown only the objects whose URIs start with Prefix, and the manifests in
	// the same directory whose files are not known.
	Prefix string
	// Brief needs only an object's URI, Sum, Problem and Held.
	Brief bool
}

// mayShow goes by the URI alone.
func (q *CatalogueQuery) mayShow(uri string) bool {
	if strings.HasPrefix(uri, q.Prefix) {
		return true
	}
	return strings.HasSuffix(uri, ".mft") && catalogue.DirOf(uri) == catalogue.DirOf(q.Prefix)
}

// A picker adds the objects that a query picks to their day.
type picker struct {
	query  *CatalogueQuery
	day    *Day
	memory *limits.Budget
	held   map[string][]catalogue.Interval // by their encoding, since most objects have the same
	key    []byte                          // a buffer
}

func newPicker(q *CatalogueQuery, d *Day, memory *limits.Budget) *picker {
	return &picker{query: q, day: d, memory: memory, held: map[string][]catalogue.Interval{}}
}

// offer keeps a copy of an object if the query picks it, and charges that to memory.
func (p *picker) offer(o *catalogue.Object) error {
	isShown := p.query.mayShow(o.URI) && (strings.HasPrefix(o.URI, p.query.Prefix) || o.HidesFiles())
	if !isShown || !p.query.Pick(p.day, o) {
		return nil
	}
	const perObject, perInterval, perVRP = 400, 48, 48
	grown := perObject + len(o.URI) + len(o.Manifest) + perVRP*len(o.VRPs)
	p.key = p.key[:0]
	for _, in := range o.Held {
		p.key = binary.AppendVarint(p.key, int64(in.Node))
		p.key = binary.AppendVarint(p.key, in.From)
		p.key = binary.AppendVarint(p.key, in.Until)
		p.key = strconv.AppendBool(p.key, in.Revoked)
	}
	if _, known := p.held[string(p.key)]; !known {
		p.held[string(p.key)] = slices.Clone(o.Held)
		grown += perInterval * len(o.Held)
	}
	kept := *o
	kept.Grant = nil
	kept.Entries = 0
	kept.RevokedAt = 0
	kept.Held = p.held[string(p.key)]
	if kept.ASPA != nil {
		grown += 4 * len(kept.ASPA.Providers)
	}
	p.day.Objects = append(p.day.Objects, kept)
	return p.memory.Hold(grown)
}

// answer fills in a day whose whole catalogue has been derived.
func (d *Day) answer(q *CatalogueQuery, memory *limits.Budget) error {
	c := d.catalogue
	d.catalogue = nil
	if q.CAs {
		lacking, others := c.Keys()
		for _, key := range lacking {
			d.Lacking = append(d.Lacking, c.CAs(key)...)
		}
		working := map[string][]catalogue.CA{}
		for _, key := range others {
			working[key] = c.CAs(key)
		}
		d.findCA = func(key string) ([]catalogue.CA, error) { return working[key], nil }
	}
	if q.Pick == nil {
		return nil
	}
	p := newPicker(q, d, memory)
	for o := range c.Objects() {
		if err := p.offer(o); err != nil {
			return err
		}
	}
	return nil
}

func (d *Day) findLacking(key string) (int, bool) {
	return slices.BinarySearchFunc(d.Lacking, key, func(ca catalogue.CA, key string) int {
		return strings.Compare(ca.Key, key)
	})
}

// Lacks reports whether a CA is among Lacking.
func (d *Day) Lacks(key string) bool {
	_, ok := d.findLacking(key)
	return ok
}

// CAs returns what the day says of a key, which is nothing if the day does not know it.
// For one that is not among Lacking it may fetch a part of the table.
func (d *Day) CAs(key string) ([]catalogue.CA, error) {
	first, ok := d.findLacking(key)
	if !ok && d.findCA != nil {
		return d.findCA(key)
	}
	end := first
	for end < len(d.Lacking) && d.Lacking[end].Key == key {
		end++
	}
	return d.Lacking[first:end], nil
}

// HoldingOf returns intervals as a Holding, with one node in each stay.
func HoldingOf(intervals []catalogue.Interval) (h Holding) {
	for _, in := range intervals {
		h = append(h, Stay{[]int{in.Node}, in.From, in.Until})
	}
	return h
}

// A HostTotal is a host's new objects on one day.
type HostTotal struct {
	Host           string
	Objects, Bytes int64
}

// maxHostTotals is twice the number of real hosts.
const maxHostTotals = 200

func (h HostTotal) encode() string {
	return fmt.Sprint(url.QueryEscape(h.Host), " ", h.Objects, " ", h.Bytes)
}

func parseHostTotal(text string) (h HostTotal, err error) {
	if _, err := fmt.Sscan(text, &h.Host, &h.Objects, &h.Bytes); err != nil {
		return h, err
	}
	h.Host, err = url.QueryUnescape(h.Host)
	return h, err
}

// hostTotals add up the new objects, by host.
type hostTotals map[string]HostTotal

func (totals hostTotals) add(o *catalogue.Object) {
	if host := o.Host(); host != "" && o.New == catalogue.IsNew {
		t := totals[host]
		totals[host] = HostTotal{host, t.Objects + 1, t.Bytes + o.Size}
	}
}

func (totals hostTotals) largest() []HostTotal {
	all := slices.SortedFunc(maps.Values(totals), func(a, b HostTotal) int {
		return cmp.Or(cmp.Compare(b.Objects, a.Objects), cmp.Compare(a.Host, b.Host))
	})
	return all[:min(len(all), maxHostTotals)]
}
