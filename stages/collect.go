package stages

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/meter"
)

// collectorMemory is what reading one input takes: a window of 128 MiB, two
// versions of each of a run's files, and a snapshot's names.
const collectorMemory = 384 << 20

// An inputFile is an Input, and what reading it has shown.
type inputFile struct {
	layout.Input
	key  string
	size int64
	open func(context.Context) (io.ReadCloser, error)

	sum                 string
	omissions, warnings problems
	handed              []report.HandedRun
}

// parseInputs sorts the inputs by node, hour and part.
func parseInputs(inputs []Input, day time.Time) ([]*inputFile, error) {
	var files []*inputFile
	for _, in := range inputs {
		name, err := layout.ParseInput(in.Key)
		if err != nil {
			return nil, fmt.Errorf("input %s: %w", in.Key, err)
		}
		if !name.Feeds(day) {
			return nil, fmt.Errorf("input %s is not for %s", in.Key, day.Format(time.DateOnly))
		}
		files = append(files, &inputFile{Input: name, key: in.Key, size: in.Size, open: in.Open})
	}
	slices.SortStableFunc(files, compareInputs)
	return files, nil
}

// compareInputs tells files of the same key and size apart once they have been read.
func compareInputs(a, b *inputFile) int {
	return cmp.Or(cmp.Compare(a.Node, b.Node), a.Time.Compare(b.Time), cmp.Compare(a.Part, b.Part),
		cmp.Compare(a.key, b.key), cmp.Compare(a.size, b.size), cmp.Compare(a.sum, b.sum))
}

// A collector reads one node's inputs at a time, and keeps its buffers between them.
type collector struct {
	*build
	objects *objectSet
	advance func(int)
	tar     *tarfile.Reader
	buf     []byte
	ledger  share // the memory for the members of the tar at hand

	last  dedupe.ID // the object stored before
	print fingerprint
	nonce [12]byte
}

// finish ends the reading of a file.
func (c *collector) finish(f *inputFile) error {
	c.ledger.release()
	return c.memory.hold(perProblem * (len(f.omissions.named) + len(f.warnings.named)))
}

// collect reads the files on all cores, each node's in order and on one of them.
// Each goroutine calls start once, for the function that reads a node.
func (b *build) collect(ctx context.Context, stage string, files []*inputFile, objects *objectSet, start func(*collector) readNode) error {
	var nodes [][]*inputFile
	for i, f := range files {
		if i == 0 || f.Node != files[i-1].Node {
			nodes = append(nodes, nil)
		}
		nodes[len(nodes)-1] = append(nodes[len(nodes)-1], f)
	}
	// The largest first, so that the cores finish together.
	slices.SortFunc(nodes, func(x, y []*inputFile) int { return cmp.Compare(totalSize(y), totalSize(x)) })
	queue := make(chan []*inputFile, len(nodes))
	for _, node := range nodes {
		queue <- node
	}
	close(queue)

	advance := b.stage(stage, totalSize(files))
	g, ctx := errgroup.WithContext(ctx)
	for range min(b.workers(collectorMemory), len(nodes)) {
		g.Go(func() error {
			read := start(&collector{build: b, objects: objects, advance: advance, ledger: share{budget: b.memory}, tar: tarfile.NewReader(nil, b.limits)})
			for node := range queue {
				if err := read(ctx, node); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return g.Wait()
}

type readNode func(context.Context, []*inputFile) error

func totalSize(files []*inputFile) (total int64) {
	for _, f := range files {
		total += f.size
	}
	return total
}

// readTar gives each member of a file to visit, and hashes the file. It returns
// the damage that ended the tar early, if any. Every error stops the build.
func (c *collector) readTar(ctx context.Context, f *inputFile, visit func(tarfile.Header) error) (*tarfile.DamageError, error) {
	body, err := f.open(ctx)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", f.key, err)
	}
	defer body.Close()
	read := meter.Meter{Hash: sha256.New(), Show: c.advance}
	in := read.Reader(ctx, io.LimitReader(body, f.size+1))
	c.tar.Reset(in)
	for err == nil {
		var h tarfile.Header
		if h, err = c.tar.Next(); err == nil {
			err = cmp.Or(ctx.Err(), visit(h))
		}
	}
	damage, damaged := errors.AsType[*tarfile.DamageError](err)
	if damaged || err == io.EOF {
		_, err = io.Copy(io.Discard, in)
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", f.key, err)
	}
	if read.Size != f.size {
		return nil, fmt.Errorf("read %s: its size is not the one that was listed", f.key)
	}
	f.sum = read.Hex()
	return damage, nil
}
