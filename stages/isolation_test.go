package stages

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/verify"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// tightLimits are a few times what the test's honest world needs.
func tightLimits() Limits {
	l := Limits(limits.Default())
	l.Members = 3000
	l.Expanded = 16 << 20
	l.HostMembers = 1000
	l.HostSize = 4 << 20
	l.ObjectSize = 100_000
	return l
}

// An attacker makes what a hostile host publishes, or a hostile node sends.
type attacker struct {
	testenv.Random
	hosts []string // the honest ones
}

// flood returns a manifest on a host, and then its files. They are too many, too large,
// unreadable or nested too deep, and may have long names or pass for another host's.
func (a attacker) flood(host string) []file {
	dir := host + "/repo/" + strings.Repeat("<", a.Size(11)) + "d/"
	var files []file
	var entries []synth.Entry
	count, size := a.Size(12), a.Size(17)
	for i := range min(count, 20<<20/(size+1)) {
		f := file{Name: fmt.Sprint(dir, i, ".roa"), Data: append(a.Noise(8), make([]byte, size)...)}
		switch a.IntN(20) {
		case 0:
			f.Data = roaOn(fmt.Sprint("h", a.Int(), ".example")).Data
		case 1:
			f.Data = roaOn(a.hosts[a.IntN(len(a.hosts))]).Data
		case 2:
			f.Data = bytes.Repeat([]byte("\x30\x80"), 100+i)
		case 3:
			f.Data = synth.CCR{ProducedAt: march1.Add(time.Duration(i) * time.Second)}.Encode()
		}
		entries = append(entries, synth.Entry{Name: fmt.Sprint(i, ".roa"), Sum: sha256.Sum256(f.Data)})
		files = append(files, f)
	}
	// The manifest has to be within the limit on objects, or no validator would take its files.
	var flood []file
	for some := range slices.Chunk(entries, 1000) {
		manifest := synth.Manifest{Time: march1, Issuer: synth.CA{Manifest: host + "/repo/ca.mft"}, Files: some}
		flood = append(flood, file{Name: fmt.Sprint(dir, len(flood), ".mft"), Data: manifest.Encode()})
		flood = append(flood, files[:len(some)]...)
		files = files[len(some):]
	}
	return flood
}

// nodeFiles returns whatever a node might put in a tar.
func (a attacker) nodeFiles(victim string) (files []file) {
	for range 1 + a.IntN(6) {
		at := march1.Add(time.Duration(a.IntN(86400)) * time.Second)
		switch a.IntN(6) {
		case 0:
			files = append(files, a.flood(a.hosts[a.IntN(len(a.hosts))])...)
		case 1:
			for i := range a.Size(12) {
				files = append(files, roaOn(fmt.Sprint("h", i, ".example")))
			}
		case 2:
			for i := range a.Size(11) {
				ext := fmt.Sprint("x", i, strings.Repeat("<", a.Size(9)))
				files = append(files, file{Name: layout.RunFile{Time: at, Node: "aaa1", Ext: ext}.Name()})
			}
		case 3:
			for hour := range 2 {
				at := march1.Add(time.Duration(hour) * time.Hour)
				files = append(files, file{
					Name: layout.RunFile{Time: at, Node: victim, Ext: "log"}.Name(),
					Data: make([]byte, 100_000),
				})
			}
		case 4:
			unsafe := []file{{Name: "../up"}, {Name: "h.example/link", Type: tar.TypeSymlink, Link: "x"}}
			files = append(files, slices.Repeat(unsafe, a.Size(11))...)
		case 5:
			files = append(files, file{
				Name: layout.RunFile{Time: at, Node: "aaa1", Ext: "ccr"}.Name(),
				Data: synth.CCR{ProducedAt: at}.Encode(),
			})
		}
	}
	return files
}

// honestTars returns the members of each of a world's input files.
func honestTars(t *testing.T, world *synth.World) map[string][]file {
	dir, tars := t.TempDir(), map[string][]file{}
	check(t, world.WriteIntake(dir))
	for key := range readIntake(t, dir, march1) {
		tars[key] = archivetest.Read(t, dir+"/"+key)
	}
	return tars
}

func (a attacker) asHost(tars map[string][]file) {
	host := []string{"0.evil.example", "evil.example", "zevil"}[a.IntN(3)]
	flood := a.flood(host)
	for _, key := range slices.Sorted(maps.Keys(tars)) {
		if a.IntN(2) == 0 { // It may serve each node something else.
			flood = a.flood(host)
		}
		added := slices.Clone(flood)
		if !strings.Contains(key, "snapshot") {
			for i, f := range added {
				added[i] = static(f)
			}
		} else if !layout.IsHost(host) || a.IntN(2) == 0 {
			tars[key] = slices.Concat(tars[key], added)
			continue
		}
		tars[key] = slices.Concat(added, tars[key])
	}
}

func (a attacker) asNode(tars map[string][]file, victim string) {
	tars[layout.Input{Node: "aaa1", Time: march1, Snapshot: true}.Key()] = a.nodeFiles(victim)
	for part := range a.IntN(6) {
		tars[layout.Input{Node: "aaa1", Time: march1, Part: part}.Key()] = a.nodeFiles(victim)
	}
}

