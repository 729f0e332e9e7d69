package remote

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"path"
	"time"
)

const (
	// Attempts bounds the tries of one request. The pauses between them come to
	// at most 4 s, so a store that is down fails within seconds.
	Attempts = 5
	// FirstPause is the longest wait before a second try.
	FirstPause = 100 * time.Millisecond
	// PauseGrowth is the factor from one wait to the next.
	PauseGrowth = 3

	defaultTimeout = 30 * time.Second
	dialTimeout    = 5 * time.Second
)

// Backoff returns how long to wait after a number of failed attempts.
func Backoff(failed int) time.Duration {
	d := FirstPause
	for range min(failed, Attempts-1) - 1 {
		d *= PauseGrowth
	}
	return d/2 + rand.N(d/2)
}

// Pause waits before another attempt, and reports whether to make one.
func Pause(ctx context.Context, failed int) bool {
	if failed >= Attempts {
		return false
	}
	select {
	case <-time.After(Backoff(failed)):
		return true
	case <-ctx.Done():
		return false
	}
}

// Tune makes a request fail when no byte moves for timeout, or 30 s if that is 0,
// while it waits for the network. A reader that pauses does not count.
func Tune(t *http.Transport, timeout time.Duration) {
	timeout = cmp.Or(timeout, defaultTimeout)
	dialer := net.Dialer{Timeout: min(timeout, dialTimeout)}
	t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		c, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return impatientConn{c, timeout}, nil
	}
	// Under HTTP/2, one lively stream would hide the silence of another.
	t.Protocols = new(http.Protocols)
	t.Protocols.SetHTTP1(true)
	if t.TLSClientConfig != nil {
		t.TLSClientConfig.NextProtos = nil
	}
	t.IdleConnTimeout = timeout / 2
	t.MaxIdleConnsPerHost = 64
	t.DisableCompression = true
}

// NewTransport returns Go's default transport after Tune.
func NewTransport(timeout time.Duration) *http.Transport {
	t := &http.Transport{Proxy: http.ProxyFromEnvironment}
	Tune(t, timeout)
	return t
}

type impatientConn struct {
	net.Conn
	timeout time.Duration
}

func (c impatientConn) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout))
	return c.Conn.Read(p)
}

// Write also extends the deadline of the Read that awaits the response.
func (c impatientConn) Write(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout))
	return c.Conn.Write(p)
}

// Plain returns the words of an error and nothing else of it. It drops a request's
// URL, which may hold a token, and the chain, so that a missing credentials file
// cannot pass for a missing object.
func Plain(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	return errors.New(err.Error())
}

// Headers returns the Content-Type and the Cache-Control for a key. Caches must
// ask again for the small files, which a rebuild or a new day changes.
func Headers(key string) (contentType, cacheControl string) {
	switch path.Ext(key) {
	case ".zst":
		return "application/zstd", ""
	case ".gz":
		return "application/gzip", ""
	case ".tar":
		return "application/x-tar", ""
	case ".json":
		return "application/json", "no-cache"
	case ".html":
		return "text/html; charset=utf-8", "no-cache"
	case "", ".sig":
		return "text/plain; charset=utf-8", "no-cache"
	}
	return "application/octet-stream", ""
}
