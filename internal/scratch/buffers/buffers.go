// Package buffers reuses large byte slices. A day passes 2,000 CCRs of 23 MB
// through memory; left to the garbage collector, each would be mapped and cleared.
package buffers

import "slices"

// A Pool holds a few spare slices. The zero value is empty. It is not safe for
// concurrent use.
type Pool struct{ spare [][]byte }

// maxSpare leaves room for one of each of a run's files, and a second CCR.
const maxSpare = 6

// Get returns a slice of length n with any content, and at most about twice
// that capacity.
func (p *Pool) Get(n int) []byte {
	for i, b := range p.spare {
		if n <= cap(b) && cap(b) <= 2*n+4096 {
			p.spare = slices.Delete(p.spare, i, i+1)
			return b[:n]
		}
	}
	return Make[byte](n, n+n/32) // The next of its kind is seldom the same size.
}

// Make is make for a large slice that is much used. In a virtual machine, a miss
// in the page tables costs more than the work on a hash table's entry.
func Make[T byte | uint32](length, capacity int) []T {
	s := make([]T, length, capacity)
	preferHugePages(s)
	return s
}

// Put takes a slice back. Its owner must not use it again.
func (p *Pool) Put(b []byte) {
	if cap(b) == 0 {
		return
	}
	if len(p.spare) == maxSpare {
		p.spare = slices.Delete(p.spare, 0, 1)
	}
	p.spare = append(p.spare, b)
}
