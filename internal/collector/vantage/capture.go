package vantage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
)

// A Result describes a capture.
type Result struct {
	ProducedAt time.Time
	Repeated   bool // the CCR had been captured before, and nothing was done
	Objects    int  // spooled with the run
	Absent     int  // recorded as lacking from the cache
	Snapshot   int  // the files in the snapshot, if this run took one
	Empty      bool // the CCR has no manifest
}

func stamp(t time.Time) string { return t.UTC().Format(layout.StampFormat) }

func wholeSeconds(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

// Capture durably adds the run in the output directory to the state. If it
// refuses the run, the state is as it was.
func (c *Collector) Capture(ctx context.Context) (result Result, err error) {
	if err := c.transact(func() error { return c.stageCapture(ctx, &result) }); err != nil {
		return Result{}, err
	}
	c.logResult(result)
	return result, nil
}

func (c *Collector) stageCapture(ctx context.Context, result *Result) error {
	out, err := c.readCCR()
	if err != nil {
		return err
	}
	last, err := c.readIndex()
	if errors.Is(err, errDamaged) {
		c.config.Log.Warn("starting afresh from a snapshot", "cause", err)
	} else if err != nil {
		return err
	}
	result.ProducedAt = out.ProducedAt
	if last != nil && last.head.CCR == out.CCR {
		result.Repeated = true
		return nil
	}
	held, err := c.listHeld()
	if err != nil {
		return err
	}
	if last != nil {
		out.Earlier = last.head.times()
	}
	if isTaken(out.head, held) {
		return fmt.Errorf("%s has the same producedAt as a run that is captured already, %s, and would take its name",
			c.outputPath(ccrFile), stamp(out.ProducedAt))
	}
	if err := c.readOthers(out); err != nil {
		return err
	}
	if isSetBack(out.head, last) {
		c.config.Log.Warn("the run is older than the last, so the clock was set back; starting afresh from a snapshot",
			"run", stamp(out.ProducedAt), "last", stamp(last.head.ProducedAt))
	}
	return c.stageRun(ctx, out, last, needsSnapshot(out.head, last, held), result)
}

// isTaken reports whether an earlier run of the node is known to have the run's time.
func isTaken(run head, held []spooled) bool {
	isNamesake := func(s spooled) bool { return s.Node == run.Node && s.Time.Equal(run.ProducedAt) }
	return slices.Contains(run.Earlier, run.ProducedAt.Unix()) || slices.ContainsFunc(held, isNamesake)
}

func isSetBack(run head, last *index) bool {
	return last != nil && run.ProducedAt.Before(last.head.ProducedAt)
}

// needsSnapshot reports whether a run cannot build on the last one. It can if it follows
// that on the same day, and the state holds the day's snapshot. A release that kept no
// sent files has left none.
func needsSnapshot(run head, last *index, held []spooled) bool {
	day := nodeDay{run.Node, layout.Day(run.ProducedAt)}
	if last == nil || last.head.SnapshotPending || isSetBack(run, last) {
		return true
	}
	isDaysSnapshot := func(s spooled) bool { return s.Ext == snapshotExt && s.nodeDay() == day }
	return !layout.Day(last.head.ProducedAt).Equal(day.day) || !slices.ContainsFunc(held, isDaysSnapshot)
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
		log.Warn("captured the run, but the validator has reached no manifest; check its network and its TALs. " +
			"Any snapshot that is due waits for a run that has one")
	case r.Snapshot > 0:
		log.Info("captured the run and the day's snapshot", "objects", r.Objects, "snapshot_files", r.Snapshot)
	default:
		log.Info("captured the run", "objects", r.Objects)
	}
}

// stageRun writes the run, the snapshot if one is due, and the new index. There
// is no last index before a node's first run.
func (c *Collector) stageRun(ctx context.Context, out *output, last *index, isDue bool, result *Result) error {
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
	takesSnapshot := isDue && !result.Empty
	// Such a run would deliver the whole cache, so it leaves its objects to the snapshot.
	isFirst := last == nil || last.head.SnapshotPending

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
	if takesSnapshot {
		if err := c.stageForRescue(out); err != nil {
			return err
		}
	}
	return c.stage(indexFile, next.write)
}
