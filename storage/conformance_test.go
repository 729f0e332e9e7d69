package storage_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/storage"
)

func TestConformance(t *testing.T) {
	tests := map[string]func(*testing.T, storage.Bucket){
		"bytes come back":                roundTrip,
		"ranges come back":               func(t *testing.T, b storage.Bucket) { ranges(t, b, b) },
		"an absent key is ErrNotExist":   absentKey,
		"Create keeps a taken key":       createKeeps,
		"one of many Creates wins":       oneCreateWins,
		"Swap needs the same version":    swapNeedsVersion,
		"List is sorted and by prefix":   listByPrefix,
		"List goes past 1,000 keys":      longListing,
		"a failed write leaves nothing":  failedWrite,
		"a cancelled call does not work": cancelledCall,
	}
	storetest.Each(t, func(t *testing.T, s *storetest.Server) {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) { test(t, storetest.Open(t, s.NewURL())) })
		}
	})
	t.Run("ceph", func(t *testing.T) {
		storetest.EachCeph(t, func(t *testing.T, s *storetest.Server, isVersioned bool) {
			for name, test := range tests {
				// A versioned bucket ignores If-None-Match, so several writers at once can win.
				if !isVersioned || name != "one of many Creates wins" {
					t.Run(name, func(t *testing.T) { test(t, storetest.Open(t, s.NewURL())) })
				}
			}
		})
	})
}

func body(s string) *io.SectionReader { return buckets.Bytes([]byte(s)) }

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return string(data)
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func wantContent(t *testing.T, b storage.Bucket, key, want string) {
	t.Helper()
	if got := buckettest.Get(t, b, key); got != want {
		t.Fatalf("%s holds %d bytes, %.20q; want %d bytes, %.20q", key, len(got), got, len(want), want)
	}
}

// large is uploaded in several requests by every remote backend.
const large = 32<<20 + 1

func roundTrip(t *testing.T, b storage.Bucket) {
	for key, size := range map[string]int{"empty": 0, "a/b c+d%20é&=?.json": 1, "a/b/chunk": 256 << 10, "large.tar.zst": large} {
		content := noise(size)
		wantError(t, b.Create(t.Context(), key, body(content)), nil)
		wantContent(t, b, key, content)
		o, err := b.Stat(t.Context(), key)
		if err != nil || o.Key != key || o.Size != int64(size) || o.Version == "" || o.ModTime.IsZero() {
			t.Errorf("Stat(%q) = %+v, %v", key, o, err)
		}
		if !slices.Contains(buckettest.Keys(t, b, ""), key) {
			t.Errorf("%q is not listed", key)
		}
	}
}

func absentKey(t *testing.T, b storage.Bucket) {
	buckettest.Put(t, b, "dir/gone", "x")
	buckettest.Put(t, b, "dir/stays", "x")
	wantError(t, b.Delete(t.Context(), "dir/gone"), nil)
	for _, key := range []string{"never", "no/such/dir", "dir/gone", "dir"} {
		_, err := b.Stat(t.Context(), key)
		wantError(t, err, fs.ErrNotExist)
		_, err = b.Open(t.Context(), key)
		wantError(t, err, fs.ErrNotExist)
		if !strings.Contains(err.Error(), key) {
			t.Errorf("error %q does not name %s", err, key)
		}
	}
	wantError(t, b.Delete(t.Context(), "no/such/dir"), nil)
}

func createKeeps(t *testing.T, b storage.Bucket) {
	wantError(t, b.Create(t.Context(), "key", body("first")), nil)
	wantError(t, b.Create(t.Context(), "key", body("other")), fs.ErrExist)
	wantContent(t, b, "key", "first")
	wantError(t, b.Replace(t.Context(), "key", body("other")), nil)
	wantContent(t, b, "key", "other")
}

func oneCreateWins(t *testing.T, b storage.Bucket) {
	for round := range 10 {
		key := fmt.Sprint("key", round)
		var g errgroup.Group
		var wins, winner atomic.Int32
		for i := range int32(6) {
			g.Go(func() error {
				err := b.Create(t.Context(), key, body(fmt.Sprint(i)))
				if err == nil {
					wins.Add(1)
					winner.Store(i)
				} else if !errors.Is(err, fs.ErrExist) {
					return err
				}
				return nil
			})
		}
		if err := g.Wait(); err != nil || wins.Load() != 1 {
			t.Fatalf("%d writers won; error %v", wins.Load(), err)
		}
		wantContent(t, b, key, fmt.Sprint(winner.Load()))
	}
}

