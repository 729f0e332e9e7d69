// Package buckets has what the jobs need of any store beyond storage.Bucket: small objects,
// and a probe of what the store allows. It knows no provider.
package buckets

import (
	"context"
	"errors"
	"log/slog"
	"strings"

	"rpkispool/storage"
)

// ErrURL is in the error for a URL that is wrong as written: a usage error.
var ErrURL = errors.New("bad storage URL")

// IsWeb reports whether a store is a web server, whose listing takes a request for each
// directory and tells neither sizes nor versions.
func IsWeb(b storage.Bucket) bool {
	return strings.HasPrefix(b.String(), "http://") || strings.HasPrefix(b.String(), "https://")
}

type logKey struct{}

// WithLog has the buckets that are opened with the result tell log of long waits.
func WithLog(ctx context.Context, log *slog.Logger) context.Context {
	return context.WithValue(ctx, logKey{}, log)
}

// Log returns what WithLog was given, or nil.
func Log(ctx context.Context) *slog.Logger {
	log, _ := ctx.Value(logKey{}).(*slog.Logger)
	return log
}
