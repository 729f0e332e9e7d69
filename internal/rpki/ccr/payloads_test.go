package ccr

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"rpkispool/internal/dev/testenv"
)

func TestManifestSpanIsTheRecordsInEveryEncoding(t *testing.T) {
	names, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "realdata", "ccr"), "*.ccr"))
	if len(names) == 0 {
		t.Fatal("there is no sample")
	}
	for _, name := range names {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		c, err := Parse(data, 64)
		if err != nil {
			t.Fatal(err)
		}
		start, end := ManifestSpan(data[:min(len(data), 256)])
		if !bytes.Equal(data[start:end], c.states[manifestState].records) {
			t.Errorf("%s: the span is %d to %d, and the records have %d bytes", name, start, end, len(c.states[manifestState].records))
		}
		for cut := range start {
			if s, e := ManifestSpan(data[:cut]); s != 0 || e != 0 {
				t.Errorf("%s: its first %d bytes give %d to %d", name, cut, s, e)
			}
		}
	}
}
