// Package storeurl opens a store by its URL. It links every provider's SDK, so only the
// programs import it. Other packages are given a storage.Bucket.
package storeurl

import (
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"regexp"
	"strings"

	"rpkispool/internal/buckets"
	"rpkispool/storage"
	"rpkispool/storage/dir"
	"rpkispool/storage/gcs"
	"rpkispool/storage/s3"
	"rpkispool/storage/web"
)

var (
	// One slash is enough: s3:/bucket is a typo, not a directory named "s3:".
	scheme     = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:/`)
	bucketName = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)
)

// Open returns the bucket at a path or URL, to read from. It makes no request:
// a store that is absent or down fails at its first use.
func Open(ctx context.Context, rawURL string) (storage.Bucket, error) {
	b, err := open(ctx, rawURL, dir.Options{})
	if remote, ok := b.(rangeBucket); ok && err == nil && strings.Contains(b.String(), "://") {
		return &unlisted{rangeBucket: remote}, nil
	}
	return b, err
}

// OpenOrEmpty is Open, except that a directory that is absent reads as empty
// until the first write makes it.
func OpenOrEmpty(ctx context.Context, rawURL string) (storage.Bucket, error) {
	return open(ctx, rawURL, dir.Options{Make: true})
}

// OpenWritable is OpenOrEmpty for a destination. It refuses http(s).
func OpenWritable(ctx context.Context, rawURL string) (storage.Bucket, error) {
	if s := strings.ToLower(scheme.FindString(rawURL)); s == "http:/" || s == "https:/" {
		return nil, fmt.Errorf("%w: http(s) can only be read; write to a path, s3:// or gs://", buckets.ErrURL)
	}
	// Only a variable holds a list. A directory that exists is what was meant.
	looksLikeList := strings.Contains(rawURL, ",/") || strings.Contains(rawURL, ",") && !scheme.MatchString(rawURL)
	if _, err := os.Stat(rawURL); err != nil && looksLikeList {
		return nil, fmt.Errorf("%w: two places seem to be given as one; repeat the flag, or make the directory first if its name has a comma", buckets.ErrURL)
	}
	return OpenOrEmpty(ctx, rawURL)
}

// OpenAll opens each URL with one of the functions above.
func OpenAll(ctx context.Context, open func(context.Context, string) (storage.Bucket, error), rawURLs []string) ([]storage.Bucket, error) {
	opened := make([]storage.Bucket, len(rawURLs))
	for i, rawURL := range rawURLs {
		var err error
		opened[i], err = open(ctx, rawURL)
		if err != nil {
			return nil, err
		}
	}
	return opened, nil
}

func logFor(ctx context.Context, u *url.URL) *slog.Logger {
	if log := buckets.Log(ctx); log != nil {
		return log.With("store", u.Scheme+"://"+u.Host+u.Path)
	}
	return nil
}

// open never quotes the URL in an error, since it might hold a secret.
func open(ctx context.Context, rawURL string, local dir.Options) (storage.Bucket, error) {
	if rawURL == "" {
		return nil, fmt.Errorf("%w: it is empty", buckets.ErrURL)
	}
	if !scheme.MatchString(rawURL) {
		return dir.New(rawURL, local), nil
	}
	u, err := url.Parse(rawURL)
	if err != nil || strings.Contains(rawURL, "#") {
		return nil, fmt.Errorf("%w: a %s/ URL is malformed; write special characters as %%XX", buckets.ErrURL, scheme.FindString(rawURL))
	}
	switch u.Scheme {
	case "file":
		if u.Host != "" && u.Host != "localhost" {
			return nil, fmt.Errorf("%w: write file:///absolute/path, or a plain path", buckets.ErrURL)
		}
		return dir.New(u.Path, local), readOptions(u, nil)
	case "http", "https":
		if u.Host == "" {
			return nil, fmt.Errorf("%w: write %s://HOST/PATH", buckets.ErrURL, u.Scheme)
		}
		opts := web.Options{Log: logFor(ctx, u)}
		err := readOptions(u, options{"timeout": duration(&opts.Timeout), "patience": duration(&opts.Patience)})
		u.RawQuery = ""
		return web.New(u, opts), err
	case "s3", "gs":
		return openBucket(ctx, u)
	case "rsync":
		return nil, fmt.Errorf("%w: rsync:// cannot be used directly; give the mirror's https:// URL if it has one, "+
			"or fetch a day with `rsync -rt rsync://HOST/PATH/YYYY/MM/DD/ DIR/` and give DIR", buckets.ErrURL)
	}
	return nil, fmt.Errorf("%w: the scheme %q is not known; use a path, file://, s3://, gs:// or http(s)://", buckets.ErrURL, u.Scheme)
}

func openBucket(ctx context.Context, u *url.URL) (storage.Bucket, error) {
	switch {
	case u.User != nil:
		return nil, fmt.Errorf("%w: credentials do not go in %s:// URLs; use the environment, profile= or credentials=", buckets.ErrURL, u.Scheme)
	case !bucketName.MatchString(u.Host):
		return nil, fmt.Errorf("%w: write %s://BUCKET/PREFIX; a server goes in ?endpoint=", buckets.ErrURL, u.Scheme)
	case strings.Contains(u.Path, ":/"):
		return nil, fmt.Errorf("%w: two URLs seem to be given as one; repeat the flag, or put commas between them in its variable", buckets.ErrURL)
	case u.Scheme == "gs":
		opts := gcs.Options{Log: logFor(ctx, u)}
		if err := readOptions(u, gcsOptions(&opts)); err != nil {
			return nil, err
		}
		return gcs.New(ctx, u.Host, u.Path, opts)
	}
	opts := s3.Options{Log: logFor(ctx, u)}
	if err := readOptions(u, s3Options(&opts)); err != nil {
		return nil, err
	}
	if opts.KMSKey != "" && opts.Encryption == "AES256" {
		return nil, fmt.Errorf("%w: kms-key= does not go with sse=AES256", buckets.ErrURL)
	}
	return s3.New(ctx, u.Host, u.Path, opts)
}
