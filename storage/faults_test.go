package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/storage"
)

func eachRemote(t *testing.T, test func(*testing.T, *storetest.Server)) {
	t.Run("s3", func(t *testing.T) { test(t, storetest.S3(t)) })
	t.Run("gcs", func(t *testing.T) { test(t, storetest.GCS(t)) })
}

func isWrite(r *http.Request) bool { return r.Method == http.MethodPut || r.Method == http.MethodPost }

func isDownload(r *http.Request) bool {
	q := r.URL.Query()
	return r.Method == http.MethodGet && (q.Get("alt") == "media" || q.Get("x-id") == "GetObject")
}

// refuse answers with an error that both SDKs read.
func refuse(w http.ResponseWriter, r *http.Request, status int, code string) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>as the test wants</Message></Error>", code)
}

// cutShort sends the first n bytes of the real answer, then calls wait and hangs up.
func cutShort(w http.ResponseWriter, r *http.Request, next http.Handler, n int, wait func()) {
	answer := httptest.NewRecorder()
	next.ServeHTTP(answer, r)
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = w.Write(answer.Body.Bytes()[:min(n, answer.Body.Len())])
	if n < answer.Body.Len() {
		_ = http.NewResponseController(w).Flush()
		wait()
		panic(http.ErrAbortHandler)
	}
}

func TestBrokenOrStalledBodyIsResumedByRange(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		var mu sync.Mutex
		var ranges []string
		url := s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if !isDownload(r) {
				next.ServeHTTP(w, r)
				return
			}
			mu.Lock()
			ranges = append(ranges, r.Header.Get("Range"))
			mu.Unlock()
			cutShort(w, r, next, 1000, func() {
				if r.Header.Get("Range") == "bytes=1000-" {
					<-r.Context().Done()
				}
			})
		}).NewURL()
		b := storetest.Open(t, url+"&timeout=1s")
		// More breaks than one request has attempts: progress resets the count.
		buckettest.Put(t, b, "key", noise(6500))
		wantContent(t, b, "key", noise(6500))
		want := []string{"", "bytes=1000-", "bytes=2000-", "bytes=3000-", "bytes=4000-", "bytes=5000-", "bytes=6000-"}
		if !slices.Equal(slices.Compact(ranges), want) {
			t.Errorf("asked for the ranges %q, want %q", ranges, want)
		}
	})
}

func TestResumedReadNeverMixesVersions(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if isDownload(r) {
				cutShort(w, r, next, 1000, func() {})
			} else {
				next.ServeHTTP(w, r)
			}
		}).NewURL())
		buckettest.Put(t, b, "key", strings.Repeat("a", 1500))
		r, err := b.Open(t.Context(), "key")
		wantError(t, err, nil)
		defer r.Close()
		buckettest.Put(t, b, "key", strings.Repeat("b", 1500))
		data, err := io.ReadAll(r)
		wantError(t, err, storage.ErrChanged)
		if bytes.Contains(data, []byte("b")) {
			t.Error("the reader returned bytes of the second version")
		}
	})
}

func TestBodyThatKeepsBreakingIsAnOutageNotAnEnd(t *testing.T) {
	s := storetest.GCS(t) // whose SDK would try for ever
	b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if isDownload(r) {
			cutShort(w, r, next, 0, func() {})
		} else {
			next.ServeHTTP(w, r)
		}
	}).NewURL()+"&patience=500ms")
	buckettest.Put(t, b, "key", "content")
	r, err := b.Open(t.Context(), "key")
	wantError(t, err, nil)
	defer r.Close()
	if _, err = io.ReadAll(r); err == nil || errors.Is(err, io.ErrUnexpectedEOF) || !strings.Contains(err.Error(), "key: the transfer broke off") {
		t.Errorf("got error %v", err)
	}
}

func TestRefusedUploadIsSentAgain(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		for status, code := range map[int]string{503: "SlowDown", 409: "ConditionalRequestConflict"} {
			var writes atomic.Int32
			b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if isWrite(r) && writes.Add(1)%2 == 1 {
					refuse(w, r, status, code)
				} else {
					next.ServeHTTP(w, r)
				}
			}).NewURL())
			wantError(t, b.Create(t.Context(), "key", body(noise(100_000))), nil)
			wantContent(t, b, "key", noise(100_000))
			// GCS would not retry this one by default: it has no precondition.
			wantError(t, b.Replace(t.Context(), "key", body(noise(100_001))), nil)
			wantContent(t, b, "key", noise(100_001))
			if writes.Load() != 4 {
				t.Errorf("after status %d there were %d writes, want 4", status, writes.Load())
			}
		}
	})
}

