// Package vantage turns a validator's runs into the intake: it captures each
// run in a state directory, seals the runs of an hour, and uploads them.
//
// A cache has half a million files, and a run changes some hundreds. So the cache is not
// scanned. An index has the last run's manifests and their files, and only a manifest
// that the new CCR adds is read. If that lists a.roa as before and b.roa for the first
// time, the run delivers the manifest and b.roa.
//
// The state changes only by transactions that one rename commits, and a file
// leaves it only once the store has it. A crash at any point thus loses nothing.
package vantage

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/storage"
)

// A Config describes a vantage point.
type Config struct {
	Node   string
	Cache  string   // This is the validator's cache directory.
	Output string   // This is its output directory.
	State  string   // This is made if it is absent.
	Extra  []string // These files are taken from Output besides the CCR, log and metrics.
	Store  storage.Bucket
	Limits limits.Limits
	Log    *slog.Logger
}

var extraName = regexp.MustCompile(`^[A-Za-z0-9]+([._-][A-Za-z0-9]+)*$`)

// Check says what is wrong with the configuration as written, or returns nil.
func (c Config) Check() error {
	if err := layout.CheckNode(c.Node); err != nil {
		return err
	}
	if c.Cache == "" || c.Output == "" || c.State == "" {
		return errors.New("the cache, output and state directories each need a name")
	}
	for _, name := range c.Extra {
		if !extraName.MatchString(name) {
			return fmt.Errorf("extra file %q must be a plain name in the output directory, such as json: it becomes an extension in the archive", name)
		}
		if strings.HasSuffix("."+strings.TrimSuffix(name, ".gz"), "."+layout.CCR) {
			return fmt.Errorf("extra file %q would pass for a second CCR; %s is always taken", name, ccrFile)
		}
		if name == runnote.AbsentExt || name == runnote.AnchorsExt {
			return fmt.Errorf("extra file %q would pass for the collector's own file of that name", name)
		}
	}
	for _, dir := range []string{c.State, c.Store.String()} {
		if !strings.Contains(dir, "://") && within(dir, c.Cache) {
			return fmt.Errorf("%s lies in the cache %s, where the validator deletes foreign files", dir, c.Cache)
		}
	}
	return nil
}

// within reports whether name, which need not exist, is dir or lies below it.
func within(name, dir string) bool {
	name = resolve(name)
	dir = resolve(dir)
	rel, err := filepath.Rel(dir, name)
	return err == nil && filepath.IsLocal(rel)
}

// resolve makes name absolute, and follows the links in the part that exists.
func resolve(name string) string {
	if abs, err := filepath.Abs(name); err == nil {
		name = abs
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		return target
	}
	if parent := filepath.Dir(name); parent != name {
		return filepath.Join(resolve(parent), filepath.Base(name))
	}
	return name
}

// A Collector holds the lock on a state directory. Capture may run at the same
// time as Deliver or Flush, but neither of the two sides twice at once.
type Collector struct {
	config Config
	lock   *os.File

	mu sync.Mutex // This is held during a transaction.

	failures atomic.Int64 // The supervised validator has failed so often since it last succeeded.

	// step is called at each point where a crash would leave a different state.
	step func()
}

// Open locks the state directory, or fails if another collector has it.
func Open(config Config) (*Collector, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	c := &Collector{config: config, step: func() {}}
	if err := c.openState(); err != nil {
		return nil, fmt.Errorf("state %s: %w", config.State, err)
	}
	return c, nil
}

// Close releases the state directory.
func (c *Collector) Close() error { return c.lock.Close() }
