package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/storage/dir"
)

func tabulated(t *testing.T, mirror string, dates ...time.Time) twoWays {
	w := twoWays{t, mirror, t.TempDir()}
	tabulate(t, mirror, w.tables, dates...)
	return w
}

func TestVersionsListsEachContentWithItsNodesFirstAndLastRun(t *testing.T) {
	d := sample()
	changed := roaFile(hour(26))
	latest := manifestFile(hour(26), crl.entry("ca.crl"), changed.entry("old.roa"))
	lacked := runnote.Object{Path: "rpki.example/repo/new.roa", SHA256: newROA.sum()}
	absent, err := runnote.Absent{Objects: []runnote.Object{lacked}}.Marshal()
	noError(t, err)
	d.add(runFile("nyc1", hour(5), runnote.AbsentExt, absent))
	next := &day{date: hour(24)}
	next.add(ccrFile("ams1", stateAt(hour(27), latest.at(root.Manifest))), latest.static(), changed.static())
	mirror := next.writeTo(t, d.write(t))
	versions := func(code int, args string) outcome {
		return tabulated(t, mirror, march1, hour(24)).ask(code, "versions "+args)
	}
	line := func(name string, f file, node string, first, last int) string {
		const stamp = "2006-01-02T15:04:05Z"
		return fmt.Sprintf("rsync://rpki.example/repo/%s\t%s\t%s\t%s\t%s",
			name, f.hex(), node, hour(first).Format(stamp), hour(last).Format(stamp))
	}
	const both = "--since 20260301 --until 20260302 "
	versions(0, both+"rsync://rpki.example/repo/old.roa").prints(
		line("old.roa", oldROA, "ams1", 1, 4), line("old.roa", oldROA, "nyc1", 5, 5),
		line("old.roa", changed, "ams1", 27, 27))
	versions(0, both+"rpki.example/repo/new.roa").prints(line("new.roa", newROA, "ams1", 4, 4))
	versions(0, "--since 20260302 --until 20260302 --node ams1 rsync://"+root.Manifest).prints(
		line("ca.mft", newMFT, "ams1", 4, 4), line("ca.mft", latest, "ams1", 27, 27))
	for _, dir := range []string{"rsync://rpki.example/repo/", "rsync://rpki.example/repo"} {
		versions(0, "--since 20260301T020000Z --until 20260301T030000Z "+dir).prints(
			line("ca.crl", crl, "ams1", 1, 1), line("ca.mft", oldMFT, "ams1", 1, 1), line("old.roa", oldROA, "ams1", 1, 1))
	}
	versions(0, both+"--json rsync://rpki.example/repo/new.roa").prints(
		`{"uri":"rsync://rpki.example/repo/new.roa","sha256":"` + newROA.hex() +
			`","first":"2026-03-01T04:00:00Z","last":"2026-03-01T04:00:00Z",` +
			`"nodes":[{"node":"ams1","first":"2026-03-01T04:00:00Z","last":"2026-03-01T04:00:00Z"}]}`)
	versions(0, both+"rsync://rpki.example/repo/typo.roa").prints().logs("no run of the span reaches")
	versions(1, "--since 20260302 --until 20260303 rsync://rpki.example/repo/old.roa").
		logs("20260303-rpkispool.tar.zst is not published")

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
	roas := []synth.Entry{older.entry("a.roa"), newer.entry("b.roa"), expired.entry("c.roa")}
	below := file{hour(0), synth.Manifest{Time: hour(0), Issuer: child, Files: roas}.Encode()}
	state := func(h int) synth.CCR {
		c := stateAt(hour(h), top.at(root.Manifest), below.issuedBy(child))
		c.VRPs = []synth.VRP{v4, v6}
		return c
	}
	renamed, err := runnote.Anchors{Files: []runnote.Anchor{{Path: "ta/renamed/ta.cer", Content: anchor.data}}}.Marshal()
	noError(t, err)
	d := sample()
	d.rpkispool = []member{ccrFile("ams1", state(1)), top.static(), below.static(), cert.static(),
		expired.static(), older.static(), newer.static(),
		ccrFile("ams1", state(3)), runFile("ams1", hour(3), runnote.AnchorsExt, renamed)}
	mirror := (&day{date: hour(24), rpkispool: []member{ccrFile("ams1", state(30))}}).writeTo(t, d.write(t))
	vrps := func(code int, at, format string) outcome {
		return tabulated(t, mirror, march1, hour(24)).ask(code, "vrps --sources --at "+at+" --format "+format)
	}
	vrps(0, "20260301T020000Z", "csv").prints(csvHeader+",URI,Not Before,Not After",
		"AS64496,192.0.2.0/24,24,example,rsync://rpki.example/repo/old.roa,2026-02-28T21:55:00Z,2027-02-28T22:00:00Z",
		"AS64497,2001:db8::/32,48,example,rsync://child.example/ca/b.roa,2026-02-28T22:55:00Z,2027-02-28T23:00:00Z")
	const others = `"other_sources": [ { "ta": "renamed", "uri": "rsync://child.example/ca/a.roa", ` +
		`"not_before": "2026-02-28T21:55:00Z", "not_after": "2027-02-28T22:00:00Z" } ]`
	if out := vrps(0, "20260302T010000Z", "json").stdout; !strings.Contains(out, others) {
		t.Errorf("after midnight, the JSON is %s", out)
	}
	d.drop(cert.static().Name)
	d.writeTo(t, mirror)
	vrps(1, "20260301T020000Z", "csv").logs("1 payload, such as ROA AS64497 2001:db8::/32 48")
}