// isReadable checks that verify and the tables can read a day. Verify may find faults
// only in a day that has omissions.
func (b built) isReadable() built {
	b.t.Helper()
	days, err := reading.Locate(b.t.Context(), slices.Collect(maps.Values(b.paths)), march1, nil, openDir)
	check(b.t, err)
	scanner := reading.NewScanner(limits.Archive(), 2<<30)
	verdict, err := verify.Day(b.t.Context(), scanner, days[0], verify.Options{})
	check(b.t, err)
	if !verdict.OK && len(b.Omissions) == 0 {
		b.t.Errorf("the day has no omissions, and verify finds %.500v", verdict.Faults)
	}
	_, err = tables.DeriveWhole(b.t.Context(), scanner, days[0], true)
	check(b.t, err)
	const smallReport = 2 << 20
	if data, _ := b.Marshal(); len(data) > smallReport {
		b.t.Errorf("the report has %d bytes", len(data))
	}
	return b
}

func TestNoHostAndNoNodeCostsAnotherItsData(t *testing.T) {
	world := synth.New(synth.Config{
		CAs:      testenv.Rounds(8, 40),
		Nodes:    3,
		Hours:    testenv.Rounds(1, 2),
		Interval: 30 * time.Minute,
	})
	honest := honestTars(t, world)
	hosts := map[string]bool{}
	for m := range world.Initstate(march1) {
		hosts[strings.Split(m.Name, "/")[1]] = true
	}
	cutShort := 0
	for seed := range testenv.Rounds(2, 24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			a, tars := attacker{testenv.NewRandom(seed), slices.Sorted(maps.Keys(hosts))}, maps.Clone(honest)
			if seed%2 == 0 {
				a.asHost(tars)
			} else {
				a.asNode(tars, world.Nodes()[0])
			}
			in := intake{}
			for key, files := range tars {
				in[key] = tarOf(t, files...)
			}
			b := in.build(t, Options{Limits: tightLimits()}).isReadable()
			held := map[string]digest{}
			for _, m := range slices.Concat(b.members(layout.Initstate), b.members(layout.Rpkispool)) {
				held[m.Name] = sha256.Sum256(m.Data)
			}
			expected := slices.AppendSeq(slices.Collect(world.Initstate(march1)), world.Rpkispool(march1))
			for _, m := range expected {
				if held[m.Name] != m.Sum {
					t.Fatalf("%s is lost; the omissions are %.3000q", m.Name, b.Omissions)
				}
			}
			if strings.Contains(fmt.Sprint(b.Omissions), "past its quota") {
				cutShort++
			}
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1 + seed%4))
			again := in.build(t, Options{Limits: tightLimits(), Memory: []int64{1, 64 << 30}[seed/2%2]})
			if !reflect.DeepEqual(again.Report, b.Report) {
				t.Error("on other cores and in other memory the report differs")
			}
		})
	}
	if cutShort == 0 {
		t.Error("no host reached its quota")
	}
}

// runOf returns the CCR of a run that has these manifests.
func runOf(node string, at time.Time, manifests ...file) file {
	state := synth.CCR{ProducedAt: at}
	for _, m := range manifests {
		state.Manifests = append(state.Manifests, synth.ManifestRef{
			Sum:  sha256.Sum256(m.Data),
			URIs: []string{"rsync://" + m.Name},
		})
	}
	return file{Name: layout.RunFile{Time: at, Node: node, Ext: layout.CCR}.Name(), Data: state.Encode()}
}

func manifestOn(host string, at time.Time, files ...synth.Entry) file {
	name := host + "/repo/ca.mft"
	return file{Name: name, Data: synth.Manifest{Time: at, Issuer: synth.CA{Manifest: name}, Files: files}.Encode()}
}

func TestAFloodOfProblemsIsReportedOnceAndHidesNoOther(t *testing.T) {
	unreadable := func(host string, count int) []file {
		var entries []synth.Entry
		var files []file
		for i := range count {
			f := static(file{Data: fmt.Append(nil, host, i)})
			entries = append(entries, synth.Entry{Name: fmt.Sprint(i, ".roa"), Sum: sha256.Sum256(f.Data)})
			files = append(files, f)
		}
		return append([]file{manifestOn(host, march1, entries...)}, files...)
	}
	count := testenv.Rounds(500, 10_000)
	flood, other := unreadable("evil.example", count), unreadable("other.example", 1)
	in := intake{}.withSnapshot(t)
	for _, node := range []string{"ams1", "nyc1", "syd1"} {
		files := append(slices.Concat(flood, other), runOf(node, march1, flood[0], other[0]))
		in[layout.Input{Node: node, Time: march1}.Key()] = tarOf(t, files...)
	}
	want := append(slices.Repeat([]string{"no readable time"}, 25), other[1].Name,
		fmt.Sprint(count-25, " more from evil.example"))
	in.build(t, Options{Memory: 1}).omits().lacks().warns(want...).isReadable()
}

