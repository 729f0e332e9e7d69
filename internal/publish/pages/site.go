package pages

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/daydir"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A site is a mirror as its index pages see it.
type site struct {
	Guide
	Options
	bucket storage.Bucket
	files  map[string][]storage.Object // These are by directory, without pages and dot files.
	pages  map[string]storage.Object   // These are by directory.
}

// daysAtOnce bounds the days that are given pages side by side.
const daysAtOnce = 16

// Options are the settings of Write.
type Options struct {
	PublicURL string // Readers find the mirror here, if that is known.
	About     About
	PublicKey []byte // This is put in the mirror. Without it, one that is there stays.
	// Memo spares the pages that are known to be right any request, unless Verify is set.
	Memo   *memo.Memo
	Verify bool
	Log    *slog.Logger
}

// Write makes the index pages from a listing of the mirror, so that it also mends
// whatever a crash left undone. It writes only those that change, and a page only
// after the pages below it.
func Write(ctx context.Context, b storage.Bucket, listing []storage.Object, opts Options) error {
	s := site{Options: opts, bucket: b, files: map[string][]storage.Object{}, pages: map[string]storage.Object{}}
	s.Guide.About = opts.About
	s.URL = strings.TrimSuffix(opts.PublicURL, "/")
	days := s.takeListing(listing)
	if err := s.placeKey(ctx); err != nil {
		return err
	}
	g, groupCtx := errgroup.WithContext(ctx)
	g.SetLimit(daysAtOnce)
	for i := range days {
		g.Go(func() error { return s.writeDay(groupCtx, &days[i]) })
	}
	if err := g.Wait(); err != nil {
		return err
	}
	dirs := map[string]bool{"": true}
	for _, day := range days {
		dirs[day.Date.Format("2006/")] = true
		dirs[day.Date.Format("2006/01/")] = true
	}
	for _, dir := range slices.Backward(slices.Sorted(maps.Keys(dirs))) {
		if err := s.writeCalendar(ctx, dir, days); err != nil {
			return err
		}
	}
	return nil
}

// takeListing returns the days that have a file, in order.
func (s *site) takeListing(listing []storage.Object) (days []Day) {
	for _, o := range listing {
		dir, name := path.Split(o.Key)
		switch {
		case name == layout.PageName:
			s.pages[dir] = o
		case !strings.HasPrefix(name, "."):
			if day, ok := layout.DayOf(o.Key); ok && s.files[dir] == nil {
				days = append(days, Day{Date: day})
			}
			s.files[dir] = append(s.files[dir], o)
		}
	}
	for i := 1; i < len(days); i++ {
		days[i].Previous = days[i-1].Date
		days[i-1].Next = days[i].Date
	}
	return days
}

func (s *site) list(dir string) []File {
	var files []File
	for _, o := range s.files[dir] {
		files = append(files, File{Name: path.Base(o.Key), Size: o.Size})
	}
	return files
}

// isRight reports whether a directory's page is still the one that was made from this mark.
func (s *site) isRight(dir, mark string) bool {
	listed, ok := s.pages[dir]
	known := s.Memo.Page(dir)
	return ok && !s.Verify && known.Mark == mark && known.Size == listed.Size
}

func (s *site) writeCalendar(ctx context.Context, dir string, days []Day) error {
	page, err := s.Calendar(dir, s.list(dir), days)
	if err != nil {
		return err
	}
	if mark := memo.Mark(string(page)); !s.isRight(dir, mark) {
		return s.write(ctx, dir, page, memo.Page{Mark: mark})
	}
	return nil
}

// writeDay fills in day, and writes its page unless that is known to be right.
func (s *site) writeDay(ctx context.Context, day *Day) error {
	d, dir := daydir.Of(s.bucket, day.Date), layout.Dir(day.Date)
	v := daydir.View{Sizes: map[string]int64{}}
	for _, o := range s.files[dir] {
		v.Sizes[path.Base(o.Key)] = o.Size
	}
	for _, name := range d.Archives() {
		day.Size += v.Sizes[name]
	}
	day.Signed = v.Has(layout.SignatureName)
	mark := memo.Mark(fmt.Sprint(source, s.Guide, *day), s.files[dir]...)
	if s.isRight(dir, mark) {
		day.Published = s.Memo.Page(dir).Published
		day.Omissions = s.Memo.Page(dir).Omissions
		day.Route = s.Memo.Page(dir).Route
		return nil
	}
	c, err := s.readDay(ctx, d, v, *day)
	if err != nil {
		return err
	}
	*day = c.Day
	page, err := s.DayPage(c)
	if err != nil {
		return err
	}
	return s.write(ctx, dir, page, memo.Page{Mark: mark, Published: day.Published, Omissions: day.Omissions, Route: day.Route})
}

func (s *site) readDay(ctx context.Context, d daydir.Dir, v daydir.View, day Day) (c DayContent, err error) {
	c = DayContent{Day: day, Files: s.list(d.Key(""))}
	if !v.Has(d.Report()) && v.Has(layout.SumsName) {
		v.Sums, err = d.Read(ctx, layout.SumsName)
		if err != nil {
			return c, err
		}
	}
	state := d.Classify(v)
	c.Published = state.Published()
	if state == daydir.Complete {
		data, err := d.Read(ctx, d.Report())
		if err != nil {
			return c, err
		}
		if r, err := report.Parse(data); err == nil {
			c.Report = &r
			c.Omissions = len(r.Omissions)
		}
	}
	if !c.has(tables.Runs) {
		return c, nil
	}
	err = s.readTables(ctx, &c)
	return c, err
}

// write leaves a page alone that is the same, or that is not ours, and notes it in the memo.
func (s *site) write(ctx context.Context, dir string, page []byte, known memo.Page) error {
	key, isStored := dir+layout.PageName, false
	if _, ok := s.pages[dir]; ok {
		old, err := buckets.ReadAll(ctx, s.bucket, key)
		if err != nil {
			return err
		}
		if !layout.IsOurPage(old) {
			s.Log.Info("keeping a page that this program did not write", "page", buckets.Name(s.bucket, key))
			page = old
		}
		isStored = bytes.Equal(old, page)
	}
	if !isStored {
		if err := s.bucket.Replace(ctx, key, buckets.Bytes(page)); err != nil {
			return err
		}
	}
	known.Size = int64(len(page))
	s.Memo.SetPage(dir, known)
	return nil
}

// placeKey writes the public key, if there is one, and takes the one that the mirror then has.
func (s *site) placeKey(ctx context.Context) error {
	have, err := buckets.ReadAll(ctx, s.bucket, KeyName)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.Key = string(have)
	if s.PublicKey == nil || bytes.Equal(have, s.PublicKey) {
		return nil
	}
	s.Key = string(s.PublicKey)
	s.files[""] = slices.DeleteFunc(s.files[""], func(o storage.Object) bool { return o.Key == KeyName })
	s.files[""] = append(s.files[""], storage.Object{Key: KeyName, Size: int64(len(s.Key))})
	slices.SortFunc(s.files[""], func(a, b storage.Object) int { return strings.Compare(a.Key, b.Key) })
	return s.bucket.Replace(ctx, KeyName, buckets.Bytes(s.PublicKey))
}