func TestSourcesLeaveOutWhatWasNotValidAndPreferTheChainThatLastsLongest(t *testing.T) {
	d := sample()
	d.rpkispool = nil
	add := func(f file) file {
		d.add(f.static())
		return f
	}
	roa := func(issuer synth.CA, serial uint64, h int) file {
		return add(file{hour(h), synth.ROA{Time: hour(h), Issuer: issuer, Serial: serial, VRPs: []synth.VRP{v6}}.Encode()})
	}
	var certificates []synth.Entry
	var manifests []synth.ManifestRef
	// addCA gives a CA one ROA of a time, a certificate of a time, and a CRL that expires two days after its own.
	addCA := func(name string, roaHour, certHour, crlHour int, revoked ...synth.Revocation) {
		serial := uint64(100 + len(certificates))
		ca := synth.CA{Key: synth.KeyID{byte(serial)}, Manifest: "child.example/" + name + "/ca.mft"}
		issued := synth.Cert{Time: hour(certHour), Issuer: root, Subject: ca, Serial: serial}
		cert := add(file{issued.Time, issued.Encode()})
		list := add(file{hour(crlHour), synth.CRL{Time: hour(crlHour), Issuer: ca, Revoked: revoked}.Encode()})
		files := []synth.Entry{list.entry("ca.crl"), roa(ca, 7, roaHour).entry("a.roa")}
		certificates = append(certificates, cert.entry(name+".cer"))
		manifest := add(file{hour(0), synth.Manifest{Time: hour(0), Issuer: ca, Files: files}.Encode()})
		manifests = append(manifests, manifest.issuedBy(ca))
	}
	addCA("revoked-cert", 0, 0, 0)
	addCA("expired-cert", 0, -9000, 0)
	addCA("future-cert", 0, 5, 0)
	addCA("revoked", 0, 0, 0, synth.Revocation{Serial: 7, Time: hour(0)})
	addCA("future", 5, 0, 0)
	addCA("old-crl", 0, 0, -20)
	addCA("best", -500, 0, -10)
	revoked := []synth.Revocation{{Serial: 100, Time: hour(0)}}
	list := add(file{hour(0), synth.CRL{Time: hour(0), Issuer: root, Revoked: revoked}.Encode()})
	top := add(manifestFile(hour(0), append(certificates, list.entry("ca.crl"))...))
	state := stateAt(hour(1), append(manifests, top.at(root.Manifest))...)
	state.VRPs = []synth.VRP{v6}
	d.add(ccrFile("ams1", state))
	out := tabulated(t, d.write(t), march1).ask(0, "vrps --sources --at 20260301T020000Z").stdout
	got := regexp.MustCompile(`example/([\w-]+)/a.roa`).FindAllString(out, -1)
	if !slices.Equal(got, []string{"example/best/a.roa", "example/old-crl/a.roa"}) {
		t.Errorf("the sources are %q", got)
	}
}

