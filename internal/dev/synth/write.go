package synth

import (
	"archive/tar"
	"errors"
	"io"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sync/errgroup"
)

// WriteIntake writes every node's snapshots and hourly tars under dir, as .tar.zst.
func (w *World) WriteIntake(dir string) error {
	var group errgroup.Group
	group.SetLimit(min(runtime.GOMAXPROCS(0), 4)) // each takes 500 MB at full scale
	for _, node := range w.nodes {
		group.Go(func() error { return w.writeNode(dir, node) })
	}
	return group.Wait()
}

func (w *World) writeNode(dir, node string) error {
	fast, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	if err != nil {
		return err
	}
	// Only the best level finds the CCR before, once that lies megabytes back.
	far := fast
	if ccrSize := 400 * w.config.CAs; ccrSize > 1<<18 {
		window := min(1<<bits.Len(uint(4*ccrSize)), 1<<27)
		far, err = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window),
			zstd.WithEncoderLevel(zstd.SpeedBestCompression))
		if err != nil {
			return err
		}
	}
	for runs := w.runs[node]; len(runs) > 0; {
		first, n := runs[0], 1
		for n < len(runs) && runs[n].Time.Truncate(time.Hour).Equal(first.Time.Truncate(time.Hour)) {
			n++
		}
		stem := filepath.Join(dir, first.Time.Format("2006/01/02/20060102"))
		if w.Snapshot(node, first.Time) == first {
			if err := compress(stem+"-"+node+".snapshot.tar.zst", fast, first.WriteSnapshot); err != nil {
				return err
			}
		}
		hour := func(out io.Writer) error { return WriteRuns(out, runs[:n]) }
		if err := compress(stem+first.Time.Format("T15-")+node+".tar.zst", far, hour); err != nil {
			return err
		}
		runs = runs[n:]
	}
	return nil
}

func compress(name string, encoder *zstd.Encoder, write func(io.Writer) error) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	encoder.Reset(f)
	return errors.Join(write(encoder), encoder.Close(), f.Close())
}

// WriteSnapshot writes the cache after the run as a plain tar.
func (r *Run) WriteSnapshot(out io.Writer) error {
	tw := tar.NewWriter(out)
	for _, o := range r.Cache() {
		if err := addMember(tw, o.Path, o.Time, o.Data()); err != nil {
			return err
		}
	}
	return tw.Close()
}

// WriteRuns writes a plain tar with each run's new objects and then its files.
func WriteRuns(out io.Writer, runs []*Run) error {
	tw := tar.NewWriter(out)
	for _, run := range runs {
		for _, o := range run.Objects() {
			if err := addMember(tw, o.StaticName(), o.Time, o.Data()); err != nil {
				return err
			}
		}
		for _, f := range run.Files() {
			if err := addMember(tw, f.Name, run.Time, f.Data); err != nil {
				return err
			}
		}
	}
	return tw.Close()
}

func addMember(tw *tar.Writer, name string, t time.Time, data []byte) error {
	if err := tw.WriteHeader(&tar.Header{Name: name, Size: int64(len(data)), Mode: 0o644, ModTime: t}); err != nil {
		return err
	}
	_, err := tw.Write(data)
	return err
}

// WriteCache fills an empty directory with the validator's cache after the
// run, including a file of the validator's private state.
func (r *Run) WriteCache(dir string) error {
	if err := writeFile(dir, ".rrdp/0/.state", []byte(r.Node+"\n")); err != nil {
		return err
	}
	return writeObjects(dir, r.Cache())
}

// UpdateCache changes a cache from its state after another run to that after
// this one. It touches only the files that differ.
func (r *Run) UpdateCache(dir string, from *Run) error {
	now, _ := r.views()
	before, _ := from.views()
	for o := range visible(r.w.objects, before, now) {
		if err := os.Remove(filepath.Join(dir, o.Path)); err != nil {
			return err
		}
	}
	return writeObjects(dir, slices.Collect(visible(r.w.objects, now, before)))
}

// WriteOutput writes rpki.ccr, log and metrics into the validator's output directory.
func (r *Run) WriteOutput(dir string) error {
	for _, f := range slices.Backward(r.Files()) { // rpki-client writes the CCR last
		if err := writeFile(dir, f.Output, f.Data); err != nil {
			return err
		}
	}
	return nil
}

func writeObjects(dir string, objects []*Object) error {
	for _, o := range objects {
		if err := writeFile(dir, o.Path, o.Data()); err != nil {
			return err
		}
	}
	return nil
}

func writeFile(dir, name string, data []byte) error {
	name = filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	return os.WriteFile(name, data, 0o644)
}
