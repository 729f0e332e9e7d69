package dir

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"rpkispool/internal/scratch/flock"
	"rpkispool/storage"
)

func body() *io.SectionReader { return io.NewSectionReader(strings.NewReader("x"), 0, 1) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWhatIsWrittenIsWorldReadableUnderAnyUmask(t *testing.T) {
	root := filepath.Join(t.TempDir(), "new")
	defer syscall.Umask(syscall.Umask(0o077))
	check(t, New(root, Options{Make: true}).Create(t.Context(), "a/file", body()))
	for name, want := range map[string]fs.FileMode{"": 0o755, "a": 0o755, "a/file": 0o644} {
		info, err := os.Stat(filepath.Join(root, name))
		check(t, err)
		if info.Mode().Perm() != want {
			t.Errorf("%q has mode %v, want %v", name, info.Mode(), want)
		}
	}
}

func TestAbsentDirectoryIsAnOutage(t *testing.T) {
	b := New(filepath.Join(t.TempDir(), "unmounted"), Options{})
	_, listErr := b.List(t.Context(), "2026/")
	_, statErr := b.Stat(t.Context(), "key")
	for _, err := range []error{listErr, statErr, b.Create(t.Context(), "key", body())} {
		if !errors.Is(err, storage.ErrNoBucket) || errors.Is(err, fs.ErrNotExist) {
			t.Errorf("got error %v", err)
		}
	}
}

func TestKeysStayInsideTheDirectory(t *testing.T) {
	b := New(filepath.Join(t.TempDir(), "root"), Options{Make: true})
	for _, key := range []string{"../out", "a/../../out", filepath.Join(t.TempDir(), "out"), "a//b", ""} {
		if err := b.Replace(t.Context(), key, body()); err == nil {
			t.Errorf("key %q was accepted", key)
		}
	}
}

func TestWriteRemovesTemporaryFilesOfTheDeadOnly(t *testing.T) {
	root := t.TempDir()
	live, err := flock.TempFile(root, tempPrefix)
	check(t, err)
	defer func() { check(t, live.Close()) }()
	check(t, os.WriteFile(filepath.Join(root, tempPrefix+"dead"), []byte("half"), 0o600))
	b := New(root, Options{})
	if objects, err := b.List(t.Context(), ""); err != nil || len(objects) > 0 {
		t.Errorf("List = %v, %v", objects, err)
	}
	check(t, b.Create(t.Context(), "key", body()))
	names, err := filepath.Glob(filepath.Join(root, "*"))
	if want := []string{live.Name(), filepath.Join(root, "key")}; err != nil || !slices.Equal(names, want) {
		t.Errorf("the directory holds %q, want %q", names, want)
	}
}

func TestListFollowsLinksButNotInCircles(t *testing.T) {
	root, elsewhere := t.TempDir(), t.TempDir()
	check(t, os.WriteFile(filepath.Join(elsewhere, "file"), []byte("four"), 0o600))
	check(t, os.Symlink(elsewhere, filepath.Join(root, "2026")))
	check(t, os.Symlink(root, filepath.Join(elsewhere, "back")))
	check(t, os.Symlink("nowhere", filepath.Join(root, "dangling")))
	check(t, syscall.Mkfifo(filepath.Join(root, "pipe"), 0o600))
	objects, err := New(root, Options{}).List(t.Context(), "")
	if err != nil || len(objects) != 2 || objects[0].Key != "2026/file" || objects[0].Size != 4 || objects[1].Key != "dangling" {
		t.Errorf("List = %+v, %v", objects, err)
	}
}

func TestLinkingKeepsATakenName(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("first", []byte("1"), 0o600))
	check(t, os.WriteFile("second", []byte("2"), 0o600))
	check(t, linkNew("first", "name"))
	err := linkNew("second", "name")
	if data, _ := os.ReadFile("name"); !errors.Is(err, fs.ErrExist) || string(data) != "1" {
		t.Errorf("error %v, content %q", err, data)
	}
}
