package dedupe_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"testing"

	"rpkispool/dedupe"
	"rpkispool/internal/dev/testenv"
)

func TestEachContentIsKeptOnceAndComesBack(t *testing.T) {
	dir := t.TempDir()
	store, err := dedupe.New(dir)
	if err != nil {
		t.Fatal(err)
	}
	objects := [][]byte{[]byte("one"), {}, bytes.Repeat([]byte("large "), 1<<20)}
	for round := range 2 {
		for want, data := range objects {
			sum := sha256.Sum256(data)
			if _, known := store.Lookup(sum); known != (round == 1) {
				t.Errorf("round %d: object %d is known: %t", round, want, known)
			}
			id, err := store.Put(sum, data)
			if err != nil || int(id) != want || store.Sum(id) != sum || store.Size(id) != len(data) {
				t.Fatalf("round %d: object %d is stored as %d: %v", round, want, id, err)
			}
			if got, err := store.Get(id, nil); err != nil || !bytes.Equal(got, data) {
				t.Errorf("object %d came back changed: %v", want, err)
			}
		}
	}
	err = store.Close()
	if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("Close left %v: %v", left, err)
	}
}

func TestAStoreAgreesWithAMapOfUses(t *testing.T) {
	store, err := dedupe.New(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = store.Close() }()
	const objects = 20
	random, uses, ids := testenv.NewRandom(1), map[string]int{}, map[string]dedupe.ID{}
	for range 5000 {
		object := fmt.Sprint(random.IntN(objects))
		id, found := store.Find([]byte(object), dedupe.ID(random.IntN(objects)))
		if found != (uses[object] > 0) || found && id != ids[object] {
			t.Fatalf("%s has %d uses as %d, and Find gives %d, %t", object, uses[object], ids[object], id, found)
		}
		if !found {
			ids[object], err = store.Put(sha256.Sum256([]byte(object)), []byte(object))
		}
		uses[object]++
		got, _ := store.Get(ids[object], nil)
		if err != nil || string(got) != object || ids[object] >= objects {
			t.Fatalf("%s comes back from %d as %q: %v", object, ids[object], got, err)
		}
		for range min(random.IntN(4), uses[object]) {
			store.Drop(ids[object])
			uses[object]--
		}
	}
}

func TestANameGetsItsLongestContent(t *testing.T) {
	members := []string{"a=1", "b=22", "b=333", "b=333", "b=1", "c=", "c="}
	var lost []string
	kept := slices.Collect(dedupe.OnePerName(slices.Values(members),
		func(a, b string) bool { return a[0] == b[0] },
		func(m string) (int, [sha256.Size]byte) { return len(m), sha256.Sum256([]byte(m)) },
		func(m string) { lost = append(lost, m) }))
	if !slices.Equal(kept, []string{"a=1", "b=333", "c="}) || !slices.Equal(lost, []string{"b=22", "b=1"}) {
		t.Errorf("it keeps %q, and loses %q", kept, lost)
	}
}
