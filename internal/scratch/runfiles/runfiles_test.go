package runfiles

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/scratch"
)

func newBlobs(t *testing.T, dir string) *scratch.File {
	t.Helper()
	blobs, err := scratch.Create(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := blobs.Close(); err != nil {
			t.Error(err)
		}
	})
	return blobs
}

func put(t *testing.T, w *Writer, kind string, data []byte) *File {
	t.Helper()
	f, err := w.Put(kind, 0, append(w.Buffer(len(data))[:0], data...), scratch.Checksum(data))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestAnyFilesComeBackInAnyOrderUnderAnyBudget(t *testing.T) {
	for seed := range 60 {
		r, dir := testenv.NewRandom(seed), t.TempDir()
		blobs := newBlobs(t, t.TempDir())
		w := NewWriter(blobs, r.Size(24))
		want := map[*File][]byte{}
		var wanted []*File
		for range 3 {
			latest := [][]byte{r.Noise(r.Size(22)), r.Mixed(r.Size(14)), nil}
			for range r.Size(5) {
				kind := r.IntN(len(latest))
				latest[kind] = r.Edit(latest[kind], r.Size(3))
				if f := put(t, w, fmt.Sprint(kind), latest[kind]); r.IntN(5) > 0 {
					want[f], wanted = latest[kind], append(wanted, f)
				}
			}
			w.EndNode()
		}
		if seed%2 == 0 {
			r.Shuffle(len(wanted), func(i, j int) { wanted[i], wanted[j] = wanted[j], wanted[i] })
		}
		reader := NewReader(blobs, wanted, dir, r.Size(26))
		for i, f := range wanted {
			got, err := reader.Get(f)
			if err != nil || !bytes.Equal(got, want[f]) {
				t.Fatalf("seed %d: file %d came back changed: %v", seed, i, err)
			}
		}
		err := reader.Close()
		if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Fatalf("seed %d: Close left %v: %v", seed, left, err)
		}
	}
}

func TestAFlippedBitInMemoryIsNoticed(t *testing.T) {
	r := testenv.NewRandom(1)
	versions := [][]byte{r.Noise(1 << 18)}
	for _, where := range []string{"before it is stored", "in the writer", "in the reader"} {
		flip := func(here string, data []byte) {
			if here == where {
				data[len(data)/2] ^= 1
			}
		}
		blobs := newBlobs(t, t.TempDir())
		w, data := NewWriter(blobs, 1<<30), bytes.Clone(versions[0])
		flip("before it is stored", data)
		first, err := w.Put("ccr", 0, data, scratch.Checksum(versions[0]))
		if err != nil {
			t.Fatal(err)
		}
		// The writer's copy and the next version agree on a bit that the first did not have.
		next := bytes.Clone(versions[0])
		flip("in the writer", data)
		flip("in the writer", next)
		second := put(t, w, "ccr", next)
		reader := NewReader(blobs, []*File{first, second}, t.TempDir(), 1<<30)
		if data, err = reader.Get(first); err == nil {
			flip("in the reader", data)
			_, err = reader.Get(second)
		}
		if err == nil {
			t.Errorf("a bit that flips %s goes unnoticed", where)
		}
	}
}

func TestVersionsTakeLittleSpaceAndDamageToItIsNoticed(t *testing.T) {
	r, dir := testenv.NewRandom(1), t.TempDir()
	blobs := newBlobs(t, dir)
	w, data := NewWriter(blobs, 1<<30), r.Noise(1<<20)
	var last *File
	for range 50 {
		data = r.Edit(data, 10)
		last = put(t, w, "ccr", data)
	}
	if got, err := Read(blobs, last); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("the last version came back changed: %v", err)
	}
	paths, _ := filepath.Glob(filepath.Join(dir, "*"))
	stored, err := os.ReadFile(paths[0])
	if err != nil || len(stored) > len(data)*11/10 {
		t.Fatalf("50 versions of %d bytes take %d: %v", len(data), len(stored), err)
	}
	stored[1000]++
	if err := os.WriteFile(paths[0], stored, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(blobs, last); err == nil {
		t.Error("a changed scratch file went unnoticed")
	}
}

func TestFilesInReverseOrderOfTimeTakeABoundedNumberOfStepsEach(t *testing.T) {
	w := NewWriter(newBlobs(t, t.TempDir()), 1<<20)
	for i := range int64(2000) {
		data := fmt.Append(nil, "the log of run ", i)
		backwards, err := w.Put("log", -i, data, scratch.Checksum(data))
		if err != nil {
			t.Fatal(err)
		}
		// A file's index is the number of steps from the start of its series.
		if inOrder := put(t, w, "metrics", data); backwards.index > maxDisorder || inOrder.index != int(i)%maxLength {
			t.Fatalf("file %d is %d steps into its series, and %d if it comes in order",
				i, backwards.index, inOrder.index)
		}
	}
}
