package scratch

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestWorkThatOutgrowsItsSpaceIsStoppedWithTheCause(t *testing.T) {
	dir := t.TempDir()
	err := Within(t.Context(), dir, 1<<20, func(ctx context.Context) error {
		if err := os.WriteFile(filepath.Join(dir, "blobs"), make([]byte, 1<<20+1), 0o600); err != nil {
			return err
		}
		<-ctx.Done()
		return ctx.Err()
	})
	if err == nil || !strings.Contains(err.Error(), "1 MiB of scratch space that --scratch-size") {
		t.Errorf("got %v", err)
	}
}
