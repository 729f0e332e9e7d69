package main

import (
	"path/filepath"
	"strings"
	"testing"

	"rpkispool/internal/dev/testenv"
)

func TestDemoPrintsACommandThatWorksAndKeepsOutOfUsedDirectories(t *testing.T) {
	testenv.Program(t, "zstd")
	dir := filepath.Join(t.TempDir(), "it's new")
	p := newProcess(t, "demo", dir).exits(0).prints("from 4 nodes", "initstate.tar.zst", "rpkispool.tar.zst", "tabulated", "rpkispool history --from")
	lines := strings.Split(strings.TrimSpace(p.stdout.String()), "\n")
	if out := testenv.Run(t, "sh", "-c", lines[len(lines)-1]); !strings.Contains(string(out), ".ccr\n") {
		t.Errorf("%s prints %s", lines[len(lines)-1], out)
	}
	newProcess(t, "demo", dir).exits(2).logs("is not empty")
}
