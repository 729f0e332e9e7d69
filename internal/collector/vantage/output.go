package vantage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/rpki/ccr"
)

// Files in the validator's output directory.
const (
	ccrFile     = "rpki.ccr"
	logFile     = "log"
	metricsFile = "metrics"
)

// An output is a run as the validator left it.
type output struct {
	head
	manifests  []ccr.Manifest
	anchorKeys [][]byte
	files      []runFile // the CCR first
	stat       fs.FileInfo
}

type runFile struct {
	ext  string
	data []byte
}

func (o *output) file(ext string) spooled { return spooled{Time: o.ProducedAt, Node: o.Node, Ext: ext} }

func (c *Collector) outputPath(name string) string { return filepath.Join(c.config.Output, name) }

func (c *Collector) readOutputFile(name string) ([]byte, error) {
	f, err := os.OpenFile(c.outputPath(name), openFlags, 0)
	if err != nil {
		return nil, err
	}
	return readRegular(f, c.config.Limits.CheckRunFile)
}

// statCCR returns nil if there is no CCR to be seen.
func (c *Collector) statCCR() fs.FileInfo {
	info, _ := os.Stat(c.outputPath(ccrFile))
	return info
}

// untouched reports whether two results of statCCR show the same write.
func untouched(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// readCCR reads and checks the CCR in the output directory.
func (c *Collector) readCCR() (*output, error) {
	out := &output{stat: c.statCCR()}
	data, err := c.readOutputFile(ccrFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing: rpki-client writes it from version 9.6 on, "+
			"at the end of a run that succeeds", c.outputPath(ccrFile))
	}
	if err == nil {
		err = out.parse(data, c.config)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.outputPath(ccrFile), cause(err))
	}
	return out, nil
}

func (o *output) parse(data []byte, config Config) error {
	state, err := ccr.Parse(data, config.Limits.Nesting)
	if err != nil {
		return err
	}
	if err := state.Verify(); err != nil {
		return err
	}
	if !tarfile.HoldsTime(state.ProducedAt) {
		return fmt.Errorf("its producedAt, %s, is no time that an archive can hold", stamp(state.ProducedAt))
	}
	o.manifests, err = state.Manifests()
	if err != nil {
		return err
	}
	o.anchorKeys, err = state.TrustAnchors()
	if err != nil {
		return err
	}
	vrps, _ := state.CountVRPs() // A build names a CCR with malformed payloads, and keeps it.
	o.head = head{
		Node:       config.Node,
		ProducedAt: wholeSeconds(state.ProducedAt),
		CCR:        sha256.Sum256(data),
		Counts:     &Counts{Manifests: len(o.manifests), VRPs: vrps},
	}
	o.files = []runFile{{layout.CCR, data}}
	return nil
}

// readOthers adds the run's other files. One that cannot be had is no reason
// to lose the run.
func (c *Collector) readOthers(out *output) error {
	names := append([]string{logFile, metricsFile}, c.config.Extra...)
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		switch data, err := c.readOutputFile(name); {
		case err == nil:
			out.files = append(out.files, runFile{name, data})
		case !unusable(err) || errors.Is(err, fs.ErrPermission): // The operator must mend this.
			return err
		case !errors.Is(err, fs.ErrNotExist) || slices.Contains(c.config.Extra, name):
			c.config.Log.Warn("a file of the run is left out", "file", c.outputPath(name), "cause", cause(err))
		}
	}
	if !untouched(out.stat, c.statCCR()) {
		return fmt.Errorf("%s was replaced while it was read; capture between the validator's runs",
			c.outputPath(ccrFile))
	}
	return nil
}
