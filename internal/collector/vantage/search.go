package vantage

import (
	"context"
	"crypto/sha256"
	"fmt"
	"path"

	"rpkispool/internal/rpki/ccr"
)

// A search finds objects that are not at their paths. It lists the cache when it
// is first needed, and reads no file twice in vain, so that a run costs at most
// one pass over the cache whatever the manifests say.
type search struct {
	cache  cache
	byName map[string][]string // the paths not yet read, by their last elements
	byHash map[digest]string
}

// find returns the file at want, or else another of that name with this hash.
// The error is that of the former.
func (s *search) find(ctx context.Context, want string, hash digest) (at string, data []byte, err error) {
	data, absent := s.cache.object(want, hash)
	if !unusable(absent) {
		return want, data, absent
	}
	if s.byName == nil {
		s.byName = map[string][]string{}
		s.byHash = map[digest]string{}
		err := s.cache.walk(ctx, "", func(name string) error {
			s.byName[path.Base(name)] = append(s.byName[path.Base(name)], name)
			return nil
		})
		if err != nil {
			return "", nil, err
		}
	}
	for _, name := range s.byName[path.Base(want)] {
		if data, err := s.cache.read(name); err == nil {
			s.byHash[sha256.Sum256(data)] = name
		} else if !unusable(err) {
			return "", nil, fmt.Errorf("%s: %w", s.cache.name(name), err)
		}
	}
	delete(s.byName, path.Base(want))
	at = s.byHash[hash]
	if at == "" {
		return "", nil, absent
	}
	data, err = s.cache.object(at, hash)
	return at, data, err
}

// checkCache refuses a cache that is plainly not the CCR's: one with none of its
// manifests at their paths. No CA can bring that about, since those of the trust
// anchors would remain. Each trust anchor that the cache has excuses its own.
func checkCache(c cache, manifests []ccr.Manifest, anchors int) error {
	var looked int
	var last error
	for _, m := range manifests {
		if c.checkPath(m.Path) != nil {
			continue
		}
		_, last = c.object(m.Path, m.Hash)
		if !unusable(last) {
			return last
		}
		looked++
	}
	if looked > anchors {
		return fmt.Errorf("%s is not the cache of this CCR: it holds none of its %d manifests (%w); "+
			"check --cache, and capture between the validator's runs",
			c.root.Name(), len(manifests), last)
	}
	return nil
}
