package main

import (
	"os"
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

	mirror := t.TempDir()
	newProcess(t, "publish", "--from", dir+"/archive", "--to", mirror, "--mirror-name", "Example NOC").exits(0)
	for page, texts := range map[string][]string{
		"index.html":            {"Example NOC", "rpkispool validity --from URL --at 2026-03-01T23:59:59Z "},
		"2026/03/01/index.html": {"80% of that", "rpkispool nonfunctional --from URL --date 2026-03-01", "New objects by host"},
	} {
		shown, err := os.ReadFile(filepath.Join(mirror, page))
		for _, text := range texts {
			if !strings.Contains(string(shown), text) {
				t.Errorf("%s lacks %q: %v", page, text, err)
			}
		}
	}
}
