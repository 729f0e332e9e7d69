package pipeline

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
	"rpkispool/internal/publish/pages"
	"rpkispool/storage"
)

// A site is a mirror as its index pages see it.
type site struct {
	bucket storage.Bucket
	log    *slog.Logger
	files  map[string][]storage.Object // by directory, without pages and dot files
	pages  map[string]storage.Object   // by directory
}

// writePages makes the index pages from what the mirror holds, so that it also
// mends whatever a crash left undone. It writes only those that change, and a
// page only after the pages that it links to.
func writePages(ctx context.Context, b storage.Bucket, log *slog.Logger) error {
	objects, err := b.List(ctx, "")
	if err != nil {
		return err
	}
	s := site{b, log, map[string][]storage.Object{}, map[string]storage.Object{}}
	var days []pages.Day
	for _, o := range objects {
		dir, name := path.Split(o.Key)
		if name == pages.Name {
			s.pages[dir] = o
		} else if !strings.HasPrefix(name, ".") {
			if day, ok := dayOf(o.Key); ok && s.files[dir] == nil {
				days = append(days, pages.Day{Date: day})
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
		page, err := pages.Calendar(dir, s.list(dir), days)
		if err != nil {
			return err
		}
		if err := s.write(ctx, dir, page); err != nil {
			return err
		}
	}
	return nil
}

func (s site) list(dir string) []pages.File {
	var files []pages.File
	for _, o := range s.files[dir] {
		files = append(files, pages.File{Name: path.Base(o.Key), Size: o.Size})
	}
	return files
}

// writeDay fills in day, and writes its page unless that is newer than its files.
func (s site) writeDay(ctx context.Context, day *pages.Day) (err error) {
	sh, dir := shelf{s.bucket, day.Date}, layout.Dir(day.Date)
	v := view{sizes: map[string]int64{}}
	var changed time.Time
	for _, o := range s.files[dir] {
		v.sizes[path.Base(o.Key)] = o.Size
		if o.ModTime.After(changed) {
			changed = o.ModTime
		}
	}
	if !v.has(sh.report()) && v.has(layout.SumsName) {
		if v.sums, err = sh.read(ctx, layout.SumsName); err != nil {
			return err
		}
	}
	state := sh.classify(v)
	day.Published = state >= foreign
	for _, name := range sh.archives() {
		day.Size += v.sizes[name]
	}
	if state == complete && s.pages[dir].ModTime.After(changed) {
		return nil
	}
	var known *report.Report
	if state == complete {
		data, err := sh.read(ctx, sh.report())
		if err != nil {
			return err
		}
		if r, err := report.Parse(data); err == nil {
			known = &r
		}
	}
	page, err := pages.DayPage(*day, s.list(dir), known)
	if err != nil {
		return err
	}
	return s.write(ctx, dir, page)
}

func (s site) write(ctx context.Context, dir string, page []byte) error {
	key := dir + pages.Name
	if _, ok := s.pages[dir]; ok {
		old, err := buckets.ReadAll(ctx, s.bucket, key)
		if err != nil || bytes.Equal(old, page) {
			return err
		}
		if !pages.IsGenerated(old) {
			s.log.Info("keeping a page that this program did not write", "page", buckets.Name(s.bucket, key))
			return nil
		}
	}
	return s.bucket.Replace(ctx, key, buckets.Bytes(page))
}
