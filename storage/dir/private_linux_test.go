package dir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"rpkispool/internal/dev/archivetest"
)

func TestAnotherProgramsPrivateDirectoryDoesNotFailAListing(t *testing.T) {
	root := t.TempDir()
	for _, name := range []string{"2026/a", "2026/.~tmp~/b", "2026/.listable/c", "other/locked/d"} {
		archivetest.WriteFile(t, filepath.Join(root, name), nil)
	}
	chmod := func(name string, mode fs.FileMode) {
		t.Cleanup(func() { _ = os.Chmod(filepath.Join(root, name), 0o755) })
		if err := os.Chmod(filepath.Join(root, name), mode); err != nil {
			t.Fatal(err)
		}
	}
	chmod("..", 0o755)
	chmod("2026/.~tmp~", 0)
	chmod("2026/.listable", 0o444)
	chmod("other/locked", 0)
	if os.Geteuid() == 0 { // modes bind root only under another file system user
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if err := unix.Setfsuid(65534); err != nil {
			t.Fatal(err)
		}
		defer func() { _ = unix.Setfsuid(0) }()
	}
	b := New(root, Options{})
	if objects, err := b.List(t.Context(), "2026/"); err != nil || len(objects) != 1 {
		t.Errorf("listed %v: %v", objects, err)
	}
	for _, prefix := range []string{"other/", "2026/.~tmp~/"} {
		if _, err := b.List(t.Context(), prefix); !errors.Is(err, fs.ErrPermission) {
			t.Errorf("listing %s gives %v", prefix, err)
		}
	}
}
