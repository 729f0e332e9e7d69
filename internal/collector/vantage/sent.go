package vantage

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
)

// A run is of use only in a store that has its day's snapshot and the hours before it.
// The cache cannot supply those again, since it has moved on. So a file that is uploaded
// moves from the spool to sent/, and stays until its day is done. If the store is
// another than the one that got them, or has lost them, they go back in the spool.

// A nodeDay is the unit in which sent files are kept and forgotten.
type nodeDay struct {
	node string
	day  time.Time
}

func (s spooled) nodeDay() nodeDay { return nodeDay{s.Node, layout.Day(s.Time)} }

func (s spooled) snapshotKey() string {
	return layout.Input{Node: s.Node, Time: layout.Day(s.Time), Snapshot: true}.Key()
}

// listSent returns the uploaded files with these extensions, oldest first.
func (c *Collector) listSent(exts ...string) ([]spooled, error) {
	files, err := listFiles(c.path(sentDir), exts...)
	return files, ignoreAbsent(err)
}

// listHeld returns the runs, hours and snapshots of the state, uploaded or not.
// It must be called in a transaction.
func (c *Collector) listHeld() ([]spooled, error) {
	// In this order, a file that an upload moves meanwhile is seen.
	waiting, err := listSpool(c.config.State, runExt, hourExt, snapshotExt)
	if err != nil {
		return nil, err
	}
	sent, err := c.listSent(hourExt, snapshotExt)
	return append(waiting, sent...), err
}

func (c *Collector) markSent(s spooled) error {
	return c.rename(c.spoolPath(s), c.path(sentDir, s.name()))
}

// resendIfInDoubt puts the sent files back in the spool, unless the store is known to have
// them. Uploading a file that the store has changes nothing there.
func (c *Collector) resendIfInDoubt(ctx context.Context) error {
	doubt, err := c.doubt(ctx)
	if doubt == "" || err != nil {
		return err
	}
	record := c.path(sentDir, storeFile)
	return c.transact(func() error {
		if err := c.forgetDoneDays(); err != nil {
			return err
		}
		sent, err := c.listSent(hourExt, snapshotExt)
		if err != nil {
			return err
		}
		if len(sent) > 0 {
			c.config.Log.Warn("uploading the day again from its snapshot", "cause", doubt, "store", c.store.String())
		}
		// Without the record, the doubt outlasts a crash.
		if err := c.remove(record); err != nil {
			return err
		}
		for _, s := range sent {
			if err := c.rename(c.path(sentDir, s.name()), c.spoolPath(s)); err != nil {
				return err
			}
		}
		if err := makeDir(c.path(sentDir)); err != nil {
			return err
		}
		return c.create(record, writeBytes(c.storeRecord()))
	})
}

func (c *Collector) storeRecord() []byte { return []byte(c.config.To + "\n") }

// doubt says why the store may lack the sent files, or returns "". It asks the store only
// when there is something to upload.
func (c *Collector) doubt(ctx context.Context) (string, error) {
	record, err := os.ReadFile(c.path(sentDir, storeFile))
	if ignoreAbsent(err) != nil {
		return "", err
	}
	if !slices.Equal(record, c.storeRecord()) {
		return "the store is another than before", nil
	}
	waiting, err := listSpool(c.config.State, hourExt, snapshotExt)
	if len(waiting) == 0 || err != nil {
		return "", err
	}
	snapshots, err := c.listSent(snapshotExt)
	if err != nil {
		return "", err
	}
	for _, s := range snapshots {
		_, err := c.store.Stat(ctx, s.snapshotKey())
		if errors.Is(err, fs.ErrNotExist) {
			return "the store has lost " + s.snapshotKey() + "; it must keep each file for two days", nil
		}
		if err != nil {
			return "", err
		}
	}
	return "", nil
}

// forgetDoneDays removes what is kept of the days that are done: nothing of them waits,
// and the last run is of another day. It must be called in a transaction.
func (c *Collector) forgetDoneDays() error {
	waiting, err := listSpool(c.config.State, runExt, hourExt, snapshotExt)
	if err != nil {
		return err
	}
	last := c.lastRun()
	open := map[nodeDay]bool{{last.Node, layout.Day(last.ProducedAt)}: true}
	for _, s := range waiting {
		open[s.nodeDay()] = true
	}
	if err := c.removeDone(sentDir, open, hourExt, snapshotExt); err != nil {
		return err
	}
	return c.removeDone(spoolDir, open, rescueExts...)
}

// removeDone takes the latest file first, so that what a crash leaves is still whole.
func (c *Collector) removeDone(dir string, open map[nodeDay]bool, exts ...string) error {
	files, err := listFiles(c.path(dir), exts...)
	if err != nil {
		return ignoreAbsent(err)
	}
	for _, s := range slices.Backward(files) {
		if open[s.nodeDay()] {
			continue
		}
		if err := c.remove(c.path(dir, s.name())); err != nil {
			return err
		}
	}
	return nil
}