// loseEveryOtherAnswer lets each write take effect, and refuses every other one even so.
func loseEveryOtherAnswer(writes *atomic.Int32) storetest.Fault {
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if isWrite(r) && writes.Add(1)%2 == 1 {
			next.ServeHTTP(httptest.NewRecorder(), r)
			refuse(w, r, http.StatusBadGateway, "AnswerLost")
		} else {
			next.ServeHTTP(w, r)
		}
	}
}

func TestRetryThatMeetsItsOwnWriteSucceeds(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		var writes atomic.Int32
		b := storetest.Open(t, s.Behind(t, loseEveryOtherAnswer(&writes)).NewURL())
		wantError(t, b.Create(t.Context(), "key", body("one")), nil)
		old, err := b.Stat(t.Context(), "key")
		wantError(t, err, nil)
		wantError(t, b.Swap(t.Context(), old, body("two")), nil)
		wantContent(t, b, "key", "two")
		if writes.Load() != 4 {
			t.Errorf("there were %d writes, want 4", writes.Load())
		}
	})
}

func TestWriteLosesToRivalThatComesAfterItsLook(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		var rival atomic.Pointer[string]
		var b storage.Bucket
		b = storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if isWrite(r) {
				if content := rival.Swap(nil); content != nil {
					_ = b.Replace(r.Context(), "key", body(*content))
				}
			}
			next.ServeHTTP(w, r)
		}).NewURL())
		rival.Store(new("theirs"))
		wantError(t, b.Create(t.Context(), "key", body("my own")), fs.ErrExist)
		old, err := b.Stat(t.Context(), "key")
		wantError(t, err, nil)
		rival.Store(new("latest"))
		wantError(t, b.Swap(t.Context(), old, body("my own")), storage.ErrChanged)
		wantContent(t, b, "key", "latest")
	})
}

func TestUploadChangedInTransitIsNotStored(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		var checksummed atomic.Bool
		b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			data, _ := io.ReadAll(r.Body)
			// The MD5 and the CRC32C of "123456789".
			if r.Header.Get("Content-Md5") == "JfnnlDI7RTiF9RgfG2JNCw==" || bytes.Contains(data, []byte(`"crc32c":"4waSgw=="`)) {
				checksummed.Store(true)
			}
			r.Body = io.NopCloser(bytes.NewReader(bytes.Replace(data, []byte("123456789"), []byte("123456780"), 1)))
			next.ServeHTTP(w, r)
		}).NewURL())
		err := b.Create(t.Context(), "key", body("123456789"))
		if keys := buckettest.Keys(t, b, ""); err == nil || keys != nil || !checksummed.Load() {
			t.Errorf("error %v, stored %q, sent its checksum: %v", err, keys, checksummed.Load())
		}
	})
}

func TestMissingBucketIsNotAnAbsentKey(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		b := storetest.Open(t, strings.Replace(s.NewURL(), storetest.Bucket, "typo", 1))
		for _, err := range everyCall(t, b) {
			if !errors.Is(err, storage.ErrNoBucket) || errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "://typo/") {
				t.Errorf("got error %v", err)
			}
		}
	})
}

func everyCall(t *testing.T, b storage.Bucket) []error {
	_, listErr := b.List(t.Context(), "")
	_, statErr := b.Stat(t.Context(), "key")
	_, openErr := b.Open(t.Context(), "key")
	return []error{listErr, statErr, openErr, b.Create(t.Context(), "key", body("x")), b.Replace(t.Context(), "key", body("x")), b.Delete(t.Context(), "key")}
}

func TestFilesGetTheirContentTypes(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		var served atomic.Pointer[string]
		b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			cutShort(w, r, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				next.ServeHTTP(w, r)
				served.Store(new(w.Header().Get("Content-Type")))
			}), 1<<20, nil)
		}).NewURL())
		for key, want := range map[string]string{
			"20260316-rpkispool.tar.zst": "application/zstd",
			"20260316-report.json":       "application/json",
			"index.html":                 "text/html; charset=utf-8",
			"SHA256":                     "text/plain; charset=utf-8",
			"SHA256.sig":                 "text/plain; charset=utf-8",
		} {
			buckettest.Put(t, b, key, "x")
			if buckettest.Get(t, b, key); *served.Load() != want {
				t.Errorf("%s is served as %q, want %q", key, *served.Load(), want)
			}
		}
	})
}
