package stages

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/testenv"
)

func TestADayThatIsTooLargeForItsMemoryIsRefused(t *testing.T) {
	anchor := file{Name: "ta/example/root.cer", Data: crl(2).Data}
	for name, c := range map[string]struct {
		inputs, members int
		key             func(i int) string
		member          func(i, j int) file
	}{
		"hosts": {1, 60_000, func(int) string { return snapshotKey }, func(_, j int) file {
			return file{Name: fmt.Sprintf("h%d.example/a.crl", j), Data: anchor.Data}
		}},
		"names": {20, 1000, func(i int) string { return strings.Replace(snapshotKey, "ams1", fmt.Sprint("ams", i), 1) }, func(i, j int) file {
			return file{Name: fmt.Sprintf("h.example/%d/%04000d", i, j), Data: anchor.Data}
		}},
		"problems": {30, 1000, func(i int) string { return fmt.Sprintf("2026/03/01/20260301T07-ams1.%d.tar", i) }, func(_, j int) file {
			return file{Name: fmt.Sprint("../", j)}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			in := intake{}
			for i := range c.inputs {
				files := []file{anchor}
				for j := range c.members {
					files = append(files, c.member(i, j))
				}
				in[c.key(i)] = archivetest.Zstd(t, tarOf(t, files...))
			}
			_, err := Build(t.Context(), in.inputs(), Options{Day: march1, Scratch: t.TempDir(), Memory: 100 << 20})
			if err == nil || !strings.Contains(err.Error(), "--memory") {
				t.Errorf("got %v", err)
			}
			_, err = Build(t.Context(), in.inputs(), Options{Day: march1, Scratch: t.TempDir(), Memory: 400 << 20})
			check(t, err)
		})
	}
}

// flipScratch changes a bit of each file of objects or runs in a scratch directory.
func flipScratch(t *testing.T, dir string) (flipped int) {
	paths, err := filepath.Glob(dir + "/blobs-*")
	check(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if check(t, err); len(data) > 0 {
			data[len(data)/2] ^= 1
			check(t, os.WriteFile(path, data, 0o600))
			flipped++
		}
	}
	return flipped
}

func TestAFlippedBitInScratchSpaceStopsTheDay(t *testing.T) {
	// Each is too large to wait in a buffer.
	r := testenv.NewRandom(1)
	large := file{Name: "rpki.example/large.roa", Data: r.Noise(3 << 20)}
	for stage, in := range map[string]intake{
		"write initstate": {snapshotKey: tarOf(t, crl(1), large)},
		"write rpkispool": {hourKey: tarOf(t, ccr1, file{Name: log1.Name, Data: large.Data})},
	} {
		dir, flipped := t.TempDir(), 0
		_, err := Build(t.Context(), in.inputs(), Options{Day: march1, Scratch: dir, Progress: func(now string, done, _ int64) {
			if now == stage && done == 0 && flipped == 0 {
				flipped = flipScratch(t, dir)
			}
		}})
		if err == nil || !strings.Contains(err.Error(), "has changed") {
			t.Errorf("%s: %d files were changed, and the build gives %v", stage, flipped, err)
		}
	}
}
