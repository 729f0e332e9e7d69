// Package memo is what a job remembers of a store, in a file of that store.
//
// To compare a day takes a dozen requests, and to list a thousand days takes as many. So
// once a day is seen to be right, the memo gets a mark of how the listings showed it then.
// While they give the same mark, the day needs no look. That depends on no clock. The file
// holds nothing that is not also in the store: without it, the next run only looks at everything again.
package memo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// The files of the jobs that keep one.
const (
	Key         = ".rpkispool-memo.json" // of publish, in a mirror
	TabulateKey = ".rpkispool-tabulate.json"
)

const version = 1

// A Memo is safe for concurrent use.
type Memo struct {
	key     string
	mu      sync.Mutex
	content content
	changed bool
}

type content struct {
	Version int               `json:"version"`
	Days    map[string]string `json:"days"`           // marks, by directory
	Pages   map[string]Page   `json:"pages"`          // by directory
	Keys    map[string]file   `json:"keys,omitempty"` // public keys, by a mark of their URL
	About   *About            `json:"about,omitempty"`
}

type file struct {
	Mark    string `json:"mark"`
	Content string `json:"content"`
}

// About is what the operator tells a mirror's readers. Any of it may be empty.
type About struct {
	Name       string `json:"name,omitempty"`
	Contact    string `json:"contact,omitempty"`
	Licence    string `json:"licence,omitempty"`
	ProgramURL string `json:"program_url,omitempty"`
	URL        string `json:"url,omitempty"` // the mirror's own, without a slash at its end
}

// A Page is a directory's page, as it was last seen or written.
type Page struct {
	Mark string `json:"mark"` // of all that it was made from
	Size int64  `json:"size"`
	Summary
}

// A Summary is what a calendar needs of a day.
type Summary struct {
	Published bool `json:"published,omitempty"`
	IsDamaged bool `json:"damaged,omitempty"`
	HasReport bool `json:"has_report,omitempty"`
	// from the report
	Omissions int `json:"omissions,omitempty"`
	RunCount  int `json:"runs,omitempty"`
	Hours     int `json:"hours,omitempty"` // in which some node ran
	// Route is a prefix and an origin for examples. It is empty unless the day has tables.
	Route string `json:"route,omitempty"`
	// KeyName is the mirror's file with the key that has signed the day, if it has that.
	KeyName string `json:"key,omitempty"`
}

// Load takes a file that is absent, damaged or of another version as empty.
func Load(ctx context.Context, b storage.Bucket, key string) (*Memo, error) {
	data, err := buckets.ReadAll(ctx, b, key)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var c content
	if json.Unmarshal(data, &c) != nil || c.Version != version {
		c = content{}
	}
	return &Memo{key: key, content: c}, nil
}

// Save writes the file if anything has changed.
func (m *Memo) Save(ctx context.Context, b storage.Bucket) error {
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
	return b.Replace(ctx, m.key, buckets.Bytes(append(data, '\n')))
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

// About returns what the pages last said of the mirror, if that is known.
func (m *Memo) About() (About, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.content.About == nil {
		return About{}, false
	}
	return *m.content.About, true
}

// SetAbout records what they say now.
func (m *Memo) SetAbout(about About) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.content.About == nil || *m.content.About != about {
		m.content.About = &about
		m.changed = true
	}
}

// ReadKey returns a listed file of any store, and remembers it if it is a public key. The
// memo lies in a mirror, for all to read.
func (m *Memo) ReadKey(ctx context.Context, b storage.Bucket, o storage.Object) ([]byte, error) {
	place, mark := Mark(buckets.Name(b, o.Key)), Mark("", o)
	m.mu.Lock()
	known := m.content.Keys[place]
	m.mu.Unlock()
	if o.Version != "" && known.Mark == mark {
		return []byte(known.Content), nil
	}
	data, err := buckets.ReadAll(ctx, b, o.Key)
	if key, notKey := signify.ParsePublicKey(data); err == nil && notKey == nil && o.Version != "" {
		set(m, &m.content.Keys, place, file{mark, string(key.File())})
	}
	return data, err
}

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
