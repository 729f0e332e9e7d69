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

	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/scratch"
	"rpkispool/sortorder"
)

// Build makes a day from its own input files and those of the hour on either side,
// given in any order. Damaged input is no error; an input that cannot be read is.
// Each input is read once.
func Build(ctx context.Context, inputs []Input, opts Options) (Result, error) {
	b, err := newBuild(opts)
	if err != nil {
		return Result{}, err
	}
	return b.run(ctx, inputs)
}

func (b *build) run(ctx context.Context, inputs []Input) (Result, error) {
	files, err := parseInputs(inputs, b.Day)
	if err != nil {
		return Result{}, err
	}
	if err := checkSpace(b.Scratch, b.ScratchSize, files); err != nil {
		return Result{}, err
	}
	var snapshots, hours []*inputFile
	for _, f := range files {
		if !f.Follows(b.Day) {
			b.report.node(f.Node)
		}
		if f.Snapshot {
			snapshots = append(snapshots, f)
		} else {
			hours = append(hours, f)
		}
	}
	b.check = newDayCheck(b.limits.Nesting, b.memory, b.report)
	// One archive follows the other, so that they share memory and scratch space.
	if err := b.initstate(ctx, snapshots); err != nil {
		return Result{}, err
	}
	returnMemory()
	if err := b.rpkispool(ctx, hours); err != nil {
		return Result{}, err
	}
	b.check.judge()
	return b.result(files)
}

// initstate takes the snapshots through all four stages.
func (b *build) initstate(ctx context.Context, files []*inputFile) (err error) {
	s, err := b.newInitstate()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.objects.close()) }()
	if err := b.collect(ctx, "collect snapshots", files, s.objects, s.newReader); err != nil {
		return err
	}
	if len(s.inputs) == 0 {
		b.report.omit(nil, "", errors.New("the day has no initstate, since no node has a sound snapshot"))
		return nil
	}
	members, size := s.sort()
	return b.writeInitstate(ctx, s.objects, members, size)
}

// rpkispool takes the hourly tars through all four stages.
func (b *build) rpkispool(ctx context.Context, files []*inputFile) (err error) {
	s, err := b.newSpool()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := b.collect(ctx, "collect runs", files, s.objects, s.newReader); err != nil {
		return err
	}
	if err := s.dropUnlistedCCRs(); err != nil {
		return err
	}
	s.dropRepeatedRuns()
	b.report.Objects.Delivered = s.delivered
	b.report.Objects.Unique = len(s.earliest)
	b.report.addRuns(s.runs)
	return s.sortAndWrite(ctx, s.members())
}

// A build is one day under way.
type build struct {
	Options
	order  sortorder.Order
	limits limits.Limits
	// memory bounds what is kept for the day as a whole. Only one goroutine at a time
	// charges it, in an order that the inputs fix.
	memory   *limits.Budget
	report   *draft
	check    *dayCheck // nil in a repack, which keeps a day as it is
	archives []string
}

const defaultMemory = 2 << 30

func newBuild(opts Options) (*build, error) {
	order, err := sortorder.Parse(opts.Order)
	if err != nil {
		return nil, err
	}
	if err := CheckEncoder(opts.Encoder); err != nil {
		return nil, err
	}
	opts.Day = layout.Day(opts.Day)
	opts.Encoder = cmp.Or(opts.Encoder, encoder.Delta)
	opts.Memory = cmp.Or(opts.Memory, defaultMemory)
	l := cmp.Or(limits.Limits(opts.Limits), limits.Default())
	l.HostMembers = cmp.Or(l.HostMembers, limits.Default().HostMembers)
	l.HostSize = cmp.Or(l.HostSize, limits.Default().HostSize)
	return &build{
		Options: opts,
		order:   order,
		limits:  l,
		memory:  limits.NewBudget(dayBudget(opts.Memory)),
		report:  newDraft(opts.Day.Format(time.DateOnly), string(order), opts.Encoder),
	}, nil
}

// dayBudget returns how much of the memory is for what is kept for the whole day. The other
// three eighths are for the inputs at hand, the encoder and the garbage collector.
func dayBudget(memory int64) int64 { return max(memory/8*5, 64<<20) }

// The bytes that the day keeps for each thing, roughly, besides its name.
const (
	perObject    = 220
	perPath      = 100
	perFile      = 8   // a member of a snapshot
	perDiscovery = 300 // for sorting an object of the rpkispool
	perRunFile   = 1500
	perHost      = 300
)

// hold accounts for n more bytes in a share of the memory. Its error stops the build.
func (b *build) hold(share *limits.Budget, n int) error {
	if err := b.check.complete.HoldFirst(share, n); err != nil {
		return fmt.Errorf("the day has too many members or names for its memory: %w", err)
	}
	return nil
}

// workers returns how many goroutines, each needing this much memory, fit in
// half of the build's. The other half is for what they share.
func (b *build) workers(each int64) int {
	return int(max(1, min(int64(runtime.GOMAXPROCS(0)), b.Memory/2/each)))
}

// returnMemory returns one stage's memory before the next takes its own. Left to the
// garbage collector's pace, the peak would be their sum.
func returnMemory() { debug.FreeOSMemory() }

// stage announces a stage, and returns a function that counts its bytes.
func (b *build) stage(name string, total int64) (advance func(int)) {
	if b.Progress == nil {
		return func(int) {}
	}
	const step = 1 << 20
	var done atomic.Int64
	b.Progress(name, 0, total)
	return func(n int) {
		after := done.Add(int64(n))
		before := after - int64(n)
		if after/step != before/step || after == total {
			b.Progress(name, after, total)
		}
	}
}

// checkSpace refuses to start a day that the scratch directory is unlikely to
// hold. Nodes mostly repeat each other, so the need follows the largest of them.
func checkSpace(dir string, allowed int64, files []*inputFile) error {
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
	need := min(factor*largest, ceiling)
	needMiB := (need + 1<<20 - 1) >> 20
	if allowed > 0 && allowed < need {
		return fmt.Errorf("the day needs about %d MiB of scratch space, and --scratch-size allows %d MiB",
			needMiB, allowed>>20)
	}
	if free < need {
		return fmt.Errorf("the day needs about %d MiB of scratch space, and %s has %d MiB free", needMiB, dir, free>>20)
	}
	return nil
}
