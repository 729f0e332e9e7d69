package tables

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading"
	"rpkispool/storage"
)

// The errors for tables that are not used, though nothing is wrong with them.
var (
	ErrNone  = errors.New("the day has no tables")
	ErrStale = errors.New("it was made from another rpkispool than the day has now")
)

// Key returns a table's place in a store.
func Key(date time.Time, kind Kind) string { return layout.Dir(date) + kind.Name(date) }

// Stored is a day's tables in a store.
type Stored struct {
	Date   time.Time // under which they lie; it is the Source that ties them to a day
	Source Source
	Parts  map[Kind]Part

	bucket storage.Bucket
	dir    string
	runs   *File
}

// Open reads the footer of the day's runs table.
func Open(ctx context.Context, b storage.Bucket, date time.Time) (*Stored, error) {
	return openIn(ctx, b, layout.Dir(date), date)
}

func openIn(ctx context.Context, b storage.Bucket, dir string, date time.Time) (*Stored, error) {
	s := &Stored{bucket: b, dir: dir, Date: date}
	runs, err := OpenFile(fetcher(ctx, b, s.key(Runs)))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, ErrNone
	case err != nil:
		return nil, s.about(Runs, err)
	}
	s.Source, s.Parts, s.runs = runs.Source, runs.Parts, runs
	return s, nil
}

func (s *Stored) key(kind Kind) string { return s.dir + kind.Name(s.Date) }

// dirOf returns where reading.OpenDay found a day, which in a folder of downloads is "".
func dirOf(mirror storage.Bucket, day reading.Day) string {
	return strings.TrimPrefix(day.URL(""), buckets.Name(mirror, ""))
}

// A FileError is a table that cannot be used.
type FileError struct {
	Name, URL string
	Err       error
}

func (e *FileError) Error() string { return e.URL + ": " + e.Err.Error() }
func (e *FileError) Unwrap() error { return e.Err }

func (s *Stored) about(kind Kind, err error) error {
	if err == nil {
		return nil
	}
	return &FileError{kind.Name(s.Date), buckets.Name(s.bucket, s.key(kind)), err}
}

// A fetchError is the store's failure, and says nothing of the file's bytes.
type fetchError struct{ error }

func (e fetchError) Unwrap() error { return e.error }

// IsDamage reports whether an error of this package is the fault of a table's
// file, which is then absent, malformed or of another edition.
func IsDamage(err error) bool {
	_, ofFile := errors.AsType[*FileError](err)
	_, ofStore := errors.AsType[fetchError](err)
	return ofFile && (!ofStore || errors.Is(err, fs.ErrNotExist)) && !errors.Is(err, ErrStale) && !errors.Is(err, ErrVersion)
}

// fetcher reads ranges of one version of an object. Of a store without ranges
// it reads the whole, once.
func fetcher(ctx context.Context, b storage.Bucket, key string) Fetch {
	var first *storage.Object
	var whole []byte
	return func(offset, length int64) (data []byte, size int64, err error) {
		defer func() {
			if err != nil {
				err = fetchError{err}
			}
		}()
		ranges, ok := b.(storage.RangeReader)
		if !ok {
			if whole == nil {
				whole, err = buckets.ReadAll(ctx, b, key)
			}
			data, size, _ = InMemory(whole)(offset, length)
			return data, size, err
		}
		body, o, err := ranges.OpenRange(ctx, key, offset, length)
		if err != nil {
			return nil, 0, err
		}
		defer body.Close()
		if first = cmp.Or(first, &o); o.Version != first.Version || o.Size != first.Size {
			return nil, 0, storage.ErrChanged
		}
		if o.Size < 0 {
			return nil, 0, errors.New("the server does not tell its size")
		}
		data = make([]byte, min(length, o.Size))
		_, err = io.ReadFull(body, data)
		return data, o.Size, err
	}
}

// Match fails with ErrStale unless the tables are of the rpkispool that the
// mirror has now, which it does not download. The day is as reading.OpenDay
// found it there. It may lack the archive, if SHA256 lists it.
func (s *Stored) Match(ctx context.Context, mirror storage.Bucket, day reading.Day) error {
	name := layout.ArchiveName(s.Date, layout.Rpkispool)
	listed, err := ListedSum(ctx, day)
	if err != nil {
		return err
	}
	same := listed == s.Source.SHA256
	for _, a := range day.Archives {
		switch {
		case a.Name != name:
		case a.Size >= 0 && a.Size != s.Source.Size:
			same = false
		case listed == "":
			tail, _, err := fetcher(ctx, mirror, dirOf(mirror, day)+name)(-TailSize, TailSize)
			if err != nil {
				return err
			}
			same = hex.EncodeToString(tail) == s.Source.Tail
		}
	}
	if !same {
		return s.about(Runs, ErrStale)
	}
	return nil
}

// ListedSum returns the hash that the day's SHA256 gives for its rpkispool, or "".
func ListedSum(ctx context.Context, day reading.Day) (string, error) {
	data, err := day.SideFile(ctx, layout.SumsName)
	return sums.Parse(data)[layout.ArchiveName(day.Date, layout.Rpkispool)], err
}

// Runs returns the day without its payloads.
func (s *Stored) Runs() (*Day, error) {
	d, err := s.runs.ReadRuns()
	return d, s.about(Runs, err)
}

// Read returns the day with the picked payloads, which may take so many bytes.
func (s *Stored) Read(ctx context.Context, pick Selection, grow Grow) (*Day, error) {
	d, err := s.Runs()
	if err != nil {
		return nil, err
	}
	read := func(kind Kind, into func(*File, *Day, Selection, Grow) error) error {
		f, err := OpenFile(fetcher(ctx, s.bucket, s.key(kind)))
		if err == nil && (f.Source != s.Source || f.Size != s.Parts[kind].Size) {
			err = errEdition
		}
		if err == nil {
			err = into(f, d, pick, grow)
		}
		return s.about(kind, err)
	}
	if err = read(VRPs, (*File).ReadVRPs); err == nil && len(pick.Prefixes) == 0 {
		err = read(ASPAs, (*File).ReadASPAs)
	}
	if err != nil {
		return nil, err
	}
	d.Move(s.Date)
	return d, nil
}

var errEdition = errors.New("it is not the file that the runs table names")

// Present reports whether the store has the other two files, by their sizes.
func (s *Stored) Present(ctx context.Context) (bool, error) {
	for kind, part := range s.Parts {
		o, err := s.bucket.Stat(ctx, s.key(kind))
		if errors.Is(err, fs.ErrNotExist) || err == nil && o.Size >= 0 && o.Size != part.Size {
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	return true, nil
}

// Download returns the three files, once it has checked them.
func (s *Stored) Download(ctx context.Context) (map[Kind][]byte, error) {
	files := map[Kind][]byte{}
	for _, kind := range Kinds {
		data, err := buckets.ReadAll(ctx, s.bucket, s.key(kind))
		if err != nil {
			return nil, s.about(kind, fetchError{err})
		}
		files[kind] = data
	}
	runs, err := OpenFile(InMemory(files[Runs]))
	if err == nil && runs.Source != s.Source {
		err = fetchError{storage.ErrChanged}
	}
	if err == nil {
		_, err = runs.ReadRuns()
	}
	if err != nil {
		return nil, s.about(Runs, err)
	}
	for _, kind := range []Kind{VRPs, ASPAs} {
		if PartOf(files[kind]) != runs.Parts[kind] {
			return nil, s.about(kind, errEdition)
		}
	}
	return files, nil
}
