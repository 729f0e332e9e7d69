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
//
// One rule keeps a day whole in the store: each run follows a snapshot, and the store has
// all that lies between them. Where that is in doubt, the node starts from a snapshot
// again. After a step of the clock or a lost state that is a new one (needsSnapshot). For a
// new store it is the one that the state has kept (resendIfInDoubt). If the store turns out
// to have another snapshot of that day, it gets the objects which that one lacks (rescue).
package vantage

import (
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/storage"
)

// A Config describes a vantage point.
type Config struct {
	Node   string
	Cache  string   // the validator's cache directory
	Output string   // the validator's output directory
	State  string   // made if it is absent
	Extra  []string // files to take from Output besides the CCR, log and metrics
	To     string   // the store's path or URL, with its options
	// OpenStore is called before each delivery until it succeeds. So a node whose
	// credentials cannot be loaded still captures.
	OpenStore func() (storage.Bucket, error)
	Limits    limits.Limits
	Log       *slog.Logger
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
			return fmt.Errorf("extra file %q must be a plain name in the output directory, such as json: "+
				"it becomes an extension in the archive", name)
		}
		if strings.HasSuffix("."+strings.TrimSuffix(name, ".gz"), "."+layout.CCR) {
			return fmt.Errorf("extra file %q would pass for a second CCR; %s is always taken", name, ccrFile)
		}
		if name == runnote.AbsentExt || name == runnote.AnchorsExt {
			return fmt.Errorf("extra file %q would pass for the collector's own file of that name", name)
		}
	}
	for _, dir := range []string{c.State, localPath(c.To)} {
		if !strings.Contains(dir, "://") && within(dir, c.Cache) {
			return fmt.Errorf("%s lies in the cache %s, where the validator deletes foreign files", dir, c.Cache)
		}
	}
	return nil
}

// localPath returns the path of a file: URL, and anything else as it is.
func localPath(store string) string {
	if u, err := url.Parse(store); err == nil && u.Scheme == "file" {
		return u.Path
	}
	return store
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
	store  storage.Bucket // nil until it is opened; only the delivering side uses it

	mu sync.Mutex // held during a transaction

	failures    atomic.Int64              // the supervised validator's, since it last succeeded
	lastRefusal atomic.Pointer[time.Time] // of a supervised run

	// step is called at each point where a crash would leave a different state.
	step func()
}

// ErrRenamed is in the error of Open for a state that has the runs of another node.
var ErrRenamed = errors.New("it belongs to node")

// Open locks the state directory, or fails if another collector or another node has it.
func Open(config Config) (*Collector, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	if err := hideProcess(); err != nil {
		config.Log.Warn("the validator may be able to read the collector's environment", "cause", err)
	}
	c := &Collector{config: config, step: func() {}}
	if err := c.openState(); err != nil {
		return nil, fmt.Errorf("state %s: %w", config.State, err)
	}
	if err := c.transact(c.checkOwner); err != nil {
		return nil, errors.Join(fmt.Errorf("state %s: %w", config.State, err), c.Close())
	}
	return c, nil
}

// checkOwner refuses a new name rather than guess: it may as well be a slip, or another node's state.
func (c *Collector) checkOwner() error {
	owner := c.lastRun().Node
	if owner == "" || owner == c.config.Node {
		return nil
	}
	// The name counts only if the whole index is sound.
	if _, err := c.readIndex(); err != nil {
		return ignoreDamage(err)
	}
	return fmt.Errorf("%w %s, not %s. Give it that name again, or else remove %s to rename it; "+
		"runs that still wait then go out as %[2]s", ErrRenamed, owner, c.config.Node, c.path(indexFile))
}

// Close releases the state directory.
func (c *Collector) Close() error { return c.lock.Close() }
