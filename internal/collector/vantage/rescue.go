package vantage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

// stageForRescue keeps the files of a snapshot's run that a rescue needs.
func (c *Collector) stageForRescue(run *output) error {
	for _, f := range run.files {
		if !slices.Contains(rescueExts, f.ext) {
			continue
		}
		if err := c.stage(run.file(f.ext).name(), writeBytes(f.data)); err != nil {
			return err
		}
	}
	return nil
}

// readForRescue returns what stageForRescue has kept. An earlier release kept nothing for
// a run that spooled its own objects, and the run is then nil.
func (c *Collector) readForRescue(snapshot spooled) (*output, error) {
	name := c.spoolPath(snapshot.with(layout.CCR))
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, ignoreAbsent(err)
	}
	run := new(output)
	if err := run.parse(data, c.config); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	run.Node = snapshot.Node
	absent, err := os.ReadFile(c.spoolPath(snapshot.with(runnote.AbsentExt)))
	if err == nil {
		run.files = append(run.files, runFile{runnote.AbsentExt, absent})
	}
	return run, ignoreAbsent(err)
}

// rescue stands in for the upload of a snapshot when the store has another of that day.
// The objects that the snapshot's run reaches and the stored one lacks go out as a part of
// the run's hour, and so do the trust anchors if they differ.
func (c *Collector) rescue(ctx context.Context, snapshot spooled) error {
	run, err := c.readForRescue(snapshot)
	if run == nil || err != nil {
		return err
	}
	ours, theirs := c.newSurvey(run), c.newSurvey(run)
	if err := c.readSpooled(ctx, snapshot, ours.add); err != nil {
		return err
	}
	if err := c.readStored(ctx, snapshot.snapshotKey(), theirs); err != nil {
		return err
	}
	wanted := ours.lackingFrom(theirs)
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
		fill := func(tar *tarWriter) error { return c.copyWanted(ctx, tar, snapshot, run, wanted) }
		_, err := c.pack(w, objectPacking, fill)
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
	manifests map[digest][]digest // those of the run's CCR, each with its files if it is held
	held      map[digest]bool
	anchors   anchorSet
}

func (c *Collector) newSurvey(run *output) *survey {
	nesting := c.config.Limits.Nesting
	s := &survey{
		nesting:   nesting,
		manifests: map[digest][]digest{},
		held:      map[digest]bool{},
		anchors:   anchorSet{nesting: nesting, keys: run.anchorKeys},
	}
	for _, m := range run.manifests {
		s.manifests[m.Hash] = nil
	}
	return s
}

func (s *survey) add(h tarfile.Header, data []byte) error {
	hash := sha256.Sum256(data)
	s.held[hash] = true
	if strings.HasPrefix(h.Name, layout.AnchorDir+"/") {
		s.anchors.add(h.Name, data)
	}
	if _, isListed := s.manifests[hash]; isListed {
		var files []digest
		// The capture has warned of an error.
		_ = object.EachFile(data, s.nesting, func(_ []byte, file digest) { files = append(files, file) })
		s.manifests[hash] = files
	}
	return nil
}

// lackingFrom returns the objects that the run reaches, and that only s holds. A file's
// manifest comes with it, since rpkispool-cli takes only what the same archive lists.
func (s *survey) lackingFrom(other *survey) map[digest]bool {
	lacking := map[digest]bool{}
	for manifest, files := range s.manifests {
		for _, hash := range append(files, manifest) {
			if s.held[hash] && !other.held[hash] {
				lacking[hash] = true
				lacking[manifest] = true
			}
		}
	}
	return lacking
}

// readStored surveys a snapshot in the store. A damaged one holds nothing, since
// it will not be published.
func (c *Collector) readStored(ctx context.Context, key string, s *survey) error {
	r, err := c.store.Open(ctx, key)
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	err = readTar(ctx, r, c.config.Limits, s.add)
	if errors.As(err, new(*tarfile.DamageError)) || errors.As(err, new(*limits.Error)) {
		c.config.Log.Warn("the snapshot in the store is damaged", "file", buckets.Name(c.store, key), "cause", err)
		*s = survey{}
		return nil
	}
	return err
}

// copyWanted writes the wanted objects, and the CCR again to say which run
// delivered them.
func (c *Collector) copyWanted(
	ctx context.Context, tar *tarWriter, snapshot spooled, run *output, wanted map[digest]bool,
) error {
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