func swapNeedsVersion(t *testing.T, b storage.Bucket) {
	buckettest.Put(t, b, "key", "one")
	old, err := b.Stat(t.Context(), "key")
	wantError(t, err, nil)
	wantError(t, b.Swap(t.Context(), old, body("two")), nil)
	wantError(t, b.Swap(t.Context(), old, body("six")), storage.ErrChanged)
	wantContent(t, b, "key", "two")
	wantError(t, b.Delete(t.Context(), "key"), nil)
	wantError(t, b.Swap(t.Context(), old, body("six")), storage.ErrChanged)
}

func listByPrefix(t *testing.T, b storage.Bucket) {
	if keys := buckettest.Keys(t, b, ""); keys != nil {
		t.Errorf("a new store lists %q", keys)
	}
	all := []string{".claims/x", "a-b", "a.b/c", "a/b", "a/c/d", "ab"}
	for _, key := range slices.Backward(all) {
		buckettest.Put(t, b, key, key)
	}
	for prefix, want := range map[string][]string{"": all, "a/": {"a/b", "a/c/d"}, "ab/": nil, "none/": nil} {
		if got := buckettest.Keys(t, b, prefix); !slices.Equal(got, want) {
			t.Errorf("List(%q) = %q, want %q", prefix, got, want)
		}
	}
	listed, err := b.List(t.Context(), "a/c/")
	wantError(t, err, nil)
	if o, _ := b.Stat(t.Context(), "a/c/d"); listed[0].Size != 5 || listed[0].Version != o.Version || listed[0].ModTime.IsZero() {
		t.Errorf("List gives %+v, and Stat %+v", listed[0], o)
	}
}

func longListing(t *testing.T, b storage.Bucket) {
	var want []string
	var g errgroup.Group
	g.SetLimit(8)
	for i := range 1010 {
		key := fmt.Sprintf("many/%02d/%04d", i/100, i)
		want = append(want, key)
		g.Go(func() error { return b.Replace(t.Context(), key, body("")) })
	}
	wantError(t, g.Wait(), nil)
	if got := buckettest.Keys(t, b, "many/"); !slices.Equal(got, want) {
		t.Errorf("listed %d keys, want %d in order", len(got), len(want))
	}
}

// A flakySource fails after a number of bytes have been read from it in all.
type flakySource struct {
	left atomic.Int64
}

func (f *flakySource) ReadAt(p []byte, _ int64) (int, error) {
	if f.left.Add(-int64(len(p))) < 0 {
		return 0, errors.New("the disk went away")
	}
	clear(p)
	return len(p), nil
}

func failedWrite(t *testing.T, b storage.Bucket) {
	const size = 3 << 20
	buckettest.Put(t, b, "key", "old")
	// Backends read a body up to three times, for its checksums and to send it.
	for good := int64(size / 2); ; good += size {
		source := new(flakySource)
		source.left.Store(good)
		err := b.Replace(t.Context(), "key", io.NewSectionReader(source, 0, size))
		if err == nil && good > size {
			break
		}
		if err == nil || good > 4*size {
			t.Fatalf("with %d good bytes, Replace returned %v", good, err)
		}
		wantContent(t, b, "key", "old")
	}
	wantContent(t, b, "key", string(make([]byte, size)))
	if err := b.Create(t.Context(), "short", io.NewSectionReader(strings.NewReader("half"), 0, 8)); err == nil {
		t.Error("a body shorter than its size was stored")
	}
	if keys := buckettest.Keys(t, b, ""); !slices.Equal(keys, []string{"key"}) {
		t.Errorf("the store holds %q", keys)
	}
}

func cancelledCall(t *testing.T, b storage.Bucket) {
	buckettest.Put(t, b, "key", noise(1<<20))
	ctx, cancel := context.WithCancel(t.Context())
	r, err := b.Open(ctx, "key")
	wantError(t, err, nil)
	defer r.Close()
	cancel()
	_, err = io.ReadAll(r)
	wantError(t, err, context.Canceled)
	wantError(t, b.Create(ctx, "new", body("x")), context.Canceled)
	_, err = b.Stat(t.Context(), "new")
	wantError(t, err, fs.ErrNotExist)
}
