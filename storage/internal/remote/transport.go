package remote

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"time"
)

const dialTimeout = 5 * time.Second

// Timeout returns the option of that name, or its default for 0.
func Timeout(option time.Duration) time.Duration { return cmp.Or(option, 30*time.Second) }

// Tune makes a request fail when no byte moves for timeout, or 30 s if that is 0,
// while it waits for the network. A reader that pauses does not count.
func Tune(t *http.Transport, timeout time.Duration) {
	timeout = Timeout(timeout)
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
