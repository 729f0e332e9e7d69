package vantage

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
)

// Deliver seals the hours that had ended by now, or that a clock which was set back has
// left in the future, and uploads all that is sealed. What fails stays in the state for the next call.
func (c *Collector) Deliver(ctx context.Context, now time.Time) error {
	return errors.Join(c.seal(ctx, now), c.upload(ctx), c.transact(c.forgetDoneDays))
}

// Flush is Deliver for every hour, ended or not.
func (c *Collector) Flush(ctx context.Context) error { return c.Deliver(ctx, endOfTime) }

// endOfTime is after any producedAt, whose year has four digits.
var endOfTime = time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)

// seal compresses the runs of each ended hour into one file. An hour that
// cannot be sealed does not hold up the others.
func (c *Collector) seal(ctx context.Context, now time.Time) error {
	var runs []spooled
	var lastRun time.Time
	var failed error
	// This transaction writes nothing: it recovers the state before it is listed.
	if err := c.transact(func() (err error) {
		lastRun = c.lastRun().ProducedAt
		runs, err = listSpool(c.config.State, runExt)
		return err
	}); err != nil {
		return err
	}
	for _, last := range lastOfEachHour(runs) {
		hasEnded := !now.Before(last.hour().Add(time.Hour))
		liesAhead := !lastRun.IsZero() && last.hour().After(lastRun)
		if !hasEnded && !liesAhead || ctx.Err() != nil {
			continue
		}
		if err := c.transact(func() error { return c.stageHour(ctx, last) }); err != nil {
			failed = errors.Join(failed, fmt.Errorf("seal the hour %s: %w", last.hour().Format("20060102T15"), err))
		}
	}
	if failed == nil {
		return ctx.Err()
	}
	return failed
}

func lastOfEachHour(runs []spooled) (last []spooled) {
	for i, run := range runs {
		if i+1 == len(runs) || !run.sameHour(runs[i+1]) {
			last = append(last, run)
		}
	}
	return last
}

// sealedBy returns the runs that the hour named for last is to hold.
func (c *Collector) sealedBy(last spooled) ([]spooled, error) {
	all, err := listSpool(c.config.State, runExt)
	var runs []spooled
	for _, run := range all {
		if run.sameHour(last) && !run.Time.After(last.Time) {
			runs = append(runs, run)
		}
	}
	return runs, err
}

func (c *Collector) stageHour(ctx context.Context, last spooled) error {
	runs, err := c.sealedBy(last)
	if err != nil {
		return err
	}
	var largest int64
	for _, run := range runs {
		info, err := os.Stat(c.spoolPath(run))
		if err != nil {
			return err
		}
		largest = max(largest, info.Size())
	}
	return c.stagePacked(ctx, last.with(hourExt).name(), runPacking(largest), func(tar *tarWriter) error {
		for _, run := range runs {
			err := c.readSpooled(ctx, run, func(h tarfile.Header, data []byte) error {
				return tar.add(h.Name, time.Unix(h.MTime, 0), data)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *Collector) readSpooled(ctx context.Context, s spooled, each func(tarfile.Header, []byte) error) error {
	f, err := os.Open(c.spoolPath(s))
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if err := readTar(ctx, f, c.config.Limits, each); err != nil {
		return fmt.Errorf("%s: %w", f.Name(), err)
	}
	return nil
}

// connect opens the store, unless it is open.
func (c *Collector) connect() error {
	if c.store != nil {
		return nil
	}
	store, err := c.config.OpenStore()
	if err == nil {
		c.store = store
	}
	return err
}

// checkStore says why the store would not take an upload now, or returns nil.
func (c *Collector) checkStore(ctx context.Context) error {
	if err := c.connect(); err != nil {
		return err
	}
	// Each upload first asks for its key, which takes a right of its own.
	key := buckets.ProbeKey
	if _, err := c.store.Stat(ctx, key); err == nil {
		// A node that may not delete has left it, and a key that is taken would prove nothing.
		key = buckets.OwnProbeKey()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return buckets.Probe(ctx, c.store, key)
}

// upload sends the snapshots, and then the sealed hours.
func (c *Collector) upload(ctx context.Context) error {
	err := c.connect()
	if err == nil {
		err = c.resendIfInDoubt(ctx)
	}
	if err == nil {
		err = errors.Join(c.send(ctx, snapshotExt, c.putSnapshot), c.send(ctx, hourExt, c.putPart))
	}
	if err != nil {
		return fmt.Errorf("%w\nwhat is not uploaded waits in %s", err, c.path(spoolDir))
	}
	return nil
}

// A putFunc gives the store a spooled file, whose content is body.
type putFunc func(ctx context.Context, s spooled, body *io.SectionReader) error

// send uploads the files of one kind, oldest first. It stops at the first failure, which is
// most likely an outage.
func (c *Collector) send(ctx context.Context, ext string, put putFunc) error {
	files, err := listSpool(c.config.State, ext)
	if err != nil {
		return err
	}
	for _, s := range files {
		err := withBody(c.spoolPath(s), func(body *io.SectionReader) error { return put(ctx, s, body) })
		if err == nil {
			err = c.markSent(s)
		}
		if err != nil {
			return fmt.Errorf("upload %s: %w", s.name(), err)
		}
	}
	return nil
}

func withBody(name string, use func(*io.SectionReader) error) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return use(io.NewSectionReader(f, 0, info.Size()))
}

// putPart stores body as the first part of the hour that is free. The store,
// not the state, knows which that is, so a lost state overwrites nothing.
func (c *Collector) putPart(ctx context.Context, s spooled, body *io.SectionReader) error {
	for part := 0; ; part++ {
		key := layout.Input{Node: s.Node, Time: s.hour(), Part: part}.Key()
		if stored, err := c.put(ctx, key, body); stored || err != nil {
			return err
		}
	}
}

func (c *Collector) putSnapshot(ctx context.Context, s spooled, body *io.SectionReader) error {
	if stored, err := c.put(ctx, s.snapshotKey(), body); stored || err != nil {
		return err
	}
	if err := c.rescue(ctx, s); err != nil {
		return err
	}
	c.config.Log.Warn("the store has another snapshot of this day, and has now got what that one lacks; "+
		"if this happens each day, two nodes share a name", "stored", buckets.Name(c.store, s.snapshotKey()))
	return nil
}

// put reports whether key holds body, now or from an earlier attempt. If not,
// it holds something else.
func (c *Collector) put(ctx context.Context, key string, body *io.SectionReader) (stored bool, err error) {
	// Asking first spares an upload that would be refused, and guards a store
	// that ignores the condition on Create.
	bucket := c.store
	taken, err := bucket.Stat(ctx, key)
	if errors.Is(err, fs.ErrNotExist) {
		err = bucket.Create(ctx, key, body)
		c.step()
		if err == nil {
			c.config.Log.Info("uploaded", "file", buckets.Name(bucket, key), "bytes", body.Size())
			return true, nil
		}
		if errors.Is(err, fs.ErrExist) {
			taken, err = bucket.Stat(ctx, key)
		}
	}
	if err != nil || taken.Size != body.Size() {
		return false, err
	}
	ours := sha256.New()
	if _, err := io.Copy(ours, io.NewSectionReader(body, 0, body.Size())); err != nil {
		return false, err
	}
	_, theirs, err := buckets.Copy(ctx, io.Discard, bucket, key)
	return err == nil && theirs == hex.EncodeToString(ours.Sum(nil)), err
}
