package stages

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/tarfile"
)

func TestEachCCRIsWithinAWindowOfTheLastAndAfterItsObjects(t *testing.T) {
	defer func(was int64) { window = was }(window)
	window = 1 << 20
	world, dir := synth.New(synth.Config{CAs: 150, Nodes: 3, Hours: 24, Interval: 20 * time.Minute, Churn: true}), t.TempDir()
	check(t, world.WriteIntake(dir))
	day := readIntake(t, dir, march1).build(t, Options{}).omits().lacks()
	members := day.members(layout.Rpkispool)
	runs := map[string]*synth.Run{}
	for _, node := range world.Nodes() {
		for _, r := range world.Runs(node) {
			runs[layout.RunFile{Time: r.Time, Node: node, Ext: layout.CCR}.Name()] = r
		}
	}
	toCome := map[string]time.Time{}
	for _, m := range members {
		if strings.HasPrefix(m.Name, layout.StaticPrefix) {
			toCome[m.Name] = m.MTime
		}
	}
	var (
		last     file
		distance int64
		bridges  int
	)
	for _, m := range members {
		if r := runs[m.Name]; r != nil {
			if m.MTime.Before(last.MTime) || last.Name != "" && distance > window {
				t.Errorf("%s comes %d bytes after %s", m.Name, distance, last.Name)
			}
			if slices.ContainsFunc(r.Objects(), func(o *synth.Object) bool { return !toCome[o.StaticName()].IsZero() }) {
				t.Errorf("%s comes before an object that it needs", m.Name)
			}
			for name, signed := range toCome {
				if last.Name != "" && signed.Before(m.MTime) {
					t.Errorf("%s comes before the older %s", m.Name, name)
				}
			}
			if last.Name != "" && len(toCome) > 0 {
				bridges++
			}
			last, distance = m, 0
		}
		delete(toCome, m.Name)
		distance += int64(tarfile.BlockSize + len(m.Data) + len(tarfile.Padding(int64(len(m.Data)))))
	}
	if bridges < 3 {
		t.Errorf("the day has %d bridges", bridges)
	}
	if !slices.Equal(sortedNames(listing(members)), sortedNames(slices.Collect(world.Rpkispool(march1)))) {
		t.Error("the rpkispool has other members than the generator expects")
	}

	archive, err := os.ReadFile(day.paths[layout.Rpkispool])
	check(t, err)
	result, err := Repack(t.Context(), intake{filepath.Base(day.paths[layout.Rpkispool]): archive}.inputs(), Options{Day: march1, Scratch: t.TempDir()})
	check(t, err)
	repacked, err := report.Parse(result.Report)
	if check(t, err); repacked.Archives[0] != day.Archives[1] {
		t.Errorf("a repack gives %+v, and the build %+v", repacked.Archives[0], day.Archives[1])
	}
}

func sortedNames(members []synth.Member) (lines []string) {
	for _, m := range members {
		lines = append(lines, m.String())
	}
	slices.Sort(lines)
	return lines
}
