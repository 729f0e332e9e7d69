package stages

import (
	"fmt"
	"sync/atomic"

	"rpkispool/internal/limits"
)

// A budget bounds what a build keeps in memory for the day as a whole. The limits
// of each input do not, since there may be any number of inputs. It is safe for
// concurrent use.
type budget struct {
	limit int64
	held  atomic.Int64
}

// newBudget leaves three eighths of the memory for the decoders' windows, the
// files at hand, the encoder and the garbage collector.
func newBudget(memory int64) *budget { return &budget{limit: max(memory/8*5, 64<<20)} }

// About what is kept for each thing, in bytes, besides its name.
const (
	perMember     = 150 // of the tar being read, in a list that grows
	perObject     = 220
	perPath       = 100
	perEntry      = 8   // of a snapshot
	perDiscovery  = 300 // an object of the rpkispool, to sort it
	perRunFile    = 1500
	perProblem    = 2500 // with the longest name and cause, here and in the report
	perHost       = 1200
	perHostOfNode = 200
)

// hold accounts for n more bytes, or fewer. Its error stops the build: it is no
// fault of one input, and so no *limits.Error.
func (b *budget) hold(n int) error {
	if b.held.Add(int64(n)) > b.limit {
		return fmt.Errorf("the day has too many members, names or hosts for its memory: they would take over %d MiB (--%s raises that)", b.limit>>20, limits.MemoryFlag)
	}
	return nil
}

func (b *budget) left() int64 { return max(0, b.limit-b.held.Load()) }

// A share is the part of a budget that is given back at once. It is safe for concurrent use.
type share struct {
	*budget
	taken atomic.Int64
}

func (s *share) hold(n int) error {
	s.taken.Add(int64(n))
	return s.budget.hold(n)
}

func (s *share) release() { s.held.Add(-s.taken.Swap(0)) }
