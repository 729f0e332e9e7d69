// Package reading finds a day's archives and side files, whoever wrote them,
// and streams their members within the limits.
package reading

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// ErrAbsent is in the error for a day or an archive that is not there.
var ErrAbsent = errors.New("not published")

// ErrLost is in the error for an archive that was published, and is gone.
var ErrLost = errors.New("absent, and the day's record lists it")

// An Archive is a file that can be read from its start.
type Archive struct {
	// Kind is layout.Initstate or layout.Rpkispool, or empty if the name does not tell.
	Kind string
	Name string // without a directory
	URL  string // for messages
	Size int64  // not positive if it is unknown
	Open func(context.Context) (io.ReadCloser, error)
	// Lost is set for an archive that the day's record lists, and that is absent.
	// Open fails with it, so that no reader passes over the archive.
	Lost error
}

// A Day is some archives of one date, and the directory that they lie in.
type Day struct {
	Date     time.Time // zero if no name tells
	Archives []Archive // the initstate first
	// Whole is set if Archives has all that the directory has of the day.
	Whole bool

	bucket storage.Bucket // nil for standard input
	dir    string
}

// OpenDay finds a day in a mirror, or else in a flat folder of downloaded files.
// Some of its archives may be Lost.
func OpenDay(ctx context.Context, mirror storage.Bucket, date time.Time) (Day, error) {
	d, err := FindDay(ctx, mirror, date)
	if err != nil {
		return d, err
	}
	return d.WithLost(ctx)
}

// WithLost completes what FindDay has found, from the day's record.
func (d Day) WithLost(ctx context.Context) (Day, error) {
	dir := daydir.Dir{Bucket: d.bucket, Day: d.Date, IsFlat: d.dir == ""}
	if len(d.Archives) == len(dir.Archives()) {
		return d, nil
	}
	v := dir.Judge(ctx, daydir.Options{})
	if v.State == daydir.Unknown {
		return d, v.Cause
	}
	d.Archives = slices.Clone(d.Archives)
	for _, name := range dir.Archives() {
		if !v.Record.Has(name) || d.MayHave(kindOf(name)) {
			continue
		}
		lost := fmt.Errorf("%s is %w", d.URL(name), ErrLost)
		open := func(context.Context) (io.ReadCloser, error) { return nil, lost }
		d.Archives = append(d.Archives, Archive{Kind: kindOf(name), Name: name, URL: d.URL(name), Size: -1, Open: open, Lost: lost})
	}
	slices.SortFunc(d.Archives, byRank)
	return d, nil
}

// FindDay is OpenDay for a caller that may not read an archive at all. It finds only those
// that are there, so the day may have a report and no archive.
func FindDay(ctx context.Context, mirror storage.Bucket, date time.Time) (Day, error) {
	d, err := openDayIn(ctx, mirror, layout.Dir(date), date)
	if !errors.Is(err, ErrAbsent) {
		return d, err
	}
	// A mirror may well let only its days' directories be read.
	if flat, err := openDayIn(ctx, mirror, "", date); !errors.Is(err, ErrAbsent) && !errors.Is(err, fs.ErrPermission) {
		return flat, err
	}
	return d, err
}

func openDayIn(ctx context.Context, mirror storage.Bucket, dir string, date time.Time) (Day, error) {
	d := Day{Date: date, Whole: true, bucket: mirror, dir: dir}
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		a, err := d.stat(ctx, layout.ArchiveName(date, kind))
		if err == nil {
			d.Archives = append(d.Archives, a)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return Day{}, err
		}
	}
	if len(d.Archives) > 0 {
		return d, nil
	}
	_, err := mirror.Stat(ctx, d.dir+layout.ReportName(date))
	if errors.Is(err, fs.ErrNotExist) {
		err = d.Need(layout.Rpkispool)
	}
	return d, err
}

// URL names, for messages, a file in the directory of a day that OpenDay found.
func (d Day) URL(name string) string { return buckets.Name(d.bucket, d.dir+name) }

func (d Day) stat(ctx context.Context, name string) (Archive, error) {
	key := d.dir + name
	o, err := d.bucket.Stat(ctx, key)
	open := func(ctx context.Context) (io.ReadCloser, error) { return d.bucket.Open(ctx, key) }
	return Archive{Kind: kindOf(name), Name: name, URL: buckets.Name(d.bucket, key), Size: o.Size, Open: open}, err
}

func kindOf(name string) string {
	stem, _, _ := strings.Cut(name, ".")
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		if strings.HasSuffix(stem, kind) {
			return kind
		}
	}
	return ""
}

var (
	datedName = regexp.MustCompile(`^(\d{8})-`)
	urlScheme = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)
)

// An Opener returns the store at a path or URL.
type Opener func(ctx context.Context, url string) (storage.Bucket, error)

