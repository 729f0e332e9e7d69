package storage_test

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/storeurl"
)

// eachServed runs a test on each remote backend. behind returns the URL of a
// store that holds "key", as seen through a fault, ready for another option.
func eachServed(t *testing.T, test func(t *testing.T, behind func(storetest.Fault) string)) {
	eachRemote(t, func(t *testing.T, s *storetest.Server) {
		test(t, func(fault storetest.Fault) string {
			url := s.NewURL()
			buckettest.Put(t, storetest.Open(t, url), "key", "content")
			return strings.Replace(url, s.Endpoint, s.Behind(t, fault).Endpoint, 1) + "&"
		})
	})
	t.Run("web", func(t *testing.T) {
		test(t, func(fault storetest.Fault) string {
			root := t.TempDir()
			buckettest.Put(t, storetest.Open(t, root), "key", "content")
			return (&storetest.Server{Endpoint: listen(t, http.FileServer(http.Dir(root)).ServeHTTP)}).Behind(t, fault).Endpoint + "?"
		})
	})
}

func listen(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestRetryAfterIsWaitedOutAndLogged(t *testing.T) {
	eachServed(t, func(t *testing.T, behind func(storetest.Fault) string) {
		var requests atomic.Int32
		var log strings.Builder
		b, err := storeurl.Open(buckets.WithLog(t.Context(), slog.New(slog.NewTextHandler(&log, nil))), behind(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if requests.Add(1) > 1 {
				next.ServeHTTP(w, r)
				return
			}
			w.Header().Set("Retry-After", "1")
			refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
		}))
		wantError(t, err, nil)
		wantContent(t, b, "key", "content")
		// Only a pause of a second or more is logged, and the first is far shorter unless it is asked for.
		waited, back, _ := strings.Cut(log.String(), "\n")
		if !strings.Contains(waited, "store="+b.String()) || !strings.Contains(waited, "503") || !strings.Contains(back, "the store is back") {
			t.Errorf("it logged %q", &log)
		}
	})
}

func TestPatienceEndsAtItsOptionOrAtOnceOnASignal(t *testing.T) {
	eachServed(t, func(t *testing.T, behind func(storetest.Fault) string) {
		url := behind(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			w.Header().Set("Retry-After", "3600") // A request that waited this out would outlast the test.
			refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
		})
		for _, c := range []struct {
			option, want string
			signal       time.Duration
		}{{"patience=100ms", "503", time.Hour}, {"patience=1h", "deadline exceeded", 200 * time.Millisecond}} {
			ctx, cancel := context.WithTimeout(t.Context(), c.signal)
			b, err := storeurl.Open(ctx, url+c.option)
			wantError(t, err, nil)
			if _, err = b.List(ctx, ""); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("with %s, got error %v", c.option, err)
			}
			cancel()
		}
	})
}

func TestThrottledUploadOutlastsTheFiveTries(t *testing.T) {
	s3, gcs := storetest.S3(t), storetest.GCS(t)
	var g errgroup.Group
	for _, s := range []*storetest.Server{s3, gcs} {
		var writes atomic.Int32
		b := storetest.Open(t, s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if isWrite(r) && writes.Add(1) <= 5 {
				refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
			} else {
				next.ServeHTTP(w, r)
			}
		}).NewURL()+"&patience=8s")
		g.Go(func() error { return b.Create(t.Context(), "key", body(noise(1000))) })
	}
	wantError(t, g.Wait(), nil)
}

func TestSilentTokenServiceTimesOut(t *testing.T) {
	silent := func(_ http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm()
		<-r.Context().Done()
	}
	s3, gcs, tokens := storetest.S3(t), storetest.GCS(t), listen(t, silent)
	token := filepath.Join(t.TempDir(), "token")
	wantError(t, os.WriteFile(token, []byte("dummy"), 0o600), nil)
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_MAX_ATTEMPTS", "1")
	for name, c := range map[string]struct {
		url string
		env map[string]string
	}{
		"service account": {gcs.NewURL() + "&credentials=" + serviceAccount(t, silent), nil},
		"web identity":    {s3.NewURL(), map[string]string{"AWS_WEB_IDENTITY_TOKEN_FILE": token, "AWS_ROLE_ARN": "arn:aws:iam::1:role/test", "AWS_ENDPOINT_URL_STS": tokens}},
		"container":       {s3.NewURL(), map[string]string{"AWS_CONTAINER_CREDENTIALS_FULL_URI": tokens}},
	} {
		t.Run(name, func(t *testing.T) {
			for name, value := range c.env {
				t.Setenv(name, value)
			}
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			_, err := storetest.Open(t, c.url+"&timeout=100ms&patience=200ms").Stat(ctx, "key")
			if err == nil || !strings.Contains(err.Error(), "the token service timed out") || errors.Is(err, fs.ErrNotExist) {
				t.Errorf("got error %v", err)
			}
		})
	}
}
