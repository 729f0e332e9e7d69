package main

import (
	"path/filepath"
	"regexp"
	"testing"

	"rpkispool/internal/dev/testenv"
)

func TestEachRowIsMeasured(t *testing.T) {
	testenv.Long(t)
	testenv.Program(t, "zstd")
	other := t.TempDir()
	testenv.Run(t, testenv.Program(t, "go"), "build", "-o", other, "rpkispool/cmd/compactor", "rpkispool/cmd/rpkispool")
	bench := filepath.Join(t.TempDir(), "bench")
	testenv.Run(t, testenv.Program(t, "go"), "build", "-o", bench, ".")
	for mode, rows := range map[string][]string{
		"-sample=0": {"compactor run", "the other release", "zstd -19 --long=27", "klauspost best"},
		"-awkward":  awkwardKinds,
	} {
		out := testenv.Run(t, bench, "-cas=20", "-nodes=2", "-hours=1", "-churn", "-against", other, mode)
		for _, name := range rows {
			if !regexp.MustCompile(`(?m)^ *` + name + ` +[1-9].* [1-9]`).Match(out) {
				t.Errorf("%s: no figures for %s in\n%s", mode, name, out)
			}
		}
	}
}
