package vantage

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// A Status describes a state directory.
type Status struct {
	// LastCapture is the producedAt of the last run captured; zero before the first.
	LastCapture time.Time
	// LastCounts is what that run held, or nil if that is not known.
	LastCounts *Counts
	// Backlog is the sealed hours and the snapshots that wait for the store.
	Backlog Tally
	// Open is the runs that are not sealed yet.
	Open Tally
}

// A Tally counts files.
type Tally struct {
	Files  int
	Bytes  int64
	Oldest time.Time // the earliest run that a file is named for; zero without files
}

// ReadStatus describes a state directory. It is cheap, takes no lock, and may
// be called while a collector works.
func ReadStatus(state string) (s Status, err error) {
	if _, err := readVersion(state); err != nil {
		return s, fmt.Errorf("state %s: %w", state, err)
	}
	for ext, tally := range map[string]*Tally{runExt: &s.Open, hourExt: &s.Backlog, snapshotExt: &s.Backlog} {
		if err := tally.add(state, ext); err != nil {
			return Status{}, err
		}
	}
	last, err := readHead(state)
	s.LastCapture = last.ProducedAt
	s.LastCounts = last.Counts
	return s, err
}

func (t *Tally) add(state, ext string) error {
	files, err := listSpool(state, ext)
	if err != nil {
		return err
	}
	for _, f := range files {
		info, err := os.Stat(filepath.Join(state, spoolDir, f.name()))
		if os.IsNotExist(err) { // It was sealed or uploaded meanwhile.
			continue
		}
		if err != nil {
			return err
		}
		t.Files++
		t.Bytes += info.Size()
		if t.Oldest.IsZero() || f.Time.Before(t.Oldest) {
			t.Oldest = f.Time
		}
	}
	return nil
}
