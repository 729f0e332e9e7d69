package commit

import (
	"io"
	"sync"

	"rpkispool/internal/reading/daydir"
)

// transfers shows the progress of each stage over all of a day's files. A store reads a
// file in parts side by side, and some of them twice, so only the furthest read counts.
type transfers struct {
	show func(stage string, done, total int64) // may be nil

	mu      sync.Mutex
	total   int64
	reached map[transfer]int64
}

type transfer struct{ stage, name string }

// expect takes the day's files.
func (t *transfers) expect(files daydir.Files) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total = 0
	for _, f := range files {
		t.total += max(f.Size, 0)
	}
}

func (t *transfers) reach(stage string, f daydir.File, end int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.show == nil || end <= t.reached[transfer{stage, f.Name}] {
		return
	}
	if t.reached == nil {
		t.reached = map[transfer]int64{}
	}
	t.reached[transfer{stage, f.Name}] = end
	var done int64
	for other, reached := range t.reached {
		if other.stage == stage {
			done += reached
		}
	}
	t.show(stage, done, t.total)
}

// A watchedFile tells where each read ends.
type watchedFile struct {
	source io.ReaderAt
	reach  func(end int64)
}

func (w watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.source.ReadAt(p, offset)
	w.reach(offset + int64(n))
	return n, err
}
