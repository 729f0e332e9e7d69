package stages

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/testenv"
)

var march16 = time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)

// realDay returns a form of the real day, and the directory with its listings.
func realDay(t *testing.T, form string) (intake, string) {
	t.Helper()
	dir := t.TempDir()
	testenv.RealDay(t, "intake", dir, form)
	return readIntake(t, filepath.Join(dir, "intake"), march16), dir
}

func TestTheRealDay(t *testing.T) {
	testenv.Long(t)
	in, listings := realDay(t, "clean")
	checker := filepath.Join(t.TempDir(), "check")
	testenv.Run(t, testenv.Program(t, "go"), "build", "-C", testenv.Shared(t, "workload"), "-o", checker, "./check")
	day := in.build(t, Options{Day: march16}).omits().lacks()

	t.Run("passes the independent checker in both orders", func(t *testing.T) {
		for kind, path := range in.build(t, Options{Day: march16, Order: "chronological"}).paths {
			testenv.Run(t, checker, "-exact", path, filepath.Join(listings, kind+".tsv"))
			testenv.Run(t, checker, day.paths[kind], filepath.Join(listings, kind+".tsv"))
		}
	})
	for i, form := range []string{
		"gnu-dot-slash", "pax-gzip", "cache-paths", "concatenated", "gzipped-ccr", "redelivered",
	} {
		t.Run("is the same in the form "+form, func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1 + i%4))
			in, _ := realDay(t, form)
			in.build(t, Options{Day: march16}).omits().sameArchives(day)
		})
	}
	t.Run("is read by common tools without flags", func(t *testing.T) { wantListedByCommonTools(t, day) })
	t.Run("is at most 2% larger than zstd -19 makes it", func(t *testing.T) {
		for i, baseline := range in.build(t, Options{Day: march16, Encoder: "zstd"}).Archives {
			if ours := day.Archives[i]; ours.TarSHA256 != baseline.TarSHA256 || ours.Size*100 > baseline.Size*102 {
				t.Errorf("got %+v, the baseline is %+v", ours, baseline)
			}
		}
	})
}

func TestCommonToolsReadADayWithoutFlags(t *testing.T) {
	wantListedByCommonTools(t, intake{hourKey: tarOf(t, twoRuns...)}.withSnapshot(t).build(t, Options{}))
}

func wantListedByCommonTools(t *testing.T, day built) {
	const python = `zstd -dc "$0" | python3 -c '
import sys, tarfile
for m in tarfile.open(mode="r|", fileobj=sys.stdin.buffer): print(m.name)'`
	testenv.Program(t, "python3")
	for kind, path := range day.paths {
		var want strings.Builder
		for _, m := range day.members(kind) {
			fmt.Fprintln(&want, m.Name)
		}
		testenv.Run(t, testenv.Program(t, "zstd"), "-tq", path)
		for _, command := range [][]string{{"tar", "-tf"}, {"bsdtar", "-tf"}, {"sh", "-c", python}} {
			got := testenv.Run(t, testenv.Program(t, command[0]), append(command[1:], path)...)
			if string(got) != want.String() {
				t.Errorf("%s lists other names in the %s", command[0], kind)
			}
		}
	}
}

func TestADayIsRefusedBeforeItStartsWithoutScratchSpace(t *testing.T) {
	if _, err := os.Stat("/proc/self"); err != nil {
		t.Skip("needs a file system without free space")
	}
	// The input has no Open, so nothing may be read.
	_, err := Build(t.Context(), []Input{{Key: hourKey, Size: 100 << 20}}, Options{Day: march1, Scratch: "/proc"})
	if err == nil || !strings.Contains(err.Error(), "needs about 300 MiB of scratch space, and /proc has 0 MiB free") {
		t.Errorf("got %v", err)
	}
}
