package stages

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// Many nodes together can still fill the memory, and then the build says so.
func TestADayThatIsTooLargeForItsMemoryIsRefused(t *testing.T) {
	in := intake{}
	for node := range 20 {
		var files []file
		for i := range 1000 / shrink {
			files = append(files, file{Name: fmt.Sprintf("h.example/%d/%04000d", node, i), Data: crl(1).Data})
		}
		key := layout.Input{Node: fmt.Sprint("ams", node), Time: march1, Snapshot: true}.Key()
		in[key] = archivetest.Zstd(t, tarOf(t, files...))
	}
	_, err := in.buildShrunk(t, 100<<20)
	if err == nil || !strings.Contains(err.Error(), "--memory") {
		t.Errorf("got %v", err)
	}
	b, err := in.buildShrunk(t, 400<<20)
	check(t, err)
	b.omits()
}

func TestADiscardedTarCostsTheDayNoMemory(t *testing.T) {
	in := intake{}.withSnapshot(t)
	for node := range 8 {
		var files []file
		for i := range 50_000 / shrink {
			files = append(files, file{Name: fmt.Sprint("h.example/", i), Data: fmt.Append(nil, node, i)})
		}
		key := layout.Input{Node: fmt.Sprint("ams", node), Time: march1, Snapshot: true}.Key()
		in[key] = archivetest.Zstd(t, cutAfter(t, files...))
	}
	b, err := in.buildShrunk(t, 1)
	check(t, err)
	b.holds(layout.Initstate, under("zur1/", crl(0))...)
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
		flipAtStage := func(now string, done, _ int64) {
			if now == stage && done == 0 && flipped == 0 {
				flipped = flipScratch(t, dir)
			}
		}
		_, err := Build(t.Context(), in.inputs(), Options{Day: march1, Scratch: dir, Progress: flipAtStage})
		if err == nil || !strings.Contains(err.Error(), "has changed") {
			t.Errorf("%s: %d files were changed, and the build gives %v", stage, flipped, err)
		}
	}
}
