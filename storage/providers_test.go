package storage_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/storeurl"
)

func wantWords(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got error %v, want %q in it", err, word)
		}
	}
}

func TestS3ThatTakesOnlyBareETagsIsGivenThem(t *testing.T) {
	var refused atomic.Int32
	b := openS3(t, storetest.S3(t), func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.HasPrefix(r.Header.Get("If-Match"), `"`) {
			refused.Add(1)
			refuse(w, r, http.StatusPreconditionFailed, "PreconditionFailed")
		} else {
			next.ServeHTTP(w, r)
		}
	})
	buckettest.Put(t, b, "large", "old")
	old, err := b.Stat(t.Context(), "large")
	wantError(t, err, nil)
	wantError(t, b.Swap(t.Context(), old, body(noise(twoParts))), nil)
	wantContent(t, b, "large", noise(twoParts))
	if swapNeedsVersion(t, b); refused.Load() != 1 {
		t.Errorf("the quoted form was sent %d times", refused.Load())
	}
}

func TestS3ThatRefusesAConditionThatHoldsIsWrittenWithoutItAfterOneWarning(t *testing.T) {
	s := storetest.S3(t)
	for status, code := range map[int]string{http.StatusPreconditionFailed: "PreconditionFailed", http.StatusNotImplemented: "NotImplemented"} {
		var refused atomic.Int32
		url := s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Header.Get("If-Match")+r.Header.Get("If-None-Match") != "" {
				refused.Add(1)
				refuse(w, r, status, code)
			} else {
				next.ServeHTTP(w, r)
			}
		}).NewURL()
		var log strings.Builder
		b, err := storeurl.OpenWritable(buckets.WithLog(t.Context(), slog.New(slog.NewTextHandler(&log, nil))), url)
		wantError(t, err, nil)
		createKeeps(t, b)
		swapNeedsVersion(t, b)
		refused.Store(0)
		swapNeedsVersion(t, b)
		if refused.Load() > 0 || strings.Count(log.String(), "refuses conditions that hold") != 1 {
			t.Errorf("with status %d, %d more conditions were sent, and the log is\n%s", status, refused.Load(), &log)
		}
	}
}

func TestAnEmptyAnswerIsNoEmptyListing(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		url := s.Behind(t, func(http.ResponseWriter, *http.Request, http.Handler) {}).NewURL()
		if objects, err := storetest.Open(t, url+"&patience=1ms").List(t.Context(), ""); err == nil {
			t.Errorf("the listing has %d objects", len(objects))
		}
	})
}

func TestS3RefusalNamesTheActionAndTheProfile(t *testing.T) {
	url := storetest.S3(t).Behind(t, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, "<Error><Code>AccessDenied</Code></Error>") // Ceph sends no message.
	}).NewURL()
	useProfile(t, filepath.Join(t.TempDir(), "credentials"), testenv.SecretKey)
	b := storetest.Open(t, url+"&profile=node")
	_, listErr := b.List(t.Context(), "")
	_, statErr := b.Stat(t.Context(), "key")
	for action, err := range map[string]error{
		"s3:ListBucket": listErr, "s3:GetObject": statErr,
		"s3:PutObject": b.Create(t.Context(), "key", body("x")), "s3:DeleteObject": b.Delete(t.Context(), "key"),
	} {
		wantWords(t, err, `403 AccessDenied; the profile "node" is refused `+action)
	}
}

func useProfile(t *testing.T, file, secret string) {
	text := fmt.Sprintf("[node]\naws_access_key_id = %s\naws_secret_access_key = %s\n", testenv.AccessKey, secret)
	wantError(t, os.WriteFile(file, []byte(text), 0o600), nil)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", file)
}

func TestS3ReadsARotatedCredentialsFileWhenItIsRefused(t *testing.T) {
	url, file := storetest.S3(t).NewURL(), filepath.Join(t.TempDir(), "credentials")
	useProfile(t, file, "revoked")
	b := storetest.Open(t, url+"&profile=node")
	wantWords(t, b.Replace(t.Context(), "key", body("x")), "wrong credentials")
	useProfile(t, file, testenv.SecretKey)
	wantError(t, b.Replace(t.Context(), "key", body("x")), nil)
	wantContent(t, b, "key", "x")
}

func TestS3SignatureSurvivesAChangedAcceptEncoding(t *testing.T) {
	b := openS3(t, storetest.S3(t), func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if got := r.Header.Get("Accept-Encoding"); got != "identity" {
			t.Errorf("Accept-Encoding is %q", got)
		}
		r.Header.Set("Accept-Encoding", "identity,gzip(gfe)")
		next.ServeHTTP(w, r)
	})
	createKeeps(t, b)
	buckettest.Keys(t, b, "")
}

func TestS3FollowsATemporaryRedirect(t *testing.T) {
	s := storetest.S3(t)
	b := openS3(t, s, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		w.Header().Set("Location", s.Endpoint+r.URL.RequestURI())
		refuse(w, r, http.StatusTemporaryRedirect, "TemporaryRedirect")
	})
	createKeeps(t, b)
	wantError(t, b.Create(t.Context(), "large", body(noise(twoParts))), nil)
	if keys := buckettest.Keys(t, b, ""); len(keys) != 2 {
		t.Errorf("listed %q", keys)
	}
	_, err := openS3(t, s, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		w.Header().Set("Location", r.URL.RequestURI())
		refuse(w, r, http.StatusTemporaryRedirect, "TemporaryRedirect")
	}).List(t.Context(), "")
	wantWords(t, err, "307")
}

