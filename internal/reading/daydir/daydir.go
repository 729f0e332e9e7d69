// Package daydir is a day's directory in one store, and the one judgement of whether that
// day is all right. Each job and each reader asks Judge, so that none can take for sound
// what another would call damaged.
//
// A day is held against its record, which names its files and their hashes. That is the
// newest claim, if the store has one in force. Otherwise SHA256, the report and the
// signature bear witness to each other: SHA256 has the report's hash, the report has the
// archives' sizes and hashes, and the signature embeds SHA256. So if SHA256 has the
// report's hash and another hash for the rpkispool than the report, it is SHA256 that is
// damaged. Another tool's archives may have no record, and must then decode to their end.
package daydir

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/storage"
)

// A Dir is a day's directory in one store.
type Dir struct {
	Bucket storage.Bucket
	Day    time.Time
	IsFlat bool // the files are at the store's top, as in a folder of downloads
}

// Of returns the directory of the day that t lies in.
func Of(b storage.Bucket, t time.Time) Dir { return Dir{Bucket: b, Day: layout.Day(t)} }

// Key returns a file's key in the store.
func (d Dir) Key(name string) string {
	if d.IsFlat {
		return name
	}
	return layout.Dir(d.Day) + name
}

// URL names a file in messages; "" names the directory.
func (d Dir) URL(name string) string { return buckets.Name(d.Bucket, d.Key(name)) }

// Report returns the report's name.
func (d Dir) Report() string { return layout.ReportName(d.Day) }

// Archives returns the names of the initstate and the rpkispool.
func (d Dir) Archives() []string {
	return []string{layout.ArchiveName(d.Day, layout.Initstate), layout.ArchiveName(d.Day, layout.Rpkispool)}
}

// Names lists the files that a day can have, in the order that package commit
// writes them in.
func (d Dir) Names() []string {
	return slices.Concat([]string{layout.SumsName}, d.Archives(), []string{layout.SignatureName, d.Report()})
}

// Stat reports an absent file by ok, not by an error.
func (d Dir) Stat(ctx context.Context, name string) (o storage.Object, ok bool, err error) {
	o, err = d.Bucket.Stat(ctx, d.Key(name))
	if errors.Is(err, fs.ErrNotExist) {
		return o, false, nil
	}
	return o, err == nil, err
}

// Read returns a small file, or nil if it is absent.
func (d Dir) Read(ctx context.Context, name string) ([]byte, error) {
	data, err := buckets.ReadAll(ctx, d.Bucket, d.Key(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// A View is what was in a directory. It shows whether a day has changed, but not whether
// it is all right.
type View struct {
	Objects         map[string]storage.Object // the report and the archives, by name
	Sums, Signature []byte                    // nil if absent
}

// Look reads against the order of writing, so that whatever it sees of a writer
// at work, it also sees what that writer did before.
func (d Dir) Look(ctx context.Context) (View, error) {
	v := View{Objects: map[string]storage.Object{}}
	for _, name := range append([]string{d.Report()}, d.Archives()...) {
		o, ok, err := d.Stat(ctx, name)
		if err != nil {
			return View{}, err
		}
		if ok {
			v.Objects[name] = o
		}
	}
	var err error
	v.Signature, err = d.Read(ctx, layout.SignatureName)
	if err != nil {
		return View{}, err
	}
	v.Sums, err = d.Read(ctx, layout.SumsName)
	return v, err
}

// Has reports whether one of the day's files was there.
func (v View) Has(name string) bool {
	switch name {
	case layout.SumsName:
		return v.Sums != nil
	case layout.SignatureName:
		return v.Signature != nil
	}
	_, ok := v.Objects[name]
	return ok
}

// IsEmpty reports whether none was.
func (v View) IsEmpty() bool { return len(v.Objects) == 0 && v.Sums == nil && v.Signature == nil }

// Equal reports whether two looks saw the same.
func (v View) Equal(other View) bool {
	isSame := func(a, b storage.Object) bool { return a.Size == b.Size && a.Version == b.Version }
	return maps.EqualFunc(v.Objects, other.Objects, isSame) &&
		bytes.Equal(v.Sums, other.Sums) && bytes.Equal(v.Signature, other.Signature)
}
