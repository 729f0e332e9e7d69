// Package sortorder is the stage of a build that puts each archive's members in order.
//
// A compressor finds only what lies within its window, so the order decides the size.
// An Initstate goes by path and then by node, which puts the nodes' copies of a file
// side by side. An rpkispool has a choice of Order, which Sort applies.
package sortorder

import (
	"cmp"
	"fmt"
	"strings"

	"rpkispool/internal/format/layout"
)

// An Order is a total order of members with distinct names.
type Order string

const (
	// Locality puts the day's first run first, after the objects that it needs;
	// then all other objects, by group; then the other runs, by time. Versions
	// of a publication point meet within the compressor's window, which five
	// CCRs would fill.
	Locality Order = "locality"
	// Chronological is by mtime, then bytewise by name without "static/".
	Chronological Order = "chronological"
)

// Parse returns the order of this name. The empty name is Locality.
func Parse(name string) (Order, error) {
	order := cmp.Or(Order(name), Locality)
	if order != Locality && order != Chronological {
		return "", fmt.Errorf("%q is not an order: choose %s or %s", name, Locality, Chronological)
	}
	return order, nil
}

// A Member is what the orders know of an object or of a run's file.
type Member struct {
	Name  string
	MTime int64 // seconds since 1970
	// First marks the files of the day's first run and the objects it needs.
	First bool
	// Group is the same for objects that resemble each other, and sorts close
	// to related groups. A run's files have none.
	Group string
}

// Compare returns a negative number if a comes before b, and a positive one if after.
func (o Order) Compare(a, b Member) int {
	if o == Locality {
		if c := cmp.Or(cmp.Compare(a.section(), b.section()), strings.Compare(a.Group, b.Group)); c != 0 {
			return c
		}
	}
	if a.MTime != b.MTime {
		return cmp.Compare(a.MTime, b.MTime)
	}
	nameA := strings.TrimPrefix(a.Name, layout.StaticPrefix)
	nameB := strings.TrimPrefix(b.Name, layout.StaticPrefix)
	return strings.Compare(nameA, nameB)
}

func (m Member) section() int {
	section := 0
	if !m.First {
		section += 2
	}
	if !strings.HasPrefix(m.Name, layout.StaticPrefix) {
		section++
	}
	return section
}
