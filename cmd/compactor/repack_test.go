package main

import (
	"archive/tar"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/sums"
	"rpkispool/storage/dir"
)

var archiveKinds = []string{"initstate", "rpkispool"}

func repackProcess(t *testing.T, from, to string, flags ...string) *process {
	return newProcess(t, append([]string{"repack", "--from", from, "--to", to, "--date", "2026-03-01"}, flags...)...)
}

func writeOldArchive(t *testing.T, mirror, kind string, members ...archivetest.Member) {
	archivetest.WriteFile(t, archivetest.Path(mirror, march1, kind), archivetest.Zstd(t, archivetest.Tar(t, tar.FormatGNU, members)))
}

func TestRepackGivesTheBytesOfABuild(t *testing.T) {
	intake := writeIntake(t, march1)
	for _, order := range []string{"locality", "chronological"} {
		built, old, repacked := t.TempDir(), t.TempDir(), t.TempDir()
		newProcess(t, "run", "--from", intake, "--to", built, "--date", "2026-03-01", "--order", order).exits(0)
		for _, kind := range archiveKinds {
			members := archivetest.Read(t, archivetest.Path(built, march1, kind))
			slices.Reverse(members)
			writeOldArchive(t, old, kind, members...)
		}
		repackProcess(t, old, repacked, "--order", order).exits(0).prints("2026-03-01  published")
		want, got := wholeDay(t, dir.New(built, dir.Options{}), march1), wholeDay(t, dir.New(repacked, dir.Options{}), march1)
		if a, b := fmt.Sprint(want.Archives, want.Runs, want.Coverage), fmt.Sprint(got.Archives, got.Runs, got.Coverage); a != b {
			t.Errorf("%s: the build reports\n%s\nand the repack\n%s", order, a, b)
		}
		repackProcess(t, old, repacked).exits(0).prints("already published")
	}
}

func TestRepackKeepsWhatABuildWouldChangeOrLeaveOut(t *testing.T) {
	odd := time.Unix(1234567890, 0)
	file := func(name string, data []byte) archivetest.Member {
		odd = odd.Add(-time.Hour)
		return archivetest.Member{Name: name, MTime: odd, Data: data}
	}
	ccrAt := func(hour int) []byte {
		return synth.CCR{ProducedAt: march1.Add(time.Duration(hour) * time.Hour), TrustAnchors: []synth.KeyID{{1}}}.Encode()
	}
	broken, crl := ccrAt(3), synth.CRL{Time: march1}.Encode()
	broken[len(broken)-1]++
	archives := map[string][]archivetest.Member{
		"initstate": {
			file("./nyc1/h.example/a.crl", crl), file("ams1/h.example/a.crl", crl), file("ams1/h.example/a.crl", nil),
			file("AMS-2/h.example/"+strings.Repeat("é", 90), crl), file("ams1/.rrdp/state", []byte("x")), file("README", nil), file("ams1/../x", crl),
		},
		"rpkispool": {
			file("2026/03/01/20260301T010000Z-ams1.ccr", ccrAt(1)), file("./2026/03/01/20260301T020000Z-ams1.ccr", ccrAt(2)),
			file("2026/03/01/20260301T030000Z-ams1.ccr", broken), file("2026/03/01/20260301T040000Z-ams1.ccr.gz", archivetest.Gzip(t, ccrAt(4))),
			file("20260228T040000Z-ams1.log", []byte("one")), file("20260228T040000Z-ams1.log", []byte("two")),
			file("static/AA/AA/wrong", crl), file("/etc/notes.txt", crl), file(".DS_Store", nil),
		},
	}
	old, repacked := t.TempDir(), t.TempDir()
	for kind, members := range archives {
		writeOldArchive(t, old, kind, append([]archivetest.Member{{Name: "./", Type: tar.TypeDir}}, members...)...)
	}
	repackProcess(t, old, repacked).exits(0).logs("does not match its hash", "static/AA/AA/wrong", "/etc/notes.txt", "README", "directories")
	listing := func(members []archivetest.Member) (lines []string) {
		for _, m := range members {
			lines = append(lines, fmt.Sprintf("%s %d %s", m.Name, m.MTime.Unix(), sums.Of(m.Data)))
		}
		return lines
	}
	for kind, members := range archives {
		got, want := listing(archivetest.Read(t, archivetest.Path(repacked, march1, kind))), listing(members)
		if ccrs := slices.DeleteFunc(slices.Clone(got), func(s string) bool { return !strings.Contains(s, ".ccr") }); kind == "rpkispool" && !slices.Equal(ccrs, want[:4]) {
			t.Errorf("the CCRs are not in time order: %q", ccrs)
		}
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Errorf("the %s has\n%q\nwant\n%q", kind, got, want)
		}
	}
}

