package tables

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading"
	"rpkispool/storage"
)

// A Maker gives days their tables.
type Maker struct {
	From, To storage.Bucket
	Scanner  *reading.Scanner
	Rebuild  bool // also those that are up to date, or of a later version or revision

	isWritable bool
}

// Made says what a day's tables hold.
type Made struct {
	*Day       // without payloads if the tables were up to date.
	Size int64 // of the files written, and 0 if none were
}

// Make writes a day's tables unless they are up to date: whole, of the day's archives, and
// of this release's Revision or a later one. The error has reading.ErrAbsent if the day is
// not published.
//
// It needs no claim. The same rpkispool gives the same bytes, so two at once do
// no harm; and the runs table comes last and names the others, so readers and
// the next attempt see through whatever a crash leaves.
func (m *Maker) Make(ctx context.Context, date time.Time) (Made, error) {
	day, err := reading.OpenDay(ctx, m.From, date)
	if err != nil {
		return Made{}, err
	}
	isOutdated := false
	if !m.Rebuild {
		d, err := m.current(ctx, day)
		isOutdated = errors.Is(err, errOutdated)
		if d != nil || err != nil && !isOutdated {
			return Made{Day: d}, err
		}
	}
	if err := m.checkWritable(ctx); err != nil {
		return Made{}, err
	}
	made, err := m.write(ctx, day, true)
	if _, ok := errors.AsType[catalogueError](err); !ok {
		return made, err
	}
	if isOutdated {
		// With new tables of payloads, a listing would no longer show that the others are old.
		return Made{}, fmt.Errorf("the tables of an earlier revision are kept: %w", err)
	}
	if _, err := m.write(ctx, day, false); err != nil {
		return Made{}, err
	}
	return Made{}, fmt.Errorf("the tables of payloads are written, but not those of objects and CAs: %w", err)
}

// checkListed fails unless the archives that were read are those in the day's SHA256.
func checkListed(ctx context.Context, day reading.Day, d *Day) error {
	list, err := day.SideFile(ctx, layout.SumsName)
	if err != nil {
		return err
	}
	check := func(kind string, source Source) error {
		name := layout.ArchiveName(day.Date, kind)
		if listed := sums.Parse(list)[name]; listed != "" && source != (Source{}) && listed != source.SHA256 {
			return fmt.Errorf("%s is not as the day's SHA256 says: it is damaged, or is being rebuilt", day.URL(name))
		}
		return nil
	}
	if err := check(layout.Rpkispool, d.Source); err != nil {
		return err
	}
	if err := check(layout.Initstate, d.Initstate); err != nil {
		return catalogueError{err}
	}
	return nil
}

// write derives the tables, reads them back, and installs them. A catalogueError has left
// the store as it was.
func (m *Maker) write(ctx context.Context, day reading.Day, withCatalogue bool) (Made, error) {
	date := day.Date
	d, err := DeriveWhole(ctx, m.Scanner, day, withCatalogue)
	if err != nil {
		return Made{}, err
	}
	if err := checkListed(ctx, day, d); err != nil {
		return Made{}, err
	}
	files, err := d.Encode()
	if err != nil {
		return Made{}, err
	}
	if kind, err := compareFiles(files, d, m.Scanner.Budget); err != nil {
		return Made{}, kind.blame(fmt.Errorf("%s does not read back as it was written: %w", kind.Name(date), err))
	}
	d.catalogue = nil
	made := Made{Day: d}
	for _, file := range files {
		made.Size += int64(len(file))
	}
	if _, err := Install(ctx, m.To, date, files); err != nil {
		return Made{}, err
	}
	if !withCatalogue {
		return made, nil
	}
	return made, m.checkNotOvertaken(ctx, date)
}

func (m *Maker) checkWritable(ctx context.Context) error {
	if m.isWritable {
		return nil
	}
	err := buckets.CheckWritable(ctx, m.To)
	m.isWritable = err == nil
	return err
}

// checkNotOvertaken fails if the day was rebuilt while its tables were made. They are
// then newer than its archives, and a listing would not show that they are stale.
func (m *Maker) checkNotOvertaken(ctx context.Context, date time.Time) error {
	day, err := reading.OpenDay(ctx, m.From, date)
	if err == nil {
		_, err = m.readCurrent(ctx, day)
	}
	if errors.Is(err, ErrStale) {
		return fmt.Errorf("the day was rebuilt meanwhile; tabulate it again: %w", err)
	}
	return err
}

// current returns the runs of tables that need no work, and nil for those that are absent,
// stale or damaged. It fails with errOutdated for those that only need a new revision.
func (m *Maker) current(ctx context.Context, day reading.Day) (*Day, error) {
	d, err := m.readCurrent(ctx, day)
	switch {
	case errors.Is(err, ErrVersion):
		return nil, fmt.Errorf("%w; --rebuild replaces it", err)
	case errors.Is(err, ErrNone), errors.Is(err, ErrStale), IsDamage(err), errors.Is(err, storage.ErrNoBucket):
		return nil, nil
	}
	return d, err
}

func (m *Maker) readCurrent(ctx context.Context, day reading.Day) (*Day, error) {
	s, err := Open(ctx, m.To, day.Date)
	if err != nil {
		return nil, err
	}
	if err := s.Match(ctx, m.From, day); err != nil {
		return nil, err
	}
	if err := s.checkPresent(ctx); err != nil {
		return nil, err
	}
	return s.Runs()
}

// Install writes those of a day's files that the store lacks or has otherwise,
// and reports whether there were any. It replaces no file that is right, so
// that it can be repeated in a store that allows each key one write.
//
// It goes in the order of Kinds, but replaces files before it adds any. So a day that
// lacked a table, as one of an earlier revision does, lacks one until all is written, and
// a listing shows what a crash has left undone.
func Install(ctx context.Context, b storage.Bucket, date time.Time, files map[Kind][]byte) (wrote bool, _ error) {
	var absent []Kind
	for _, kind := range Kinds {
		if files[kind] == nil {
			continue
		}
		changed, err := replaceFile(ctx, b, Key(date, kind), files[kind])
		if errors.Is(err, errNoFile) {
			absent = append(absent, kind)
		} else if err != nil {
			return wrote, err
		}
		wrote = wrote || changed
	}
	for _, kind := range absent {
		changed, err := addFile(ctx, b, Key(date, kind), files[kind])
		if err != nil {
			return wrote, err
		}
		wrote = wrote || changed
	}
	return wrote, nil
}

var errNoFile = errors.New("there is no table to replace")

// replaceFile leaves a file that is right. It fails with errNoFile if there is none.
func replaceFile(ctx context.Context, b storage.Bucket, key string, file []byte) (wrote bool, _ error) {
	_, have, err := buckets.Copy(ctx, io.Discard, b, key)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, storage.ErrNoBucket):
		return false, fmt.Errorf("%w: %w", errNoFile, err)
	case err != nil, have == sums.Of(file):
		return false, err
	}
	return true, buckets.OfWrite(b.Replace(ctx, key, buckets.Bytes(file)))
}

func addFile(ctx context.Context, b storage.Bucket, key string, file []byte) (wrote bool, _ error) {
	err := b.Create(ctx, key, buckets.Bytes(file))
	if errors.Is(err, fs.ErrExist) {
		return replaceFile(ctx, b, key, file) // Another process has just made it.
	}
	return true, buckets.OfWrite(err)
}
