package web

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/storage"
)

const (
	indexName   = "index.html"
	maxDepth    = 6 // A server's links may loop, so directories go no deeper than this.
	maxPageSize = 32 << 20
	pagesAtOnce = 8
)

var (
	errNoPages   = fmt.Errorf("the URL is wrong, or the server has no directory pages: %w", errors.ErrUnsupported)
	errNoListing = fmt.Errorf("the server's page is no list of files; "+
		"it may be down for maintenance, or the URL may be wrong: %w", errors.ErrUnsupported)
)

func (d *driver) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	names, err := d.page(ctx, prefix)
	// An absent directory is empty only if the server does list the one above.
	for dir := prefix; errors.Is(err, fs.ErrNotExist) && dir != ""; {
		dir, _ = path.Split(strings.TrimSuffix(dir, "/"))
		_, err = d.page(ctx, dir)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = errNoPages
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w; directory pages may be turned off: %w", err, errors.ErrUnsupported)
	}
	var objects []storage.Object
	var partial buckets.PartialListing
	for depth := 0; len(names) > 0 && err == nil; depth++ {
		var dirs []string
		for _, name := range names {
			if !strings.HasSuffix(name, "/") {
				objects = append(objects, storage.Object{Key: name, Size: -1})
			} else if depth < maxDepth {
				dirs = append(dirs, name)
			}
		}
		names, err = d.pages(ctx, dirs, &partial)
	}
	if err != nil {
		return nil, err
	}
	return partial.Result(objects)
}

// pages passes over directories that are gone, and over another program's private
// ones, such as rsync's .~tmp~. It notes the others that are refused.
func (d *driver) pages(ctx context.Context, dirs []string, partial *buckets.PartialListing) ([]string, error) {
	found := make([][]string, len(dirs))
	refusals := make([]error, len(dirs))
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(pagesAtOnce)
	for i, dir := range dirs {
		g.Go(func() (err error) {
			found[i], err = d.page(ctx, dir)
			base := path.Base(dir)
			isPrivate := base[0] == '.' || base == "lost+found"
			if err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) && isPrivate {
				return nil
			}
			err = fmt.Errorf("%s: %w", dir, err)
			if !errors.Is(err, fs.ErrPermission) {
				return err
			}
			refusals[i] = err
			return nil
		})
	}
	err := g.Wait()
	for i, refusal := range refusals {
		if refusal != nil {
			partial.Refuse(dirs[i], refusal)
		}
	}
	return slices.Concat(found...), err
}

// page returns the keys of a directory's files, and of its directories with a slash.
func (d *driver) page(ctx context.Context, dir string) ([]string, error) {
	p, err := d.readPage(ctx, dir)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, errNoListing) {
		// A bucket does not serve a directory's page under the directory's name.
		if index, indexErr := d.readPage(ctx, dir+indexName); !errors.Is(indexErr, fs.ErrNotExist) {
			p = index
			err = indexErr
		}
	}
	if err != nil {
		return nil, err
	}
	var keys []string
	for _, name := range slices.Sorted(maps.Keys(p.entries)) {
		// Some servers mark a directory in no way. A year, a month or a day is worth asking about.
		if strings.Trim(name, "0123456789") == "" {
			isFile, err := d.isFile(ctx, dir+name)
			if err != nil {
				return nil, err
			}
			if !isFile {
				name += "/"
			}
		}
		keys = append(keys, dir+name)
	}
	return slices.Compact(keys), nil
}

// isFile reports whether the server has something other than a page under a key.
func (d *driver) isFile(ctx context.Context, key string) (bool, error) {
	resp, err := d.head(ctx, key)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return false, nil // Listing it as a directory tells more.
	}
	if err != nil {
		return false, err
	}
	_ = resp.Body.Close()
	return !isHTML(resp) && !strings.HasSuffix(resp.Request.URL.Path, "/"), nil
}

// readPage fails unless key leads to the list of its own directory.
func (d *driver) readPage(ctx context.Context, key string) (*page, error) {
	resp, err := d.request(ctx, http.MethodGet, key, "")
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	at, body := resp.Request.URL, resp.Body
	astray := !strings.HasSuffix(strings.TrimSuffix(at.Path, indexName), strings.TrimSuffix(key, indexName))
	if astray || !isHTML(resp) && !strings.HasSuffix(key, indexName) {
		return nil, errNoListing
	}
	if gzipped(resp, key) {
		body = &gunzipper{ReadCloser: body}
	}
	p, err := parsePage(http.MaxBytesReader(nil, body, maxPageSize), at)
	if err == nil && !p.isListing() {
		return nil, errNoListing
	}
	return p, err
}
