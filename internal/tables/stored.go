package tables

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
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
	Date   time.Time // They lie under this date, but it is the Source that ties them to a day.
	Source Source
	Parts  map[Kind]Part
	// BySizeAlone is set if Match had only the size of the rpkispool to go by.
	BySizeAlone bool

	bucket storage.Bucket
	dir    string
	runs   *File
	// Match keeps these, so that the catalogue can be held against the initstate too.
	mirror   storage.Bucket
	archives reading.Day
	listed   map[string]string // These are the hashes in SHA256, by name.
}

// Open reads the footer of the day's runs table.
func Open(ctx context.Context, b storage.Bucket, date time.Time) (*Stored, error) {
	return openIn(ctx, b, layout.Dir(date), date)
}

func openIn(ctx context.Context, b storage.Bucket, dir string, date time.Time) (*Stored, error) {
	s := &Stored{bucket: b, dir: dir, Date: date}
	runs, err := OpenFile(fetcher(ctx, b, s.key(Runs)), limits.NewBudget(SmallTableMemory))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, ErrNone
	case err != nil:
		return nil, s.about(Runs, err)
	}
	s.Source = runs.Source
	s.Parts = runs.Parts
	s.runs = runs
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

// fetcher reads ranges of one version of an object.
func fetcher(ctx context.Context, b storage.Bucket, key string) Fetch {
	f := &rangeFetcher{bucket: b, key: key}
	return func(offset, length int64) ([]byte, int64, error) {
		data, size, err := f.fetch(ctx, offset, length)
		if err != nil {
			return nil, 0, fetchError{err}
		}
		return data, size, nil
	}
}

type rangeFetcher struct {
	bucket storage.Bucket
	key    string
	first  *storage.Object // This is what the first answer said.
	whole  []byte          // A store without ranges is read once, into this.
}

func (f *rangeFetcher) fetch(ctx context.Context, offset, length int64) (data []byte, size int64, err error) {
	if f.whole != nil {
		return InMemory(f.whole)(offset, length)
	}
	body, o, err := openRange(ctx, f.bucket, f.key, offset, length)
	if errors.Is(err, errNoRanges) {
		f.whole, err = buckets.ReadAll(ctx, f.bucket, f.key)
		if err != nil {
			return nil, 0, err
		}
		return InMemory(f.whole)(offset, length)
	}
	if err != nil {
		return nil, 0, err
	}
	defer body.Close()
	if f.first == nil {
		f.first = &o
	}
	if o.Version != f.first.Version || o.Size >= 0 && o.Size != f.first.Size {
		return nil, 0, storage.ErrChanged
	}
	if f.first.Size < 0 {
		return nil, 0, errors.New("the server does not tell its size")
	}
	data = make([]byte, min(length, f.first.Size))
	_, err = io.ReadFull(body, data)
	return data, f.first.Size, err
}

var errNoRanges = errors.New("the store serves no ranges")

// openRange fails with errNoRanges, and downloads nothing, if the range can be had only
// with all that comes before it.
func openRange(ctx context.Context, b storage.Bucket, key string, offset, length int64) (io.ReadCloser, storage.Object, error) {
	ranges, ok := b.(storage.RangeReader)
	if !ok {
		return nil, storage.Object{}, errNoRanges
	}
	body, o, err := ranges.OpenRange(ctx, key, offset, length)
	if err == nil && buckets.IgnoresRange(body) && o.Size > max(length, firstFetch) {
		_ = body.Close()
		return nil, o, errNoRanges
	}
	return body, o, err
}

// Match fails with ErrStale unless the tables are of the rpkispool that the mirror has
// now, which it does not download. The day is as reading.OpenDay found it there. It may
// lack the archive, if SHA256 lists it.
func (s *Stored) Match(ctx context.Context, mirror storage.Bucket, day reading.Day) error {
	list, err := day.SideFile(ctx, layout.SumsName)
	if err != nil {
		return err
	}
	s.mirror = mirror
	s.archives = day
	s.listed = sums.Parse(list)
	same, err := s.isOf(ctx, layout.Rpkispool, s.Source)
	if err == nil && !same {
		return s.about(Runs, ErrStale)
	}
	return err
}

