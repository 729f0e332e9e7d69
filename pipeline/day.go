// Package pipeline decides which days to build, builds and publishes one, and
// copies published days to mirrors. It keeps four invariants in every store:
//
//  1. No reader sees part of a file.
//  2. Where a report exists, the files beside it match it.
//  3. A published day changes only by a rebuild, and so do another tool's archives.
//  4. A crash, or two builds at once, need no clean-up by hand.
package pipeline

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// A state is what a reader can tell from a day's directory.
type state int

const (
	absent     state = iota
	unfinished       // SHA256 lists a report, which is not there
	foreign          // archives, and no sign of a report: another tool's
	complete
)

// A shelf is a day's directory in one store.
type shelf struct {
	bucket storage.Bucket
	day    time.Time
}

func (s shelf) key(name string) string { return layout.Dir(s.day) + name }

// url names a file in messages; "" names the directory.
func (s shelf) url(name string) string { return buckets.Name(s.bucket, s.key(name)) }

func (s shelf) report() string { return layout.ReportName(s.day) }

func (s shelf) archives() []string {
	return []string{layout.ArchiveName(s.day, layout.Initstate), layout.ArchiveName(s.day, layout.Rpkispool)}
}

// names lists the files that a day can have, in the order of writing. SHA256
// comes first so that no archive of ours is ever taken for another tool's.
func (s shelf) names() []string {
	return append(append([]string{layout.SumsName}, s.archives()...), layout.SignatureName, s.report())
}

// stat reports an absent file by ok, not by an error.
func (s shelf) stat(ctx context.Context, name string) (o storage.Object, ok bool, err error) {
	o, err = s.bucket.Stat(ctx, s.key(name))
	if errors.Is(err, fs.ErrNotExist) {
		return o, false, nil
	}
	return o, err == nil, err
}

// read returns a small file, or nil if it is absent.
func (s shelf) read(ctx context.Context, name string) ([]byte, error) {
	data, err := buckets.ReadAll(ctx, s.bucket, s.key(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// A view is what was on a shelf.
type view struct {
	state state
	sizes map[string]int64 // of the report and the archives, by name
	sums  []byte           // the SHA256 file, or nil
}

// look reads against the order of writing, so that whatever it sees of a writer
// at work, it also sees what that writer did before.
func (s shelf) look(ctx context.Context) (view, error) {
	v := view{sizes: map[string]int64{}}
	for _, name := range append([]string{s.report()}, s.archives()...) {
		o, ok, err := s.stat(ctx, name)
		if err != nil {
			return view{}, err
		}
		if ok {
			v.sizes[name] = o.Size
		}
	}
	var err error
	v.sums, err = s.read(ctx, layout.SumsName)
	v.state = s.classify(v)
	return v, err
}

func (s shelf) classify(v view) state {
	switch {
	case v.has(s.report()):
		return complete
	case sums.Parse(v.sums)[s.report()] != "":
		return unfinished
	case v.has(s.archives()[0]) || v.has(s.archives()[1]):
		return foreign
	}
	return absent
}

func (v view) has(name string) bool {
	_, ok := v.sizes[name]
	return ok
}

func date(day time.Time) string { return day.UTC().Format(time.DateOnly) }

func orDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}
