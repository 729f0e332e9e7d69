// Package gather copies what is new from the vantage points' stores into the
// intake. It never changes a source, and a file that the intake has only grows.
package gather

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize/english"
	"golang.org/x/sync/errgroup"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/scratch/flock"
	"rpkispool/storage"
)

const scratchPrefix = "rpkispool-scratch-"

// Options are the settings of a gathering.
type Options struct {
	Since    time.Time // earlier days are passed over
	Verify   bool      // also compare the bytes of files that the intake has
	Parallel int       // files at once, of which one source gets at most half
	Scratch  string    // holds each file on its way
	Log      *slog.Logger
	Progress func(stage string, done, total int64)
}

// A Source is a vantage point's store.
type Source struct {
	storage.Bucket
	// Node, unless it is empty, is the only node whose files are taken from the store.
	Node string
}

// A Result says what became of one source.
type Result struct {
	Copied  int
	Bytes   int64 // the size of the copied files
	Present int   // files that the intake had already
	Errs    []error
}

type gathering struct {
	Options
	to          storage.Bucket
	have        map[string]storage.Object // the intake at the start
	slots       chan struct{}
	done, total atomic.Int64
	// checkWritable tries the intake once, before the first download for it.
	checkWritable func() error
}

// Run returns a result for each source. A source or a file that fails does not
// stop the others; the error is for an intake that cannot be listed, and for ctx.
func Run(ctx context.Context, from []Source, to storage.Bucket, opts Options) ([]Result, error) {
	objects, err := to.List(ctx, "")
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(opts.Scratch, 0o700); err != nil {
		return nil, fmt.Errorf("scratch space: %w", err)
	}
	flock.Sweep(opts.Scratch, scratchPrefix)
	buckets.SweepProbes(ctx, to, objects)
	g := &gathering{Options: opts, to: to, have: map[string]storage.Object{}, slots: make(chan struct{}, opts.Parallel)}
	g.checkWritable = sync.OnceValue(func() error { return buckets.CheckWritable(ctx, to) })
	for _, o := range objects {
		g.have[o.Key] = o
	}
	results := make([]Result, len(from))
	var wg sync.WaitGroup
	for i, source := range from {
		wg.Go(func() { results[i] = g.source(ctx, source) })
	}
	wg.Wait()
	return results, ctx.Err()
}

func (g *gathering) source(ctx context.Context, from Source) (res Result) {
	log := g.Log.With("source", from.String())
	fail := func(err error) {
		log.Error("failed", "cause", err)
		res.Errs = append(res.Errs, err)
	}
	objects, err := from.List(ctx, "")
	if err != nil {
		fail(err)
		return res
	}
	objects = g.choose(from, objects, &res)
	for _, err := range res.Errs {
		log.Error("failed", "cause", err)
	}
	if slices.ContainsFunc(objects, g.isNew) {
		if err := g.checkWritable(); err != nil {
			fail(err)
			return res
		}
	}
	var mu sync.Mutex
	triage := buckets.Triage{From: []storage.Bucket{from.Bucket}, To: g.to}
	group, ctx := errgroup.WithContext(ctx)
	note := func(size int64, copied bool, err error) {
		mu.Lock()
		defer mu.Unlock()
		switch {
		case err != nil && ctx.Err() != nil:
		case err != nil:
			fail(err)
		case copied:
			res.Copied++
			res.Bytes += size
		default:
			res.Present++
		}
	}
	group.SetLimit(max(1, g.Parallel/2))
	for _, o := range objects {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			g.slots <- struct{}{}
			size, copied, err := g.file(ctx, from, o)
			<-g.slots
			g.Progress("gather", g.done.Add(max(o.Size, 0)), g.total.Load())
			note(size, copied, err)
			if err == nil && !copied {
				return nil
			}
			dir, _ := path.Split(o.Key)
			return triage.Note(ctx, dir, err)
		})
	}
	if err := group.Wait(); err != nil && !errors.Is(err, context.Canceled) {
		log.Error("giving up the source's remaining files", "cause", err)
	}
	return res
}

func (g *gathering) isNew(o storage.Object) bool {
	_, ok := g.have[o.Key]
	return !ok
}

