package tables

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/storage"
)

var march1 = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

const ampleMemory = 1 << 30

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// storeOfRevision1 has a generated day, with the tables that release 5d805cb made of it.
func storeOfRevision1(t testing.TB) storage.Bucket {
	top := t.TempDir()
	noError(t, os.CopyFS(filepath.Join(top, layout.Dir(march1)), os.DirFS("testdata/revision1")))
	return buckettest.Dir(top)
}

// currentStore has the same day with this release's tables.
func currentStore(t testing.TB) storage.Bucket {
	b := storeOfRevision1(t)
	_, err := tabulate(t, b)
	noError(t, err)
	return b
}

func tabulate(t testing.TB, b storage.Bucket) (Made, error) {
	maker := Maker{From: b, To: b, Scanner: reading.NewScanner(limits.Default(), ampleMemory)}
	return maker.Make(t.Context(), march1)
}

func openMatched(ctx context.Context, b storage.Bucket) (*Stored, reading.Day, error) {
	day, err := reading.OpenDay(ctx, b, march1)
	if err != nil {
		return nil, day, err
	}
	s, err := Open(ctx, b, march1)
	if err != nil {
		return nil, day, err
	}
	return s, day, s.Match(ctx, b, day)
}

func check(t testing.TB, b storage.Bucket, memory int64) ([]Kind, error) {
	s, day, err := openMatched(t.Context(), b)
	if err != nil {
		return nil, err
	}
	return s.Check(t.Context(), reading.NewScanner(limits.Default(), memory), day)
}

// answer returns the ROA payloads that the tables give for a selection, with their holdings.
func answer(t testing.TB, b storage.Bucket, pick Selection) (lines []string) {
	t.Helper()
	s, _, err := openMatched(t.Context(), b)
	noError(t, err)
	d, err := s.Read(t.Context(), Query{Selection: pick}, limits.NewBudget(ampleMemory))
	noError(t, err)
	for _, v := range d.VRPs {
		lines = append(lines, fmt.Sprint(v.Payload, d.Holdings[v.Holding]))
	}
	return lines
}

// someAS has several payloads in the store.
func someAS(t testing.TB, b storage.Bucket) Selection {
	var as uint32
	_, err := fmt.Sscanf(answer(t, b, Selection{})[40], "{%d ", &as)
	noError(t, err)
	return Selection{ASes: []uint32{as}}
}

func TestTablesOfRevision1AreSoundAndAreMadeAgainOnce(t *testing.T) {
	b := storeOfRevision1(t)
	before := answer(t, b, someAS(t, b))
	for revision := 1; revision <= Revision; revision++ {
		s, _, err := openMatched(t.Context(), b)
		noError(t, err)
		checked, err := check(t, b, ampleMemory)
		if s.Revision != revision || err != nil || len(checked) != len(KindsOf(revision)) {
			t.Errorf("revision %d is taken for %d, and its check covers %q: %v", revision, s.Revision, checked, err)
		}
		if got := answer(t, b, someAS(t, b)); len(got) == 0 || !slices.Equal(got, before) {
			t.Errorf("revision %d answers %q, want %q", revision, got, before)
		}
		made, err := tabulate(t, b)
		if err != nil || (made.Size > 0) != (revision < Revision) {
			t.Errorf("over revision %d, %d bytes are written: %v", revision, made.Size, err)
		}
	}
}

func TestACrashWhileARevisionIsReplacedLeavesSoundTablesThatLackAKind(t *testing.T) {
	whole := currentStore(t)
	files := map[Kind][]byte{}
	for _, kind := range Kinds {
		files[kind] = []byte(buckettest.Get(t, whole, Key(march1, kind)))
	}
	errCrash := errors.New("crash")
	for writes := range len(Kinds) {
		b, left := storeOfRevision1(t), writes
		crashing := buckettest.Hooked(b, func(op, _ string, do func() error) error {
			if op == "Create" || op == "Replace" {
				left--
			}
			if left < 0 {
				return errCrash
			}
			return do()
		})
		if _, err := Install(t.Context(), crashing, march1, files); !errors.Is(err, errCrash) {
			t.Fatalf("after %d writes: %v", writes, err)
		}
		if slices.Contains(buckettest.Keys(t, b, ""), Key(march1, VRPsByAS)) {
			t.Errorf("after %d writes, a listing shows a whole set", writes)
		}
		if _, err := check(t, b, ampleMemory); err != nil {
			t.Errorf("after %d writes: %v", writes, err)
		}
		if pick := someAS(t, b); !slices.Equal(answer(t, b, pick), answer(t, whole, pick)) {
			t.Errorf("after %d writes, the answer differs", writes)
		}
		_, err := tabulate(t, b)
		if err != nil || !maps.Equal(buckettest.Contents(t, b, ""), buckettest.Contents(t, whole, "")) {
			t.Errorf("after %d writes, the next attempt does not finish: %v", writes, err)
		}
	}
}

func TestOneFileOfAnEarlierRevisionIsReplaced(t *testing.T) {
	old, b := storeOfRevision1(t), currentStore(t)
	want := buckettest.Contents(t, b, "")
	for _, kind := range KindsOf(1) {
		key := Key(march1, kind)
		buckettest.Put(t, b, key, buckettest.Get(t, old, key))
		if _, err := tabulate(t, b); err != nil || !maps.Equal(buckettest.Contents(t, b, ""), want) {
			t.Errorf("the old %s stay: %v", kind, err)
		}
	}
}

