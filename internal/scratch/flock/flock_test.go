package flock

import (
	"os"
	"path/filepath"
	"testing"
)

func TestSweepRemovesOnlyWhatDeadOwnersLeft(t *testing.T) {
	parent := t.TempDir()
	live, remove, err := TempDir(parent, "work-")
	if err != nil {
		t.Fatal(err)
	}
	stays := map[string]bool{
		filepath.Base(live) + "/file": true,
		"work-dead":                   false,
		"work-dead.d/file":            false,
		"other":                       true,
	}
	for name := range stays {
		name = filepath.Join(parent, name)
		if _ = os.MkdirAll(filepath.Dir(name), 0o700); os.WriteFile(name, nil, 0o600) != nil {
			t.Fatal("cannot write", name)
		}
	}
	Sweep(parent, "work-")
	for name, want := range stays {
		if _, err := os.Stat(filepath.Join(parent, name)); (err == nil) != want {
			t.Errorf("%s: %v", name, err)
		}
	}
	remove()
	if left, _ := os.ReadDir(parent); len(left) != 1 {
		t.Errorf("left %v", left)
	}
}
