package stages

import (
	"archive/tar"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
)

func listed(files []file) (members []synth.Member) {
	for _, f := range files {
		members = append(members, synth.Member{
			Name:    f.Name,
			Size:    int64(len(f.Data)),
			ModTime: f.MTime.UTC(),
			Sum:     sha256.Sum256(f.Data),
		})
	}
	return members
}

func TestAGeneratedDayIsExactOnAnyCoresAndInAnyMemory(t *testing.T) {
	world := synth.New(synth.Config{CAs: testenv.Rounds(25, 300), Nodes: 4, Hours: 3, Interval: 20 * time.Minute})
	dir := t.TempDir()
	check(t, world.WriteIntake(dir))
	in := readIntake(t, dir, march1)
	b := in.build(t, Options{Order: "chronological"}).omits().lacks().warns()
	if !slices.Equal(listed(b.members(layout.Initstate)), slices.Collect(world.Initstate(march1))) {
		t.Error("the initstate is not what the generator expects")
	}
	if !slices.Equal(listed(b.members(layout.Rpkispool)), slices.Collect(world.Rpkispool(march1))) {
		t.Error("the rpkispool is not what the generator expects")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(5))
	for _, memory := range []int64{1, 64 << 30} {
		again := in.build(t, Options{Order: "chronological", Memory: memory})
		if !reflect.DeepEqual(again.Report, b.Report) {
			t.Errorf("with %d bytes of memory the report differs", memory)
		}
	}
}

func TestLocalityPutsTheFirstRunAndItsObjectsFirst(t *testing.T) {
	world := synth.New(synth.Config{CAs: 200, Nodes: 1, Hours: 12, Interval: 3 * time.Hour})
	runs, in := world.Runs("ams1")[1:], intake{}.withSnapshot(t)
	var first, objects, later []string
	for i, r := range runs {
		var out strings.Builder
		check(t, synth.WriteRuns(&out, runs[i:i+1]))
		in[layout.Input{Node: r.Node, Time: r.Time}.Key()] = []byte(out.String())
		for _, o := range r.Objects() {
			if i == 0 {
				first = append(first, o.StaticName())
			} else {
				objects = append(objects, o.StaticName())
			}
		}
		for _, f := range r.Files() {
			later = append(later, f.Name)
		}
	}
	var got []string
	for _, m := range in.build(t, Options{}).omits().members(layout.Rpkispool) {
		got = append(got, m.Name)
	}
	for i, section := range [][]string{first, later[:3], objects, later[3:]} {
		part := got[:min(len(section), len(got))]
		if i%2 == 0 {
			slices.Sort(part)
			slices.Sort(section)
		}
		if got = got[len(part):]; len(section) == 0 || !slices.Equal(part, section) {
			t.Fatalf("section %d is %v, want %v", i, part, section)
		}
	}
}

func TestARunAndItsObjectsBelongToTheDayInItsName(t *testing.T) {
	ccrBefore, _ := run(-10 * time.Minute)
	ccrEarly, _ := run(time.Second)
	ccrLate, _ := run(23*time.Hour + 50*time.Minute)
	ccrLast, _ := run(24*time.Hour - 2*time.Second)
	ccrAfter, _ := run(24 * time.Hour)
	brokenBefore := file{Name: ccrBefore.Name, Data: []byte("not this day's omission")}
	intake{
		"2026/02/28/20260228T23-ams1.tar": tarOf(t, crl(1), brokenBefore, crl(2), ccrEarly),
		"2026/02/28/20260228T23-nyc1.tar": tarOf(t, crl(5)),
		"2026/03/01/20260301T23-ams1.tar": tarOf(t, crl(3), ccrLate, crl(4), ccrAfter),
		"2026/03/02/20260302T00-ams1.tar": cutAfter(t, crl(6), ccrLast, crl(7), ccrAfter),
		"2026/03/02/20260302T00-nyc1.tar": cutAfter(t),
	}.withSnapshot(t).build(t, Options{}).omits("20260302T00-nyc1.tar: : the rest of the tar").
		holds(layout.Rpkispool, static(crl(2)), ccrEarly, static(crl(3)), ccrLate, static(crl(6)), ccrLast)
}