func TestOddNamesAndFilesCostOnlyTheirOwnRows(t *testing.T) {
	d := sample()
	junk := file{hour(0), []byte("no object")}
	odd := manifestFile(hour(0), junk.entry("\xff\\x41.roa"), junk.entry("../up.roa"), synth.Entry{Name: "absent.roa"})
	state := stateAt(hour(6), newMFT.at(root.Manifest), odd.at("odd.example/ca/ca.mft"))
	d.add(junk.static(), odd.static(), ccrFile("ams1", state))
	w := tabulated(t, d.write(t), march1)
	if got := w.ask(0, "versions --date 20260301 rsync://rpki.example/repo/new.roa").lines(); len(got) != 2 {
		t.Errorf("another host's object has the lines %q", got)
	}
	if got := w.ask(0, "versions --date 20260301 rsync://odd.example/ca/").lines(); len(got) != 3 {
		t.Errorf("the odd CA has the lines %q", got)
	}
	const query = "SELECT uri, size, problem FROM '*/*/*/*-objects.parquet' WHERE host = 'odd.example' AND type = 'roa'"
	want := []string{`rsync://odd.example/ca/\xff\x5cx41.roa 9 unreadable`, "rsync://odd.example/ca/absent.roa  missing"}
	wantRows(t, w.tables, []string{query}, [][]string{want})
}

// Package catalogue has the short form of this.
func TestAHostOverItsQuotaIsNamedAndCostsNoOtherItsRows(t *testing.T) {
	testenv.Long(t)
	d := sample()
	junk := file{hour(0), []byte("no object")}
	d.add(junk.static())
	manifests := []synth.ManifestRef{newMFT.at(root.Manifest)}
	// Each of these lists the same 2,000 files, at paths of 3,000 bytes.
	var entries []synth.Entry
	for i := range 2000 {
		entries = append(entries, junk.entry(fmt.Sprint(i, ".roa")))
	}
	deep := strings.Repeat(strings.Repeat("x", 99)+"/", 30)
	for i := range 50 {
		m := manifestFile(hour(-i), entries...)
		d.add(m.static())
		manifests = append(manifests, m.at(fmt.Sprintf("flood.example/%02d/%sca.mft", i, deep)))
	}
	d.add(ccrFile("ams1", stateAt(hour(6), manifests...)))
	w := tabulated(t, d.write(t), march1)
	if got := w.ask(0, "versions --date 20260301 rsync://rpki.example/repo/new.roa").lines(); len(got) != 2 {
		t.Errorf("another host's object has the lines %q", got)
	}
	last := manifests[len(manifests)-1].URIs[0]
	w.ask(1, "versions --date 20260301 "+strings.Replace(last, "ca.mft", "1.roa", 1)).logs("over its quota")

	changeFile(t, filepath.Join(w.tables, tables.Key(march1, tables.Objects)), func(table []byte) []byte {
		return forgeFooter(table, fmt.Sprint("revision\x18\x01", tables.Revision), "revision\x18\x011")
	})
	out := run(t, 0, "verify", "--from", w.mirror, "--tables", w.tables, "--date", "20260301").stdout
	if !strings.Contains(out, "under an earlier quota") {
		t.Errorf("verify prints %.2000s", out)
	}
}

func TestVerifyNotesAnEarlierRevision(t *testing.T) {
	mirror := t.TempDir()
	released := os.DirFS(filepath.Join(testenv.Root(t), "internal/tables/testdata/revision1"))
	noError(t, os.CopyFS(filepath.Join(mirror, layout.Dir(march1)), released))
	verify := []string{"verify", "--from", mirror, "--date", "20260301"}
	const note = "warning [tables] 20260301-runs.parquet: the tables are of revision 1"
	if out := run(t, 0, verify...).stdout; !strings.Contains(out, note) || !strings.Contains(out, "-objects.parquet") {
		t.Errorf("verify prints %s", out)
	}
	tabulate(t, mirror, mirror, march1)
	out := run(t, 0, verify...).stdout
	if strings.Contains(out, "[tables]") || !strings.Contains(out, "-vrps-by-as.parquet") {
		t.Errorf("verify prints %s", out)
	}
}

func TestVerifyTakesNoLackOfMemoryForAFault(t *testing.T) {
	mirror := sample().write(t)
	tabulate(t, mirror, mirror, march1)
	// That is enough for the archives, but not for their tables.
	out := run(t, 1, "verify", "--from", mirror, "--date", "20260301", "--memory", "32KiB")
	out.prints().logs("the tables of 2026-03-01 could not be checked", ".parquet", "--memory raises it")
}