func TestWebPageFromABucketsEndpointIsNoSuccess(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		for i, err := range everyCall(t, storetest.Open(t, s.Behind(t, showNotice).NewURL()+"&patience=1ms")) {
			if err == nil || errors.Is(err, fs.ErrNotExist) {
				t.Errorf("call %d returned %v", i, err)
			}
		}
	})
}

func TestRefusalIsInTheStoresOwnWords(t *testing.T) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			if s.Scheme == "s3" {
				refuse(w, r, http.StatusForbidden, "QuotaExceeded")
				return
			}
			w.WriteHeader(http.StatusForbidden)
			fmt.Fprint(w, `{"error": {"code": 403, "message": "as the\ntest wants", "errors": [{"reason": "QuotaExceeded"}]}}`)
		}).NewURL())
		for _, err := range everyCall(t, b) {
			wantError(t, err, fs.ErrPermission)
			wantWords(t, err, "403 QuotaExceeded: as the test wants")
		}
	})
}

func TestCreateThatMeetsItsOwnWriteUnderRetentionSucceeds(t *testing.T) {
	var writes atomic.Int32
	b := storetest.Open(t, storetest.RetainingGCS(t).Behind(t, loseEveryOtherAnswer(&writes)).NewURL())
	wantError(t, b.Create(t.Context(), "key", body("one")), nil)
	wantError(t, b.Create(t.Context(), "key", body("two")), fs.ErrExist)
	wantWords(t, b.Replace(t.Context(), "key", body("two")), "retentionPolicyNotMet")
	wantWords(t, b.Delete(t.Context(), "key"), "retentionPolicyNotMet")
}

func TestWritesCarryTheirOptionsAndHaveCachesAskAgain(t *testing.T) {
	for scheme, c := range map[string]struct {
		start          func(testing.TB) *storetest.Server
		options, payer string
		sizes          []int
		want           []string
	}{
		"s3": {storetest.S3, "&kms-key=k1&storage-class=standard_ia&requester-pays=true", "X-Amz-Request-Payer: requester", []int{1, large},
			[]string{"Cache-Control: no-cache", "Server-Side-Encryption: aws:kms", "Aws-Kms-Key-Id: k1"}},
		"gs": {storetest.GCS, "&kms-key=k1&storage-class=standard_ia&billing-project=p1", "userProject=p1", []int{1},
			[]string{`"cacheControl":"no-cache"`, "kmsKeyName=k1"}},
	} {
		var first atomic.Pointer[string] // the request that begins an upload
		b := storetest.Open(t, c.start(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			dump, _ := httputil.DumpRequest(r, true)
			if !bytes.Contains(dump, []byte(c.payer)) {
				t.Errorf("%s %s lacks %q", r.Method, r.URL, c.payer)
			}
			if !isWrite(r) {
				next.ServeHTTP(w, r)
				return
			}
			first.Store(new(string(dump)))
			refuse(w, r, http.StatusBadRequest, "SeenEnough")
		}).NewURL()+c.options)
		for key, cold := range map[string]bool{"20260316-rpkispool.tar.zst": true, "20260316-report.json": false, ".claims/20260316/1.ab": false} {
			for _, size := range c.sizes {
				wantWords(t, b.Create(t.Context(), key, buckets.Bytes(make([]byte, size))), "400")
				for _, want := range c.want {
					if sent := *first.Load(); !strings.Contains(sent, want) || strings.Contains(sent, "STANDARD_IA") != cold {
						t.Errorf("%s: want %q, and a storage class: %t, in\n%s", scheme, want, cold, sent)
					}
				}
			}
		}
	}
}

func TestGCSResumesAGzipEncodedObjectWhoseRangeIsIgnored(t *testing.T) {
	for _, unpacked := range []bool{false, true} {
		var downloads atomic.Int32
		b := storetest.Open(t, storetest.GCS(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if !isDownload(r) {
				next.ServeHTTP(w, r)
				return
			}
			r.Header.Del("Range")
			cutShort(w, r, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				next.ServeHTTP(w, r)
				if w.Header().Set("X-Goog-Stored-Content-Encoding", "gzip"); unpacked {
					w.Header().Del("Content-Length")
				} else {
					w.Header().Set("Content-Encoding", "gzip")
				}
			}), 4000*int(downloads.Add(1)), func() {})
		}).NewURL())
		buckettest.Put(t, b, "key.tar.gz", noise(10_000))
		if wantContent(t, b, "key.tar.gz", noise(10_000)); downloads.Load() != 3 {
			t.Errorf("there were %d downloads", downloads.Load())
		}
	}
}

func TestGCSKeyMayHaveAByteOrderMark(t *testing.T) {
	url := storetest.GCS(t).NewURL()
	file := serviceAccount(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"access_token": "dummy", "token_type": "Bearer", "expires_in": 3600}`)
	})
	plain, err := os.ReadFile(file)
	wantError(t, err, nil)
	var wide []byte
	for _, c := range "\ufeff" + string(plain) {
		wide = binary.LittleEndian.AppendUint16(wide, uint16(c))
	}
	t.Setenv("STORAGE_EMULATOR_HOST", "")
	t.Setenv("GOOGLE_APPLICATION_CREDENTIALS", file)
	for _, data := range [][]byte{append([]byte("\ufeff"), plain...), wide} {
		wantError(t, os.WriteFile(file, data, 0o600), nil)
		buckettest.Keys(t, storetest.Open(t, url+"&credentials="+file), "")
		buckettest.Keys(t, storetest.Open(t, url), "")
	}
}
