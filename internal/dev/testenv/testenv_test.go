package testenv

import (
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

// A witness stands in for a test, and notes how it is ended.
type witness struct {
	testing.TB
	outcome string
}

func (w *witness) Skipf(string, ...any)  { w.end("skips") }
func (w *witness) Fatalf(string, ...any) { w.end("fails") }

func (w *witness) end(outcome string) {
	w.outcome = outcome
	runtime.Goexit()
}

func TestOnlyAnAbsentFolderOfReferenceDataSkipsATest(t *testing.T) {
	for _, c := range []struct{ folder, want string }{
		{"other", "skips"},
		{"shared", "fails"},
		{"shared/realdata", "runs"},
	} {
		for _, ci := range []string{"", "true"} {
			top := t.TempDir()
			for _, dir := range []string{"checkout", c.folder} {
				if err := os.MkdirAll(filepath.Join(top, dir), 0o755); err != nil {
					t.Fatal(err)
				}
			}
			if err := os.WriteFile(top+"/checkout/go.mod", []byte("module rpkispool\n"), 0o644); err != nil {
				t.Fatal(err)
			}
			t.Chdir(top + "/checkout")
			t.Setenv("CI", ci)
			w := &witness{TB: t, outcome: "runs"}
			var test sync.WaitGroup
			test.Go(func() { Shared(w, "realdata") })
			test.Wait()
			if w.outcome != c.want {
				t.Errorf("beside %s and with CI=%q a test %s, want that it %s", c.folder, ci, w.outcome, c.want)
			}
		}
	}
}
