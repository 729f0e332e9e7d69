package stages

import (
	"cmp"
	"slices"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/sortorder"
)

// In locality order a day's objects lie between its first CCR and its second, and
// fill the compressor's window eight times over. The second would have to be stored
// whole: a twentieth of the archive. So the next few CCRs go among the objects, as
// bridges, each within a window of the one before.

// window is a variable so that tests can have bridges in a small day.
var window int64 = encoder.Window

// spooled is a spoolMember, or what embeds one.
type spooled interface{ inSpool() spoolMember }

func (m spoolMember) inSpool() spoolMember { return m }

func (m spoolMember) isCCR() bool { return m.run != nil && m.run.Ext == layout.CCR }

// A bridger has the parts of an rpkispool in locality order.
type bridger[M spooled] struct {
	*spool
	window         int64
	objects, later []M   // after the first run
	distance       int64 // from the first CCR's start to the objects
}

// bridge returns members, which are sorted, with bridges if they pay.
func bridge[M spooled](s *spool, members []M, order sortorder.Order) ([]M, error) {
	first := slices.IndexFunc(members, func(m M) bool { return m.inSpool().First && m.inSpool().isCCR() })
	head := slices.IndexFunc(members, func(m M) bool { return !m.inSpool().First })
	tail := slices.IndexFunc(members, func(m M) bool {
		return !m.inSpool().First && !strings.HasPrefix(m.inSpool().Name, layout.StaticPrefix)
	})
	if order != sortorder.Locality || first < 0 || tail < 0 || s.tarSize(members[first].inSpool()) < window/128 {
		return members, nil
	}
	// A margin lets the like parts of two CCRs lie further apart than their starts.
	b := bridger[M]{spool: s, window: window - window/64, objects: members[head:tail], later: members[tail:]}
	b.distance = b.sizeOf(members[first:head])
	_, taken := b.weave(0)
	if taken == 0 {
		return members, nil
	}
	spare, _ := b.nextRun(taken) // since objects will move
	b.later = b.later[:taken+len(spare)]
	early, err := b.advance()
	if err != nil {
		return nil, err
	}
	woven, taken := b.weave(early)
	if taken == 0 {
		return members, nil
	}
	return slices.Concat(members[:head], woven, members[tail+taken:]), nil
}

// advance moves to the front the objects that any of the later CCRs needs or is
// newer than, and returns their number. The later versions of large ones follow
// them, those with the fewest bytes first, or each would be stored whole again.
func (b *bridger[M]) advance() (int, error) {
	needed, latest := map[dedupe.ID]bool{}, int64(0)
	for _, m := range b.later {
		if m := m.inSpool(); m.isCCR() {
			if err := b.markNeeded(needed, m.run); err != nil {
				return 0, err
			}
			latest = m.MTime
		}
	}
	isEarly := func(o spoolMember) bool { return needed[o.object] || o.MTime <= latest }
	early, rest := partition(b.objects, isEarly)
	begun := map[string]int64{} // the bytes of each such group
	for _, m := range b.objects {
		o := m.inSpool()
		if size := b.tarSize(o); begun[o.Group] > 0 || isEarly(o) && size > b.window/1024 {
			begun[o.Group] += size
		}
	}
	versions, rest := partition(rest, func(o spoolMember) bool { return begun[o.Group] > 0 })
	slices.SortStableFunc(versions, func(x, y M) int { return cmp.Compare(begun[x.inSpool().Group], begun[y.inSpool().Group]) })
	b.objects = slices.Concat(early, versions, rest)
	return len(early), nil
}

func partition[M spooled](members []M, is func(spoolMember) bool) (those, others []M) {
	for _, m := range members {
		if is(m.inSpool()) {
			those = append(those, m)
		} else {
			others = append(others, m)
		}
	}
	return those, others
}

// weave returns the objects with the first of the later members among them, and how
// many of those it took. That is none if a bridge would come before one of the
// early objects, or if runs leave little of the window.
func (b *bridger[M]) weave(early int) (woven []M, taken int) {
	distance := b.distance
	run, lead := b.nextRun(0)
	for i, m := range b.objects {
		size := b.tarSize(m.inSpool())
		if len(run) > 0 && distance+size+lead > b.window {
			if i < early || b.sizeOf(run) > b.window/2 {
				return nil, 0
			}
			woven, taken, distance = append(woven, run...), taken+len(run), b.sizeOf(run)-lead
			run, lead = b.nextRun(taken)
		}
		woven, distance = append(woven, m), distance+size
	}
	return woven, taken
}

// nextRun returns the later members after those taken, up to and with the next CCR,
// and the size of those before it.
func (b *bridger[M]) nextRun(taken int) (run []M, lead int64) {
	rest := b.later[taken:]
	i := slices.IndexFunc(rest, func(m M) bool { return m.inSpool().isCCR() })
	return rest[:i+1], b.sizeOf(rest[:max(0, i)])
}

func (b *bridger[M]) sizeOf(members []M) (sum int64) {
	for _, m := range members {
		sum += b.tarSize(m.inSpool())
	}
	return sum
}

// tarSize returns the bytes that a member takes in the tar.
func (s *spool) tarSize(m spoolMember) int64 {
	n := m.size(s.objects)
	return tarfile.BlockSize + n + int64(len(tarfile.Padding(n)))
}
