package main

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/clitest"
	"rpkispool/internal/dev/synth"
)

func TestEachCommandExplainsAStoreThatFails(t *testing.T) {
	dir := t.TempDir()
	noError(t, os.Mkdir(filepath.Join(dir, "cache"), 0o755))
	archivetest.WriteFile(t, filepath.Join(dir, "output", "rpki.ccr"), synth.CCR{ProducedAt: time.Now()}.Encode())
	node := func(more ...string) []string {
		return append(nodeArgs("", dir, "--flush", "--to", clitest.Destination)[1:], more...)
	}
	clitest.FailingStores(t, newRoot, map[string][][]string{
		"capture": {node()},
		"run":     {node("--", "true")},
		"gather": {
			{"--from", clitest.Source, "--to", t.TempDir()},
			{"--from", t.TempDir(), "--to", clitest.Destination},
		},
	})
}
