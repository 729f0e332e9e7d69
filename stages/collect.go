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
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
)

// workerMemory is what reading one input takes: a window of 128 MiB, two
// versions of each of a run's files, and a snapshot's names.
const workerMemory = 384 << 20

// An inputFile is one tar of the intake, and what reading it has shown.
type inputFile struct {
	layout.Input
	key  string
	size int64
	open func(context.Context) (io.ReadCloser, error)

	sum    string             // its SHA-256; empty until the file has been read
	handed []report.HandedRun // its runs that belong to the day before or after
	// problems wait here until the day takes the file's node.
	problems []problem
}

// omit notes that a member is left out of the day, or a part of the file if member is "".
func (f *inputFile) omit(member string, cause error) {
	f.problems = append(f.problems, problem{member: member, cause: cause})
}

func (f *inputFile) warn(member string, cause error) {
	f.problems = append(f.problems, problem{member: member, cause: cause, isWarning: true})
}

// parseInputs returns the inputs by node, hour and part. It fails for one that is misnamed,
// or that does not feed the day.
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

// compareInputs is the order in which files are read, and in which one wins over another.
// Two stores may hold the same key and size. Those files differ only once they have been read.
func compareInputs(a, b *inputFile) int {
	return cmp.Or(cmp.Compare(a.Node, b.Node), a.Time.Compare(b.Time), cmp.Compare(a.Part, b.Part),
		cmp.Compare(a.key, b.key), cmp.Compare(a.size, b.size), cmp.Compare(a.sum, b.sum))
}

// A nodeReader reads the inputs of one node after another. It keeps what a node has
// delivered to itself until that node is handed over. Snapshots and hourly tars each have one.
type nodeReader interface {
	// read takes the node's next input. It may run beside other readers. It returns a
	// *limits.Error as full if the node has used up its share of the day.
	read(context.Context, *inputFile) (full *limits.Error, err error)
	// hand gives the day what the node has delivered, and gets ready for the next node.
	// The nodes are handed over one at a time, in order of their names.
	hand() error
}

// A worker is what one goroutine of the collect stage keeps from one input to the next.
type worker struct {
	day     time.Time
	limits  limits.Limits
	objects *objectSet // shared by all workers
	advance func(int)  // counts bytes of input as progress
	tar     *tarfile.Reader
	buf     []byte    // the content of the object at hand
	last    dedupe.ID // the object before, whose successor is the likeliest next
}

// collect reads the files on all cores, each node's in order and on one of them. When it
// returns nil, each node has been handed over and its problems are in the report. Damage is
// such a problem. An error is an outage or a want of memory, and stops the build.
//
// Whatever a node may lose to a limit of its own is decided as it is read. Whatever it
// may lose to a limit of the day is decided when it is handed over, in its turn. So
// neither the number of cores nor their timing has a say in what is kept.
func (b *build) collect(
	ctx context.Context, stage string, files []*inputFile, objects *objectSet, newReader func(*worker) nodeReader,
) error {
	nodes := byNode(files)
	queue := make(chan int, len(nodes))
	handed := make([]chan struct{}, len(nodes))
	for i := range nodes {
		queue <- i
		handed[i] = make(chan struct{})
	}
	close(queue)

	advance := b.stage(stage, totalSize(files))
	g, ctx := errgroup.WithContext(ctx)
	for range min(b.workers(workerMemory), len(nodes)) {
		g.Go(func() error {
			tar := tarfile.NewReader(nil, b.limits)
			reader := newReader(&worker{day: b.Day, limits: b.limits, objects: objects, advance: advance, tar: tar})
			for i := range queue {
				if err := b.readNode(ctx, reader, nodes[i]); err != nil {
					return err
				}
				if i > 0 {
					select {
					case <-handed[i-1]:
					case <-ctx.Done():
						return ctx.Err()
					}
				}
				if err := reader.hand(); err != nil {
					return err
				}
				b.report.takeProblems(nodes[i])
				close(handed[i])
			}
			return nil
		})
	}
	return g.Wait()
}

// readNode reads a node's files until it has used up its share of the day. One omission
// then stands for all that is left unread.
func (b *build) readNode(ctx context.Context, reader nodeReader, files []*inputFile) error {
	for i, f := range files {
		full, err := reader.read(ctx, f)
		if err != nil {
			return err
		}
		if most := maxRunFiles(b.limits); full == nil && i+1 == most && len(files) > most {
			full = &limits.Error{What: "the number of its files", Max: int64(most), Flag: limits.MembersFlag}
		}
		if full != nil {
			unread := len(files) - i - 1
			f.omit("", fmt.Errorf("the node has delivered too much for one day: "+
				"the rest of this file, and %d later ones, are left out: %w", unread, full))
			return nil
		}
	}
	return nil
}

// byNode splits files that are sorted by node.
func byNode(files []*inputFile) (nodes [][]*inputFile) {
	for i, f := range files {
		if i == 0 || f.Node != files[i-1].Node {
			nodes = append(nodes, nil)
		}
		last := len(nodes) - 1
		nodes[last] = append(nodes[last], f)
	}
	return nodes
}

func totalSize(files []*inputFile) (total int64) {
	for _, f := range files {
		total += f.size
	}
	return total
}

// scan gives each member of a file to visit, and hashes the file. It returns the damage
// that ended the tar early, if any. Every error stops the build.
func (w *worker) scan(
	ctx context.Context, f *inputFile, visit func(tarfile.Header) error,
) (*tarfile.DamageError, error) {
	body, err := f.open(ctx)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", f.key, err)
	}
	defer body.Close()
	read := meter.Meter{Hash: sha256.New(), Show: w.advance}
	in := read.Reader(ctx, io.LimitReader(body, f.size+1))
	w.tar.Reset(in)
	err = w.visitEach(ctx, visit)
	damage, damaged := errors.AsType[*tarfile.DamageError](err)
	if damaged || err == io.EOF {
		_, err = io.Copy(io.Discard, in)
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", f.key, err)
	}
	// Such a file is still being written, or its download broke. That is an outage, not damage.
	if read.Size != f.size {
		return nil, fmt.Errorf("read %s: its size is not the one that was listed", f.key)
	}
	f.sum = read.Hex()
	return damage, nil
}

// visitEach ends with an error, which is io.EOF for a whole tar.
func (w *worker) visitEach(ctx context.Context, visit func(tarfile.Header) error) error {
	for ctx.Err() == nil {
		h, err := w.tar.Next()
		if err != nil {
			return err
		}
		if err := visit(h); err != nil {
			return err
		}
	}
	return ctx.Err()
}
