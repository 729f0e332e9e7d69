package runfiles

import "rpkispool/internal/scratch/buffers"

// loans keeps the buffers of results from being used again while their receiver
// may still look at them.
type loans struct {
	total        int64   // of all results
	queue        []*loan // oldest first
	byData       map[*byte]*loan
	last, pinned *loan
}

type loan struct {
	data    []byte
	start   int64
	expired bool
	freed   bool // the Reader has no more use for it
}

func (l *loans) lend(data []byte) {
	if l.last = nil; len(data) == 0 {
		return
	}
	if l.byData == nil {
		l.byData = map[*byte]*loan{}
	}
	l.last = &loan{data: data, start: l.total}
	l.byData[&data[0]], l.queue, l.total = l.last, append(l.queue, l.last), l.total+int64(len(data))
}

// free gives a buffer to the pool, once it is not on loan.
func (l *loans) free(data []byte, pool *buffers.Pool) {
	if len(data) == 0 || l.byData[&data[0]] == nil {
		pool.Put(data)
	} else {
		l.byData[&data[0]].freed = true
	}
}

func (l *loans) expire(after int64, pool *buffers.Pool) {
	for len(l.queue) > 0 && l.total-l.queue[0].start > after {
		l.queue[0].expired = true
		l.settle(l.queue[0], pool)
		l.queue[0], l.queue = nil, l.queue[1:]
	}
}

func (l *loans) pin(pool *buffers.Pool) {
	old := l.pinned
	if l.pinned = l.last; old != nil {
		l.settle(old, pool)
	}
}

func (l *loans) settle(one *loan, pool *buffers.Pool) {
	if !one.expired || one == l.pinned {
		return
	}
	if delete(l.byData, &one.data[0]); one.freed {
		pool.Put(one.data)
	}
}
