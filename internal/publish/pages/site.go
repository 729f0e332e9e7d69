package pages

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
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
	"rpkispool/internal/format/sums"
	"rpkispool/internal/limits"
	"rpkispool/internal/publish/daydir"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A site is a mirror as its index pages see it.
type site struct {
	Guide
	bucket storage.Bucket
	log    *slog.Logger
	files  map[string][]storage.Object // by directory, without pages and dot files
	pages  map[string]storage.Object   // by directory
}

// daysAtOnce bounds the days that are given pages side by side.
const daysAtOnce = 16

// Options are the settings of Write.
type Options struct {
	URL       string // at which readers find the mirror, if that is known
	PublicKey []byte // to put in the mirror; without it, one that is there stays
	Log       *slog.Logger
}

// Write makes the index pages from what the mirror holds, so that it also
// mends whatever a crash left undone. It writes only those that change, and a
// page only after the pages that it links to.
func Write(ctx context.Context, b storage.Bucket, opts Options) error {
	key, err := placeKey(ctx, b, opts.PublicKey)
	if err != nil {
		return err
	}
	objects, err := b.List(ctx, "")
	if err != nil {
		return err
	}
	s := site{Guide{strings.TrimSuffix(opts.URL, "/"), key}, b, opts.Log, map[string][]storage.Object{}, map[string]storage.Object{}}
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
		old, err := s.read(ctx, dir)
		if err != nil {
			return err
		}
		page, err := s.Calendar(dir, s.list(dir), days)
		if err != nil {
			return err
		}
		if err := s.write(ctx, dir, old, page); err != nil {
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
	sh, dir := daydir.Of(s.bucket, day.Date), layout.Dir(day.Date)
	v := daydir.View{Sizes: map[string]int64{}}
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
	day.Signed = v.Has(layout.SignatureName)
	old, err := s.read(ctx, dir)
	if err != nil {
		return err
	}
	c := DayContent{Files: s.list(dir)}
	if mark, omissions := readMark(old); state == daydir.Complete && s.pages[dir].ModTime.After(changed) && mark == s.mark(c.Files) {
		day.Omissions = omissions
		return nil
	}
	if state == daydir.Complete {
		data, err := sh.Read(ctx, sh.Report())
		if err != nil {
			return err
		}
		if r, err := report.Parse(data); err == nil {
			c.Report, day.Omissions = &r, len(r.Omissions)
		}
	}
	if c.Runs, err = readRuns(ctx, sh, v); err != nil {
		return err
	}
	c.Day = *day
	page, err := s.DayPage(c)
	if err != nil {
		return err
	}
	return s.write(ctx, dir, old, page)
}

// readRuns returns the day's runs table, or nil if it has none of its rpkispool.
func readRuns(ctx context.Context, sh daydir.Dir, v daydir.View) (runs *tables.Day, _ error) {
	name, archive := tables.Runs.Name(sh.Day), layout.ArchiveName(sh.Day, layout.Rpkispool)
	if !v.Has(name) {
		return nil, nil
	}
	data, err := sh.Read(ctx, name)
	if err != nil {
		return nil, err
	}
	list, err := sh.Read(ctx, layout.SumsName)
	if err != nil {
		return nil, err
	}
	if f, unusable := tables.OpenFile(tables.InMemory(data), limits.NewBudget(tables.SmallTableMemory)); unusable == nil && f.Source.Size == v.Sizes[archive] &&
		cmp.Or(sums.Parse(list)[archive], f.Source.SHA256) == f.Source.SHA256 {
		runs, _ = f.ReadRuns() // one that is damaged gives no chart, and verify names it
	}
	return runs, nil
}

// read returns a directory's page, or nil.
func (s site) read(ctx context.Context, dir string) ([]byte, error) {
	if _, ok := s.pages[dir]; !ok {
		return nil, nil
	}
	return buckets.ReadAll(ctx, s.bucket, dir+Name)
}

func (s site) write(ctx context.Context, dir string, old, page []byte) error {
	key := dir + Name
	if _, ok := s.pages[dir]; ok && !IsGenerated(old) {
		s.log.Info("keeping a page that this program did not write", "page", buckets.Name(s.bucket, key))
		return nil
	}
	if bytes.Equal(old, page) {
		return nil
	}
	return s.bucket.Replace(ctx, key, buckets.Bytes(page))
}

// placeKey writes a key, unless that is nil, and returns the one that the mirror has.
func placeKey(ctx context.Context, b storage.Bucket, key []byte) (string, error) {
	have, err := buckets.ReadAll(ctx, b, KeyName)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	if key == nil || bytes.Equal(have, key) {
		return string(have), nil
	}
	return string(key), b.Replace(ctx, KeyName, buckets.Bytes(key))
}
