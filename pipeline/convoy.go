package pipeline

import (
	"sync"
	"time"
)

// A convoyStep prepares one step for a group. It returns what each member does, and what
// follows when all of them have done that.
type convoyStep[M any] func() (do func(M), done func())

// leastWait is how long the first member to end a step always waits for the others.
const leastWait = 2 * time.Second

// runConvoy takes members through steps side by side, and then has each finish.
//
// Mirrors that keep together share a day's download and its scratch space. But none may
// wait long for one that is dead. So the first to end a step waits only as long again as
// it took. Those that have not come by then go on as a group of their own.
func runConvoy[M any](members []M, steps []convoyStep[M], finish func(M)) {
	c := convoy[M]{finish: finish}
	c.travel(members, steps)
	c.wg.Wait()
}

type convoy[M any] struct {
	finish func(M)
	wg     sync.WaitGroup
}

func (c *convoy[M]) travel(group []M, steps []convoyStep[M]) {
	for i := 0; i < len(steps) && len(group) > 0; i++ {
		do, done := steps[i]()
		arrivals := make(chan M, len(group))
		for _, m := range group {
			c.wg.Go(func() {
				do(m)
				arrivals <- m
			})
		}
		group = c.gather(arrivals, len(group), done, steps[i+1:])
	}
	for _, m := range group {
		c.wg.Go(func() { c.finish(m) })
	}
}

// gather returns the members that end a step in time, and has the others follow with the rest.
func (c *convoy[M]) gather(arrivals <-chan M, expected int, done func(), rest []convoyStep[M]) []M {
	start := time.Now()
	group := []M{<-arrivals}
	tooLate := time.After(max(leastWait, time.Since(start)))
	for len(group) < expected {
		select {
		case m := <-arrivals:
			group = append(group, m)
		case <-tooLate:
			late := expected - len(group)
			c.wg.Go(func() { c.travel(c.gather(arrivals, late, done, rest), rest) })
			return group
		}
	}
	done()
	return group
}
