package vantage

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

// rescue delivers the objects that a first run left to its snapshot, when the
// day's snapshot in the store is another: that of the node before it lost its
// state. Those that the stored one lacks go out as a part of the run's hour.
func (c *Collector) rescue(ctx context.Context, snapshot spooled, key string) error {
	name := c.spoolPath(snapshot.with(withheldExt))
	data, err := os.ReadFile(name)
	if err != nil {
		return ignoreAbsent(err) // the run spooled its own objects
	}
	run := new(output)
	if err := run.parse(data, c.config); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	run.Node = snapshot.Node
	wanted, err := c.reachable(ctx, snapshot, run)
	if err != nil {
		return err
	}
	stored, err := c.storedObjects(ctx, key)
	if err != nil {
		return err
	}
	for _, hash := range stored {
		delete(wanted, hash)
	}
	if len(wanted) == 0 {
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

// reachable returns the run's manifests and, by the snapshot, their files.
func (c *Collector) reachable(ctx context.Context, snapshot spooled, run *output) (map[digest]bool, error) {
	manifests, all := map[digest]bool{}, map[digest]bool{}
	for _, m := range run.manifests {
		manifests[m.Hash] = true
	}
	return all, c.readSpooled(ctx, snapshot, func(_ tarfile.Header, data []byte) error {
		if hash := sha256.Sum256(data); manifests[hash] {
			all[hash] = true
			files, _ := object.Files(data, c.config.Limits.Nesting) // the capture has warned of an error
			for _, f := range files {
				all[f.Hash] = true
			}
		}
		return nil
	})
}

// storedObjects returns the hashes in a snapshot in the store. A damaged one
// has none, since it will not be published.
func (c *Collector) storedObjects(ctx context.Context, key string) (hashes []digest, err error) {
	r, err := c.config.Store.Open(ctx, key)
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	err = readTar(ctx, r, c.config.Limits, func(_ tarfile.Header, data []byte) error {
		hashes = append(hashes, sha256.Sum256(data))
		return nil
	})
	if errors.As(err, new(*tarfile.DamageError)) || errors.As(err, new(*limits.Error)) {
		c.config.Log.Warn("the snapshot in the store is damaged", "file", buckets.Name(c.config.Store, key), "cause", err)
		return nil, nil
	}
	return hashes, err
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
