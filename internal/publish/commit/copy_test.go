package commit

import (
	"bytes"
	"context"
	"strings"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

type memory = buckettest.Memory

func copyDay(t *testing.T, from, to storage.Bucket, rebuild bool, keys ...daytest.Key) error {
	c := NewCopier(daydir.Of(from, daytest.Day), t.TempDir(), nil)
	defer c.Close()
	c.Rebuild = rebuild
	_, err := c.CopyTo(t.Context(), Mirror{Bucket: to, Trust: trusting(t, keys...), Probe: func(context.Context) error { return nil }})
	return err
}

func trusting(t *testing.T, keys ...daytest.Key) (trust daydir.Trust) {
	for _, k := range keys {
		public, err := signify.ParsePublicKey(k.Public())
		if err != nil {
			t.Fatal(err)
		}
		trust.Keys = append(trust.Keys, public)
	}
	return trust
}

// A setUp leaves something in a store.
type setUp func(*testing.T, *memory)

func storeWith(t *testing.T, steps ...setUp) *memory {
	b := buckettest.NewMemory()
	for _, step := range steps {
		step(t, b)
	}
	return b
}

func mirrorOf(e daytest.Edition) setUp  { return func(t *testing.T, b *memory) { e.Put(t, b) } }
func foreignOf(e daytest.Edition) setUp { return func(t *testing.T, b *memory) { e.PutForeign(t, b) } }
func without(keys ...string) setUp      { return func(_ *testing.T, b *memory) { b.Remove(keys...) } }
func flipped(key string) setUp          { return func(_ *testing.T, b *memory) { b.Flip(key) } }

// archiveOf has a claim for each edition, and the files of the last.
func archiveOf(editions ...daytest.Edition) setUp {
	return func(t *testing.T, b *memory) {
		for i, e := range editions {
			published(t, b, e, i+1)
		}
	}
}

func cutTo(key string, size int) setUp {
	return func(t *testing.T, b *memory) { buckettest.Put(t, b, key, b.Data[key][:size]) }
}

// forged changes the signature so that only a key can tell.
func forged(t *testing.T, b *memory) {
	data := []byte(b.Data[daytest.Signature])
	at := bytes.IndexByte(data, '\n') + 50
	data[at] = map[bool]byte{true: 'B', false: 'A'}[data[at] == 'A']
	buckettest.Put(t, b, daytest.Signature, string(data))
}

type steps = []setUp

func TestACopyNeverLeavesAMirrorWorse(t *testing.T) {
	resigned := older
	resigned.Key = "next"
	half := cutTo(daytest.Rpkispool, 60)
	for name, c := range map[string]struct {
		origin, mirror steps
		rebuild        bool
		keys           []daytest.Key
		says           string // in the error
		want           setUp  // nil for a mirror that is unchanged
	}{
		"a rebuild": {origin: steps{archiveOf(older, newer)}, mirror: steps{mirrorOf(older)}, want: mirrorOf(newer)},
		"an older build over a claim": {
			origin: steps{mirrorOf(older)}, mirror: steps{archiveOf(older, newer)}, rebuild: true, says: "own claim",
		},
		"an older build over a damaged claim": {
			origin: steps{mirrorOf(older)}, mirror: steps{archiveOf(older, newer), half}, says: "is damaged",
		},
		"the claim's own build":    {origin: steps{mirrorOf(newer)}, mirror: steps{archiveOf(newer), half}, want: mirrorOf(newer)},
		"another key over a claim": {origin: steps{mirrorOf(resigned)}, mirror: steps{archiveOf(older)}},
		"half of what the claim lacks": {
			origin: steps{mirrorOf(newer), without(daytest.Signature)}, mirror: steps{archiveOf(newer), half, without(daytest.Signature)},
			says: "SHA256.sig: it is absent", want: func(t *testing.T, b *memory) {
				newer.Put(t, b)
				b.Remove(daytest.Signature)
			},
		},
		"a claimed signature is lost": {origin: steps{archiveOf(older), without(daytest.Signature)}, mirror: steps{mirrorOf(older)}, says: "is absent"},
		"an unclaimed one is lost":    {origin: steps{mirrorOf(older), without(daytest.Signature)}, mirror: steps{mirrorOf(older)}},
		"a newer build's is lost":     {origin: steps{mirrorOf(newer), without(daytest.Signature)}, mirror: steps{mirrorOf(older)}, says: "on purpose"},
		"an unclaimed one is lost, after a killed copy": {
			origin: steps{mirrorOf(older), without(daytest.Signature)}, mirror: steps{mirrorOf(older), sumsOf(newer), without(daytest.Report)}, want: mirrorOf(older),
		},
		"a claim without one":       {origin: steps{archiveOf(foreign)}, mirror: steps{mirrorOf(older)}, want: mirrorOf(foreign)},
		"a forged one, and no key":  {origin: steps{mirrorOf(older), forged}, mirror: steps{mirrorOf(older)}, says: "--public-key tells"},
		"a forged one, and its key": {origin: steps{mirrorOf(older), forged}, mirror: steps{mirrorOf(older)}, keys: []daytest.Key{key}, says: "is wrong"},
		"the mirror's is forged":    {origin: steps{mirrorOf(older)}, mirror: steps{mirrorOf(older), forged}, keys: []daytest.Key{key}, want: mirrorOf(older)},
		"a new key":                 {origin: steps{mirrorOf(resigned)}, mirror: steps{mirrorOf(older)}, want: mirrorOf(resigned)},
		"half an upload":            {origin: steps{foreignOf(foreign), half}, says: "does not decode"},
		"nothing over a sound archive": {
			origin: steps{foreignOf(foreign), cutTo(daytest.Rpkispool, 0)}, mirror: steps{foreignOf(foreign)}, rebuild: true, says: "is empty",
		},
		"the whole over its half":       {origin: steps{foreignOf(foreign)}, mirror: steps{foreignOf(foreign), half}, want: foreignOf(foreign)},
		"another over a sound one":      {origin: steps{foreignOf(foreign)}, mirror: steps{foreignOf(older)}, says: "another tool"},
		"the same, when asked":          {origin: steps{foreignOf(foreign)}, mirror: steps{foreignOf(older)}, rebuild: true, want: foreignOf(foreign)},
		"a day without its small files": {origin: steps{foreignOf(older)}, mirror: steps{mirrorOf(older)}, rebuild: true},
		"one archive over two": {
			origin: steps{foreignOf(foreign), without(daytest.Rpkispool)}, mirror: steps{mirrorOf(older)}, rebuild: true, says: "has a report",
		},
		"another tool's over ours": {origin: steps{foreignOf(foreign)}, mirror: steps{mirrorOf(older)}, rebuild: true, says: "has a report"},
		"a list that has lost a line": {
			origin: steps{foreignOf(foreign), listedBy, cutTo(daytest.Sums, 93)}, mirror: steps{foreignOf(foreign), listedBy}, rebuild: true, says: "does not list",
		},
		"nothing for a damaged mirror": {mirror: steps{mirrorOf(older), half}, says: "is damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			mirror := storeWith(t, c.mirror...)
			want := buckettest.Contents(t, mirror, daytest.Dir)
			if c.want != nil {
				want = storeWith(t, c.want).Data
			}
			err := copyDay(t, storeWith(t, c.origin...), mirror, c.rebuild, c.keys...)
			if (err == nil) != (c.says == "") || err != nil && !strings.Contains(err.Error(), c.says) {
				t.Errorf("got %v, want %q", err, c.says)
			}
			wantFiles(t, mirror, want)
		})
	}
}
