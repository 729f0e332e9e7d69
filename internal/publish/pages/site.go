package pages

import (
	"bytes"
	"context"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/shelf"
	"rpkispool/storage"
)

// A site is a mirror as its index pages see it.
type site struct {
	bucket storage.Bucket
	log    *slog.Logger
	files  map[string][]storage.Object // by directory, without pages and dot files
	pages  map[string]storage.Object   // by directory
}

// daysAtOnce bounds the days that are given pages side by side.
const daysAtOnce = 16

// Write makes the index pages from what the mirror holds, so that it also
// mends whatever a crash left undone. It writes only those that change, and a
// page only after the pages that it links to.
func Write(ctx context.Context, b storage.Bucket, log *slog.Logger) error {
	objects, err := b.List(ctx, "")
	if err != nil {
		return err
	}
	s := site{b, log, map[string][]storage.Object{}, map[string]storage.Object{}}
	var days []Day
	for _, o := range objects {
		dir, name := path.Split(o.Key)
		if name == Name {
			s.pages[dir] = o
		} else if !strings.HasPrefix(name, ".") {
			if day, ok := layout.DayOf(o.Key); ok && s.files[dir] == nil {
				days = append(days, Day{Date: day})
			}
			s.files[dir] = append(s.files[dir], o)
		}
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
		dirs[day.Date.Format("2006/")], dirs[day.Date.Format("2006/01/")] = true, true
	}
	for _, dir := range slices.Backward(slices.Sorted(maps.Keys(dirs))) {
		page, err := Calendar(dir, s.list(dir), days)
		if err != nil {
			return err
		}
		if err := s.write(ctx, dir, page); err != nil {
			return err
		}
	}
	return nil
}

func (s site) list(dir string) []File {
	var files []File
	for _, o := range s.files[dir] {
		files = append(files, File{Name: path.Base(o.Key), Size: o.Size})
	}
	return files
}

// writeDay fills in day, and writes its page unless that is newer than its files.
func (s site) writeDay(ctx context.Context, day *Day) (err error) {
	sh, dir := shelf.Of(s.bucket, day.Date), layout.Dir(day.Date)
	v := shelf.View{Sizes: map[string]int64{}}
	var changed time.Time
	for _, o := range s.files[dir] {
		v.Sizes[path.Base(o.Key)] = o.Size
		if o.ModTime.After(changed) {
			changed = o.ModTime
		}
	}
	if !v.Has(sh.Report()) && v.Has(layout.SumsName) {
		if v.Sums, err = sh.Read(ctx, layout.SumsName); err != nil {
			return err
		}
	}
	state := sh.Classify(v)
	day.Published = state.Published()
	for _, name := range sh.Archives() {
		day.Size += v.Sizes[name]
	}
	if state == shelf.Complete && s.pages[dir].ModTime.After(changed) {
		return nil
	}
	var known *report.Report
	if state == shelf.Complete {
		data, err := sh.Read(ctx, sh.Report())
		if err != nil {
			return err
		}
		if r, err := report.Parse(data); err == nil {
			known = &r
		}
	}
	page, err := DayPage(*day, s.list(dir), known)
	if err != nil {
		return err
	}
	return s.write(ctx, dir, page)
}

func (s site) write(ctx context.Context, dir string, page []byte) error {
	key := dir + Name
	if _, ok := s.pages[dir]; ok {
		old, err := buckets.ReadAll(ctx, s.bucket, key)
		if err != nil || bytes.Equal(old, page) {
			return err
		}
		if !IsGenerated(old) {
			s.log.Info("keeping a page that this program did not write", "page", buckets.Name(s.bucket, key))
			return nil
		}
	}
	return s.bucket.Replace(ctx, key, buckets.Bytes(page))
}
