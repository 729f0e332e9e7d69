// Package memo is what compactor publish remembers of a mirror, in a file of that mirror.
//
// To compare a day takes a dozen requests, and to list a thousand days takes as many. So
// once a day is seen to be right, the memo gets a mark of how the listings showed it then.
// While they give the same mark, the day needs no look. That depends on no clock. The file
// holds nothing else: without it, the next run only looks at everything again.
package memo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// Key is the file's place in a mirror.
const Key = ".rpkispool-memo.json"

const version = 1

// A Memo is safe for concurrent use. Its zero value is empty.
type Memo struct {
	mu      sync.Mutex
	content content
	changed bool
}

type content struct {
	Version int               `json:"version"`
	Days    map[string]string `json:"days"`  // These are marks, by directory.
	Pages   map[string]Page   `json:"pages"` // So are these.
}

// A Page is a directory's page, as it was last seen or written.
type Page struct {
	Mark string `json:"mark"` // This stands for all that it was made from.
	Size int64  `json:"size"`
	// A calendar needs these of a day.
	Published bool   `json:"published,omitempty"`
	Omissions int    `json:"omissions,omitempty"`
	Route     string `json:"route,omitempty"`
}

// Load takes a file that is absent, damaged or of another version as empty.
func Load(ctx context.Context, mirror storage.Bucket) (*Memo, error) {
	data, err := buckets.ReadAll(ctx, mirror, Key)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var c content
	if json.Unmarshal(data, &c) != nil || c.Version != version {
		c = content{}
	}
	return &Memo{content: c}, nil
}

// Save writes the file if anything has changed.
func (m *Memo) Save(ctx context.Context, mirror storage.Bucket) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.changed {
		return nil
	}
	m.content.Version = version
	data, err := json.Marshal(m.content)
	if err != nil {
		return err
	}
	return mirror.Replace(ctx, Key, buckets.Bytes(append(data, '\n')))
}

// Mark stands for some files as a listing shows them, and for a text.
func Mark(text string, files ...storage.Object) string {
	all := []byte(text)
	for _, o := range files {
		all = fmt.Appendf(all, "\n%q %d %q", o.Key, o.Size, o.Version)
	}
	const digits = 24
	return sums.Of(all)[:digits]
}

// Day returns the mark of a day's directory, or "".
func (m *Memo) Day(dir string) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.content.Days[dir]
}

// SetDay records that a day with this mark is right. An empty mark forgets the day.
func (m *Memo) SetDay(dir, mark string) { set(m, &m.content.Days, dir, mark) }

// Page returns what is known of a directory's page.
func (m *Memo) Page(dir string) Page {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.content.Pages[dir]
}

// SetPage records that a page is right.
func (m *Memo) SetPage(dir string, p Page) { set(m, &m.content.Pages, dir, p) }

func set[T comparable](m *Memo, entries *map[string]T, dir string, value T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if (*entries)[dir] == value {
		return
	}
	if *entries == nil {
		*entries = map[string]T{}
	}
	(*entries)[dir] = value
	m.changed = true
}
