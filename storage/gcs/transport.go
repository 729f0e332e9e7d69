package gcs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"cloud.google.com/go/auth"
	"cloud.google.com/go/auth/credentials"
	"cloud.google.com/go/auth/httptransport"
	gcs "cloud.google.com/go/storage"

	"rpkispool/storage/internal/remote"
)

func newHTTPClient(opts Options) (*http.Client, error) {
	client := &http.Client{Transport: watchingTransport{remote.NewTransport(opts.Timeout)}}
	emulated := os.Getenv("STORAGE_EMULATOR_HOST") != "" && opts.Credentials == ""
	if opts.Anonymous || emulated {
		return client, nil
	}
	creds, err := findCredentials(opts.Credentials)
	if err != nil {
		return nil, fmt.Errorf("no usable Google credentials: %w", remote.Plain(err))
	}
	return client, httptransport.AddAuthorizationMiddleware(client, creds)
}

func findCredentials(file string) (*auth.Credentials, error) {
	opts := &credentials.DetectOptions{Scopes: []string{gcs.ScopeFullControl, "https://www.googleapis.com/auth/cloud-platform"}}
	if file == "" {
		return credentials.DetectDefault(opts)
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var head struct{ Type credentials.CredType }
	if json.Unmarshal(data, &head) != nil {
		return nil, fmt.Errorf("%s is not a JSON credentials file", file)
	}
	return credentials.NewCredentialsFromJSON(head.Type, data, opts)
}

// explainCredentials returns nil unless err is the refusal of a token.
func explainCredentials(err error) error {
	if e, ok := errors.AsType[*auth.Error](err); ok && e.Response != nil {
		return fmt.Errorf("wrong credentials: the request for a token was answered with status %d", e.Response.StatusCode)
	}
	return nil
}

// A download is an SDK reader that gives up when its body breaks. Left alone,
// it would reopen the body without pause or limit. Its range goes past the SDK,
// which does not say where in the object an answer starts.
type download struct {
	*gcs.Reader
	ctx    context.Context
	cancel context.CancelCauseFunc

	byteRange, contentRange string // as asked for, and as answered
}

type downloadKey struct{}

func newDownload(ctx context.Context, byteRange string) (context.Context, *download) {
	d := &download{byteRange: byteRange}
	d.ctx, d.cancel = context.WithCancelCause(ctx)
	return context.WithValue(d.ctx, downloadKey{}, d), d
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.Reader.Read(p)
	switch {
	case err == nil || errors.Is(err, io.EOF):
	case d.ctx.Err() != nil:
		err = context.Cause(d.ctx)
	default: // the SDK has checked the CRC32C
		err = remote.ErrCorrupt
	}
	return n, err
}

func (d *download) Close() error {
	defer d.cancel(nil)
	return d.Reader.Close()
}

// A watchingTransport cancels a download whose body breaks.
type watchingTransport struct{ next http.RoundTripper }

func (t watchingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	d, ok := req.Context().Value(downloadKey{}).(*download)
	if !ok || req.URL.Query().Get("alt") != "media" {
		return t.next.RoundTrip(req)
	}
	// This gets the bytes as stored, even of a .tar.gz uploaded with a
	// Content-Encoding. The SDK's ReadCompressed fails on the JSON API.
	req = req.Clone(req.Context())
	req.Header.Set("Accept-Encoding", "gzip")
	if d.byteRange != "" {
		req.Header.Set("Range", d.byteRange)
	}
	resp, err := t.next.RoundTrip(req)
	if err == nil && resp.StatusCode < 300 {
		resp.Body = watchedBody{resp.Body, d.cancel}
		d.contentRange = remote.ContentRange(resp)
	}
	return resp, err
}

type watchedBody struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		b.cancel(err)
	}
	return n, err
}