// choose returns the files to copy or compare, and enters the others in res.
func (g *gathering) choose(from Source, objects []storage.Object, res *Result) (chosen []storage.Object) {
	var inputs int
	var misplaced, ofOthers []string
	var archive string
	for _, o := range objects {
		in, err := layout.ParseInput(o.Key)
		day, inDayDir := layout.DayOf(o.Key)
		switch _, wrongDir := errors.AsType[*layout.MisplacedError](err); {
		case layout.IsArchive(o.Key):
			archive = o.Key
			continue
		case errors.Is(err, layout.ErrStray):
			continue
		case wrongDir && !inDayDir:
			misplaced = append(misplaced, o.Key)
			continue
		case err != nil && !inDayDir:
			g.Log.Warn("passing over a file that looks like misnamed input",
				"file", buckets.Name(from, o.Key), "cause", err)
			continue
		case err != nil:
			in.Time = day // It is copied, so that the day's report names it.
		case from.Node != "" && in.Node != from.Node:
			if !in.Time.Before(g.Since) {
				ofOthers = append(ofOthers, o.Key)
			}
			continue
		}
		have, ok := g.have[o.Key]
		inputs++
		switch {
		case in.Time.Before(g.Since):
		case ok && !g.Verify && (have.Size == o.Size || o.Size < 0) && !o.ModTime.After(have.ModTime):
			res.Present++
		default:
			chosen = append(chosen, o)
			if err != nil {
				g.Log.Warn("copying misnamed input, which a build will leave out",
					"file", buckets.Name(from, o.Key), "cause", err)
			}
			g.total.Add(max(o.Size, 0))
		}
	}
	if len(ofOthers) > 0 {
		res.Errs = append(res.Errs, fmt.Errorf("the source may deliver only as %s, "+
			"so it is refused %s of other nodes, such as %s",
			from.Node, english.Plural(len(ofOthers), "file", ""), buckets.Name(from, ofOthers[0])))
	}
	switch {
	case len(misplaced) > 0:
		res.Errs = append(res.Errs, fmt.Errorf("%s outside YYYY/MM/DD/ cannot be copied, such as %s; "+
			"--from must name the directory that holds the years",
			english.Plural(len(misplaced), "input file", ""), buckets.Name(from, misplaced[0])))
	case inputs == 0 && archive != "":
		res.Errs = append(res.Errs, fmt.Errorf("the source holds no input, but published days, such as %s; "+
			"compactor publish copies those", buckets.Name(from, archive)))
	case inputs == 0:
		g.Log.Warn("the source holds no input; is it the right one, and mounted?", "source", from.String())
	}
	return chosen
}

// complete replaces the intake's file, which has the given hash, if it is only the
// start of body: it was copied while it was being written.
func (g *gathering) complete(ctx context.Context, key, stored string, body *io.SectionReader) (replaced bool, _ error) {
	old, err := g.to.Stat(ctx, key)
	if err != nil || old.Size >= body.Size() {
		return false, err
	}
	start := sha256.New()
	_, err = io.Copy(start, io.NewSectionReader(body, 0, old.Size))
	if err != nil || hex.EncodeToString(start.Sum(nil)) != stored {
		return false, err
	}
	if err := g.to.Swap(ctx, old, body); err != nil {
		return false, err
	}
	g.Log.Info("replaced a copy that was only the start of the file", "file", buckets.Name(g.to, key))
	return true, nil
}

// checkStill fails if a file has changed since it was listed. size is what a read
// of it gave.
func checkStill(ctx context.Context, from storage.Bucket, listed storage.Object, size int64) error {
	if size < listed.Size {
		return fmt.Errorf("%s is listed with %d bytes, but only %d came; the next run tries again",
			buckets.Name(from, listed.Key), listed.Size, size)
	}
	now, err := from.Stat(ctx, listed.Key)
	if err != nil || (now.Size < 0 || now.Size == size) && (listed.Version == "" || now.Version == listed.Version) {
		return err
	}
	// Some stores have other versions in a listing, or unpack an object on its way.
	// Then only another listing tells.
	if listed.Version != "" {
		again, err := from.List(ctx, path.Dir(listed.Key)+"/")
		if err != nil || slices.ContainsFunc(again, func(o storage.Object) bool {
			return o.Key == listed.Key && o.Version == listed.Version && o.Size == listed.Size
		}) {
			return err
		}
	}
	return fmt.Errorf("%s is still being written; the next run takes it", buckets.Name(from, listed.Key))
}

// file copies one file unless the intake has its key, and then compares the two.
func (g *gathering) file(
	ctx context.Context, from storage.Bucket, o storage.Object,
) (size int64, copied bool, err error) {
	local, err := flock.TempFile(g.Scratch, scratchPrefix)
	if err != nil {
		return 0, false, fmt.Errorf("scratch space: %w", err)
	}
	defer func() {
		_ = os.Remove(local.Name())
		_ = local.Close()
	}()
	size, sum, err := buckets.Copy(ctx, local, from, o.Key)
	if err != nil {
		return 0, false, err
	}
	if err := checkStill(ctx, from, o, size); err != nil {
		return 0, false, err
	}
	if g.isNew(o) {
		err := g.to.Create(ctx, o.Key, io.NewSectionReader(local, 0, size))
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return 0, false, buckets.OfWrite(err)
		}
		copied = err == nil
	}
	_, stored, err := buckets.Copy(ctx, io.Discard, g.to, o.Key)
	if err == nil && stored != sum && !copied {
		copied, err = g.complete(ctx, o.Key, stored, io.NewSectionReader(local, 0, size))
		if copied {
			_, stored, err = buckets.Copy(ctx, io.Discard, g.to, o.Key)
		}
	}
	switch {
	case err != nil || stored == sum:
	case copied:
		// Left there, the bad copy would pass for a good one from now on.
		err = fmt.Errorf("%s did not read back as it was written", buckets.Name(g.to, o.Key))
		err = errors.Join(err, g.to.Delete(ctx, o.Key))
	default:
		err = fmt.Errorf("%s differs from %s, which is kept; "+
			"to keep both, put the former in the intake with a PART number of its own",
			buckets.Name(from, o.Key), buckets.Name(g.to, o.Key))
	}
	return size, copied, err
}