func cutAfter(t *testing.T, files ...file) []byte {
	whole := tarOf(t, files...)
	return whole[:len(whole)-len(tarfile.End())]
}

func TestRunFilesAreNeverMergedAndObjectsNeverTakenForThem(t *testing.T) {
	twin := file{Name: strings.Replace(ccr1.Name, "ams1", "nyc1", 1), Data: ccr1.Data}
	disguised := file{Name: "rpki.example/2026/03/01/20260301T070000Z-ams1.crl", Data: crl(1).Data}
	intake{hourKey: tarOf(t, disguised, ccr1), "2026/03/01/20260301T07-nyc1.tar": tarOf(t, crl(1), twin)}.
		withSnapshot(t).build(t, Options{}).omits().holds(layout.Rpkispool, static(crl(1)), ccr1, twin)
}

func TestAwkwardDaysAreExact(t *testing.T) {
	scale := testenv.Rounds(1, 12)
	world, r := synth.New(synth.Config{CAs: 25 * scale, Nodes: 3, Hours: 1}), testenv.NewRandom(1)
	in, json := intake{}.withSnapshot(t), r.Mixed(scale<<18)
	var want []file
	for i, node := range world.Nodes() {
		var files []file
		for _, run := range world.Runs(node) {
			state, objects := run.State(), run.Objects()
			switch i {
			case 0: // it loses its cache every time
				objects = run.Reachable()
			case 1: // it is cut off
				state = synth.CCR{ProducedAt: run.Time}
			case 2:
				state.Version = 7
			}
			for _, o := range objects {
				files = append(files, file{Name: o.StaticName(), Data: o.Data()})
			}
			json = r.Edit(json, 20)
			stem := layout.RunFile{Time: run.Time, Node: node}.Name()
			files = append(files, file{Name: stem + "ccr", Data: state.Encode()}, file{Name: stem + "json", Data: json})
		}
		in[layout.Input{Node: node, Time: march1}.Key()], want = tarOf(t, files...), append(want, files...)
	}
	// That leaves room for only one node's JSON, so the others' wait on the disk.
	b := in.build(t, Options{Memory: int64(len(json)) * 16 / 3}).omits().holds(layout.Rpkispool, want...)
	if b.Archives[1].Size > 2*int64(len(json)) {
		t.Errorf("18 versions of %d bytes, and a small world, take %d", len(json), b.Archives[1].Size)
	}
}

func TestWhatMacOSAddsIsPassedOver(t *testing.T) {
	extras := []file{
		{Name: "rpki.example/._b.crl", Data: []byte("\x00\x05\x16\x07\x00\x02")},
		{Name: "rpki.example/.DS_Store", Data: []byte("Bud1")},
	}
	in := intake{
		snapshotKey: archivetest.Tar(t, tar.FormatPAX, append(extras, crl(1))),
		hourKey:     tarOf(t, append(extras, ccr1)...),
	}
	in.build(t, Options{}).omits().warns().holds(layout.Initstate, under("ams1/", crl(1))...).
		holds(layout.Rpkispool, ccr1)
}

func TestDirectoriesAboveACacheAreTakenOff(t *testing.T) {
	anchor := file{Name: "ta/example/root.cer", Data: crl(2).Data}
	for wrapper, cache := range map[string][]file{
		"":                        {{Name: "rpki.example/ta/root.cer", Data: anchor.Data}},
		"cache/":                  {crl(1)},
		"/var/cache/rpki-client/": {crl(1), anchor},
		"../cache.20260301/":      {crl(1), anchor},
		".cache/rpki/":            {crl(1), anchor},
	} {
		intake{snapshotKey: tarOf(t, under(wrapper, cache...)...)}.build(t, Options{}).omits().
			holds(layout.Initstate, under("ams1/", cache...)...)
	}
}

// roaOn returns an object that names its own place on a host.
func roaOn(host string) file {
	vrp := synth.VRP{AS: 64496, Prefix: netip.MustParsePrefix("192.0.2.0/24")}
	roa := synth.ROA{Time: march1, Issuer: synth.CA{Manifest: host + "/repo/ca.mft"}, VRPs: []synth.VRP{vrp}}
	return file{Name: host + "/repo/a.roa", Data: roa.Encode()}
}

