package vantage

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/object"
)

// A snapshot copies a cache into a tar.
type snapshot struct {
	cache cache
	log   *slog.Logger
	tar   *tarWriter
	held  map[digest]struct{}
	files int
}

// stageSnapshot writes the cache without its top-level dot entries, checks the
// points of x against it, and returns the number of files.
func (c *Collector) stageSnapshot(ctx context.Context, d *discovery, x *index) (files int, err error) {
	s := &snapshot{cache: d.search.cache, log: c.config.Log, held: map[digest]struct{}{}}
	name := spooled{Time: x.head.ProducedAt, Node: x.head.Node, Ext: snapshotExt}.name()
	err = c.stagePacked(ctx, name, objectPacking, func(tar *tarWriter) error {
		s.tar = tar
		tar.fallback = x.head.ProducedAt
		return s.walk(ctx, s.cache, "")
	})
	if err == nil {
		x.points, err = d.checkAgainst(ctx, x.points, s.held)
	}
	return s.files, err
}

// walk copies the directory at prefix, which is open as dir. Opening each file
// from its own directory spares a system call for each element of its path.
func (s *snapshot) walk(ctx context.Context, dir cache, prefix string) error {
	entries, err := fs.ReadDir(dir.root.FS(), ".")
	if err != nil {
		return s.failed(prefix, err)
	}
	// The trust anchors come first, so that a build knows the cache's top before any CA's file.
	i := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return e.Name() == layout.AnchorDir })
	if prefix == "" && i > 0 {
		entries = slices.Concat(entries[i:i+1], entries[:i], entries[i+1:])
	}
	for _, e := range entries {
		if err := ctx.Err(); err != nil {
			return err
		}
		name := path.Join(prefix, e.Name())
		switch unsafe := s.cache.checkPath(name); {
		case name[0] == '.':
		case unsafe != nil:
			s.leaveOut(name, unsafe)
		case e.IsDir():
			err = s.descend(ctx, dir, name)
		case e.Type().IsRegular():
			err = s.copy(dir, name)
		default:
			s.leaveOut(name, errIrregular)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *snapshot) leaveOut(name string, why error) {
	s.log.Warn("a file is left out of the snapshot", "file", s.cache.name(name), "cause", why)
}

// failed passes over an entry that cannot be had, and explains any other error.
func (s *snapshot) failed(name string, err error) error {
	if unusable(err) {
		s.leaveOut(name, cause(err))
		return nil
	}
	return fmt.Errorf("snapshot of %s: %w", s.cache.name(name), cause(err))
}

func (s *snapshot) descend(ctx context.Context, dir cache, name string) error {
	if !strings.Contains(name, "/") && !layout.BelongsAtTop(name) {
		if err := s.checkHost(ctx, name); err != nil {
			return s.failed(name, err)
		}
	}
	root, err := dir.root.OpenRoot(path.Base(name))
	if err != nil {
		return s.failed(name, err)
	}
	defer func() { _ = root.Close() }()
	return s.walk(ctx, cache{root, dir.limits}, name)
}

// checkHost fails unless an object under a top directory names it as its host.
func (s *snapshot) checkHost(ctx context.Context, dir string) error {
	err := s.cache.walk(ctx, dir, func(name string) error {
		data, _ := s.cache.read(name) // One that cannot be read names nothing.
		if info, _ := object.Parse(data, s.cache.limits.Nesting); layout.NamesHost(info.Directory, dir) {
			return fs.SkipAll
		}
		return nil
	})
	if errors.Is(err, fs.SkipAll) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.New("it is neither a host's directory nor ta/")
}

func (s *snapshot) copy(dir cache, name string) error {
	data, err := dir.read(path.Base(name))
	if err != nil {
		return s.failed(name, err)
	}
	s.files++
	s.held[sha256.Sum256(data)] = struct{}{}
	return s.tar.addObject(name, data)
}