// matchInitstate fails with ErrStale if a table of the catalogue is of another initstate
// than the mirror has, or of none although it has one.
func (s *Stored) matchInitstate(ctx context.Context, source Source) error {
	hasIt := s.archives.MayHave(layout.Initstate)
	if s.mirror == nil || !hasIt && (source == Source{} || len(s.listed) == 0) {
		return nil
	}
	same, err := s.isOf(ctx, layout.Initstate, source)
	if err == nil && !same {
		return errOtherInitstate
	}
	return err
}

var errOtherInitstate = fmt.Errorf("%w, or from another initstate", ErrStale)

// isOf reports whether one of the day's archives is the source.
func (s *Stored) isOf(ctx context.Context, kind string, source Source) (bool, error) {
	name, mirror, day := layout.ArchiveName(s.Date, kind), s.mirror, s.archives
	listed := s.listed[name]
	i := slices.IndexFunc(day.Archives, func(a reading.Archive) bool { return a.Name == name })
	switch {
	case i >= 0 && day.Archives[i].Size >= 0 && day.Archives[i].Size != source.Size:
		return false, nil
	case i < 0 || listed != "":
		return listed == source.SHA256, nil
	case day.Archives[i].Size < 0:
		return false, errors.New("the tables cannot be held against the archive: the mirror has no SHA256, and does not tell the archive's size")
	}
	body, _, err := openRange(ctx, mirror, dirOf(mirror, day)+name, -TailSize, TailSize)
	if errors.Is(err, errNoRanges) {
		s.BySizeAlone = true
		return true, nil
	}
	if err != nil {
		return false, fetchError{err}
	}
	defer body.Close()
	tail, err := io.ReadAll(io.LimitReader(body, TailSize))
	return hex.EncodeToString(tail) == source.Tail, err
}

// Runs returns the day without its payloads.
func (s *Stored) Runs() (*Day, error) {
	d, err := s.runs.ReadRuns()
	return d, s.about(Runs, err)
}

// open returns another of the day's tables, if it belongs with the runs table.
func (s *Stored) open(ctx context.Context, kind Kind, memory *limits.Budget) (*File, error) {
	f, err := OpenFile(fetcher(ctx, s.bucket, s.key(kind)), memory)
	if err != nil {
		return nil, s.about(kind, err)
	}
	return f, s.about(kind, s.belongs(ctx, kind, f))
}

func (s *Stored) belongs(ctx context.Context, kind Kind, f *File) error {
	switch {
	case slices.Contains(Extra, kind) && f.Source != s.Source:
		return ErrStale // An earlier release has made the Core anew, and knew nothing of this one.
	case slices.Contains(Core, kind) && (f.Source != s.Source || f.Size != s.Parts[kind].Size):
		return errEdition
	case kind == Objects || kind == CAs:
		return s.matchInitstate(ctx, f.Initstate)
	}
	return nil
}

// lacks reports whether an error of open says that the day has no such Extra table.
func lacks(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrStale) }

// Read returns the day with the payloads that a query needs, which are charged to memory.
func (s *Stored) Read(ctx context.Context, q Query, memory *limits.Budget) (*Day, error) {
	d, err := s.Runs()
	if err != nil {
		return nil, err
	}
	if q.Catalogue != nil {
		if err := s.readCatalogue(ctx, d, q, memory); err != nil {
			return nil, err
		}
		return d, nil
	}
	read := func(kind Kind, into func(*File, *Day, Query) error) error {
		f, err := s.open(ctx, kind, memory)
		if err != nil {
			return err
		}
		return s.about(kind, into(f, d, q))
	}
	if !q.onlyRuns {
		if err := read(VRPs, (*File).ReadVRPs); err != nil {
			return nil, err
		}
	}
	if !q.onlyRuns && len(q.Prefixes) == 0 {
		if err := read(ASPAs, (*File).ReadASPAs); err != nil {
			return nil, err
		}
	}
	if q.RouterKeys {
		if err := read(RouterKeys, (*File).ReadRouterKeys); err != nil && !lacks(err) {
			return nil, err
		}
	}
	d.Move(s.Date)
	return d, nil
}

