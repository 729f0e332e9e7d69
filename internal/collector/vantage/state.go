package vantage

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
)

// stateVersion covers everything in the state directory.
const stateVersion = "1"

// The entries of the state directory. docs/collector.md describes them.
const (
	lockFile     = "lock"
	versionFile  = "version"
	indexFile    = "index"
	scratchFile  = "scratch"
	incomingDir  = "incoming"
	committedDir = "committed"
	spoolDir     = "spool"
	sentDir      = "sent"
	storeFile    = "store" // in sentDir
)

// A file in the spool is named for a run, with one of these extensions.
const (
	runExt      = "tar"              // the run's objects and files
	hourExt     = "tar.zst"          // the runs of an hour, up to this one
	snapshotExt = "snapshot.tar.zst" // the cache after the run
)

// rescueExts are the files of a snapshot's run that lie in the spool once more, for rescue.
var rescueExts = []string{layout.CCR, runnote.AbsentExt}

// A spooled is a file in the spool.
type spooled layout.RunFile

func (s spooled) name() string { return filepath.Base(layout.RunFile(s).Name()) }

func (s spooled) hour() time.Time { return s.Time.Truncate(time.Hour) }

func (s spooled) with(ext string) spooled {
	s.Ext = ext
	return s
}

func (s spooled) sameHour(other spooled) bool {
	return s.Node == other.Node && s.hour().Equal(other.hour())
}

// listSpool returns the spooled files with these extensions, oldest first.
func listSpool(state string, exts ...string) ([]spooled, error) {
	return listFiles(filepath.Join(state, spoolDir), exts...)
}

func listFiles(dir string, exts ...string) ([]spooled, error) {
	entries, err := os.ReadDir(dir)
	var files []spooled
	for _, e := range entries {
		if f, ok := layout.ParseRunFile(e.Name()); ok && slices.Contains(exts, f.Ext) {
			files = append(files, spooled(f))
		}
	}
	return files, err
}

func (c *Collector) path(elem ...string) string {
	return filepath.Join(c.config.State, filepath.Join(elem...))
}

func (c *Collector) spoolPath(s spooled) string { return c.path(spoolDir, s.name()) }

func (c *Collector) openState() (err error) {
	if err := makeDir(c.config.State); err != nil {
		return err
	}
	c.lock, err = os.OpenFile(c.path(lockFile), os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	err = syscall.Flock(int(c.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	switch {
	case errors.Is(err, syscall.EWOULDBLOCK):
		err = errors.New("another collector is using it")
	case err != nil:
		err = fmt.Errorf("lock it: %w", err)
	default:
		err = c.checkVersion()
		if err == nil {
			err = makeDir(c.path(spoolDir))
		}
	}
	if err != nil {
		_ = c.lock.Close()
	}
	return err
}

// checkVersion refuses a directory of another version or of another program,
// and marks a new one.
func (c *Collector) checkVersion() error {
	version, err := readVersion(c.config.State)
	if err != nil || version != "" {
		return err
	}
	for _, name := range []string{indexFile, scratchFile, incomingDir, committedDir, spoolDir, sentDir} {
		if _, err := os.Lstat(c.path(name)); err == nil {
			return fmt.Errorf("it holds %q but no %q file, so it is not a collector's; use an empty directory",
				name, versionFile)
		}
	}
	if err := c.create(c.path(versionFile), writeBytes([]byte(stateVersion+"\n"))); err != nil {
		return err
	}
	return syncDir(c.config.State)
}

// readVersion returns stateVersion, or "" for a directory not yet marked.
func readVersion(state string) (string, error) {
	data, err := os.ReadFile(filepath.Join(state, versionFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	version := strings.TrimSpace(string(data))
	if version != "" && version != stateVersion {
		return "", fmt.Errorf("it is of version %.20q, and this collector knows only version %s", version, stateVersion)
	}
	return version, nil
}

// transact lets change write files in incomingDir, and then moves all of them
// into the state, or none. It first recovers from what a crash or an error left.
func (c *Collector) transact(change func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	incoming := c.path(incomingDir)
	if err := errors.Join(os.RemoveAll(incoming), c.apply()); err != nil {
		return err
	}
	if err := change(); err != nil {
		return errors.Join(err, os.RemoveAll(incoming))
	}
	if err := syncDir(incoming); err != nil {
		return ignoreAbsent(err) // The change wrote nothing.
	}
	if err := c.rename(incoming, c.path(committedDir)); err != nil {
		return err
	}
	return c.apply()
}

// stage writes a file of the transaction under way.
func (c *Collector) stage(name string, write func(io.Writer) error) error {
	if err := os.MkdirAll(c.path(incomingDir), 0o755); err != nil {
		return err
	}
	return c.create(c.path(incomingDir, name), write)
}

// apply moves the files of a committed transaction to their places. It can be
// cut short and repeated.
func (c *Collector) apply() error {
	entries, err := os.ReadDir(c.path(committedDir))
	if err != nil {
		return ignoreAbsent(err)
	}
	for _, e := range entries { // By name, so what a rescue needs is in place before its snapshot.
		target := c.path(spoolDir, e.Name())
		if e.Name() == indexFile {
			target = c.path(indexFile)
		} else if f, _ := layout.ParseRunFile(e.Name()); f.Ext == hourExt {
			if err := c.dropSealed(spooled(f)); err != nil {
				return err
			}
		}
		if err := c.rename(c.path(committedDir, e.Name()), target); err != nil {
			return err
		}
	}
	return c.remove(c.path(committedDir))
}

// dropSealed removes the runs that a sealed hour holds.
func (c *Collector) dropSealed(hour spooled) error {
	runs, err := c.sealedBy(hour)
	for i := 0; err == nil && i < len(runs); i++ {
		err = c.remove(c.spoolPath(runs[i]))
	}
	return err
}

// create writes and syncs a file.
func (c *Collector) create(name string, write func(io.Writer) error) error {
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	c.step()
	defer c.step()
	w := bufio.NewWriterSize(f, 256<<10)
	err = write(w)
	if err == nil {
		err = w.Flush()
		if err == nil {
			err = f.Sync()
		}
	}
	return errors.Join(err, f.Close())
}

func writeBytes(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

func (c *Collector) rename(from, to string) error {
	defer c.step()
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return syncDir(filepath.Dir(to))
}

// remove durably removes a file or an empty directory, if it is there.
func (c *Collector) remove(name string) error {
	defer c.step()
	if err := os.Remove(name); err != nil {
		return ignoreAbsent(err)
	}
	return syncDir(filepath.Dir(name))
}

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// makeDir is a durable os.MkdirAll.
func makeDir(dir string) error {
	dir = filepath.Clean(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return syncDir(filepath.Dir(dir))
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
