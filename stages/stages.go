// Package stages turns the input of one day into its archives and report, in a
// scratch directory. Data flows one way: collect, dedupe, sort, write.
//
// The result depends only on the bytes of the inputs and on the settings, not
// on the number of cores or on timing.
package stages

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"rpkispool/internal/encoder"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
	"rpkispool/sortorder"
)

// An Input is one file that a day is built from.
type Input struct {
	// Key is the file's key in its store. Two stores may hold the same key.
	Key  string
	Size int64
	// Open reads the file. Its errors and its reader's are outages, never damage.
	Open func(context.Context) (io.ReadCloser, error)
}

// Limits bounds what one input may ask for; input past a limit is damage.
// Sizes are in bytes. The zero value stands for the defaults.
type Limits struct {
	ObjectSize  int64
	RunFileSize int64
	NameLength  int
	Members     int   // in one input
	Expanded    int64 // one input, decompressed
	Window      int64 // of a Zstandard frame
	Nesting     int   // of ASN.1 values
}

// Options are the settings of a build.
type Options struct {
	Day     time.Time // midnight, UTC
	Order   string    // "locality" (the default) or "chronological"
	Encoder string    // "delta" (the default) or "zstd"
	Limits  Limits
	// Scratch is an empty directory, which the caller removes afterwards.
	Scratch string
	// Memory is the number of bytes to plan for; 0 stands for 2 GiB. It decides
	// how much is done at once and never changes the result.
	Memory int64
	// Progress, if set, is called often and from several goroutines with the
	// stage under way and its bytes. Stages follow one another.
	Progress func(stage string, done, total int64)
}

// A Result is a day that is ready to be published.
type Result struct {
	// Report is the day's report. It names any damaged input that was left out.
	Report []byte
	// Archives are paths in the scratch directory, in the order of the report.
	// Each has been read back. A day without a sound snapshot has no initstate.
	Archives []string
}

// CheckEncoder says why name is not an encoder's, or returns nil.
func CheckEncoder(name string) error {
	if name != "" && name != encoder.Delta && name != encoder.Zstd {
		return fmt.Errorf("%q is not an encoder: choose %s or %s", name, encoder.Delta, encoder.Zstd)
	}
	return nil
}

// Build makes a day from its own input files and those of the hour before it,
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
		b.node(f.Node)
		if f.Snapshot {
			snapshots = append(snapshots, f)
		} else {
			hours = append(hours, f)
		}
	}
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

// A build is one day under way.
type build struct {
	Options
	order    sortorder.Order
	limits   limits.Limits
	report   report.Report
	archives []string
}

func newBuild(opts Options) (*build, error) {
	order, err := sortorder.Parse(opts.Order)
	if err := cmp.Or(err, CheckEncoder(opts.Encoder)); err != nil {
		return nil, err
	}
	b := &build{Options: opts, order: order, limits: cmp.Or(limits.Limits(opts.Limits), limits.Default())}
	b.Day, b.Encoder, b.Memory = layout.Day(b.Day), cmp.Or(b.Encoder, encoder.Delta), cmp.Or(b.Memory, 2<<30)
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

// node returns a node's entry in the report, valid until another is added.
func (b *build) node(name string) *report.Node {
	nodes := &b.report.Coverage.Nodes
	i, found := slices.BinarySearchFunc(*nodes, name, func(n report.Node, name string) int { return cmp.Compare(n.Name, name) })
	if !found {
		*nodes = slices.Insert(*nodes, i, report.Node{Name: name})
	}
	return &(*nodes)[i]
}

// repository returns a host's entry in the report, valid until another is added.
func (b *build) repository(host string) *report.Repository {
	all := &b.report.Coverage.Repositories
	i, found := slices.BinarySearchFunc(*all, host, func(r report.Repository, host string) int { return cmp.Compare(r.Host, host) })
	if !found {
		*all = slices.Insert(*all, i, report.Repository{Host: host, SnapshotMembers: map[string]int{}})
	}
	return &(*all)[i]
}

func (b *build) result(files []*inputFile) (Result, error) {
	r := &b.report
	slices.SortStableFunc(files, compareInputs)
	for _, f := range files {
		r.Inputs = append(r.Inputs, report.Input{Key: f.key, Size: f.size, SHA256: f.sum})
		r.Omissions = append(r.Omissions, f.omissions.list(f.key)...)
		r.Warnings = append(r.Warnings, f.warnings.list(f.key)...)
	}
	data, err := r.Marshal()
	return Result{Report: data, Archives: b.archives}, err
}
