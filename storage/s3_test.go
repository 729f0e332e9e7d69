package storage_test

import (
	"context"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/config"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/storage"
	"rpkispool/storage/s3"
)

const (
	partSize = 5 << 20 // the least that S3 takes
	twoParts = partSize + 1
)

func openS3(t *testing.T, s *storetest.Server, fault storetest.Fault) storage.Bucket {
	t.Helper()
	b, err := s3.New(t.Context(), storetest.Bucket, "", s3.Options{Endpoint: s.Behind(t, fault).Endpoint, PartSize: partSize})
	wantError(t, err, nil)
	return b
}

func rawS3(t *testing.T) *sdk.Client {
	t.Helper()
	cfg, err := config.LoadDefaultConfig(t.Context(), config.WithRegion("us-east-1"))
	wantError(t, err, nil)
	return sdk.NewFromConfig(cfg, func(o *sdk.Options) { o.UsePathStyle = true })
}

func isCompletion(r *http.Request) bool {
	return r.Method == http.MethodPost && r.URL.Query().Has("uploadId")
}

func wantNoUploads(t *testing.T) {
	t.Helper()
	out, err := rawS3(t).ListMultipartUploads(t.Context(), &sdk.ListMultipartUploadsInput{Bucket: aws.String(storetest.Bucket)})
	if err != nil || len(out.Uploads) > 0 {
		t.Errorf("uploads are left: %+v, error %v", out, err)
	}
}

// The SDK sends trailing checksums only over TLS.
func TestS3SendsNoneOfTheSDKsNewChecksumsOverTLS(t *testing.T) {
	target, err := url.Parse(storetest.S3(t).Endpoint)
	wantError(t, err, nil)
	next := httputil.NewSingleHostReverseProxy(target)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, values := range r.Header {
			if strings.Contains(name, "Checksum") || name == "X-Amz-Trailer" || slices.Contains(values, "aws-chunked") {
				t.Errorf("%s %s has the header %s", r.Method, r.URL, name)
			}
		}
		next.ServeHTTP(w, r)
	}))
	server.EnableHTTP2 = true
	server.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	server.StartTLS()
	defer server.Close()
	bundle := filepath.Join(t.TempDir(), "ca.pem")
	wantError(t, os.WriteFile(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600), nil)
	t.Setenv("AWS_CA_BUNDLE", bundle)
	b, err := s3.New(t.Context(), storetest.Bucket, "", s3.Options{Endpoint: server.URL, PartSize: partSize})
	wantError(t, err, nil)
	for _, size := range []int{10, twoParts} {
		buckettest.Put(t, b, "key", noise(size))
		wantContent(t, b, "key", noise(size))
	}
}

func TestS3StoreThatIgnoresConditionsStillKeepsTakenKeys(t *testing.T) {
	s := storetest.S3(t)
	direct := storetest.Open(t, "s3://"+storetest.Bucket)
	b := openS3(t, s, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.URL.Query().Get("partNumber") == "2" {
			_ = direct.Replace(r.Context(), "large", body("came during the upload"))
		}
		if isWrite(r) {
			r.Header.Del("If-None-Match")
			r.Header.Del("If-Match")
			r.Header.Del("Authorization")
			creds := aws.Credentials{AccessKeyID: testenv.AccessKey, SecretAccessKey: testenv.SecretKey}
			_ = v4.NewSigner().SignHTTP(r.Context(), creds, r, r.Header.Get("X-Amz-Content-Sha256"), "s3", "us-east-1", time.Now())
		}
		next.ServeHTTP(w, r)
	})
	wantError(t, b.Create(t.Context(), "small", body("first")), nil)
	wantError(t, b.Create(t.Context(), "small", body("other")), fs.ErrExist)
	wantContent(t, b, "small", "first")
	wantError(t, b.Create(t.Context(), "large", body(noise(twoParts))), fs.ErrExist)
	wantContent(t, b, "large", "came during the upload")
	wantNoUploads(t)
}

func TestS3MultipartUploadIsConditional(t *testing.T) {
	s := storetest.S3(t)
	direct := storetest.Open(t, "s3://"+storetest.Bucket)
	b := openS3(t, s, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if isCompletion(r) {
			_ = direct.Replace(r.Context(), "key", body("came at the last moment"))
		}
		next.ServeHTTP(w, r)
	})
	wantError(t, b.Create(t.Context(), "key", body(noise(twoParts))), fs.ErrExist)
	wantContent(t, b, "key", "came at the last moment")
	wantNoUploads(t)
}

