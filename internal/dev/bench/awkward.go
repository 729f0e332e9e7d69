package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sync/errgroup"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
)

// The awkward days, after an ordinary one to hold them against.
const (
	ordinary  = "ordinary"
	lostCache = "lost-cache" // one node delivers every object again
	emptyCCRs = "empty-ccrs" // every third node is cut off
	withJSON  = "json"       // each run has a JSON file, of 100 MB at full scale
	futureCCR = "future-ccr" // no CCR's version is known
)

var awkwardKinds = []string{ordinary, lostCache, emptyCCRs, withJSON, futureCCR}

// writeAwkward writes the runs of an awkward day, a part for each, and no snapshots.
func writeAwkward(world *synth.World, kind, dir string) error {
	if !slices.Contains(awkwardKinds, kind) {
		return fmt.Errorf("%q is no step", kind)
	}
	var g errgroup.Group
	g.SetLimit(runtime.GOMAXPROCS(0))
	for n, node := range world.Nodes() {
		for i, run := range world.Runs(node) {
			g.Go(func() error {
				key := layout.Input{Node: node, Time: run.Time.Truncate(time.Hour), Part: 1 + i}.Key()
				return writeTar(filepath.Join(dir, key), awkwardRun(run, kind, n, i, world.Config().CAs))
			})
		}
	}
	return g.Wait()
}

// awkwardRun returns the members for run number i of node number n.
func awkwardRun(run *synth.Run, kind string, n, i, cas int) (members []synth.File) {
	objects, files := run.Objects(), run.Files()
	switch {
	case kind == lostCache && n == 0 && i == 1:
		objects = run.Reachable()
	case kind == emptyCCRs && n%3 == 1:
		objects, files[0].Data = nil, synth.CCR{ProducedAt: run.Time}.Encode()
	case kind == futureCCR:
		state := run.State()
		state.Version = 1
		files[0].Data = state.Encode()
	case kind == withJSON:
		name := layout.RunFile{Time: run.Time, Node: run.Node, Ext: "json"}.Name()
		files = append(files, synth.File{Name: name, Data: appendJSON(nil, run.State().VRPs, 100_000_000/54_000*cas)})
	}
	for _, o := range objects {
		members = append(members, synth.File{Name: o.StaticName(), Data: o.Data()})
	}
	return append(members, files...)
}

// appendJSON lists the VRPs as a validator does, indented so that they fill about size bytes.
func appendJSON(dst []byte, vrps []synth.VRP, size int) []byte {
	const line = 100
	indent := max(0, (size/max(1, len(vrps))-line)/5*5)
	dst = append(dst, `{"roas": [`...)
	for _, v := range vrps {
		dst = fmt.Appendf(dst, "\n%*s{ \"asn\": %d, \"prefix\": \"%s\", \"maxLength\": %d, \"ta\": \"example\", \"expires\": %d },",
			indent, "", v.AS, v.Prefix, v.MaxLength, 1772400000+v.AS*7919%500000)
	}
	return append(dst[:len(dst)-min(1, len(vrps))], "\n]}\n"...)
}

func writeTar(path string, members []synth.File) (err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	w, err := zstd.NewWriter(f, zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		return err
	}
	for _, m := range members {
		size := int64(len(m.Data))
		if err := writeAll(w, tarfile.AppendHeader(nil, m.Name, size, 0), m.Data, tarfile.Padding(size)); err != nil {
			return err
		}
	}
	return errors.Join(writeAll(w, tarfile.End()), w.Close())
}

func writeAll(w io.Writer, parts ...[]byte) error {
	for _, part := range parts {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}
