package storeurl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"strings"
	"sync"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

type rangeBucket interface {
	storage.Bucket
	storage.RangeReader
}

// An unlisted is a store that its reader may have no right to list. S3 answers such a
// reader with 403 for a key that is absent. A mirror's pages and each day's SHA256 say
// what exists, so a file that is refused and that they do not name counts as absent.
type unlisted struct {
	rangeBucket
	entries sync.Map // by directory, the names in it; nil if nothing tells them
}

func (u *unlisted) Stat(ctx context.Context, key string) (storage.Object, error) {
	o, err := u.rangeBucket.Stat(ctx, key)
	return o, u.explain(ctx, key, err)
}

func (u *unlisted) Open(ctx context.Context, key string) (io.ReadCloser, error) {
	body, err := u.rangeBucket.Open(ctx, key)
	return body, u.explain(ctx, key, err)
}

func (u *unlisted) OpenRange(ctx context.Context, key string, offset, length int64) (io.ReadCloser, storage.Object, error) {
	body, o, err := u.rangeBucket.OpenRange(ctx, key, offset, length)
	return body, o, u.explain(ctx, key, err)
}

func (u *unlisted) explain(ctx context.Context, key string, err error) error {
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	// The nearest directory whose entries are known tells of the file, or of its directory.
	for rest := key; rest != ""; {
		dir, name := path.Split(strings.TrimSuffix(rest, "/"))
		names := u.entriesOf(ctx, dir)
		switch {
		case names == nil:
			rest = dir
		case !names[name]:
			return fmt.Errorf("%s: %w", buckets.Name(u, key), fs.ErrNotExist)
		default:
			return err
		}
	}
	if buckets.IsWeb(u) {
		return fmt.Errorf("%w; a bucket also answers so for a file that is absent, unless its readers have s3:ListBucket", err)
	}
	return err
}

var pageLink = regexp.MustCompile(`href="(?:\./)?([^"/]+)[^"]*"`)

func (u *unlisted) entriesOf(ctx context.Context, dir string) map[string]bool {
	if names, ok := u.entries.Load(dir); ok {
		return names.(map[string]bool)
	}
	names, isSure := map[string]bool{}, true
	read := func(name string) []byte {
		data, err := buckets.ReadAll(ctx, u.rangeBucket, dir+name)
		isSure = isSure && (err == nil || errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist))
		return data
	}
	if page := read(layout.PageName); layout.IsOurPage(page) {
		names[layout.PageName] = true
		for _, link := range pageLink.FindAllSubmatch(page, -1) {
			name, _ := url.PathUnescape(string(link[1]))
			names[name] = true
		}
	}
	if _, isDay := layout.DayOf(dir + layout.SumsName); isDay {
		for name := range sums.Parse(read(layout.SumsName)) {
			names[name] = true
		}
	}
	if len(names) == 0 || !isSure {
		names = nil
	}
	if isSure {
		u.entries.Store(dir, names)
	}
	return names
}
