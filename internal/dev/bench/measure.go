package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
)

// A cost is what a process took.
type cost struct {
	cpu, wall time.Duration
	memory    int64 // peak resident bytes
}

func measure(cmd *exec.Cmd) (cost, error) {
	var stderr strings.Builder
	cmd.Stderr = &stderr
	start := time.Now()
	err := cmd.Run()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	state := cmd.ProcessState
	if state == nil {
		return cost{}, err
	}
	c := cost{cpu: state.UserTime() + state.SystemTime(), wall: time.Since(start)}
	if usage, ok := state.SysUsage().(*syscall.Rusage); ok {
		c.memory = int64(usage.Maxrss) //nolint:unconvert // it is narrower on some systems
		if runtime.GOOS != "darwin" {
			c.memory *= 1024
		}
	}
	fmt.Fprintf(os.Stderr, "  %.1f CPU s, %.1f wall s, %d MiB\n", c.cpu.Seconds(), c.wall.Seconds(), c.memory>>20)
	return c, err
}

// A day is the outcome of one `compactor run`.
type day struct {
	cost
	report.Report
	scratch     int64 // peak bytes
	mirror, dir string
}

// build runs the compactor that lies in the directory bin.
func (b *bench) build(ctx context.Context, bin, intake, order string) (d day, err error) {
	fmt.Fprintln(os.Stderr, "building:", order, "with", bin)
	work, err := os.MkdirTemp(b.dir, "build-")
	if err != nil {
		return d, err
	}
	out, scratch := filepath.Join(work, "out"), filepath.Join(work, "scratch")
	if err := os.Mkdir(scratch, 0o700); err != nil {
		return d, err
	}
	watching, stop := context.WithCancel(ctx)
	var g errgroup.Group
	g.Go(func() error {
		for ; watching.Err() == nil; time.Sleep(100 * time.Millisecond) {
			d.scratch = max(d.scratch, treeSize(scratch))
		}
		return nil
	})
	d.cost, err = measure(exec.CommandContext(ctx, filepath.Join(bin, "compactor"), "run", "--from", intake,
		"--to", out, "--date", b.date, "--order", order, "--scratch", scratch))
	stop()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == cli.ExitOmissions && b.awkward {
		err = nil // those days have no snapshots
	}
	if err := errors.Join(err, g.Wait()); err != nil {
		return d, err
	}
	d.mirror, d.dir = out, filepath.Join(out, layout.Dir(b.world.Day))
	data, err := os.ReadFile(filepath.Join(d.dir, layout.ReportName(b.world.Day)))
	if err == nil {
		d.Report, err = report.Parse(data)
	}
	return d, err
}

// treeSize adds up the files under dir, which come and go as it looks.
func treeSize(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += info.Size()
		}
		return nil
	})
	return size
}

type counter struct{ n int64 }

func (c *counter) Write(p []byte) (int, error) {
	c.n += int64(len(p))
	return len(p), nil
}

// baseline pipes an archive's tar, or a sample of it, through a compressor. It
// returns the compressor's cost, scaled to the whole, and its size, or 0 for a sample.
func (b *bench) baseline(ctx context.Context, compressor *exec.Cmd, dir string, a report.Archive) (cost, int64, error) {
	decoder := exec.CommandContext(ctx, "zstd", "-dcq", filepath.Join(dir, a.Name))
	tar, err := decoder.StdoutPipe()
	if err == nil {
		err = decoder.Start()
	}
	if err != nil {
		return cost{}, 0, err
	}
	var in, out counter
	length := min(a.TarSize, cmp.Or(b.sample*1e6, a.TarSize))
	compressor.Stdin, compressor.Stdout = io.TeeReader(io.LimitReader(tar, length), &in), &out
	c, err := measure(compressor)
	_ = tar.Close()    // this ends a decoder that has more to give
	_ = decoder.Wait() // and in.n shows one that gave too little
	if err == nil && in.n != length {
		err = fmt.Errorf("%s gave %d bytes of %d", decoder, in.n, length)
	}
	if length < a.TarSize {
		scale := float64(a.TarSize) / float64(length)
		c.cpu, c.wall, out.n = time.Duration(float64(c.cpu)*scale), time.Duration(float64(c.wall)*scale), 0
	}
	return c, out.n, err
}
