package match

import (
	"bytes"
	"slices"
	"testing"

	"rpkispool/internal/dev/testenv"
)

// find checks the copies for data, and returns them and the bytes they leave.
func find(t *testing.T, data []byte, versions ...[]byte) (copies []Copy, left int) {
	t.Helper()
	var sources []*Source
	for _, v := range versions {
		s := &Source{}
		s.Reset(v)
		sources = append(sources, s)
	}
	copies, left = Find(nil, data, sources), len(data)
	end := 0
	for _, c := range copies {
		if c.At < end || c.Length < MinLength ||
			!bytes.Equal(data[c.At:c.end()], versions[c.Source][c.From:][:c.Length]) {
			t.Fatalf("%+v is false, short or out of order", c)
		}
		end, left = c.end(), left-c.Length
	}
	return copies, left
}

func TestCopiesAreTrue(t *testing.T) {
	for seed := range 300 {
		r := testenv.NewRandom(seed)
		versions := [][]byte{r.Mixed(r.Size(17))}
		for range r.IntN(4) {
			versions = append(versions, r.Edit(versions[r.IntN(len(versions))], r.Size(6)))
		}
		find(t, r.Edit(versions[0], r.Size(6)), versions[r.IntN(len(versions)+1):]...)
	}
}

func TestEditsCostLittleMoreThanTheirOwnBytes(t *testing.T) {
	r := testenv.NewRandom(1)
	old := r.Noise(4 << 20)
	const edits = 200
	if copies, left := find(t, r.Edit(old, edits), old); len(copies) > edits+1 || left > edits*64 {
		t.Errorf("%d edits give %d copies, which leave %d bytes", edits, len(copies), left)
	}
}

func TestRecordsThatComeAndGoInALargeListCostOnlyThemselves(t *testing.T) {
	r := testenv.NewRandom(5)
	boilerplate := r.Noise(100)
	record := func() []byte { return slices.Concat(r.Noise(32), boilerplate, r.Noise(20+r.IntN(80))) }
	var old, data [][]byte
	added := 0
	for i := range 60_000 {
		switch next := record(); {
		case i%5 > 0 || r.IntN(4) > 0: // changes lie closer together than the index's samples
			old, data = append(old, next), append(data, next)
		case r.IntN(2) == 0:
			old = append(old, next)
		default:
			data, added = append(data, next), added+len(next)
		}
	}
	if _, left := find(t, slices.Concat(data...), slices.Concat(old...)); left > added {
		t.Errorf("%d bytes were added, and the copies leave %d", added, left)
	}
}

func TestMovedPartsAndLongInsertionsAreFoundWhole(t *testing.T) {
	r := testenv.NewRandom(2)
	a, b := r.Noise(1<<20), r.Noise(1<<20)
	copies, left := find(t, slices.Concat(b, r.Noise(500_000), a), slices.Concat(a, b))
	if len(copies) != 2 || left != 500_000 {
		t.Errorf("%d copies leave %d bytes, want 2 and 500000", len(copies), left)
	}
}

func TestTheLongestSourceWins(t *testing.T) {
	r := testenv.NewRandom(3)
	data := r.Noise(1 << 20)
	copies, _ := find(t, data, r.Edit(data, 50), data, r.Edit(data, 50))
	if want := []Copy{{Length: len(data), Source: 1}}; !slices.Equal(copies, want) {
		t.Errorf("got %+v, want %+v", copies, want)
	}
}

func TestPrefixAndSuffixStopAtEachByte(t *testing.T) {
	a := testenv.NewRandom(4).Noise(5000)
	for i := range a {
		b := slices.Clone(a)
		b[i] ^= 1 << (i % 8)
		if p, s := Prefix(a, b), Suffix(a, b); p != i || s != len(a)-1-i {
			t.Fatalf("with byte %d changed: prefix %d, suffix %d", i, p, s)
		}
		if p, s := Prefix(a, a[:i]), Suffix(a[i:], a); p != i || s != len(a)-i {
			t.Fatalf("cut at %d: prefix %d, suffix %d", i, p, s)
		}
	}
}
