package gcs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"
	"unicode/utf16"

	"cloud.google.com/go/auth"
	"cloud.google.com/go/auth/credentials"
	"cloud.google.com/go/auth/httptransport"
	gcs "cloud.google.com/go/storage"

	"rpkispool/storage/internal/remote"
)

// authorizing adds a token to each request. If that is refused and the credentials
// file has changed, it sends the request again.
type authorizing struct {
	transports *remote.Reloader[http.RoundTripper]
}

func newAuthorizing(next http.RoundTripper, opts Options) (authorizing, error) {
	file := cmp.Or(opts.Credentials, os.Getenv("GOOGLE_APPLICATION_CREDENTIALS"))
	load := func() (http.RoundTripper, error) {
		creds, err := findCredentials(file)
		if err != nil {
			return nil, err
		}
		creds.TokenProvider = plainTokens{creds.TokenProvider, remote.Timeout(opts.Timeout)}
		client := &http.Client{Transport: next}
		err = httptransport.AddAuthorizationMiddleware(client, creds)
		return client.Transport, err
	}
	gcloudFile := filepath.Join(os.Getenv("HOME"), ".config", "gcloud", "application_default_credentials.json")
	transports, err := remote.NewReloader(load, cmp.Or(file, gcloudFile))
	return authorizing{transports}, err
}

func (a authorizing) RoundTrip(req *http.Request) (*http.Response, error) {
	transport, edition := a.transports.Current()
	resp, err := transport.RoundTrip(req)
	isDenied := err == nil && (resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden)
	isRefused := isDenied || errors.Is(err, remote.ErrCredentials)
	if !isRefused || !a.transports.Reload(edition) || !remote.CanRepeat(req) {
		return resp, err
	}
	if err == nil {
		remote.Discard(resp)
	}
	req, err = remote.Repeat(req)
	if err != nil {
		return nil, err
	}
	transport, _ = a.transports.Current()
	return transport.RoundTrip(req)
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
	data = withoutByteOrderMark(data)
	var head struct{ Type credentials.CredType }
	if json.Unmarshal(data, &head) != nil {
		return nil, fmt.Errorf("%s is not a JSON credentials file", file)
	}
	return credentials.NewCredentialsFromJSON(head.Type, data, opts)
}

// withoutByteOrderMark returns as plain UTF-8 what Windows' programs save.
func withoutByteOrderMark(data []byte) []byte {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(data) >= 2 && order.Uint16(data) == '\ufeff' {
			units := make([]uint16, len(data)/2)
			for i := range units {
				units[i] = order.Uint16(data[2*i:])
			}
			return []byte(string(utf16.Decode(units[1:])))
		}
	}
	return bytes.TrimPrefix(data, []byte("\ufeff"))
}

// plainTokens bounds the wait for a token, and never quotes the token service,
// whose answer can repeat parts of the request.
type plainTokens struct {
	provider auth.TokenProvider
	timeout  time.Duration
}

func (p plainTokens) Token(ctx context.Context) (*auth.Token, error) {
	ctx, cancel := context.WithTimeout(ctx, p.timeout)
	defer cancel()
	token, err := p.provider.Token(ctx)
	e, refused := errors.AsType[*auth.Error](err)
	refused = refused && e.Response != nil
	switch {
	case err == nil:
		return token, nil
	case refused && remote.Transient(e.Response.StatusCode):
		return nil, fmt.Errorf("the token service answered with status %d", e.Response.StatusCode)
	case refused:
		return nil, fmt.Errorf("%w: the request for a token was answered with status %d", remote.ErrCredentials, e.Response.StatusCode)
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return nil, fmt.Errorf("the token service timed out after %v", p.timeout)
	}
	return nil, fmt.Errorf("no token: %w", remote.Plain(err))
}
