package pages

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/keyring"
	"rpkispool/internal/publish/memo"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A site is a mirror as its index pages see it.
type site struct {
	guide  Guide
	opts   Options
	bucket storage.Bucket
	files  map[string][]storage.Object // by directory, without pages and dot files
	pages  map[string]storage.Object   // by directory
}

// daysAtOnce bounds the days that are given pages side by side.
const daysAtOnce = 16

// Options are the settings of Write.
type Options struct {
	About About        // where a field is empty, the mirror keeps what it has
	Keys  keyring.Ring // that the mirror has
	// Memo spares the pages that are known to be right any request, unless Verify is set.
	Memo   *memo.Memo
	Verify bool
	Log    *slog.Logger
}

// Write makes the index pages from a listing of the mirror, so that it also mends
// whatever a crash left undone. It writes only those that change, and a page only
// after the pages below it. A day whose page fails does not cost the others theirs.
func Write(ctx context.Context, b storage.Bucket, listing []storage.Object, opts Options) error {
	s := site{opts: opts, bucket: b, files: map[string][]storage.Object{}, pages: map[string]storage.Object{}}
	days := s.takeListing(listing)
	about, err := s.settleAbout(ctx)
	if err != nil {
		return err
	}
	s.guide = Guide{About: about, Keys: opts.Keys}
	isGivenUp, failure := s.writeDays(ctx, days)
	if isGivenUp {
		return failure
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
	return failure
}

// writeDays returns the first failure.
func (s *site) writeDays(ctx context.Context, days []Day) (isGivenUp bool, _ error) {
	triage := buckets.Triage{To: s.bucket}
	failures := make([]error, len(days))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(daysAtOnce)
	for i := range days {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			failures[i] = s.writeDay(ctx, &days[i])
			return triage.Note(ctx, layout.Dir(days[i].Date), failures[i])
		})
	}
	givenUp := g.Wait()
	for _, err := range failures {
		if err != nil && !errors.Is(err, context.Canceled) {
			return givenUp != nil, err
		}
	}
	return givenUp != nil, givenUp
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
	known := s.opts.Memo.Page(dir)
	return ok && !s.opts.Verify && known.Mark == mark && known.Size == listed.Size
}

func (s *site) writeCalendar(ctx context.Context, dir string, days []Day) error {
	page, err := s.guide.Calendar(dir, s.list(dir), days)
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
	dir := layout.Dir(day.Date)
	for _, o := range s.files[dir] {
		if slices.Contains(daydir.Of(s.bucket, day.Date).Archives(), path.Base(o.Key)) {
			day.Size += o.Size
		}
	}
	mark := memo.Mark(fmt.Sprint(source, s.guide.mark(), *day), s.files[dir]...)
	day.Summary = s.opts.Memo.Page(dir).Summary // It also serves if the day cannot be read now.
	if s.isRight(dir, mark) {
		return nil
	}
	c, err := s.readDay(ctx, *day)
	if err != nil {
		return err
	}
	*day = c.Day
	page, err := s.guide.DayPage(c)
	if err != nil {
		return err
	}
	return s.write(ctx, dir, page, memo.Page{Mark: mark, Summary: day.Summary})
}

func (s *site) readDay(ctx context.Context, day Day) (DayContent, error) {
	dir := daydir.Of(s.bucket, day.Date)
	c := DayContent{Day: day, Files: s.list(dir.Key(""))}
	v := dir.Judge(ctx, daydir.Options{Trust: daydir.Trust{Keys: s.opts.Keys.Keys()}})
	if v.State == daydir.Unknown {
		return c, v.Cause
	}
	c.Summary = memo.Summary{Published: v.IsPublished(), IsDamaged: v.State == daydir.Damaged}
	if c.IsDamaged {
		c.Faults = v.Faults
	}
	if v.Signer != nil {
		c.KeyName = s.opts.Keys.NameOf(v.Signer)
	}
	if r, ok := v.Report(); ok {
		c.Report = &r
		c.Omissions = len(r.Omissions)
		c.HasReport = true
		c.RunCount = len(r.Runs)
		c.Hours = hoursWithRuns(r)
	}
	if !c.has(tables.Runs) {
		return c, nil
	}
	err := s.readTables(ctx, &c)
	return c, err
}

func hoursWithRuns(r report.Report) (hours int) {
	for hour := range 24 {
		if slices.ContainsFunc(r.Coverage.Nodes, func(n report.Node) bool { return n.RunsByHour[hour] > 0 }) {
			hours++
		}
	}
	return hours
}

// write leaves a page alone that is the same, or that is not ours, and notes it in the memo.
func (s *site) write(ctx context.Context, dir string, page []byte, known memo.Page) error {
	key, isStored := dir+layout.PageName, false
	if _, ok := s.pages[dir]; ok {
		old, err := buckets.ReadAll(ctx, s.bucket, key)
		if err != nil {
			return err
		}
		if !layout.IsOurPage(old) && !isWreckOf(page, old) {
			s.opts.Log.Info("keeping a page that this program did not write", "page", buckets.Name(s.bucket, key))
			page = old
		}
		isStored = bytes.Equal(old, page)
	}
	if !isStored {
		if err := s.bucket.Replace(ctx, key, buckets.Bytes(page)); err != nil {
			return buckets.OfWrite(err)
		}
	}
	known.Size = int64(len(page))
	s.opts.Memo.SetPage(dir, known)
	return nil
}

// isWreckOf reports whether a file is what is left of one of our pages, and so nobody's
// work: it is blank, or ends before the line that marks it as ours.
func isWreckOf(page, file []byte) bool {
	return bytes.HasPrefix(page, bytes.TrimRight(file, "\x00 \t\r\n"))
}