func TestTheCacheIsFoundBesideOtherThings(t *testing.T) {
	anchor := file{Name: "ta/example/root.cer", Data: crl(2).Data}
	// A CA may choose a host without a dot, and imitate a cache below its own.
	cache := slices.Concat([]file{roaOn("rpki.example"), roaOn("localhost"), crl(1)},
		under("a.example/", anchor, roaOn("b.example")))
	output := []file{{Name: "rpki.ccr", Data: ccr1.Data}, {Name: "json", Data: make([]byte, 5000)}}
	small := Limits(limits.Default())
	small.ObjectSize = 4000
	for _, dirs := range [][2]string{
		{"cache/", "output/"},
		{"rpki-20260301T000000Z/data/", "rpki-20260301T000000Z/output/"},
		{"", "output/"},
		{"a.b/cache.1/", "a.b/out.1/"},
	} {
		intake{snapshotKey: tarOf(t, slices.Concat(under(dirs[1], output...), under(dirs[0], cache...))...)}.
			build(t, Options{Limits: small}).omits().holds(layout.Initstate, under("ams1/", cache...)...)
	}
	twoCaches := slices.Concat(under("cache/", cache...), under("old/cache/", cache...))
	loose := file{Name: "cache/x.crl", Data: crl(1).Data}
	intake{snapshotKey: tarOf(t, append(twoCaches, loose)...)}.
		build(t, Options{}).holds(layout.Initstate, under("ams1/", cache...)...).
		omits("an object beside the hosts' directories is left out, and likewise 5 more")
}

func TestASnapshotOfTheWrongDirectoryIsAnOmission(t *testing.T) {
	inHost := roaOn("rpki.example")
	inHost.Name = "repo.d/a.roa"
	for _, files := range [][]file{
		nil,
		{{Name: "rpki.ccr", Data: ccr1.Data}},
		{{Name: "apt.d/sources.list"}},
		{inHost},
	} {
		intake{snapshotKey: tarOf(t, files...)}.withSnapshot(t).build(t, Options{}).
			holds(layout.Initstate, under("zur1/", crl(0))...).omits("not of a validator's cache")
	}
}

func TestACCRIsKnownByItsContentAndIsNoObject(t *testing.T) {
	named := func(name string) file { return file{Name: name, Data: ccr2.Data} }
	for phrase, bad := range map[string]file{
		"rpki.ccr: it is a CCR":     named("output/rpki.ccr"),
		"state.gz: it is a CCR":     {Name: "state.gz", Data: archivetest.Gzip(t, ccr2.Data)},
		"a.roa: it is a CCR":        named("rpki.example/a.roa"),
		"it is a CCR, and its run":  static(ccr2),
		`node name "ams-1" must be`: named(strings.Replace(ccr2.Name, "ams1", "ams-1", 1)),
		"its time or its extension": {Name: "20260301T250000Z-ams1.log"},
	} {
		intake{hourKey: tarOf(t, bad, ccr1)}.withSnapshot(t).build(t, Options{}).holds(layout.Rpkispool, ccr1).
			omits(phrase)
	}
	for _, name := range []string{
		"20260301t073000z-AMS1.CCR",
		"20260301T073000Z-ams1.rpki.ccr",
		"20260301T073000Z-ams1.der",
	} {
		intake{hourKey: tarOf(t, ccr1, named(name))}.withSnapshot(t).build(t, Options{}).
			holds(layout.Rpkispool, ccr1, ccr2).omits()
	}
	// Unless a CA has put one on its manifest.
	entry := synth.Entry{Name: "a.roa", Sum: sha256.Sum256(ccr2.Data)}
	manifest := static(file{Data: synth.Manifest{Time: march1, Files: []synth.Entry{entry}}.Encode()})
	intake{hourKey: tarOf(t, static(ccr2), manifest, ccr1)}.withSnapshot(t).build(t, Options{}).
		holds(layout.Rpkispool, static(ccr2), manifest, ccr1).omits()
}