func TestAnEarlierRevisionIsKeptWholeIfTheCatalogueCannotBeMade(t *testing.T) {
	b := storeOfRevision1(t)
	key := layout.Dir(march1) + layout.ArchiveName(march1, layout.Initstate)
	initstate := []byte(buckettest.Get(t, b, key))
	initstate[len(initstate)/2] ^= 1
	buckettest.Put(t, b, key, string(initstate))
	before := buckettest.Contents(t, b, "")
	if _, err := tabulate(t, b); !reading.IsDamage(err) || !maps.Equal(buckettest.Contents(t, b, ""), before) {
		t.Errorf("the tables have changed, or the error is %v", err)
	}
}

func TestAStoreThatReplacesNothingKeepsAnEarlierRevisionWhole(t *testing.T) {
	b := storeOfRevision1(t)
	before := buckettest.Keys(t, b, "2026/")
	_, err := tabulate(t, buckettest.WriteOnce(b))
	if after := buckettest.Keys(t, b, "2026/"); !errors.Is(err, fs.ErrPermission) || !slices.Equal(after, before) {
		t.Errorf("got %v, and the files %q", err, after)
	}
}

func TestALaterRevisionIsReadAndKeptButNotJudged(t *testing.T) {
	for _, kind := range []Kind{Runs, Objects} {
		b, key := currentStore(t), Key(march1, kind)
		want := answer(t, b, Selection{})
		pair := func(revision int) []byte { return fmt.Appendf(nil, "rpkispool.revision\x18\x01%d", revision) }
		file := bytes.Replace([]byte(buckettest.Get(t, b, key)), pair(Revision), pair(Revision+1), 1)
		seal(file[int64(len(file))-footerSize(file):])
		buckettest.Put(t, b, key, string(file))
		if made, err := tabulate(t, b); err != nil || made.Size > 0 || !slices.Equal(answer(t, b, Selection{}), want) {
			t.Errorf("%s: %d bytes are written, or the answer differs: %v", kind, made.Size, err)
		}
		if _, err := check(t, b, ampleMemory); !errors.Is(err, ErrVersion) || IsDamage(err) {
			t.Errorf("%s: the check gives %v", kind, err)
		}
	}
}

func TestAnASIsLookedUpInItsOwnTableUnlessThatIsAbsentOrStale(t *testing.T) {
	b := currentStore(t)
	pick := someAS(t, b)
	want := answer(t, storeOfRevision1(t), pick)
	wantFrom := func(kind Kind) {
		t.Helper()
		last := ""
		watched := buckettest.Hooked(b, func(_, key string, do func() error) error {
			if strings.Contains(key, "-vrps") {
				last = key
			}
			return do()
		})
		if got := answer(t, watched, pick); last != Key(march1, kind) || !slices.Equal(got, want) {
			t.Errorf("%s gives %q, want %q from the %s", last, got, want, kind)
		}
	}
	wantFrom(VRPsByAS)
	buckettest.Put(t, b, Key(march1, VRPsByAS), string(encode(t, sampleDay(1))[VRPsByAS]))
	wantFrom(VRPs)
	noError(t, b.Delete(t.Context(), Key(march1, VRPsByAS)))
	wantFrom(VRPs)
}

func TestALackOfMemoryIsNoDamage(t *testing.T) {
	b := currentStore(t)
	s, _, err := openMatched(t.Context(), b)
	noError(t, err)
	ofTables := 0
	for memory := int64(64); memory < 1<<20; memory += memory / 2 {
		_, checkErr := check(t, b, memory)
		_, readErr := s.Read(t.Context(), everything, limits.NewBudget(memory))
		for _, err := range []error{checkErr, readErr} {
			_, isLimit := errors.AsType[*limits.Error](err)
			if err != nil && (!isLimit || IsDamage(err) || strings.Contains(err.Error(), "malformed")) {
				t.Errorf("%d bytes give %v", memory, err)
			}
			if _, ok := errors.AsType[*FileError](err); ok {
				ofTables++
			}
		}
	}
	if ofTables == 0 {
		t.Error("no table was too large")
	}
}

func TestAnOutageIsNoDamage(t *testing.T) {
	b := currentStore(t)
	// The archives' ends are then fetched too.
	noError(t, b.Delete(t.Context(), layout.Dir(march1)+layout.SumsName))
	for failing := 0; ; failing++ {
		calls := 0
		flaky := buckettest.Hooked(b, func(_, key string, do func() error) error {
			calls++
			switch {
			case calls != failing+1:
				return do()
			case layout.IsArchive(key):
				return fs.ErrNotExist
			}
			return errors.New("the store is down")
		})
		s, _, err := openMatched(t.Context(), flaky)
		if err == nil {
			_, err = s.Extras(t.Context())
		}
		if err == nil {
			_, err = s.Download(t.Context())
		}
		if IsDamage(err) {
			t.Errorf("a failure of call %d is damage: %v", failing, err)
		}
		if calls <= failing {
			noError(t, err)
			return
		}
	}
}

func TestATableCanBeLargerThanASmallFile(t *testing.T) {
	testenv.Long(t)
	d := sampleDay(1)
	files := encode(t, d)
	// Nothing refers to the bytes between the last row group and the footer.
	footer := int64(len(files[VRPsByAS])) - footerSize(files[VRPsByAS])
	files[VRPsByAS] = slices.Concat(files[VRPsByAS][:footer], make([]byte, buckets.MaxSmall), files[VRPsByAS][footer:])
	b := buckettest.Dir(t.TempDir())
	_, err := Install(t.Context(), b, march1, files)
	noError(t, err)
	s, err := Open(t.Context(), b, march1)
	noError(t, err)
	if got, err := s.Download(t.Context()); err != nil || !maps.EqualFunc(got, files, bytes.Equal) {
		t.Errorf("the files differ: %v", err)
	}
}
