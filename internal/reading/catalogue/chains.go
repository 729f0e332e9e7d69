package catalogue

import (
	"cmp"
	"container/heap"
	"math"
)

// A Link is a certificate by which one CA vouches for another. K identifies a CA.
type Link[K comparable] struct {
	Child   K
	Expires int64
}

// A Chain is a CA's way up to a trust anchor.
type Chain struct {
	TrustAnchor string
	Expires     int64 // when the first of its links expires
	depth       int
}

// Never is the expiry of what does not expire.
const Never = math.MaxInt64

// compare puts the better chain first: the one that lasts longer, and then the shorter.
func (c Chain) compare(other Chain) int {
	return cmp.Or(cmp.Compare(other.Expires, c.Expires), c.depth-other.depth, cmp.Compare(c.TrustAnchor, other.TrustAnchor))
}

// LongestChains returns, for each CA that can be reached from the roots, the chain that
// expires last. It visits the CAs from the best chain to the worst, so each only once,
// whatever cycles the certificates form.
func LongestChains[K comparable](roots map[K]Chain, links map[K][]Link[K]) map[K]Chain {
	best := map[K]Chain{}
	var queue chainQueue[K]
	for ca, chain := range roots {
		heap.Push(&queue, reached[K]{ca, chain})
	}
	for len(queue) > 0 {
		next := heap.Pop(&queue).(reached[K])
		if _, isDone := best[next.ca]; isDone {
			continue
		}
		best[next.ca] = next.Chain
		for _, link := range links[next.ca] {
			longer := Chain{next.TrustAnchor, min(next.Expires, link.Expires), next.depth + 1}
			heap.Push(&queue, reached[K]{link.Child, longer})
		}
	}
	return best
}

// reached is a CA, and one of the chains that lead to it.
type reached[K comparable] struct {
	ca K
	Chain
}

// A chainQueue is a heap.Interface with the best chain at its top.
type chainQueue[K comparable] []reached[K]

func (q chainQueue[K]) Len() int           { return len(q) }
func (q chainQueue[K]) Less(i, j int) bool { return q[i].compare(q[j].Chain) < 0 }
func (q chainQueue[K]) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *chainQueue[K]) Push(x any)        { *q = append(*q, x.(reached[K])) }

func (q *chainQueue[K]) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

// Offer makes a CA one of the roots for LongestChains, unless it is one with a better chain.
func Offer[K comparable](roots map[K]Chain, ca K, chain Chain) {
	if known, ok := roots[ca]; !ok || chain.compare(known) < 0 {
		roots[ca] = chain
	}
}
