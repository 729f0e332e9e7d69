// Package daydir is a day's directory in one store, as a reader sees it.
package daydir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// A State is what a reader can tell from a day's directory.
type State int

// The states.
const (
	Absent     State = iota
	Unfinished       // SHA256 lists a report, which is not there.
	Foreign          // There are archives and no sign of a report, as another tool leaves them.
	Complete
)

// Published reports whether a reader would take the day.
func (s State) Published() bool { return s == Foreign || s == Complete }

// A Dir is a day's directory in one store.
type Dir struct {
	Bucket storage.Bucket
	Day    time.Time
}

// Of returns the directory of the day that t lies in.
func Of(b storage.Bucket, t time.Time) Dir { return Dir{b, layout.Day(t)} }

// Key returns a file's key in the store.
func (s Dir) Key(name string) string { return layout.Dir(s.Day) + name }

// URL names a file in messages; "" names the directory.
func (s Dir) URL(name string) string { return buckets.Name(s.Bucket, s.Key(name)) }

// Report returns the report's name.
func (s Dir) Report() string { return layout.ReportName(s.Day) }

// Archives returns the names of the initstate and the rpkispool.
func (s Dir) Archives() []string {
	return []string{layout.ArchiveName(s.Day, layout.Initstate), layout.ArchiveName(s.Day, layout.Rpkispool)}
}

// Names lists the files that a day can have, in the order that package commit
// writes them in.
func (s Dir) Names() []string {
	return append(append([]string{layout.SumsName}, s.Archives()...), layout.SignatureName, s.Report())
}

// Stat reports an absent file by ok, not by an error.
func (s Dir) Stat(ctx context.Context, name string) (o storage.Object, ok bool, err error) {
	o, err = s.Bucket.Stat(ctx, s.Key(name))
	if errors.Is(err, fs.ErrNotExist) {
		return o, false, nil
	}
	return o, err == nil, err
}

// Read returns a small file, or nil if it is absent.
func (s Dir) Read(ctx context.Context, name string) ([]byte, error) {
	data, err := buckets.ReadAll(ctx, s.Bucket, s.Key(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// ReadReport returns the report of a day that is Complete.
func (s Dir) ReadReport(ctx context.Context) (report.Report, error) {
	data, err := s.Read(ctx, s.Report())
	if err != nil {
		return report.Report{}, err
	}
	r, err := report.Parse(data)
	if err != nil {
		err = fmt.Errorf("%s: %w", s.URL(s.Report()), err)
	}
	return r, err
}

// A View is what was in a directory.
type View struct {
	State State
	Sizes map[string]int64 // These are of the report and the archives, by name.
	Sums  []byte           // This is the SHA256 file, or nil.
}

// Look reads against the order of writing, so that whatever it sees of a writer
// at work, it also sees what that writer did before.
func (s Dir) Look(ctx context.Context) (View, error) {
	v := View{Sizes: map[string]int64{}}
	for _, name := range append([]string{s.Report()}, s.Archives()...) {
		o, ok, err := s.Stat(ctx, name)
		if err != nil {
			return View{}, err
		}
		if ok {
			v.Sizes[name] = o.Size
		}
	}
	var err error
	v.Sums, err = s.Read(ctx, layout.SumsName)
	v.State = s.Classify(v)
	return v, err
}

// Classify returns the state that a view's Sizes and Sums show.
func (s Dir) Classify(v View) State {
	switch {
	case v.Has(s.Report()):
		return Complete
	case sums.Parse(v.Sums)[s.Report()] != "":
		return Unfinished
	case v.Has(s.Archives()[0]) || v.Has(s.Archives()[1]):
		return Foreign
	}
	return Absent
}

// Has reports whether the report or an archive of this name was there.
func (v View) Has(name string) bool {
	_, ok := v.Sizes[name]
	return ok
}
