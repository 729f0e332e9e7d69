package keyring

import (
	"maps"
	"slices"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
)

func keyOf(t *testing.T, name daytest.Key) *signify.PublicKey {
	key, err := signify.ParsePublicKey(name.Public())
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func read(t *testing.T, b *buckettest.Memory) Ring {
	listing, _ := b.List(t.Context(), "")
	ring, err := Read(t.Context(), b, listing, nil)
	if err != nil {
		t.Fatal(err)
	}
	return ring
}

func TestNoCrashLosesTheKeyThatIsReplaced(t *testing.T) {
	old, next := keyOf(t, "old"), keyOf(t, "next")
	for writes := range 4 {
		b := buckettest.NewMemory()
		buckettest.Put(t, b, CurrentName, string(old.File()))
		dying := buckettest.Failing(b, buckettest.ErrInjected, func(string, string) bool { return b.Writes > int64(writes) })
		ring := read(t, b)
		_, err := ring.Write(t.Context(), dying, ring.Joined(nil, next))
		after := read(t, b)
		if !isSame(after[after.NameOf(old)], old) || (err == nil) != isSame(after[CurrentName], next) {
			t.Errorf("after %d writes and %v, the mirror has %v", writes, err, after)
		}
	}
}

func TestOnlyKeysArePassedOnAndADamagedOneIsMended(t *testing.T) {
	key, origin, mirror := keyOf(t, "spool"), buckettest.NewMemory(), buckettest.NewMemory()
	buckettest.Put(t, origin, CurrentName, string(key.File())+"a secret")
	buckettest.Put(t, origin, "id.pub", "ssh-ed25519 AAAA")
	buckettest.Put(t, mirror, KeptName(key), string(keyOf(t, "other").File()))
	ring := read(t, mirror)
	_, err := ring.Write(t.Context(), mirror, ring.Joined(read(t, origin), nil))
	if want := map[string]string{CurrentName: string(key.File()), KeptName(key): string(key.File())}; err != nil || !maps.Equal(mirror.Data, want) {
		t.Errorf("got %v and %q", err, mirror.Data)
	}
}

func TestAStoreThatIsNotListedTellsItsKeysOnItsPage(t *testing.T) {
	key, b := keyOf(t, "old"), buckettest.NewMemory()
	buckettest.Put(t, b, KeptName(key), string(key.File()))
	buckettest.Put(t, b, layout.PageName, `<a href="`+KeptName(key)+`">`)
	if ring, err := ReadUnlisted(t.Context(), b); err != nil || len(ring.Keys()) != 1 {
		t.Errorf("got %v and %v", ring, err)
	}
}

func TestADamagedCurrentKeyIsNamedAndIsNoNewKey(t *testing.T) {
	key := keyOf(t, "spool")
	sound := map[string]string{CurrentName: string(key.File()), KeptName(key): string(key.File())}
	changed := key.File()
	changed[len(changed)-10] = map[bool]byte{true: 'B', false: 'A'}[changed[len(changed)-10] == 'A']
	for _, content := range []string{"", string(changed)} {
		b := buckettest.NewMemory()
		buckettest.Put(t, b, KeptName(key), sound[CurrentName])
		buckettest.Put(t, b, CurrentName, content)
		ring := read(t, b)
		_, err := ring.Write(t.Context(), b, ring.Joined(nil, nil))
		if err != nil || !slices.Equal(ring.Damaged(), []string{CurrentName}) || !maps.Equal(b.Data, sound) {
			t.Errorf("with %q, %q are damaged, and a run leaves %q and %v", content, ring.Damaged(), b.Data, err)
		}
	}
}