func TestRepackPublishesNothingThatItCannotKeepWhole(t *testing.T) {
	log := archivetest.Member{Name: "2026/03/01/20260301T010000Z-ams1.log", MTime: march1, Data: bytes.Repeat([]byte("line\n"), 100)}
	spool := func(old string) string { return archivetest.Path(old, march1, "rpkispool") }
	list := func(old, name string) {
		archivetest.WriteFile(t, filepath.Join(old, march1Dir, "SHA256"), []byte(sums.Line(name, sums.Of(nil))))
	}
	with := func(m archivetest.Member) func(string) {
		return func(old string) { writeOldArchive(t, old, "rpkispool", log, m) }
	}
	for says, damage := range map[string]func(old string){
		"cut short":           func(old string) { noError(t, os.Truncate(spool(old), 40)) },
		"is not published":    func(old string) { noError(t, os.Remove(spool(old))) },
		"its listed SHA-256":  func(old string) { list(old, "20260301-rpkispool.tar.zst") },
		"record lists it":     func(old string) { list(old, "20260301-initstate.tar.zst") },
		"symbolic link":       with(archivetest.Member{Name: "a", Type: tar.TypeSymlink, Link: "b"}),
		"hard link":           with(archivetest.Member{Name: "a", Type: tar.TypeLink, Link: log.Name}),
		"before 1970":         with(archivetest.Member{Name: "a", MTime: time.Unix(-5, 0)}),
		"--max-object-size r": with(archivetest.Member{Name: "a", Data: make([]byte, 2000)}),
	} {
		old, repacked := t.TempDir(), t.TempDir()
		writeOldArchive(t, old, "rpkispool", log)
		damage(old)
		repackProcess(t, old, repacked, "--max-object-size", "1000").exits(1).logs(says, "20260301-")
		if left, _ := os.ReadDir(repacked); len(left) > 0 {
			t.Errorf("%s: it wrote %v", says, left)
		}
	}

	old, alias := t.TempDir(), filepath.Join(t.TempDir(), "alias")
	writeOldArchive(t, old, "rpkispool", log)
	noError(t, os.Symlink(old, alias))
	repackProcess(t, old, alias, "--rebuild").exits(2).logs("another place")
	repackProcess(t, old, t.TempDir()).exits(3).logs("no initstate")
}

func TestRepackTakesAFlatFolderOfDownloads(t *testing.T) {
	built, fromMirror, fromFolder := t.TempDir(), t.TempDir(), t.TempDir()
	runMarch1(t, writeIntake(t, march1), built).exits(0)
	folder := filepath.Join(t.TempDir(), "Downloads")
	noError(t, os.CopyFS(folder, os.DirFS(filepath.Join(built, march1Dir))))
	repackProcess(t, built, fromMirror).exits(0)
	repackProcess(t, folder, fromFolder).exits(0)
	want, got := wholeDay(t, dir.New(fromMirror, dir.Options{}), march1), wholeDay(t, dir.New(fromFolder, dir.Options{}), march1)
	if a, b := fmt.Sprint(want.Archives, want.Inputs), fmt.Sprint(got.Archives, got.Inputs); a != b {
		t.Errorf("the mirror gives\n%s\nand the folder\n%s", a, b)
	}
	noError(t, os.Remove(filepath.Join(folder, "20260301-initstate.tar.zst")))
	repackProcess(t, folder, t.TempDir()).exits(1).logs("Downloads/20260301-initstate.tar.zst is absent")
}
