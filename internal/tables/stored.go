package tables

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math"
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

// Key returns a table's place in a store.
func Key(date time.Time, kind Kind) string { return layout.Dir(date) + kind.Name(date) }

// Stored is a day's tables in a store, as far as their runs table tells. Open returns one,
// and Match then says whether it is of the day's archives. Each other file is held against
// the runs table when it is opened.
type Stored struct {
	Date   time.Time // that they lie under; it is the Source that ties them to a day
	Source Source
	Parts  map[Kind]Part
	// Revision is that of the runs table. KindsOf tells which files belong with it.
	Revision int
	// BySizeAlone is set if Match had only the size of the rpkispool to go by.
	BySizeAlone bool

	bucket storage.Bucket
	dir    string
	runs   *File
	// Match keeps these, so that the catalogue can be held against the initstate too.
	mirror   storage.Bucket
	archives reading.Day
	listed   map[string]string // the hashes in SHA256, by name
}

// Open reads the footer of the day's runs table. Without one, it fails with ErrNone.
func Open(ctx context.Context, b storage.Bucket, date time.Time) (*Stored, error) {
	return openIn(ctx, b, layout.Dir(date), date)
}

func openIn(ctx context.Context, b storage.Bucket, dir string, date time.Time) (*Stored, error) {
	s := &Stored{bucket: b, dir: dir, Date: date}
	runs, err := s.openFile(ctx, Runs, limits.NewBudget(SmallTableMemory))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, ErrNone
	case err != nil:
		return nil, s.about(Runs, err)
	}
	s.Source = runs.Source
	s.Parts = runs.Parts
	s.Revision = runs.Revision
	s.runs = runs
	return s, nil
}

func (s *Stored) key(kind Kind) string { return s.dir + kind.Name(s.Date) }

func (s *Stored) openFile(ctx context.Context, kind Kind, memory *limits.Budget) (*File, error) {
	fetch := fetcher(ctx, s.bucket, s.key(kind), memory)
	if kind == Runs {
		return openWithTail(fetch, runsFetch, memory)
	}
	return OpenFile(fetch, memory)
}

// dirOf returns where reading.OpenDay found a day, which in a folder of downloads is "".
func dirOf(mirror storage.Bucket, day reading.Day) string {
	return strings.TrimPrefix(day.URL(""), buckets.Name(mirror, ""))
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
	switch {
	case err != nil:
		return archiveError{err}
	case !same:
		return errOtherInitstate
	}
	return nil
}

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
		return false, errNoSize
	}
	body, _, err := openRange(ctx, mirror, dirOf(mirror, day)+name, -TailSize, TailSize)
	if errors.Is(err, errNoRanges) {
		s.BySizeAlone = true
		return true, nil
	}
	if err != nil {
		return false, err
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
	f, err := s.openFile(ctx, kind, memory)
	if err != nil {
		return nil, s.about(kind, err)
	}
	return f, s.about(kind, s.belongs(ctx, kind, f))
}

// belongs fails unless a file can be read together with the runs table.
func (s *Stored) belongs(ctx context.Context, kind Kind, f *File) error {
	switch {
	case slices.Contains(Extra, kind) && f.Source != s.Source:
		return ErrStale // An earlier release has made the Core anew, and knew nothing of this one.
	case kind.isOfCatalogue():
		return s.matchInitstate(ctx, f.Initstate)
	case slices.Contains(Extra, kind), s.isAhead(f):
		return nil
	case f.Source != s.Source || f.Size != s.Parts[kind].Size:
		return errEdition
	}
	return nil
}

// isAhead reports whether a file is a later revision of the one that the runs table names.
// That is how tables look while they are replaced, or after a crash. Both say the same.
func (s *Stored) isAhead(f *File) bool { return f.Source == s.Source && f.Revision > s.Revision }

// lacks reports whether an error of open says that the day has no such Extra table.
func lacks(err error) bool { return isAbsent(err) || errors.Is(err, ErrStale) }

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
		if err := s.readVRPs(ctx, d, q, memory); err != nil {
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

// readVRPs takes the table in order of AS for a query that picks by AS alone, if the day has it.
func (s *Stored) readVRPs(ctx context.Context, d *Day, q Query, memory *limits.Budget) error {
	if len(q.ASes) > 0 && len(q.Prefixes) == 0 && slices.Contains(KindsOf(s.Revision), VRPsByAS) {
		f, err := s.open(ctx, VRPsByAS, memory)
		if err == nil {
			return s.about(VRPsByAS, f.readVRPsByAS(d, q))
		}
		if !lacks(err) {
			return err
		}
	}
	f, err := s.open(ctx, VRPs, memory)
	if err != nil {
		return err
	}
	return s.about(VRPs, f.ReadVRPs(d, q))
}

func (s *Stored) readCatalogue(ctx context.Context, d *Day, q Query, memory *limits.Budget) error {
	cas, err := s.open(ctx, CAs, memory)
	if isAbsent(err) {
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

// checkPresent fails unless the store has all of the day's tables, in this release's revision
// or a later one. It goes by their footers. The error is errOutdated if they are a whole set
// of an earlier revision.
func (s *Stored) checkPresent(ctx context.Context) error {
	oldest := s.Revision
	for _, kind := range KindsOf(s.Revision) {
		if kind == Runs {
			continue
		}
		f, err := s.open(ctx, kind, limits.NewBudget(SmallTableMemory))
		if err != nil {
			return err
		}
		oldest = min(oldest, f.Revision)
	}
	if oldest < Revision {
		return errOutdated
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

// Download returns the day's files, once it has checked them against their checksums and
// the runs table. It leaves out the Extra tables that are absent or stale.
func (s *Stored) Download(ctx context.Context) (map[Kind][]byte, error) {
	return s.download(ctx, limits.NewBudget(math.MaxInt64))
}

func (s *Stored) download(ctx context.Context, memory *limits.Budget) (map[Kind][]byte, error) {
	files := map[Kind][]byte{}
	for _, kind := range slices.Backward(Kinds) {
		data, err := readWhole(ctx, s.bucket, s.key(kind), memory)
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
	isPart := kind == VRPs || kind == ASPAs
	if isPart && PartOf(data) == s.Parts[kind] {
		return nil
	}
	f, err := OpenFile(InMemory(data), limits.NewBudget(SmallTableMemory))
	if isPart && (err != nil || !s.isAhead(f)) {
		return errEdition
	}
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