// Locate finds archives by path or URL, with "-" for stdin, and groups them into
// days, oldest first. A name without a date is of the given one, which may be zero.
func Locate(ctx context.Context, names []string, date time.Time, stdin io.Reader, open Opener) ([]Day, error) {
	var days []Day
	for _, name := range names {
		d, err := locate(ctx, name, stdin, open)
		if err != nil {
			return nil, err
		}
		d.Date = date
		if m := datedName.FindStringSubmatch(d.Archives[0].Name); m != nil {
			if named, err := time.Parse("20060102", m[1]); err == nil {
				d.Date = named
			}
		}
		if i := slices.IndexFunc(days, func(other Day) bool { return other.takes(d) }); i >= 0 {
			days[i].Archives = append(days[i].Archives, d.Archives[0])
			slices.SortStableFunc(days[i].Archives, byRank)
		} else {
			days = append(days, d)
		}
	}
	slices.SortStableFunc(days, func(a, b Day) int { return a.Date.Compare(b.Date) })
	return days, nil
}

// takes reports whether the one archive of other is the partner of d's.
func (d Day) takes(other Day) bool {
	kind := other.Archives[0].Kind
	return d.Date.Equal(other.Date) && len(d.Archives) == 1 && (kind == "" || kind != d.Archives[0].Kind)
}

func byRank(a, b Archive) int { return cmp.Compare(a.rank(), b.rank()) }

func (a Archive) rank() int {
	return slices.Index([]string{layout.Initstate, "", layout.Rpkispool}, a.Kind)
}

func locate(ctx context.Context, name string, stdin io.Reader, open Opener) (d Day, err error) {
	a := Archive{Kind: kindOf(filepath.Base(name)), Name: filepath.Base(name), URL: name}
	switch {
	case name == "-":
		a.URL = "standard input"
		a.Open = func(context.Context) (io.ReadCloser, error) { return io.NopCloser(stdin), nil }
	case urlScheme.MatchString(name):
		u, err := url.Parse(name)
		if err != nil {
			return d, fmt.Errorf("%w: it cannot be parsed", buckets.ErrURL)
		}
		dir, base := path.Split(u.Path)
		if base == "" {
			return d, fmt.Errorf("%w: it names no archive; a mirror goes with --from and --date", buckets.ErrURL)
		}
		u.Path = dir
		u.RawPath = ""
		d.bucket, err = open(ctx, u.String())
		if err != nil {
			return d, err
		}
		a, err = d.stat(ctx, base)
		if err != nil {
			return d, err
		}
	default:
		info, err := os.Stat(name)
		if err != nil {
			return d, err
		}
		if info.IsDir() {
			return d, fmt.Errorf("%w: %s is a directory; name an archive in it, or give a mirror with --from and --date", buckets.ErrURL, name)
		}
		// Not through the bucket, so that a pipe can be read too.
		a.Size = info.Size()
		a.Open = func(context.Context) (io.ReadCloser, error) { return os.Open(name) }
		d.bucket, err = open(ctx, filepath.Dir(name))
		if err != nil {
			return d, err
		}
	}
	d.Archives = []Archive{a}
	return d, nil
}

// MayHave reports whether one of the archives is, or could be, of this kind.
func (d Day) MayHave(kind string) bool {
	return slices.ContainsFunc(d.Archives, func(a Archive) bool { return a.Kind == kind || a.Kind == "" })
}

// Need returns an error with ErrAbsent unless the day MayHave this kind of archive.
func (d Day) Need(kind string) error {
	switch {
	case d.MayHave(kind):
		return nil
	case d.Whole:
		return fmt.Errorf("%s is %w", d.URL(layout.ArchiveName(d.Date, kind)), ErrAbsent)
	}
	return fmt.Errorf("%s is not the day's %s, which is needed", d.Archives[0].URL, kind)
}

// SideFile returns a small file that lies beside the archives, or nil if it is absent.
func (d Day) SideFile(ctx context.Context, name string) ([]byte, error) {
	if d.bucket == nil {
		return nil, nil
	}
	data, err := buckets.ReadAll(ctx, d.bucket, d.dir+name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// Runs returns the runs in the day's report. It is not ok without a report that
// this release can read and that describes the rpkispool at hand.
func (d Day) Runs(ctx context.Context) (runs []report.Run, ok bool, err error) {
	if d.Date.IsZero() {
		return nil, false, nil
	}
	data, err := d.SideFile(ctx, layout.ReportName(d.Date))
	if err != nil {
		return nil, false, err
	}
	r, unreadable := report.Parse(data)
	for _, listed := range r.Archives {
		if listed.Name == layout.ArchiveName(d.Date, layout.Rpkispool) {
			ok = d.Whole && !d.MayHave(layout.Rpkispool) || slices.ContainsFunc(d.Archives, func(a Archive) bool {
				return a.Name == listed.Name && (a.Size < 0 || a.Size == listed.Size)
			})
		}
	}
	return r.Runs, ok && unreadable == nil, nil
}
