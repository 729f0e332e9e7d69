package scratch

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"
)

// Within stops work once the files under dir take more than limit bytes, unless that is 0.
// It is for a bound that the file system does not show, such as a pod's, which would be
// enforced by a kill without a word.
func Within(ctx context.Context, dir string, limit int64, work func(context.Context) error) error {
	if limit == 0 {
		return work(ctx)
	}
	g, ctx := errgroup.WithContext(ctx)
	ended := make(chan struct{})
	g.Go(func() error {
		defer close(ended)
		return work(ctx)
	})
	g.Go(func() error {
		for {
			select {
			case <-ended:
				return nil
			case <-time.After(time.Second / 4):
			}
			if sizeOf(dir) > limit {
				return fmt.Errorf("the day needs more than the %d MiB of scratch space that --scratch-size allows",
					limit>>20)
			}
		}
	})
	return g.Wait()
}

// sizeOf passes over files that go while it looks.
func sizeOf(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() {
			size += info.Size()
		}
		return nil
	})
	return size
}