func TestACCRThatReadersWouldRefuseIsKeptAndIsAnOmission(t *testing.T) {
	misdated := file{Name: ccr2.Name, Data: ccr1.Data}
	intake{hourKey: tarOf(t, misdated)}.withSnapshot(t).build(t, Options{}).holds(layout.Rpkispool, misdated).
		omits("over a minute from the time in its name")
}

// writeTree writes files under dir. Equal contents become hard links, and zeros a hole.
func writeTree(t *testing.T, dir string, files []file) {
	t.Helper()
	byContent := map[string]string{}
	for _, f := range files {
		path := filepath.Join(dir, f.Name)
		check(t, os.MkdirAll(filepath.Dir(path), fs.ModePerm))
		if first, ok := byContent[string(f.Data)]; ok {
			check(t, os.Link(first, path))
			continue
		}
		byContent[string(f.Data)] = path
		check(t, os.WriteFile(path, []byte(strings.TrimRight(string(f.Data), "\x00")), 0o600))
		check(t, os.Truncate(path, int64(len(f.Data))))
	}
}

func TestEveryCommonTarGivesTheSameArchives(t *testing.T) {
	for _, program := range []string{
		"tar", "bsdtar", "busybox", "pax", "cpio", "python3", "zstd", "pzstd", "xz", "bzip2",
	} {
		testenv.Program(t, program)
	}
	if !strings.Contains(string(testenv.Run(t, "tar", "--version")), "GNU") {
		testenv.Missing(t, "GNU tar")
	}
	cache := []file{{Name: ".rsync/staged.crl", Data: crl(1).Data}, crl(1), crl(2),
		{Name: "ta/example/root.cer", Data: crl(2).Data},
		{Name: "rpki.example/" + strings.Repeat("long/", 18) + "name.crl", Data: crl(3).Data}}
	hour := append(slices.Clone(twoRuns[:5]), file{Name: log2.Name, Data: log1.Data}, file{
		Name: ccr2.Name + ".idx",
		Data: append([]byte("sparse"), make([]byte, 100_000)...),
	})
	want := intake{snapshotKey: tarOf(t, cache...), hourKey: tarOf(t, hour...)}.build(t, Options{}).omits()
	dirs := map[string]string{
		snapshotKey: filepath.Join(t.TempDir(), "cache"),
		hourKey:     filepath.Join(t.TempDir(), "spool"),
	}
	writeTree(t, dirs[snapshotKey], cache)
	writeTree(t, dirs[hourKey], hour)
	for i, script := range []string{
		"tar cf - .", "tar czf - *", "tar --format=ustar --sort=name -cf - . | zstd --long=27",
		"tar --format=posix --xattrs -Scf - . | pzstd -q",
		"tar --format=oldgnu -Scf - . .", "tar -V label -b 1 -cf - .", `tar -g "$0.snar" -cf - .`,
		`tar -C .. -cf - "${PWD##*/}"`, `tar -Pcf - "$PWD"`,
		"tar --format=posix --pax-option=comment=global -cf - .", `for f in $(find . -type f); do tar czf - "$f"; done`,
		"tar cJf - .", "tar cjf - .", "bsdtar cJf - .", "bsdtar cjf - .",
		`for f in $(find . -type f); do tar cjf - "$f"; done`, "tar cf - . | xz -T2 --block-size=4096",
		"bsdtar cf - .", "bsdtar czf - .", "bsdtar --zstd --format pax -cf - .",
		"busybox tar cf - .", "pax -w -x ustar .", "find . | cpio --quiet -o -H ustar",
		`python3 -c 'import sys, tarfile; t = tarfile.open(mode="w|gz", fileobj=sys.stdout.buffer); t.add("."); t.close()'`,
	} {
		t.Run(script, func(t *testing.T) {
			if i%4 > 0 {
				testenv.Long(t)
			}
			in := intake{}
			for key, dir := range dirs {
				in[key] = testenv.Run(t, "sh", "-c", fmt.Sprintf(`cd "$0" && %s`, script), dir)
			}
			in.build(t, Options{}).omits().sameArchives(want)
		})
	}
}
