// Package storetest starts real storage servers on loopback for tests, and puts
// faults in front of them.
package storetest

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/fsouza/fake-gcs-server/fakestorage"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/storeurl"
	"rpkispool/storage"
)

// Bucket is the name of the one bucket that each server has.
const Bucket = "spool"

// A Server holds any number of empty stores.
type Server struct {
	Scheme   string // "s3", "gs", or "" for a directory
	Endpoint string // or the directory
	stores   atomic.Int64
}

// NewURL returns the URL of an empty store.
func (s *Server) NewURL() string {
	if s.Scheme == "" {
		return filepath.Join(s.Endpoint, fmt.Sprint("store", s.stores.Add(1)))
	}
	return fmt.Sprintf("%s://%s/store%d?endpoint=%s", s.Scheme, Bucket, s.stores.Add(1), s.Endpoint)
}

// Open opens a store for writing.
func Open(t testing.TB, rawURL string) storage.Bucket {
	t.Helper()
	b, err := storeurl.OpenWritable(context.Background(), rawURL)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// Each runs a test on a directory, on S3 and on GCS.
func Each(t *testing.T, test func(*testing.T, *Server)) {
	t.Run("dir", func(t *testing.T) { test(t, Dir(t)) })
	t.Run("s3", func(t *testing.T) { test(t, S3(t)) })
	t.Run("gcs", func(t *testing.T) { test(t, GCS(t)) })
}

// Dir returns a temporary directory as a Server.
func Dir(t testing.TB) *Server { return &Server{Endpoint: t.TempDir()} }

// S3 starts versitygw, and points the environment at it and at nothing else.
func S3(t testing.TB) *Server {
	t.Helper()
	return startS3(t)
}

// VersionedS3 is S3 for a bucket that keeps each version.
func VersionedS3(t testing.TB) *Server {
	t.Helper()
	s := startS3(t, "--versioning-dir", t.TempDir())
	s.keepVersions(t)
	return s
}

func (s *Server) client() *s3.Client {
	keys := credentials.NewStaticCredentialsProvider(testenv.AccessKey, testenv.SecretKey, "")
	return s3.New(s3.Options{BaseEndpoint: &s.Endpoint, Region: "us-east-1", UsePathStyle: true, Credentials: keys})
}

func (s *Server) keepVersions(t testing.TB) {
	enabled := &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled}
	_, err := s.client().PutBucketVersioning(t.Context(),
		&s3.PutBucketVersioningInput{Bucket: new(Bucket), VersioningConfiguration: enabled})
	check(t, err)
}

func startS3(t testing.TB, options ...string) *Server {
	t.Helper()
	root, address := t.TempDir(), testenv.FreeAddress(t)
	if err := os.Mkdir(filepath.Join(root, Bucket), 0o755); err != nil {
		t.Fatal(err)
	}
	args := slices.Concat([]string{"--quiet", "--keep-alive", "--port", address, "posix"}, options, []string{root})
	cmd := exec.Command(testenv.Program(t, "versitygw"), args...)
	cmd.Env = []string{"ROOT_ACCESS_KEY=" + testenv.AccessKey, "ROOT_SECRET_KEY=" + testenv.SecretKey}
	testenv.Start(t, cmd, address)
	testenv.UseDummyCredentials(t)
	t.Setenv("AWS_ENDPOINT_URL", "http://"+address)
	return &Server{Scheme: "s3", Endpoint: "http://" + address}
}

// GCS starts fake-gcs-server in this process, and points the environment at it.
func GCS(t testing.TB) *Server {
	t.Helper()
	server, err := fakestorage.NewServerWithOptions(fakestorage.Options{Scheme: "http", Host: "127.0.0.1"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Stop)
	server.CreateBucketWithOpts(fakestorage.CreateBucketOpts{Name: Bucket})
	t.Setenv("STORAGE_EMULATOR_HOST", server.URL())
	return &Server{Scheme: "gs", Endpoint: server.URL()}
}

// A Fault handles a request in place of the real server, which is next.
type Fault func(w http.ResponseWriter, r *http.Request, next http.Handler)

// Behind returns the same server as it is seen through a fault.
func (s *Server) Behind(t testing.TB, fault Fault) *Server {
	t.Helper()
	target, err := url.Parse(s.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	front := httptest.NewUnstartedServer(nil)
	proxy := &httputil.ReverseProxy{
		// The Host header stays, since S3 requests sign it.
		Rewrite:       func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = target.Scheme, target.Host },
		FlushInterval: -1,
		ErrorHandler:  func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
		ModifyResponse: func(r *http.Response) error {
			// GCS names the address at which an upload continues.
			if l := r.Header.Get("Location"); l != "" {
				r.Header.Set("Location", strings.Replace(l, s.Endpoint, front.URL, 1))
			}
			return nil
		},
	}
	front.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fault(w, r, proxy) })
	front.Start()
	t.Cleanup(front.Close)
	behind := &Server{Scheme: s.Scheme, Endpoint: front.URL}
	behind.stores.Store(s.stores.Add(1000)) // apart from the stores of s
	s.stores.Add(1000)
	return behind
}