func TestAbsentFilesNeverStopADay(t *testing.T) {
	day := func(ext string) built {
		var files []file
		for issue := range 8 {
			at, entries := march1.Add(time.Duration(issue)*time.Minute), make([]synth.Entry, 100_000/shrink)
			for i := range entries {
				entries[i] = synth.Entry{Name: fmt.Sprint(i, ext), Sum: sha256.Sum256(fmt.Append(nil, issue, "/", i))}
			}
			manifest := manifestOn("evil.example", at, entries...)
			files = append(files, static(manifest), runOf("ams1", at, manifest))
		}
		b, err := intake{hourKey: tarOf(t, files...)}.withSnapshot(t).buildShrunk(t, 1)
		check(t, err)
		return b.holds(layout.Rpkispool, files...)
	}
	day(".xyz").lacks().warns()
	day(".roa").lacks("the day is not checked for missing objects: what must be kept in memory")
}

func TestAFileOfAnUnkeptTypeIsNoOrphanIfItComesAfterItsManifest(t *testing.T) {
	record := static(file{Data: []byte("a Ghostbusters record")})
	manifest := manifestOn("rpki.example", march1.Add(-time.Hour),
		synth.Entry{Name: "a.gbr", Sum: sha256.Sum256(record.Data)})
	intake{hourKey: tarOf(t, static(manifest), record, runOf("ams1", march1, manifest))}.withSnapshot(t).
		build(t, Options{Order: "chronological"}).omits().lacks().isReadable()
}

func TestAHostWithLongPathsIsCutShortAtTheDefaultLimits(t *testing.T) {
	testenv.Long(t)
	files := []file{roaOn("a.example")}
	for i := range 96_000 {
		files = append(files, file{Name: fmt.Sprintf("evil.example/%01983d.crl", i), Data: crl(1).Data})
	}
	files = append(files, roaOn("z.example"))
	b := intake{snapshotKey: tarOf(t, files...)}.build(t, Options{}).
		omits(`of "evil.example" that are left out: the length of all names`)
	if hosts := b.Coverage.Repositories; len(hosts) != 3 || hosts[2].SnapshotMembers["ams1"] != 1 {
		t.Errorf("the hosts are %v", hosts)
	}
}

func TestAHostMayHaveALongNameWithoutADot(t *testing.T) {
	cache := []file{roaOn("rpki.example"), roaOn(strings.Repeat("h", 255))}
	intake{snapshotKey: tarOf(t, cache...)}.build(t, Options{}).omits().
		holds(layout.Initstate, under("ams1/", cache...)...)
}

func TestAManifestInTheInitstateMayListACCR(t *testing.T) {
	manifest := manifestOn("rpki.example", march1, synth.Entry{Name: "x.roa", Sum: sha256.Sum256(ccr2.Data)})
	state := runOf("ams1", march1, manifest)
	intake{snapshotKey: tarOf(t, manifest), hourKey: tarOf(t, static(ccr2), state)}.
		build(t, Options{}).holds(layout.Rpkispool, static(ccr2), state).omits().lacks().isReadable()
}

func TestANodeCannotDeliverAnothersRun(t *testing.T) {
	const other = "2026/03/01/20260301T07-zur1.tar"
	longer := runOf("ams1", march1.Add(7*time.Hour), crl(1), crl(2))
	intake{hourKey: tarOf(t, ccr1), other: tarOf(t, longer)}.withSnapshot(t).build(t, Options{}).
		holds(layout.Rpkispool, ccr1).omits(other + ": " + ccr1.Name + ": it is named for another node")
}

func TestARunWithoutItsCCRGetsAWarning(t *testing.T) {
	intake{hourKey: tarOf(t, ccr1, log1, log2)}.withSnapshot(t).build(t, Options{}).omits().
		warns(log2.Name + ": the run has no CCR")
}

func TestANodeWithTooManyFilesIsNotReadToTheEnd(t *testing.T) {
	inputs := intake{"2026/03/01/20260301T07-nyc1.tar": tarOf(t, runOf("nyc1", march1))}.withSnapshot(t).inputs()
	empty, opened := tarOf(t), 0
	for part := range 1500 {
		key := layout.Input{Node: "ams1", Time: march1, Part: part}.Key()
		inputs = append(inputs, Input{Key: key, Size: int64(len(empty)),
			Open: func(context.Context) (io.ReadCloser, error) {
				opened++
				return io.NopCloser(bytes.NewReader(empty)), nil
			}})
	}
	result, err := Build(t.Context(), inputs, Options{Day: march1, Scratch: t.TempDir(), Limits: tightLimits()})
	check(t, err)
	if opened != 1000 || !bytes.Contains(result.Report, []byte("500 later ones")) ||
		!bytes.Contains(result.Report, []byte("Z-nyc1.ccr")) {
		t.Errorf("%d files were read", opened)
	}
}

func openDir(_ context.Context, path string) (storage.Bucket, error) {
	return buckettest.Dir(path), nil
}
