package storage_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/storeurl"
)

func TestGCSFolderPlaceholdersAreNotListed(t *testing.T) {
	b := storetest.Open(t, storetest.GCS(t).NewURL())
	for _, key := range []string{"", "2026/", "2026/empty"} {
		buckettest.Put(t, b, key, "")
	}
	if keys := buckettest.Keys(t, b, ""); !slices.Equal(keys, []string{"2026/empty"}) {
		t.Errorf("listed %q", keys)
	}
}

func TestGCSUploadThatFailsAfterItsFirstChunkCommitsNothing(t *testing.T) {
	var chunks atomic.Int32
	b := storetest.Open(t, storetest.GCS(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if span := r.Header.Get("Content-Range"); span != "" {
			if chunks.Add(1); !strings.HasSuffix(span, "/*") {
				t.Errorf("a last chunk, %s, was sent", span)
			}
		}
		next.ServeHTTP(w, r)
	}).NewURL())
	const size = 12 << 20
	source := new(flakySource)
	source.left.Store(size + 10<<20) // the checksum's pass, and most of the upload's
	err := b.Create(t.Context(), "key", io.NewSectionReader(source, 0, size))
	if keys := buckettest.Keys(t, b, ""); err == nil || keys != nil || chunks.Load() != 1 {
		t.Errorf("error %v after %d chunks; stored %q", err, chunks.Load(), keys)
	}
}

// serviceAccount writes a credentials file whose tokens come from handler.
func serviceAccount(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	tokens := httptest.NewServer(handler)
	t.Cleanup(tokens.Close)
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	wantError(t, err, nil)
	data, err := json.Marshal(map[string]string{
		"type":         "service_account",
		"client_email": "test@example.net",
		"token_uri":    tokens.URL,
		"private_key":  string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})),
	})
	wantError(t, err, nil)
	name := filepath.Join(t.TempDir(), "account.json")
	wantError(t, os.WriteFile(name, data, 0o600), nil)
	return name
}

func TestGCSCredentialsAreUsedAndTheirRefusalIsPlain(t *testing.T) {
	url := storetest.GCS(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if got := r.Header.Get("Authorization"); got == "Bearer good-secret" {
			next.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusUnauthorized)
			fmt.Fprintf(w, `{"error": {"code": 401, "message": "bad token %s"}}`, got)
		}
	}).NewURL() + "&credentials="
	grant := func(token string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, `{"access_token": %q, "token_type": "Bearer", "expires_in": 3600}`, token)
		}
	}
	good := storetest.Open(t, url+serviceAccount(t, grant("good-secret")))
	buckettest.Put(t, good, "key", "content")
	wantContent(t, good, "key", "content")

	revoked := func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error": "invalid_grant", "error_description": "secret"}`, http.StatusBadRequest)
	}
	for _, handler := range []http.HandlerFunc{grant("stale-secret"), revoked} {
		for _, err := range everyCall(t, storetest.Open(t, url+serviceAccount(t, handler))) {
			if err == nil || !strings.Contains(err.Error(), "wrong credentials") || strings.Contains(err.Error(), "secret") {
				t.Errorf("got error %v", err)
			}
		}
	}
	for _, handler := range []http.HandlerFunc{grant("stale-secret"), revoked} {
		file := serviceAccount(t, handler)
		b := storetest.Open(t, url+file)
		wantWords(t, b.Replace(t.Context(), "key", body("rotated")), "wrong credentials")
		wantError(t, os.Rename(serviceAccount(t, grant("good-secret")), file), nil)
		wantError(t, b.Replace(t.Context(), "key", body("rotated")), nil)
	}
	_, err := storeurl.Open(t.Context(), url+filepath.Join(t.TempDir(), "absent.json"))
	if err == nil || !strings.Contains(err.Error(), "no usable Google credentials") || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("without the file, got error %v", err)
	}
}

func TestGCSDownloadChangedInTransitFails(t *testing.T) {
	b := storetest.Open(t, storetest.GCS(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		answer := httptest.NewRecorder()
		next.ServeHTTP(answer, r)
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		_, _ = io.WriteString(w, strings.Replace(answer.Body.String(), "as written", "as changed", 1))
	}).NewURL())
	buckettest.Put(t, b, "key", noise(100_000)+"as written")
	_, err := buckets.ReadAll(t.Context(), b, "key")
	wantWords(t, err, "fail the checksum")
}