func (s *Stored) readCatalogue(ctx context.Context, d *Day, q Query, memory *limits.Budget) error {
	cas, err := s.open(ctx, CAs, memory)
	if errors.Is(err, fs.ErrNotExist) {
		return s.about(CAs, errors.New("the day has no such table yet; compactor tabulate adds it"))
	}
	if err != nil {
		return err
	}
	if err := cas.readStates(d); err != nil {
		return s.about(CAs, err)
	}
	move := d.Move(s.Date)
	if q.Catalogue.CAs && !q.onlyRuns {
		if err := cas.readLacking(d, move); err != nil {
			return s.about(CAs, err)
		}
		find := d.findCA
		d.findCA = func(key string) ([]catalogue.CA, error) {
			ca, err := find(key)
			return ca, s.about(CAs, err)
		}
	}
	if q.Catalogue.Pick == nil || q.onlyRuns {
		return nil
	}
	objects, err := s.open(ctx, Objects, memory)
	if err != nil {
		return err
	}
	return s.about(Objects, objects.eachObject(d, q.Catalogue, move, newPicker(q.Catalogue, d, memory).offer))
}

// Hosts returns the hosts with the most new objects.
func (s *Stored) Hosts(ctx context.Context) ([]HostTotal, error) {
	f, err := s.open(ctx, Objects, limits.NewBudget(SmallTableMemory))
	if err != nil {
		return nil, err
	}
	return f.Hosts, nil
}

// SampleVRPs returns the day with a few of its ROA payloads, from one row group.
func (s *Stored) SampleVRPs(ctx context.Context) (*Day, error) {
	d, err := s.Runs()
	if err != nil {
		return nil, err
	}
	f, err := s.open(ctx, VRPs, limits.NewBudget(SmallTableMemory))
	if err != nil || len(f.extents) == 0 {
		return d, err
	}
	address := f.extents[len(f.extents)/2].first
	var q Query
	q.Prefixes = []netip.Prefix{netip.PrefixFrom(address, address.BitLen())}
	return d, s.about(VRPs, f.ReadVRPs(d, q))
}

var errEdition = errors.New("it is not the file that the runs table names")

// checkPresent fails unless the store has all of the day's tables. It goes by the sizes
// of the Core, and by the footers of the others.
func (s *Stored) checkPresent(ctx context.Context) error {
	for _, kind := range []Kind{VRPs, ASPAs} {
		o, err := s.bucket.Stat(ctx, s.key(kind))
		if err != nil {
			return s.about(kind, fetchError{err})
		}
		if o.Size >= 0 && o.Size != s.Parts[kind].Size {
			return s.about(kind, errEdition)
		}
	}
	for _, kind := range Extra {
		if _, err := s.open(ctx, kind, limits.NewBudget(SmallTableMemory)); err != nil {
			return err
		}
	}
	return nil
}

// Extras returns the Extra tables that the day has, each as the checksum of its footer,
// which covers those of its rows. One that is stale has "".
func (s *Stored) Extras(ctx context.Context) (map[Kind]string, error) {
	seals := map[Kind]string{}
	for _, kind := range Extra {
		f, err := s.open(ctx, kind, limits.NewBudget(SmallTableMemory))
		if errors.Is(err, ErrStale) {
			seals[kind] = ""
		}
		if lacks(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		seals[kind] = f.footer.Lookup(sealKey)
	}
	return seals, nil
}

// Download returns the day's files, once it has checked them.
func (s *Stored) Download(ctx context.Context) (map[Kind][]byte, error) {
	files := map[Kind][]byte{}
	for _, kind := range slices.Backward(Kinds) {
		data, err := buckets.ReadAll(ctx, s.bucket, s.key(kind))
		if err != nil {
			err = fetchError{err}
		} else {
			err = s.checkFile(ctx, kind, data)
		}
		if lacks(err) && slices.Contains(Extra, kind) {
			continue
		}
		if err != nil {
			return nil, s.about(kind, err)
		}
		files[kind] = data
	}
	return files, nil
}

func (s *Stored) checkFile(ctx context.Context, kind Kind, data []byte) error {
	if kind == VRPs || kind == ASPAs {
		if PartOf(data) != s.Parts[kind] {
			return errEdition
		}
		return nil
	}
	f, err := OpenFile(InMemory(data), limits.NewBudget(SmallTableMemory))
	if err != nil {
		return err
	}
	if kind != Runs {
		if err := s.belongs(ctx, kind, f); err != nil {
			return err
		}
		return f.checkGroups()
	}
	if f.Source != s.Source || !maps.Equal(f.Parts, s.Parts) {
		return fetchError{storage.ErrChanged}
	}
	_, err = f.ReadRuns()
	return err
}