func TestTheCatalogueIsTiedToTheInitstateAndIsAddedToOlderTables(t *testing.T) {
	d := sample()
	mirror := d.write(t)
	w := tabulated(t, mirror, march1)
	const versions = "versions --date 20260301 rsync://rpki.example/repo/old.roa --tables "
	ask := func() outcome { return run(t, 0, append(strings.Fields(versions+w.tables), "--from", mirror)...) }
	before := tree(t, w.tables)
	for _, kind := range tables.Extra {
		noError(t, os.Remove(filepath.Join(w.tables, tables.Key(march1, kind))))
	}
	ask().logs("compactor tabulate adds it", slowWay)
	w.ask(0, "vrps --format csv --at 20260301T050000Z")
	tabulate(t, mirror, w.tables, march1)
	for path, f := range tree(t, w.tables) {
		if !bytes.Equal(f.data, before[path].data) {
			t.Errorf("%s is not as before", path)
		}
	}
	d.drop("nyc1/")
	d.writeTo(t, mirror)
	ask().logs("another initstate", slowWay)

	// A damaged initstate costs only the catalogue.
	changeFile(t, archivetest.Path(mirror, march1, layout.Initstate), cut)
	maker := tables.Maker{From: dir.New(mirror, dir.Options{}), To: dir.New(t.TempDir(), dir.Options{})}
	maker.Scanner = reading.NewScanner(limits.Default(), 1<<30)
	_, err := maker.Make(t.Context(), march1)
	if _, openErr := tables.Open(t.Context(), maker.To, march1); !reading.IsDamage(err) || openErr != nil {
		t.Errorf("got %v, and the other tables give %v", err, openErr)
	}
}

func TestVerifyFindsACatalogueThatLies(t *testing.T) {
	mirror, other := sample().write(t), sample()
	tabulate(t, mirror, mirror, march1)
	other.drop(nycCCR)
	other.add(ccrFile("nyc1", stateAt(hour(5), oldMFT.issuedBy(synth.CA{Key: synth.KeyID{9}, Manifest: root.Manifest}))))
	lies := tabulated(t, other.write(t), march1).tables
	source := func(store string) tables.Source {
		stored, err := tables.Open(t.Context(), dir.New(store, dir.Options{}), march1)
		noError(t, err)
		return stored.Source
	}
	for _, kind := range []tables.Kind{tables.Objects, tables.CAs} {
		name := filepath.Join(mirror, tables.Key(march1, kind))
		honest := readFile(t, name)
		lie := readFile(t, filepath.Join(lies, tables.Key(march1, kind)))
		archivetest.WriteFile(t, name, forgeSource(t, lie, source(lies), source(mirror)))
		out := run(t, 1, "verify", "--from", mirror, "--date", "20260301").stdout
		if !regexp.MustCompile(`FAULT \[tables\] ` + kind.Name(march1) + ".* differs from the archives").MatchString(out) {
			t.Errorf("verify prints %s", out)
		}
		archivetest.WriteFile(t, name, honest)
	}
}

// forgeSource has a table name another rpkispool.
func forgeSource(t *testing.T, table []byte, from, to tables.Source) []byte {
	if len(fmt.Sprint(from.Size)) != len(fmt.Sprint(to.Size)) {
		t.Fatal("the sizes differ in length")
	}
	sizeKey := fmt.Sprintf("source_size\x18%c", len(fmt.Sprint(to.Size)))
	return forgeFooter(table, from.SHA256, to.SHA256, from.Tail, to.Tail,
		fmt.Sprint(sizeKey, from.Size), fmt.Sprint(sizeKey, to.Size))
}

// forgeFooter replaces texts with others of their length, and makes the checksum right again.
func forgeFooter(table []byte, oldAndNew ...string) []byte {
	footer := table[len(table)-8-int(binary.LittleEndian.Uint32(table[len(table)-8:])):]
	copy(footer, strings.NewReplacer(oldAndNew...).Replace(string(footer)))
	const sealKey = "footer_crc32\x18\x08"
	seal := footer[bytes.Index(footer, []byte(sealKey))+len(sealKey):]
	copy(seal, "00000000")
	copy(seal, fmt.Sprintf("%08x", crc32.ChecksumIEEE(footer)))
	return table
}
