package main

import (
	"fmt"
	"strings"
	"testing"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/runnote"
)

func TestVersionsListsEachContentWithItsNodesFirstAndLastRun(t *testing.T) {
	d := sample()
	changed := roaFile(hour(26))
	latest := manifestFile(hour(26), crl.entry("ca.crl"), changed.entry("old.roa"))
	absent, err := runnote.Absent{Objects: []runnote.Object{{Path: "rpki.example/repo/new.roa", SHA256: newROA.sum()}}}.Marshal()
	noError(t, err)
	d.add(runFile("nyc1", hour(5), runnote.AbsentExt, absent))
	next := &day{date: hour(24), rpkispool: []member{ccrFile("ams1", stateAt(hour(27), latest.at(root.Manifest))), latest.static(), changed.static()}}
	mirror := next.writeTo(t, d.write(t))
	versions := func(code int, args string) outcome {
		return run(t, code, append([]string{"versions", "--from", mirror}, strings.Fields(args)...)...)
	}
	line := func(name string, f file, node string, first, last int) string {
		const stamp = "2006-01-02T15:04:05Z"
		return fmt.Sprintf("rsync://rpki.example/repo/%s\t%s\t%s\t%s\t%s", name, f.hex(), node, hour(first).Format(stamp), hour(last).Format(stamp))
	}
	const both = "--since 20260301 --until 20260302 "
	versions(0, both+"rsync://rpki.example/repo/old.roa").prints(
		line("old.roa", oldROA, "ams1", 1, 4), line("old.roa", oldROA, "nyc1", 5, 5), line("old.roa", changed, "ams1", 27, 27))
	versions(0, both+"rpki.example/repo/new.roa").prints(line("new.roa", newROA, "ams1", 4, 4))
	versions(0, "--since 20260302 --until 20260302 --node ams1 rsync://"+root.Manifest).prints(line("ca.mft", newMFT, "ams1", 4, 4), line("ca.mft", latest, "ams1", 27, 27))
	for _, dir := range []string{"rsync://rpki.example/repo/", "rsync://rpki.example/repo"} {
		versions(0, "--since 20260301T020000Z --until 20260301T030000Z "+dir).prints(
			line("ca.crl", crl, "ams1", 1, 1), line("ca.mft", oldMFT, "ams1", 1, 1), line("old.roa", oldROA, "ams1", 1, 1))
	}
	versions(0, both+"--json rsync://rpki.example/repo/new.roa").prints(`{"uri":"rsync://rpki.example/repo/new.roa","sha256":"` + newROA.hex() +
		`","first":"2026-03-01T04:00:00Z","last":"2026-03-01T04:00:00Z","nodes":[{"node":"ams1","first":"2026-03-01T04:00:00Z","last":"2026-03-01T04:00:00Z"}]}`)
	versions(0, both+"rsync://rpki.example/repo/typo.roa").prints().logs("no run of the span reaches")
	versions(1, "--since 20260302 --until 20260303 rsync://rpki.example/repo/old.roa").logs("20260303-rpkispool.tar.zst is not published")

	d.drop(root.Manifest)
	d.writeTo(t, mirror)
	versions(1, both+"rsync://rpki.example/repo/old.roa").logs(oldMFT.hex(), "in neither archive")
}

func TestLsSaysThatANameMissesLaterVersions(t *testing.T) {
	ls := []string{"ls", "--from", sample().write(t), "--date", "20260301", "--name"}
	run(t, 0, append(ls, "rsync://"+root.Manifest)...).logs("rpkispool versions")
	for _, args := range [][]string{{secondLog}, {newROA.static().Name}, {root.Manifest, "--archive", "initstate"}} {
		if log := run(t, 0, append(ls, args...)...).stderr; log != "" {
			t.Errorf("%q logs %s", args, log)
		}
	}
}

func TestSourcesFollowTheChainFromTheTrustAnchorOfTheRun(t *testing.T) {
	child := synth.CA{Key: synth.KeyID{2}, Cert: "rpki.example/repo/child.cer", Manifest: "child.example/ca/child.mft"}
	cert := file{hour(-9), synth.Cert{Time: hour(-9), Issuer: root, Subject: child, Resources: []synth.VRP{v6}}.Encode()}
	roa := func(h int) file {
		return file{hour(h), synth.ROA{Time: hour(h), Issuer: child, VRPs: []synth.VRP{v6}}.Encode()}
	}
	expired, older, newer := roa(-9000), roa(-2), roa(-1)
	top := manifestFile(hour(0), cert.entry("child.cer"), oldROA.entry("old.roa"))
	below := file{hour(0), synth.Manifest{Time: hour(0), Issuer: child, Files: []synth.Entry{older.entry("a.roa"), newer.entry("b.roa"), expired.entry("c.roa")}}.Encode()}
	state := func(h int) synth.CCR {
		c := stateAt(hour(h), top.at(root.Manifest), below.at(child.Manifest))
		c.VRPs = []synth.VRP{v4, v6}
		return c
	}
	renamed, err := runnote.Anchors{Files: []runnote.Anchor{{Path: "ta/renamed/ta.cer", Content: anchor.data}}}.Marshal()
	noError(t, err)
	d := sample()
	d.rpkispool = []member{ccrFile("ams1", state(1)), top.static(), below.static(), cert.static(), expired.static(), older.static(), newer.static(),
		ccrFile("ams1", state(3)), runFile("ams1", hour(3), runnote.AnchorsExt, renamed)}
	mirror := (&day{date: hour(24), rpkispool: []member{ccrFile("ams1", state(30))}}).writeTo(t, d.write(t))
	vrps := func(code int, at, format string) outcome {
		return run(t, code, "vrps", "--from", mirror, "--sources", "--at", at, "--format", format)
	}
	vrps(0, "20260301T020000Z", "csv").prints(csvHeader+",URI,Not Before,Not After",
		"AS64496,192.0.2.0/24,24,example,rsync://rpki.example/repo/old.roa,2026-02-28T21:55:00Z,2027-02-28T22:00:00Z",
		"AS64497,2001:db8::/32,48,example,rsync://child.example/ca/b.roa,2026-02-28T22:55:00Z,2027-02-28T23:00:00Z")
	const others = `"other_sources": [ { "ta": "renamed", "uri": "rsync://child.example/ca/a.roa", "not_before": "2026-02-28T21:55:00Z", "not_after": "2027-02-28T22:00:00Z" } ]`
	if out := vrps(0, "20260302T010000Z", "json").stdout; !strings.Contains(out, others) {
		t.Errorf("after midnight, the JSON is %s", out)
	}
	d.drop(cert.static().Name)
	d.writeTo(t, mirror)
	vrps(1, "20260301T020000Z", "csv").logs("1 payload, such as ROA AS64497 2001:db8::/32 48")
}
