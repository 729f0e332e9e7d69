package commit

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"rpkispool/internal/buckets"
	"rpkispool/internal/meter"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/scratch/flock"
	"rpkispool/storage"
)

const scratchPrefix = "rpkispool-scratch-"

// ErrMismatch says that a file does not have the hash listed for it.
var ErrMismatch = errors.New("does not match its listed SHA-256")

// A workspace holds one day's files, by their hashes, in scratch directories
// that it makes on demand.
type workspace struct {
	progress *transfers
	parent   string

	bodies sync.Map // a *io.SectionReader for each hash
	// downloading is held during a download, so that two mirrors share it.
	downloading sync.Mutex
	cleanups    []func()
}

// Sweep removes what killed processes left in a scratch directory.
func Sweep(scratch string) { flock.Sweep(cmp.Or(scratch, os.TempDir()), scratchPrefix) }

func newWorkspace(parent string, progress func(string, int64, int64)) *workspace {
	return &workspace{parent: cmp.Or(parent, os.TempDir()), progress: &transfers{show: progress}}
}

func (w *workspace) close() {
	for _, cleanup := range w.cleanups {
		cleanup()
	}
}

// dir returns a new empty directory.
func (w *workspace) dir() (string, error) {
	if err := os.MkdirAll(w.parent, 0o700); err != nil {
		return "", fmt.Errorf("scratch space: %w", err)
	}
	name, remove, err := flock.TempDir(w.parent, scratchPrefix)
	if err != nil {
		return "", fmt.Errorf("scratch space: %w", err)
	}
	w.cleanups = append(w.cleanups, remove)
	return name, nil
}

func (w *workspace) addBytes(name string, data []byte) daydir.File {
	f := daydir.FileOf(name, data)
	w.bodies.Store(f.SHA256, buckets.Bytes(data))
	return f
}

// addFile fails unless the file at path still has the hash of f.
func (w *workspace) addFile(ctx context.Context, f daydir.File, path string) error {
	local, err := os.Open(path)
	if err != nil {
		return err
	}
	w.cleanups = append(w.cleanups, func() { _ = local.Close() })
	guarded, read := &guardedFile{file: local}, meter.Meter{Hash: sha256.New()}
	if _, err := io.Copy(guarded, read.Reader(ctx, local)); err != nil {
		return err
	}
	if read.Hex() != f.SHA256 {
		return changedError(local)
	}
	w.bodies.Store(f.SHA256, io.NewSectionReader(guarded, 0, f.Size))
	return nil
}

// download fetches f unless it is here already. It checks f's hash, if f has
// one, and returns f with its true size and hash.
func (w *workspace) download(ctx context.Context, b storage.Bucket, key string, f daydir.File) (daydir.File, error) {
	w.downloading.Lock()
	defer w.downloading.Unlock()
	if w.find(f.SHA256) != nil {
		return f, nil
	}
	dir, err := w.dir()
	if err != nil {
		return f, err
	}
	local, err := os.CreateTemp(dir, "")
	if err != nil {
		return f, err
	}
	w.cleanups = append(w.cleanups, func() { _ = local.Close() })
	guarded := &guardedFile{file: local}
	var read meter.Meter
	read.Show = func(int) { w.progress.reach("download", f, read.Size) }
	size, sum, err := buckets.Copy(ctx, io.MultiWriter(local, guarded, &read), b, key)
	if err != nil {
		return f, err
	}
	if f.SHA256 != "" && f.SHA256 != sum {
		return f, fmt.Errorf("%s %w", buckets.Name(b, key), ErrMismatch)
	}
	if size < f.Size {
		return f, fmt.Errorf("%s has %d bytes by the store's word, but only %d came: %w", buckets.Name(b, key), f.Size, size, storage.ErrChanged)
	}
	w.bodies.Store(sum, io.NewSectionReader(guarded, 0, size))
	return daydir.File{Name: f.Name, Size: size, SHA256: sum}, nil
}

// downloadArchive is download for an archive whose hash may not be known. It must then
// decode to its end, and the error has daydir.ErrDamaged if it does not.
func (w *workspace) downloadArchive(ctx context.Context, from daydir.Dir, f daydir.File) (daydir.File, error) {
	got, err := w.download(ctx, from.Bucket, from.Key(f.Name), f)
	if err != nil || f.SHA256 != "" {
		return got, err
	}
	fault, err := daydir.Decode(meter.Stoppable(ctx, w.body(got, "check")))
	switch {
	case err != nil:
		return f, fmt.Errorf("%s: %w", from.URL(f.Name), err)
	case fault != "":
		return f, fmt.Errorf("%w, or is still being uploaded: %s: %s", daydir.ErrDamaged, from.URL(f.Name), fault)
	}
	return got, nil
}

// find returns the file that has a hash, or nil.
func (w *workspace) find(sum string) *io.SectionReader {
	if body, ok := w.bodies.Load(sum); ok {
		return body.(*io.SectionReader)
	}
	return nil
}

// body returns a file that is here. Reading it shows as progress of stage.
func (w *workspace) body(f daydir.File, stage string) *io.SectionReader {
	body := w.find(f.SHA256)
	return io.NewSectionReader(watchedFile{body, func(end int64) { w.progress.reach(stage, f, end) }}, 0, body.Size())
}

// addSmallFiles takes those that a day was judged by, sound or not. Each goes by its own hash.
func (w *workspace) addSmallFiles(v *daydir.Verdict) {
	for _, data := range [][]byte{v.Sums, v.Signature, v.SignedList(), v.ReportFile} {
		if data != nil {
			w.addBytes("", data)
		}
	}
}