func TestS3MultipartUploadSurvivesFailedPartConflictAndLostAnswer(t *testing.T) {
	var parts, completions atomic.Int32
	b := openS3(t, storetest.S3(t), func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if isCompletion(r) {
			completions.Add(1)
		}
		switch {
		case r.URL.Query().Get("partNumber") == "1" && parts.Add(1) == 1:
			refuse(w, r, http.StatusInternalServerError, "InternalError")
		case isCompletion(r) && completions.Load() == 1:
			refuse(w, r, http.StatusConflict, "ConditionalRequestConflict")
		case isCompletion(r) && completions.Load() == 2:
			next.ServeHTTP(httptest.NewRecorder(), r)
			refuse(w, r, http.StatusBadGateway, "AnswerLost")
		case isCompletion(r):
			refuse(w, r, http.StatusNotFound, "NoSuchUpload")
		default:
			next.ServeHTTP(w, r)
		}
	})
	wantError(t, b.Create(t.Context(), "key", body(noise(twoParts))), nil)
	wantContent(t, b, "key", noise(twoParts))
	wantNoUploads(t)
}

func TestS3CancelledUploadIsAborted(t *testing.T) {
	s := storetest.S3(t)
	for _, moment := range []string{"uploads", "partNumber"} {
		ctx, cancel := context.WithCancel(t.Context())
		b := openS3(t, s, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.URL.Query().Has(moment) {
				cancel()
			}
			if !r.URL.Query().Has("partNumber") {
				next.ServeHTTP(w, r)
			}
		})
		wantError(t, b.Create(ctx, "key", body(noise(twoParts))), context.Canceled)
		wantNoUploads(t)
	}
}

func TestS3ListingThatCannotBeContinuedFails(t *testing.T) {
	b := openS3(t, storetest.S3(t), func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		_, _ = w.Write([]byte("<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>a</Key></Contents></ListBucketResult>"))
	})
	if objects, err := b.List(t.Context(), ""); err == nil {
		t.Errorf("listed %v as if that were all", objects)
	}
}

func TestS3FolderPlaceholdersAreNotListed(t *testing.T) {
	b := storetest.Open(t, storetest.S3(t).NewURL())
	for _, key := range []string{"store1/", "store1/2026/", "store1/2026_$folder$", "store1/2026/empty"} {
		_, err := rawS3(t).PutObject(t.Context(), &sdk.PutObjectInput{Bucket: aws.String(storetest.Bucket), Key: &key})
		wantError(t, err, nil)
	}
	if keys := buckettest.Keys(t, b, ""); !slices.Equal(keys, []string{"2026/empty"}) {
		t.Errorf("listed %q", keys)
	}
}

func TestS3WrongCredentialsFailInPlainWords(t *testing.T) {
	s := storetest.S3(t)
	for _, c := range []struct{ access, secret, want string }{
		{testenv.AccessKey, "wrong-secret", "wrong credentials: the secret key does not match"},
		{"wrong-access", testenv.SecretKey, "wrong credentials: the store does not know the access key"},
		{"", "", "no usable AWS credentials"},
	} {
		t.Setenv("AWS_ACCESS_KEY_ID", c.access)
		t.Setenv("AWS_SECRET_ACCESS_KEY", c.secret)
		var requests atomic.Int32
		errs := everyCall(t, openS3(t, s, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			requests.Add(1)
			next.ServeHTTP(w, r)
		}))
		for _, err := range errs {
			if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, fs.ErrNotExist) ||
				c.secret != "" && (strings.Contains(err.Error(), c.secret) || strings.Contains(err.Error(), c.access)) {
				t.Errorf("got error %v, want %q and no key", err, c.want)
			}
		}
		if int(requests.Load()) > 2*len(errs) {
			t.Errorf("%d calls made %d requests: a refusal was retried", len(errs), requests.Load())
		}
	}
}

func TestS3EachStoreHasItsOwnEndpointRegionAndProfile(t *testing.T) {
	var mu sync.Mutex
	var seen []string
	url := storetest.S3(t).Behind(t, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		mu.Lock()
		defer mu.Unlock()
		seen = append(seen, r.Header.Get("Authorization")+" acl="+r.Header.Get("X-Amz-Acl")+" if="+r.Header.Get("If-None-Match"))
		if !isWrite(r) { // as for credentials that may only write
			refuse(w, r, http.StatusForbidden, "AccessDenied")
		}
	}).NewURL()
	profiles := filepath.Join(t.TempDir(), "credentials")
	wantError(t, os.WriteFile(profiles, []byte("[other]\naws_access_key_id = other-access\naws_secret_access_key = x\n"), 0o600), nil)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", profiles)
	for options, want := range map[string][]string{
		"": {"Credential=" + testenv.AccessKey + "/", "/us-east-1/", "acl= if=*"},
		"&profile=other&region=eu-north-1&public-read=true&conditional=false": {"Credential=other-access/", "/eu-north-1/", "acl=public-read if=."},
	} {
		wantError(t, storetest.Open(t, url+options).Create(t.Context(), "key", body("x")), nil)
		for _, part := range want {
			if last := seen[len(seen)-1] + "."; !strings.Contains(last, part) {
				t.Errorf("with options %q the write has %q, which lacks %q", options, last, part)
			}
		}
	}
}
