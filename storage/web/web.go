// Package web reads a bucket from an HTTP or HTTPS server.
//
// It lists by following the links of directory pages, such as nginx, Apache and
// this project's mirrors have. Those listings give neither sizes nor versions.
// On a server without such pages, List fails with errors.ErrUnsupported.
package web

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"strings"
	"time"

	"rpkispool/storage"
	"rpkispool/storage/internal/remote"
)

// Options are the settings of one server.
type Options struct {
	Timeout time.Duration // of silence on a connection; 30 s if 0
}

// New returns the files under base. A user and password in base are sent as
// basic authentication. It makes no request.
func New(base *url.URL, opts Options) storage.Bucket {
	d := &driver{base: *base, client: &http.Client{Transport: remote.NewTransport(opts.Timeout)}}
	d.base.Path, d.base.RawPath = strings.TrimSuffix(base.Path, "/")+"/", ""
	public := url.URL{Scheme: base.Scheme, Host: base.Host, Path: strings.TrimSuffix(base.Path, "/")}
	return readOnly{remote.New(d, public.String(), "")}
}

var errReadOnly = fmt.Errorf("a web server can only be read: %w", errors.ErrUnsupported)

// readOnly refuses a conditional write before it looks at the condition.
type readOnly struct{ remote.Bucket }

func (b readOnly) Create(ctx context.Context, key string, body *io.SectionReader) error {
	return b.Replace(ctx, key, body)
}

func (b readOnly) Swap(ctx context.Context, old storage.Object, body *io.SectionReader) error {
	return b.Replace(ctx, old.Key, body)
}

type driver struct {
	base   url.URL
	client *http.Client
}

func (*driver) Write(context.Context, string, *io.SectionReader, remote.Condition) error {
	return errReadOnly
}

func (*driver) Delete(context.Context, string) error { return errReadOnly }

// request returns a successful response, after retries if need be.
func (d *driver) request(ctx context.Context, method, key, byteRange string) (*http.Response, error) {
	u := d.base
	u.Path += key
	req, err := http.NewRequestWithContext(ctx, method, u.String(), nil)
	if err != nil {
		return nil, remote.Plain(err)
	}
	req.Header.Set("User-Agent", "rpkispool")
	req.Header.Set("Accept-Encoding", "identity")
	if byteRange != "" {
		req.Header.Set("Range", byteRange)
	}
	for attempt := 1; ; attempt++ {
		resp, err := d.client.Do(req)
		again := true
		switch {
		case err != nil:
			err = remote.Plain(err)
		case resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusPartialContent:
			return resp, nil
		default:
			_ = resp.Body.Close()
			again = resp.StatusCode >= 500 || resp.StatusCode == http.StatusTooManyRequests
			err = explain(resp.StatusCode)
		}
		if !again || !remote.Pause(ctx, attempt) {
			return nil, err
		}
	}
}

func explain(status int) error {
	switch status {
	case http.StatusNotFound, http.StatusGone:
		return fs.ErrNotExist
	case http.StatusForbidden:
		return remote.ErrDenied
	case http.StatusRequestedRangeNotSatisfiable:
		return remote.ErrRange
	}
	return fmt.Errorf("the server answered %d %s", status, http.StatusText(status))
}

func describe(resp *http.Response, key string) storage.Object {
	modified := resp.Header.Get("Last-Modified")
	o := storage.Object{Size: resp.ContentLength, Version: cmp.Or(resp.Header.Get("ETag"), modified)}
	if gzipped(resp, key) {
		o.Size = -1
	}
	o.ModTime, _ = http.ParseTime(modified)
	return o
}

func (d *driver) Stat(ctx context.Context, key string) (storage.Object, error) {
	resp, err := d.request(ctx, http.MethodHead, key, "")
	if err != nil {
		return storage.Object{}, err
	}
	return describe(resp, key), resp.Body.Close()
}

func (d *driver) Read(ctx context.Context, key, version, byteRange string) (remote.Answer, error) {
	resp, err := d.request(ctx, http.MethodGet, key, byteRange) //nolint:bodyclose // the caller does
	if err != nil {
		return remote.Answer{}, err
	}
	a := remote.Answer{Body: resp.Body, ContentRange: remote.ContentRange(resp), Object: describe(resp, key)}
	switch {
	case !gzipped(resp, key):
	case a.ContentRange != "": // a piece of a gzip stream cannot be unpacked
		_ = resp.Body.Close()
		if byteRange == "" {
			return remote.Answer{}, errors.New("the server answered with a range that was not asked for")
		}
		return d.Read(ctx, key, version, "")
	default:
		a.Body = &gunzipper{ReadCloser: resp.Body}
	}
	return a, nil
}

// gzipped reports whether the server compressed a file although it was asked not
// to. Apache also names that encoding for a .gz that it sends as it is.
func gzipped(resp *http.Response, key string) bool {
	return strings.HasSuffix(resp.Header.Get("Content-Encoding"), "gzip") && !strings.HasSuffix(key, ".gz") && !strings.HasSuffix(key, ".tgz")
}

// A gunzipper unpacks a body. A break in the gzip header is a failed Read too.
type gunzipper struct {
	io.ReadCloser
	plain *gzip.Reader
}

func (g *gunzipper) Read(p []byte) (n int, err error) {
	if g.plain == nil {
		if g.plain, err = gzip.NewReader(g.ReadCloser); err != nil {
			return 0, remote.Plain(err)
		}
	}
	return g.plain.Read(p)
}
