// Package web reads a bucket from an HTTP or HTTPS server.
//
// It lists by following the links of directory pages, such as nginx, Apache and
// this project's mirrors have. Those listings give neither sizes nor versions.
// Where a directory has no such page, List fails with errors.ErrUnsupported.
package web

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"rpkispool/storage"
	"rpkispool/storage/internal/remote"
)

// Options are the settings of one server.
type Options struct {
	Timeout  time.Duration // how long a connection may be silent; 30 s by default
	Patience time.Duration // how long a server that has answered may fail; 5 minutes by default
	Log      *slog.Logger  // told of such a wait; may be nil
}

// New returns the files under base. A user and password in base are sent as
// basic authentication. It makes no request.
func New(base *url.URL, opts Options) storage.Bucket {
	d, patience := &driver{base: *base}, remote.NewPatience(opts.Patience, opts.Log)
	d.client = &http.Client{Transport: patience.Retrying(remote.NewTransport(opts.Timeout)), CheckRedirect: d.redirect}
	d.base.Path = strings.TrimSuffix(base.Path, "/") + "/"
	d.base.RawPath = ""
	public := url.URL{Scheme: base.Scheme, Host: base.Host, Path: strings.TrimSuffix(base.Path, "/")}
	return readOnly{remote.New(d, patience, public.String(), "")}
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
	base        url.URL
	client      *http.Client
	refusesHead atomic.Bool
}

func (*driver) Write(context.Context, string, *io.SectionReader, remote.Condition) error {
	return errReadOnly
}

func (*driver) Delete(context.Context, string) error { return errReadOnly }

const maxRedirects = 10

// redirect keeps the user and password for the same server, or for its HTTPS.
func (d *driver) redirect(req *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return errors.New("the server redirects without end")
	}
	from, to := &d.base, req.URL
	same := to.Scheme == from.Scheme && port(to) == port(from)
	secured := to.Scheme == "https" && from.Scheme == "http"
	if strings.EqualFold(to.Hostname(), from.Hostname()) && (same || secured) {
		to.User = from.User
	}
	return nil
}

func port(u *url.URL) string {
	return cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
}

// request returns a successful response.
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
	resp, err := d.client.Do(req)
	if err != nil {
		return nil, remote.Plain(err)
	}
	if resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusPartialContent {
		return resp, nil
	}
	remote.Discard(resp)
	if resp.StatusCode == http.StatusNotFound || resp.StatusCode == http.StatusGone {
		return nil, fs.ErrNotExist
	}
	return nil, &remote.Refusal{Status: resp.StatusCode}
}

func describe(resp *http.Response, key string) storage.Object {
	modified := resp.Header.Get("Last-Modified")
	// A proxy may mark an ETag as weak in one answer and not in the next.
	etag := strings.TrimPrefix(resp.Header.Get("ETag"), "W/")
	o := storage.Object{Size: resp.ContentLength, Version: cmp.Or(etag, modified)}
	if gzipped(resp, key) {
		o.Size = -1
	}
	o.ModTime, _ = http.ParseTime(modified)
	return o
}

// head returns a response whose ContentLength is the whole file's, or -1. If the server
// refuses HEAD, it asks for the first byte instead.
func (d *driver) head(ctx context.Context, key string) (*http.Response, error) {
	if !d.refusesHead.Load() {
		resp, err := d.request(ctx, http.MethodHead, key, "")
		refusal, ok := errors.AsType[*remote.Refusal](err)
		if !ok || refusal.Status != http.StatusMethodNotAllowed && refusal.Status != http.StatusNotImplemented {
			return resp, err
		}
		d.refusesHead.Store(true)
	}
	resp, err := d.request(ctx, http.MethodGet, key, "bytes=0-0")
	if errors.Is(err, remote.ErrRange) { // The file is empty.
		return d.request(ctx, http.MethodGet, key, "")
	}
	if err == nil && resp.StatusCode == http.StatusPartialContent {
		resp.ContentLength = wholeSize(resp)
		remote.Discard(resp) // That keeps the connection.
	}
	return resp, err
}

// wholeSize returns the size of the file that a response has a part of, or -1.
func wholeSize(resp *http.Response) int64 {
	_, text, _ := strings.Cut(remote.ContentRange(resp), "/")
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return -1
	}
	return size
}

func (d *driver) Stat(ctx context.Context, key string) (storage.Object, error) {
	resp, err := d.head(ctx, key)
	if err != nil {
		return storage.Object{}, err
	}
	_ = resp.Body.Close()
	if mayBeNotice(resp, key) {
		err = d.checkStart(ctx, key)
	}
	return describe(resp, key), err
}

func (d *driver) Read(ctx context.Context, key, version, byteRange string) (remote.Answer, error) {
	resp, err := d.request(ctx, http.MethodGet, key, byteRange)
	if err != nil {
		return remote.Answer{}, err
	}
	a := remote.Answer{Body: resp.Body, ContentRange: remote.ContentRange(resp), Object: describe(resp, key)}
	switch partial := a.ContentRange != ""; {
	case partial && byteRange == "":
		_ = resp.Body.Close()
		return remote.Answer{}, errors.New("the server answered with a range that was not asked for")
	case partial && gzipped(resp, key): // A piece of a gzip stream cannot be unpacked.
		_ = resp.Body.Close()
		return d.Read(ctx, key, version, "")
	case gzipped(resp, key):
		a.Body = &gunzipper{ReadCloser: resp.Body}
	}
	switch {
	case !mayBeNotice(resp, key):
	case a.ContentRange == "":
		a.Body, err = checkFile(a.Body, key)
	default:
		err = d.checkStart(ctx, key)
		if err != nil {
			_ = a.Body.Close()
		}
	}
	return a, err
}

// gzipped reports whether the server compressed a file although it was asked not
// to. Apache also names that encoding for a .gz that it sends as it is.
func gzipped(resp *http.Response, key string) bool {
	isGzipFile := strings.HasSuffix(key, ".gz") || strings.HasSuffix(key, ".tgz")
	return strings.HasSuffix(resp.Header.Get("Content-Encoding"), "gzip") && !isGzipFile
}

// A gunzipper unpacks a body. A break in the gzip header is a failed Read too.
type gunzipper struct {
	io.ReadCloser
	plain *gzip.Reader
}

func (g *gunzipper) Read(p []byte) (n int, err error) {
	if g.plain == nil {
		g.plain, err = gzip.NewReader(g.ReadCloser)
		if err != nil {
			return 0, remote.Plain(err)
		}
	}
	return g.plain.Read(p)
}
