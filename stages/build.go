package stages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/completeness"
	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
	"rpkispool/internal/scratch"
	"rpkispool/sortorder"
)

// Build makes a day from its own input files and those of the hour on either side,
// given in any order. Damaged input is no error; an input that cannot be read is.
func Build(ctx context.Context, inputs []Input, opts Options) (Result, error) {
	b, err := newBuild(opts)
	if err != nil {
		return Result{}, err
	}
	files, err := parseInputs(inputs, b.Day)
	if err != nil {
		return Result{}, err
	}
	if err := checkSpace(b.Scratch, files); err != nil {
		return Result{}, err
	}
	var snapshots, hours []*inputFile
	for _, f := range files {
		if !f.Follows(b.Day) {
			b.node(f.Node)
		}
		if f.Snapshot {
			snapshots = append(snapshots, f)
		} else {
			hours = append(hours, f)
		}
	}
	b.complete = completeness.New(b.limits.Nesting)
	// One archive after the other, so that they share memory and scratch space.
	if err := b.initstate(ctx, snapshots); err != nil {
		return Result{}, err
	}
	release()
	if err := b.rpkispool(ctx, hours); err != nil {
		return Result{}, err
	}
	return b.result(files)
}

// initstate takes the snapshots through all four stages.
func (b *build) initstate(ctx context.Context, files []*inputFile) (err error) {
	objects, err := b.newObjectSet()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.close()) }()
	s := &snapshots{objects: objects, pathIDs: map[string]uint32{}, byNode: map[string][]entry{}}
	if err := b.collect(ctx, "collect snapshots", files, objects, s.reader); err != nil {
		return err
	}
	if len(s.byNode) == 0 {
		b.report.Omissions = append(b.report.Omissions, report.Problem{Cause: "the day has no initstate, since no node has a sound snapshot"})
		return nil
	}
	members := s.sorted()
	size, err := b.coverSnapshots(s)
	if err != nil {
		return err
	}
	return b.writeInitstate(ctx, s, members, size)
}

// rpkispool takes the hourly tars through all four stages.
func (b *build) rpkispool(ctx context.Context, files []*inputFile) (err error) {
	objects, err := b.newObjectSet()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, objects.close()) }()
	blobs, err := scratch.Create(b.Scratch)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, blobs.Close()) }()
	s := &spool{objects: objects, blobs: blobs, earliest: map[dedupe.ID]int64{}}
	if err := b.collect(ctx, "collect runs", files, objects, s.reader); err != nil {
		return err
	}
	if err := s.dropCCRs(); err != nil {
		return err
	}
	s.runs = pickRuns(s.runs)
	points := s.publicationPoints()
	members, err := s.members(b.order, points)
	if err != nil {
		return err
	}
	if err := b.coverSpool(s, points); err != nil {
		return err
	}
	return b.writeSpool(ctx, objects, blobs, members)
}

// A build is one day under way.
type build struct {
	Options
	order  sortorder.Order
	limits limits.Limits
	report report.Report
	// nodes and repositories are the report's coverage, until it is sorted.
	nodes        map[string]*report.Node
	repositories map[string]*report.Repository
	memory       *budget
	archives     []string
	complete     *completeness.Check // nil for a repack, which keeps a day as it is
	// The check compares each CCR with the last, so their manifests are copied to these in turn.
	manifests, spareManifests []byte
}

func newBuild(opts Options) (*build, error) {
	order, err := sortorder.Parse(opts.Order)
	if err := cmp.Or(err, CheckEncoder(opts.Encoder)); err != nil {
		return nil, err
	}
	b := &build{Options: opts, order: order, limits: cmp.Or(limits.Limits(opts.Limits), limits.Default())}
	b.Day, b.Encoder, b.Memory = layout.Day(b.Day), cmp.Or(b.Encoder, encoder.Delta), cmp.Or(b.Memory, 2<<30)
	b.nodes, b.repositories, b.memory = map[string]*report.Node{}, map[string]*report.Repository{}, newBudget(b.Memory)
	b.report = report.Report{Version: report.Version, Date: b.Day.Format(time.DateOnly), Order: string(order), Encoder: b.Encoder}
	return b, nil
}

// workers returns how many goroutines, each needing this much memory, fit in
// half of the build's. The other half is for what they share.
func (b *build) workers(each int64) int {
	return int(max(1, min(int64(runtime.GOMAXPROCS(0)), b.Memory/2/each)))
}

// release returns one stage's memory before the next takes its own. Left to the
// garbage collector's pace, the peak would be their sum.
func release() { debug.FreeOSMemory() }

// stage announces a stage, and returns a function that counts its bytes.
func (b *build) stage(name string, total int64) (advance func(int)) {
	if b.Progress == nil {
		return func(int) {}
	}
	const step = 1 << 20
	var done atomic.Int64
	b.Progress(name, 0, total)
	return func(n int) {
		if now := done.Add(int64(n)); now/step != (now-int64(n))/step || now == total {
			b.Progress(name, now, total)
		}
	}
}

// checkSpace refuses to start a day that the scratch directory is unlikely to
// hold. Nodes mostly repeat each other, so the need follows the largest of them.
func checkSpace(dir string, files []*inputFile) error {
	const (
		// Objects are kept uncompressed, at twice their input's size, beside the archive.
		factor = 3
		// A day of the global RPKI takes less, even from input that is not compressed.
		ceiling = 2 << 30
	)
	var largest int64
	byNode := map[string]int64{}
	for _, f := range files {
		byNode[f.Node] += f.size
		largest = max(largest, byNode[f.Node])
	}
	free, err := scratch.Free(dir)
	if err != nil {
		return fmt.Errorf("scratch directory %s: %w", dir, err)
	}
	if need := min(factor*largest, ceiling); free < need {
		return fmt.Errorf("the day needs about %d MiB of scratch space, and %s has %d MiB free", (need+1<<20-1)>>20, dir, free>>20)
	}
	return nil
}
