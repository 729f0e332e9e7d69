package completeness

import (
	"iter"

	"rpkispool/internal/format/layout"
)

// An Orphan is an object of the rpkispool that neither a CCR nor a manifest there lists.
type Orphan struct {
	Member string
	Cause  string
	Fault  bool // nothing else explains the object
}

// Orphans yields them in the order of the rpkispool.
func (c *Check) Orphans() iter.Seq[Orphan] {
	reached := c.reachedThroughInitstate()
	return func(yield func(Orphan) bool) {
		for _, sum := range c.statics {
			n := c.ids[sum]
			if c.is(n, listed|inCCRs) || c.unkept.MayHave(sum) {
				continue
			}
			o := Orphan{Member: layout.StaticName(sum), Cause: "no CCR and no manifest in the rpkispool lists it"}
			switch {
			case reached[n]:
				o.Cause += ", but a manifest in the initstate does"
			case c.hasUnreadableCCR:
				o.Cause += ", unless a CCR that could not be read does"
			default:
				o.Fault = true
			}
			if !yield(o) {
				return
			}
		}
	}
}

// reachedThroughInitstate returns the objects of the rpkispool that a CCR reaches only
// by way of a manifest in the initstate.
func (c *Check) reachedThroughInitstate() map[id]bool {
	reached := map[id]bool{}
	for manifest, files := range c.lists {
		if !c.is(manifest, inCCRs) || c.is(manifest, static) {
			continue
		}
		for _, file := range files {
			if c.is(file, static) && !c.is(file, listed) {
				reached[file] = true
			}
		}
	}
	return reached
}
