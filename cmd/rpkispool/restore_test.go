package main

import (
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
)

func restoreTo(t *testing.T, code int, mirror, node, at, dir string) outcome {
	t.Helper()
	scratch := t.TempDir()
	out := run(t, code, "restore", "--from", mirror, "--node", node, "--at", at, "--to", dir, "--scratch", scratch)
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("scratch files are left: %v", left)
	}
	return out
}

func holds(t *testing.T, dir string, want map[string]file) {
	t.Helper()
	if got := tree(t, dir); !reflect.DeepEqual(got, want) {
		t.Errorf("the names, bytes or mtimes differ: has %q, want %q",
			slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
}

func oldCache() map[string]file {
	return map[string]file{"ta/example/ta.cer": anchor, root.Manifest: oldMFT,
		"rpki.example/repo/ca.crl": crl, "rpki.example/repo/old.roa": oldROA}
}

func newCache() map[string]file {
	files := oldCache()
	files[root.Manifest], files["rpki.example/repo/new.roa"] = newMFT, newROA
	return files
}

func TestRestoreTakesTheLastRunAtOrBeforeTheTime(t *testing.T) {
	for name, d := range asOthersWrite(t) {
		t.Run(name, func(t *testing.T) {
			mirror := d.write(t)
			for at, want := range map[string]map[string]file{
				"20260301T010000Z":          oldCache(),
				"2026-03-01T03:59:59.9Z":    oldCache(),
				"2026-03-01T05:00:00+01:00": newCache(),
			} {
				dir := filepath.Join(t.TempDir(), "new", "cache")
				restoreTo(t, 0, mirror, "ams1", at, dir)
				holds(t, dir, want)
			}
			dir := t.TempDir()
			restoreTo(t, 0, mirror, "nyc1", "20260301T235959Z", dir).
				prints("restored the run of nyc1 at 2026-03-01T05:00:00Z: 4 objects and 1 trust anchor in " + dir)
			holds(t, dir, newCache())
		})
	}
}

func TestRestoreTakesObjectsAndAnchorsFromOtherSnapshots(t *testing.T) {
	d, dir := sample(), t.TempDir()
	d.drop("ams1/")
	other := synth.CA{Key: synth.KeyID{2}}
	d.initstate = append(d.initstate,
		member{Name: "nyc1/ta/other/ta.cer", Data: synth.Cert{Time: march1, Issuer: other, Subject: other,
			Resources: []synth.VRP{vrp(1, "10.0.0.0/8", 8)}}.Encode()})
	mirror := d.write(t)
	run(t, 0, "restore", archivetest.Path(mirror, march1, "rpkispool"), archivetest.Path(mirror, march1, "initstate"),
		"--node", "ams1", "--at", "20260301T040000Z", "--to", dir)
	holds(t, dir, newCache())
}

func TestRestoreLooksAtTheDayBefore(t *testing.T) {
	next := &day{date: hour(24), rpkispool: []member{ccrFile("ams1", stateAt(hour(25)))}}
	mirror, dir := next.write(t), t.TempDir()
	restoreTo(t, 1, mirror, "ams1", "20260302T003000Z", dir).
		logs("no CCR of ams1", "20260301-rpkispool.tar.zst is not published")
	sample().writeTo(t, mirror)
	restoreTo(t, 1, mirror, "syd1", "20260302T003000Z", dir).logs("no CCR of syd1", "nodes are ams1")
	restoreTo(t, 1, mirror, "ams1", "20260303T003000Z", dir).logs("20260303-rpkispool.tar.zst is not published")
	holds(t, dir, map[string]file{})
	restoreTo(t, 0, mirror, "ams1", "20260302T003000Z", dir)
	holds(t, dir, newCache())
}

func TestRestoreNamesWhatIsMissingAndWritesTheRest(t *testing.T) {
	d, dir := sample(), t.TempDir()
	gone := manifestFile(hour(4))
	m := manifestFile(hour(5), oldROA.entry("a.roa"), oldROA.entry("b.roa"),
		roaFile(hour(9)).entry("lost.roa"), roaFile(hour(8)).entry("contact.gbr"))
	rollover := manifestFile(hour(6), oldROA.entry("a.roa"), newROA.entry("b.roa"))
	d.add(m.static(), rollover.static(), ccrFile("ams1",
		stateAt(hour(7), m.at("h.example/1.mft"), rollover.at("h.example/2.mft"), gone.at("h.example/gone.mft"))))
	d.drop("/ta/")
	restoreTo(t, 1, d.write(t), "ams1", "20260301T070000Z", dir).
		logs("h.example/lost.roa", "h.example/gone.mft", "same path",
			"trust anchor that the CCR names", "lacks 2 objects")
	holds(t, dir, map[string]file{"h.example/1.mft": m, "h.example/2.mft": rollover,
		"h.example/a.roa": oldROA, "h.example/b.roa": oldROA})
}

func TestRestoreRefusesABrokenCCROrRpkispool(t *testing.T) {
	d, dir := sample(), t.TempDir()
	data := d.get(secondCCR).Data
	data[len(data)-1]++
	mirror := d.write(t)
	restoreTo(t, 1, mirror, "ams1", "20260301T040000Z", dir).logs(secondCCR, "does not match its hash")
	changeFile(t, archivetest.Path(mirror, march1, "rpkispool"), cut)
	restoreTo(t, 1, mirror, "ams1", "20260301T010000Z", dir).logs("rpkispool.tar.zst", "cut short")
	holds(t, dir, map[string]file{})
}

func TestRestoreNeverWritesOutsideItsDirectory(t *testing.T) {
	top := t.TempDir()
	dir, outside := filepath.Join(top, "a", "cache"), filepath.Join(top, "outside")
	archivetest.WriteFile(t, outside+"/victim", []byte("untouched"))
	noError(t, os.MkdirAll(dir+"/h.example", 0o755))
	noError(t, os.Symlink(outside, dir+"/absolute.example"))
	noError(t, os.Symlink("../../outside", dir+"/relative.example"))
	noError(t, os.Symlink(outside+"/victim", dir+"/h.example/soft.roa"))
	noError(t, os.Link(outside+"/victim", dir+"/h.example/hard.roa"))
	before := tree(t, outside)

	files := []synth.Entry{oldROA.entry("soft.roa"), oldROA.entry("hard.roa")}
	for _, name := range []string{"../../../outside/x.roa", "..", "", "sub/x.roa",
		"\x1b[2J.roa", strings.Repeat("n", 300) + ".roa"} {
		files = append(files, oldROA.entry(name))
	}
	m, empty := manifestFile(hour(5), files...), manifestFile(hour(6))
	refs := []synth.ManifestRef{m.at("h.example/m.mft")}
	for _, path := range []string{"../../outside/x.mft", outside + "/x.mft", "absolute.example/x.mft",
		"relative.example/y/x.mft", "h.example/m.mft/x.mft"} {
		refs = append(refs, empty.at(path))
	}
	d := sample()
	d.add(m.static(), empty.static(), ccrFile("ams1", stateAt(hour(7), refs...)))
	d.initstate = append(d.initstate, anchor.named("ams1/ta/../../../outside/ta.cer"))
	out := restoreTo(t, 1, d.write(t), "ams1", "20260301T070000Z", dir).logs("lacks 12 objects", "not empty")
	if strings.Contains(out.stderr, "\x1b") {
		t.Errorf("the log has an escape: %q", out.stderr)
	}
	want := map[string]file{"outside/victim": before["victim"], "a/cache/ta/example/ta.cer": anchor,
		"a/cache/h.example/m.mft": m, "a/cache/h.example/soft.roa": oldROA, "a/cache/h.example/hard.roa": oldROA}
	holds(t, top, want)
}
