package vantage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"strings"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

// rescue delivers the objects that a first run left to its snapshot, when the
// day's snapshot in the store is another: that of the node before it lost its
// state. Those that the stored one lacks go out as a part of the run's hour, and
// so do the trust anchors if they differ.
func (c *Collector) rescue(ctx context.Context, snapshot spooled, key string) error {
	name := c.spoolPath(snapshot.with(withheldExt))
	data, err := os.ReadFile(name)
	if err != nil {
		return ignoreAbsent(err) // The run spooled its own objects.
	}
	run := new(output)
	if err := run.parse(data, c.config); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	run.Node = snapshot.Node
	ours, theirs := c.newSurvey(run), c.newSurvey(run)
	if err := c.readSpooled(ctx, snapshot, ours.add); err != nil {
		return err
	}
	if err := c.readStored(ctx, key, theirs); err != nil {
		return err
	}
	wanted := ours.reachable
	maps.DeleteFunc(wanted, func(hash digest, _ bool) bool { return theirs.held[hash] || !ours.held[hash] })
	anchors, err := ours.anchors.file()
	if err != nil {
		return err
	}
	stored, err := theirs.anchors.file()
	if err != nil {
		return err
	}
	if !bytes.Equal(anchors, stored) {
		run.files = append(run.files, runFile{runnote.AnchorsExt, anchors})
	} else if len(wanted) == 0 {
		return nil
	}
	scratch := c.path(scratchFile)
	defer func() { _ = os.Remove(scratch) }()
	err = c.create(scratch, func(w io.Writer) error {
		_, err := c.pack(w, objectPacking, func(tar *tarWriter) error { return c.copyWanted(ctx, tar, snapshot, run, wanted) })
		return err
	})
	if err != nil {
		return err
	}
	return withBody(scratch, func(body *io.SectionReader) error { return c.putPart(ctx, snapshot, body) })
}

// A survey is what a snapshot holds for a run.
type survey struct {
	nesting   int
	manifests map[digest]bool // The run's CCR lists these.
	held      map[digest]bool
	reachable map[digest]bool // These are the manifests that it holds, and their files.
	anchors   anchorSet
}

func (c *Collector) newSurvey(run *output) *survey {
	nesting := c.config.Limits.Nesting
	s := &survey{nesting, map[digest]bool{}, map[digest]bool{}, map[digest]bool{}, anchorSet{nesting: nesting, keys: run.anchorKeys}}
	for _, m := range run.manifests {
		s.manifests[m.Hash] = true
	}
	return s
}

func (s *survey) add(h tarfile.Header, data []byte) error {
	hash := sha256.Sum256(data)
	s.held[hash] = true
	if strings.HasPrefix(h.Name, layout.AnchorDir+"/") {
		s.anchors.add(h.Name, data)
	}
	if s.manifests[hash] {
		s.reachable[hash] = true
		files, _ := object.Files(data, s.nesting) // The capture has warned of an error.
		for _, f := range files {
			s.reachable[f.Hash] = true
		}
	}
	return nil
}

// readStored surveys a snapshot in the store. A damaged one holds nothing, since
// it will not be published.
func (c *Collector) readStored(ctx context.Context, key string, s *survey) error {
	r, err := c.config.Store.Open(ctx, key)
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	err = readTar(ctx, r, c.config.Limits, s.add)
	if errors.As(err, new(*tarfile.DamageError)) || errors.As(err, new(*limits.Error)) {
		c.config.Log.Warn("the snapshot in the store is damaged", "file", buckets.Name(c.config.Store, key), "cause", err)
		*s = survey{}
		return nil
	}
	return err
}

// copyWanted writes the wanted objects, and the CCR again to say which run
// delivered them.
func (c *Collector) copyWanted(ctx context.Context, tar *tarWriter, snapshot spooled, run *output, wanted map[digest]bool) error {
	tar.fallback = run.ProducedAt
	err := c.readSpooled(ctx, snapshot, func(_ tarfile.Header, data []byte) error {
		hash := sha256.Sum256(data)
		if !wanted[hash] {
			return nil
		}
		delete(wanted, hash)
		return tar.addObject(layout.StaticName(hash), data)
	})
	if err != nil {
		return err
	}
	return tar.addRunFiles(run)
}
