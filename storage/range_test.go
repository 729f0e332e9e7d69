package storage_test

import (
	"compress/gzip"
	"io"
	"io/fs"
	"maps"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/storage"
)

func readRange(t *testing.T, b storage.Bucket, key string, offset, length int64) (string, storage.Object, error) {
	r, o, err := b.(storage.RangeReader).OpenRange(t.Context(), key, offset, length)
	if err != nil {
		return "", o, err
	}
	defer r.Close()
	data, err := io.ReadAll(r)
	return string(data), o, err
}

// ranges reads from b what it has put into source.
func ranges(t *testing.T, source, b storage.Bucket) {
	const size = 150_000
	content := map[string]string{"key": noise(size), "empty": ""}
	for key, data := range content {
		buckettest.Put(t, source, key, data)
	}
	for _, c := range []struct {
		key                        string
		offset, length, start, end int64
	}{
		{"key", 0, 1, 0, 1}, {"key", 70_000, 70_000, 70_000, 140_000}, {"key", 5, 0, 5, 5},
		{"key", size - 3, 10, size - 3, size}, {"key", 9, math.MaxInt64, 9, size}, {"key", 9, -1, 9, size},
		{"key", size, 10, size, size}, {"key", 2 * size, 10, size, size},
		{"key", -8, 1, size - 8, size}, {"key", -2 * size, 0, 0, size},
		{"empty", 0, 10, 0, 0}, {"empty", -8, 0, 0, 0},
	} {
		stat, err := b.Stat(t.Context(), c.key)
		wantError(t, err, nil)
		got, o, err := readRange(t, b, c.key, c.offset, c.length)
		if err != nil || got != content[c.key][c.start:c.end] || o.Key != c.key || o.Size != int64(len(content[c.key])) || o.Version != stat.Version {
			t.Errorf("%+v: got %d bytes of %+v, error %v; Stat gives %+v", c, len(got), o, err, stat)
		}
	}
	_, _, err := readRange(t, b, "absent", -8, 0)
	wantError(t, err, fs.ErrNotExist)
}

func ignoreRange(w http.ResponseWriter, r *http.Request, next http.Handler) {
	r.Header.Del("Range")
	next.ServeHTTP(w, r)
}

func gzipAnyway(w http.ResponseWriter, r *http.Request, next http.Handler) {
	answer := httptest.NewRecorder()
	next.ServeHTTP(answer, r)
	maps.Copy(w.Header(), answer.Header())
	w.Header().Del("Content-Length")
	w.Header().Set("Content-Encoding", "gzip")
	w.WriteHeader(answer.Code)
	z := gzip.NewWriter(w)
	_, _ = z.Write(answer.Body.Bytes())
	_ = z.Close()
}

func TestRangesAreRightWhateverTheServerMakesOfThem(t *testing.T) {
	for name, fault := range map[string]storetest.Fault{
		"web":               func(w http.ResponseWriter, r *http.Request, next http.Handler) { next.ServeHTTP(w, r) },
		"web ignores Range": ignoreRange,
		"web gzips":         gzipAnyway,
		"web breaks off": func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			cutShort(w, r, next, 60_000, func() {})
		},
	} {
		t.Run(name, func(t *testing.T) {
			local, web := serve(t, fault)
			ranges(t, local, web)
		})
	}
	t.Run("gcs ignores Range", func(t *testing.T) {
		b := storetest.Open(t, storetest.GCS(t).Behind(t, ignoreRange).NewURL())
		ranges(t, b, b)
	})
}

func TestRangeTakesOneRequestOnAKeptConnection(t *testing.T) {
	const readers, reads = 24, 10
	var mu sync.Mutex
	var requests int
	clients := map[string]bool{}
	count := func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		mu.Lock()
		requests++
		clients[r.RemoteAddr] = true
		mu.Unlock()
		next.ServeHTTP(w, r)
	}
	test := func(t *testing.T, source, b storage.Bucket) {
		buckettest.Put(t, source, "key", noise(10_000))
		requests, clients = 0, map[string]bool{}
		for range reads {
			var g errgroup.Group
			for i := range int64(readers) {
				g.Go(func() error {
					_, _, err := readRange(t, b, "key", (i-3)*100, 100)
					return err
				})
			}
			wantError(t, g.Wait(), nil)
		}
		if requests != readers*reads || len(clients) > 2*readers {
			t.Errorf("%d reads took %d requests on %d connections", readers*reads, requests, len(clients))
		}
	}
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		b := storetest.Open(t, s.Behind(t, count).NewURL())
		test(t, b, b)
	})
	local, web := serve(t, count)
	test(t, local, web)
}

func TestARangeWithoutATotalAndAnETagThatIsWeakOnlyOnceAreTaken(t *testing.T) {
	var answers atomic.Int32
	local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		answer := httptest.NewRecorder()
		next.ServeHTTP(answer, r)
		maps.Copy(w.Header(), answer.Header())
		bytes, _, _ := strings.Cut(w.Header().Get("Content-Range"), "/")
		w.Header().Set("Content-Range", bytes+"/*")
		w.Header().Set("ETag", []string{`"a"`, `W/"a"`}[answers.Add(1)%2])
		w.WriteHeader(answer.Code)
		// The body breaks off, so that the read is resumed.
		_, _ = w.Write(answer.Body.Bytes()[:min(answer.Body.Len(), 60_000)])
	})
	data := noise(150_000)
	buckettest.Put(t, local, "key", data)
	if got, _, err := readRange(t, web, "key", 10, 130_000); err != nil || got != data[10:130_010] {
		t.Errorf("a range gives %d bytes, and %v", len(got), err)
	}
	if got, o, err := readRange(t, web, "key", -70_000, 0); err != nil || got != data[80_000:] || o.Size != 150_000 {
		t.Errorf("the end gives %d bytes of %d, and %v", len(got), o.Size, err)
	}
}
