package tables

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/storage"
)

// A Maker gives days their tables.
type Maker struct {
	From, To storage.Bucket
	Scanner  *reading.Scanner
	Rebuild  bool // also make those that are up to date, or of a later version
}

// Made says what a day's tables hold.
type Made struct {
	*Day       // without payloads if the tables were up to date
	Size int64 // of the files written; 0 if they were
}

// Make writes a day's tables unless they are up to date. The error has
// reading.ErrAbsent if the day is not published.
//
// It needs no claim. The same rpkispool gives the same bytes, so two at once do
// no harm; and the runs table comes last and names the others, so readers and
// the next attempt see through whatever a crash leaves.
func (m *Maker) Make(ctx context.Context, date time.Time) (Made, error) {
	day, err := reading.OpenDay(ctx, m.From, date)
	if err != nil {
		return Made{}, err
	}
	if !m.Rebuild {
		if d, err := m.current(ctx, day); d != nil || err != nil {
			return Made{Day: d}, err
		}
	}
	d, err := DeriveWhole(ctx, m.Scanner, day)
	if err != nil {
		return Made{}, err
	}
	if listed, err := ListedSum(ctx, day); err != nil {
		return Made{}, err
	} else if listed != "" && listed != d.Source.SHA256 {
		return Made{}, fmt.Errorf("%s is not as the day's SHA256 says: it is damaged, or is being rebuilt", day.URL(layout.ArchiveName(date, layout.Rpkispool)))
	}
	files, err := d.Encode()
	if err != nil {
		return Made{}, err
	}
	if kind, err := Compare(files, d); err != nil {
		return Made{}, fmt.Errorf("%s does not read back as it was written: %w", kind.Name(date), err)
	}
	made := Made{Day: d}
	for _, file := range files {
		made.Size += int64(len(file))
	}
	_, err = Install(ctx, m.To, date, files)
	return made, err
}

// current returns the runs of tables that need no work, and else nil.
func (m *Maker) current(ctx context.Context, day reading.Day) (d *Day, err error) {
	s, err := Open(ctx, m.To, day.Date)
	if err == nil {
		err = s.Match(ctx, m.From, day)
	}
	present := false
	if err == nil {
		present, err = s.Present(ctx)
	}
	if present {
		d, err = s.Runs()
	}
	switch {
	case errors.Is(err, ErrVersion):
		return nil, fmt.Errorf("%w; --rebuild replaces it", err)
	case errors.Is(err, ErrNone), errors.Is(err, ErrStale), IsDamage(err), errors.Is(err, storage.ErrNoBucket):
		return nil, nil
	}
	return d, err
}

// Install writes those of a day's files that the store lacks or has otherwise,
// and reports whether there were any. It replaces no file that is right, so
// that it can be repeated in a store that allows each key one write.
func Install(ctx context.Context, b storage.Bucket, date time.Time, files map[Kind][]byte) (wrote bool, err error) {
	for _, kind := range Kinds {
		key := Key(date, kind)
		have, err := buckets.ReadAll(ctx, b, key)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, storage.ErrNoBucket) {
			if err = b.Create(ctx, key, buckets.Bytes(files[kind])); err == nil {
				wrote = true
				continue
			} else if errors.Is(err, fs.ErrExist) {
				have, err = buckets.ReadAll(ctx, b, key)
			}
		}
		if err == nil && !bytes.Equal(have, files[kind]) {
			wrote, err = true, b.Replace(ctx, key, buckets.Bytes(files[kind]))
		}
		if err != nil {
			return wrote, err
		}
	}
	return wrote, nil
}
