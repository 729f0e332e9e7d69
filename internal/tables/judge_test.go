package tables

import (
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

func inMemory(t *testing.T, from storage.Bucket) *buckettest.Memory {
	b := buckettest.NewMemory()
	for key, content := range buckettest.Contents(t, from, "") {
		buckettest.Put(t, b, key, content)
	}
	return b
}

func judged(t *testing.T, b storage.Bucket, depth daydir.Depth) string {
	v := Judge(t.Context(), b, b, march1, depth)
	words := []string{string(v.State)}
	for _, f := range v.Faults {
		words = append(words, f.Name)
	}
	return strings.Join(words, " ")
}

func keysOf(kinds ...Kind) (keys []string) {
	for _, kind := range kinds {
		keys = append(keys, Key(march1, kind))
	}
	return keys
}

func TestADayMayHaveNoTablesButNotPartOfASet(t *testing.T) {
	old, current := storeOfRevision1(t), currentStore(t)
	without := func(from storage.Bucket, kinds ...Kind) string {
		b := inMemory(t, from)
		b.Remove(keysOf(kinds...)...)
		return judged(t, b, daydir.Listing)
	}
	for _, kind := range Kinds {
		if got := without(current, kind); got != "damaged "+kind.Name(march1) {
			t.Errorf("without %s, got %q", kind, got)
		}
	}
	got := []string{without(current), without(current, Kinds...), without(old), without(old, Extra...), without(old, CAs)}
	if want := []string{"intact", "absent", "intact", "intact", "damaged " + CAs.Name(march1)}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	failing := buckettest.Failing(current, fs.ErrPermission, func(_, key string) bool { return key == Key(march1, CAs) })
	if got := judged(t, failing, daydir.Listing); got != "unknown" {
		t.Errorf("after a refusal, got %q", got)
	}
}

func TestDamageToAnyByteOfATableIsFoundWithoutTheArchives(t *testing.T) {
	b := inMemory(t, currentStore(t))
	for _, kind := range Kinds {
		key := Key(march1, kind)
		sound := b.Data[key]
		for i := 0; i < len(sound); i += 1 + len(sound)/testenv.Rounds(20, 200) {
			changed := []byte(sound)
			changed[i] ^= 1 << (i % 8)
			b.Data[key] = string(changed)
			if got := judged(t, b, daydir.EveryByte); got != "damaged "+kind.Name(march1) {
				t.Fatalf("with byte %d of %d changed in %s, got %q", i, len(sound), key, got)
			}
		}
		b.Data[key] = sound
	}
}

func TestTablesAreMendedFileByFileAndNeverFromAnEarlierRevision(t *testing.T) {
	old, current := storeOfRevision1(t), currentStore(t)
	spoiled := func(kinds ...Kind) *buckettest.Memory {
		b := inMemory(t, current)
		for _, key := range keysOf(kinds...) {
			b.Flip(key)
		}
		return b
	}
	b := spoiled(Runs, VRPs, Objects)
	mended, err := Mend(t.Context(), b, []storage.Bucket{old, spoiled(Runs, Objects), spoiled(VRPs, CAs)}, march1)
	if err != nil || len(mended) != 3 || !maps.Equal(b.Data, buckettest.Contents(t, current, "")) {
		t.Errorf("it mends %q, and returns %v", mended, err)
	}
	b = spoiled(Objects)
	if mended, err := Mend(t.Context(), b, []storage.Bucket{old}, march1); err != nil || len(mended) > 0 {
		t.Errorf("from an earlier revision, it mends %q and returns %v", mended, err)
	}
	b.Remove(keysOf(Kinds...)...)
	if mended, err := Mend(t.Context(), b, []storage.Bucket{spoiled(ASPAs)}, march1); err != nil || len(mended) > 0 {
		t.Errorf("from part of a set, it mends %q and returns %v", mended, err)
	}
}
