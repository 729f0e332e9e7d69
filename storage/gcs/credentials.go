package gcs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"
	"unicode/utf16"

	"cloud.google.com/go/auth"
	"cloud.google.com/go/auth/credentials"
	gcs "cloud.google.com/go/storage"

	"rpkispool/storage/internal/remote"
)

func findCredentials(file string) (*auth.Credentials, error) {
	opts := &credentials.DetectOptions{Scopes: []string{gcs.ScopeFullControl, "https://www.googleapis.com/auth/cloud-platform"}}
	if file = cmp.Or(file, os.Getenv("GOOGLE_APPLICATION_CREDENTIALS")); file == "" {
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
	switch refused = refused && e.Response != nil; {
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
