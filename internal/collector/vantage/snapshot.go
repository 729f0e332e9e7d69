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

// stageSnapshot writes the cache without its top-level dot entries, and returns
// the number of files. It fails unless the copy is the state that x describes.
func (c *Collector) stageSnapshot(ctx context.Context, source cache, x *index) (files int, err error) {
	s := &snapshot{cache: source, log: c.config.Log, held: map[digest]struct{}{}}
	name := spooled{Time: x.head.ProducedAt, Node: x.head.Node, Ext: snapshotExt}.name()
	err = c.stagePacked(ctx, name, objectPacking, func(tar *tarWriter) error {
		s.tar, tar.fallback = tar, x.head.ProducedAt
		if err := s.walk(ctx, source, ""); err != nil {
			return err
		}
		for i := range x.points {
			if err := s.check(&x.points[i]); err != nil {
				return err
			}
		}
		return nil
	})
	return s.files, err
}

// walk copies the directory at prefix, which is open as dir. Opening each file
// from its own directory spares a system call for each element of its path.
func (s *snapshot) walk(ctx context.Context, dir cache, prefix string) error {
	entries, err := fs.ReadDir(dir.root.FS(), ".")
	if err != nil {
		return fmt.Errorf("snapshot of %s: %w", s.cache.name(prefix), cause(err))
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

// failed explains the error of reading an entry that was just listed.
func (s *snapshot) failed(name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s vanished during the snapshot: %w", s.cache.name(name), ErrCacheChanged)
	}
	return fmt.Errorf("snapshot of %s: %w", s.cache.name(name), cause(err))
}

func (s *snapshot) descend(ctx context.Context, dir cache, name string) error {
	root, err := dir.root.OpenRoot(path.Base(name))
	if err != nil {
		return s.failed(name, err)
	}
	defer func() { _ = root.Close() }()
	return s.walk(ctx, cache{root, dir.limits}, name)
}

func (s *snapshot) copy(dir cache, name string) error {
	data, err := dir.read(path.Base(name))
	if unusable(err) && !errors.Is(err, fs.ErrNotExist) {
		s.leaveOut(name, err)
		return nil
	}
	if err != nil {
		return s.failed(name, err)
	}
	s.files++
	s.held[sha256.Sum256(data)] = struct{}{}
	return s.tar.addObject(name, data)
}

func (s *snapshot) holds(hash digest) bool {
	_, ok := s.held[hash]
	return ok
}

// check sees that the snapshot holds a manifest and its files. A file that it
// does not hold becomes absent in p, and so is spooled when it turns up.
func (s *snapshot) check(p *point) error {
	whole := true
	for hash := range p.objects() {
		whole = whole && s.holds(hash)
	}
	if whole {
		return nil
	}
	data, err := s.cache.manifest(p.Path, p.Hash)
	if err != nil {
		return err
	}
	if !s.holds(p.Hash) {
		return fmt.Errorf("manifest %s is behind a symbolic link, or %w", s.cache.name(p.Path), ErrCacheChanged)
	}
	files, err := object.Files(data, s.cache.limits.Nesting)
	if err != nil {
		return fmt.Errorf("%s: %w", s.cache.name(p.Path), err)
	}
	p.Files = nil
	for _, f := range files {
		switch {
		case s.cache.checkFile(p, f.Name) != nil || slices.Contains(p.Absent, f):
		case s.holds(f.Hash):
			p.Files = append(p.Files, f.Hash[:]...)
		default:
			if _, err := s.cache.object(p.sibling(f.Name), f.Hash); err != nil && !lacks(err) {
				return err
			}
			s.log.Warn("the snapshot lacks a file that a manifest lists", "file", s.cache.name(p.sibling(f.Name)))
			p.Absent = append(p.Absent, f)
		}
	}
	return nil
}
