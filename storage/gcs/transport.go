package gcs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"

	gcs "cloud.google.com/go/storage"
	"google.golang.org/api/googleapi"

	"rpkispool/storage/internal/remote"
)

func newHTTPClient(opts Options, patience *remote.Patience) (*http.Client, error) {
	var transport http.RoundTripper = watchingTransport{remote.NewTransport(opts.Timeout)}
	if emulated := os.Getenv("STORAGE_EMULATOR_HOST") != "" && opts.Credentials == ""; !opts.Anonymous && !emulated {
		var err error
		transport, err = newAuthorizing(transport, opts)
		if err != nil {
			return nil, fmt.Errorf("no usable Google credentials: %w", remote.Plain(err))
		}
	}
	// The tries are outermost, since a token may expire between two of them.
	return &http.Client{Transport: patience.Retrying(transport)}, nil
}

// brokeOff reports whether an answer ended too soon. That is all that is left for
// the SDK to try again, since the transport has seen to the rest.
func brokeOff(err error) bool {
	_, answered := errors.AsType[*googleapi.Error](err)
	_, unanswered := errors.AsType[*url.Error](err)
	e, ok := errors.AsType[net.Error](err)
	return !answered && !unanswered && (ok && e.Timeout() || gcs.ShouldRetry(err))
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
	default: // The SDK has checked the CRC32C.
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
		return t.send(req)
	}
	// This gets the bytes as stored, even of a .tar.gz uploaded with a
	// Content-Encoding. The SDK's ReadCompressed fails on the JSON API.
	req = req.Clone(req.Context())
	req.Header.Set("Accept-Encoding", "gzip")
	if d.byteRange != "" {
		req.Header.Set("Range", d.byteRange)
	}
	resp, err := t.send(req)
	if err == nil && resp.StatusCode < 300 {
		resp.Body = watchedBody{resp.Body, d.cancel}
		d.contentRange = remote.ContentRange(resp)
	}
	return resp, err
}

func (t watchingTransport) send(req *http.Request) (*http.Response, error) {
	resp, err := t.next.RoundTrip(req)
	if err == nil {
		err = remote.CheckNoPage(resp, "X-Goog-Generation")
	}
	if err != nil {
		return nil, err
	}
	return resp, nil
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
