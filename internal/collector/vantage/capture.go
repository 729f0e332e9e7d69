package vantage

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"rpkispool/internal/format/layout"
)

// A Result describes a capture.
type Result struct {
	ProducedAt time.Time
	Repeated   bool // The CCR had been captured before, and nothing was done.
	Objects    int  // So many were spooled with the run.
	Absent     int  // So many are recorded as lacking from the cache.
	Snapshot   int  // This counts the files in the day's snapshot, if this run took it.
	Empty      bool // The CCR has no manifest.
}

func stamp(t time.Time) string { return t.UTC().Format(layout.StampFormat) }

func wholeSeconds(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

// Capture durably adds the run in the output directory to the state. If it
// refuses the run, the state is as it was.
func (c *Collector) Capture(ctx context.Context) (result Result, err error) {
	err = c.transact(func() error {
		out, err := c.readCCR()
		if err != nil {
			return err
		}
		last, err := c.readIndex()
		if err != nil {
			return err
		}
		result.ProducedAt = out.ProducedAt
		if last != nil {
			result.Repeated = last.head.CCR == out.CCR
			if result.Repeated {
				return nil
			}
			if !out.ProducedAt.After(last.head.ProducedAt) {
				return c.notNewer(out.ProducedAt, last.head.ProducedAt)
			}
		}
		if err := c.readOthers(out); err != nil {
			return err
		}
		return c.stageRun(ctx, out, last, &result)
	})
	if err != nil {
		return Result{}, err
	}
	c.logResult(result)
	return result, nil
}

func (c *Collector) notNewer(found, last time.Time) error {
	if found.Equal(last) {
		return fmt.Errorf("%s differs from the CCR last captured but has the same producedAt, %s, and so would take its name",
			c.outputPath(ccrFile), stamp(last))
	}
	return fmt.Errorf("%s, of %s, is older than the CCR last captured, of %s (if the clock was wrong then, remove %s)",
		c.outputPath(ccrFile), stamp(found), stamp(last), c.path(indexFile))
}

func (c *Collector) logResult(r Result) {
	log := c.config.Log.With("run", stamp(r.ProducedAt))
	if r.Absent > 0 {
		log = log.With("absent", r.Absent)
	}
	switch {
	case r.Repeated:
		log.Info("the run is already captured")
	case r.Empty:
		log.Warn("captured the run, but the validator has reached no manifest; check its network and its TALs. Any snapshot that is due waits for a run that has one")
	case r.Snapshot > 0:
		log.Info("captured the run and the day's snapshot", "objects", r.Objects, "snapshot_files", r.Snapshot)
	default:
		log.Info("captured the run", "objects", r.Objects)
	}
}

// stageRun writes the run, the snapshot if one is due, and the new index. There
// is no last index before a node's first run.
func (c *Collector) stageRun(ctx context.Context, out *output, last *index, result *Result) error {
	root, err := os.OpenRoot(c.config.Cache)
	if err != nil {
		return fmt.Errorf("cache %s: %w", c.config.Cache, cause(err))
	}
	defer func() { _ = root.Close() }()
	source := cache{root, c.config.Limits}
	anchors, err := readAnchors(ctx, source, out.anchorKeys)
	if err == nil {
		err = checkCache(source, out.manifests, len(anchors.named))
	}
	if err != nil {
		return err
	}
	result.Empty = len(out.manifests) == 0
	wasPending := last != nil && last.head.SnapshotPending
	isDue := last == nil || wasPending || !layout.Day(last.head.ProducedAt).Equal(layout.Day(out.ProducedAt))
	takesSnapshot := isDue && !result.Empty
	// Such a run would deliver the whole cache, so it leaves its objects to the snapshot.
	isFirst := last == nil || wasPending

	next := &index{head: out.head}
	next.head.SnapshotPending = isDue && !takesSnapshot
	next.head.Anchors, err = out.addAnchors(anchors, last, takesSnapshot)
	if err != nil {
		return err
	}
	if isFirst {
		last = nil
	}
	err = c.stage(out.file(runExt).name(), func(w io.Writer) (err error) {
		tar := &tarWriter{w: w, fallback: out.ProducedAt, nesting: c.config.Limits.Nesting}
		d := newDiscovery(source, last, c.config.Log, func(hash digest, data []byte) error {
			return tar.addObject(layout.StaticName(hash), data)
		})
		next.points, err = d.points(ctx, out.manifests)
		if err != nil {
			return err
		}
		if takesSnapshot {
			result.Snapshot, err = c.stageSnapshot(ctx, d, next)
			if err != nil {
				return err
			}
		}
		absent := absentNote(d.lacking, next.points)
		result.Objects = len(d.delivered)
		result.Absent = len(absent.Objects) + len(absent.Partial)
		if err := out.addAbsent(absent); err != nil {
			return err
		}
		return tar.endWithRun(out)
	})
	if err != nil {
		return err
	}
	if isFirst && takesSnapshot {
		if err := c.stage(out.file(withheldExt).name(), writeBytes(out.files[0].data)); err != nil {
			return err
		}
	}
	return c.stage(indexFile, next.write)
}
