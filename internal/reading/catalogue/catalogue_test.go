package catalogue

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
)

func TestAFileIsHeldForAsLongAsAnyManifestListsIt(t *testing.T) {
	w := newWorld(t)
	both, later := w.publish("both.roa", roa(root, -1, 2)), w.publish("later.roa", roa(root, 6, 3))
	seventh, eighth := w.manifest(root, 0, both), w.manifest(root, 6, both, later)
	w.run("nyc1", 1, seventh)
	w.run("ams1", 2, seventh)
	w.run("ams1", 7, eighth)
	w.run("ams1", 9, seventh)
	objects := w.objects()
	for name, want := range map[string]string{"both.roa": "ams1 0-24, nyc1 0-24", "later.roa": "ams1 7-9"} {
		if got := w.describe(named(t, objects, name).Held); got != want {
			t.Errorf("%s is held by %s, want %s", name, got, want)
		}
	}
}

func TestAnObjectIsNewOnlyOnTheDayThatItCame(t *testing.T) {
	for _, test := range []struct {
		name                                     string
		signed                                   int
		isCached, isInRpkispool, isInTheFirstRun bool
		want, withoutInitstate                   Novelty
	}{
		{"signed today", 1, false, true, true, IsNew, IsNew},
		{"signed before, and late", -1, false, true, false, IsNew, MaybeNew},
		{"a node's first load", -1, false, true, true, NotNew, NotNew},
		{"new only to one node", -1, true, true, false, NotNew, MaybeNew},
		{"only in a snapshot", -1, true, false, false, NotNew, MaybeNew},
		{"missing from the start", -1, false, false, true, NotNew, NotNew},
		{"missing later", -1, false, false, false, MaybeNew, MaybeNew},
	} {
		w, data := newWorld(t), roa(root, test.signed, 2)
		if test.isCached {
			w.cache("rpki.example/repo/a.roa", data)
		}
		if test.isInRpkispool {
			w.publish("a.roa", data)
		}
		if !test.isInTheFirstRun {
			w.run("ams1", 1)
		}
		w.run("ams1", 2, w.manifest(root, 1, entryOf("a.roa", data)))
		got := named(t, w.objects(), "a.roa").New
		w.initstate = nil
		if without := named(t, w.objects(), "a.roa").New; got != test.want || without != test.withoutInitstate {
			t.Errorf("%s: got %d, and %d without an initstate", test.name, got, without)
		}
	}
}

func TestAnObjectThatCannotBeDescribedSaysWhy(t *testing.T) {
	w := newWorld(t)
	lost := synth.Manifest{Time: hour(0), Issuer: newCA(2, "a.example/x/lost.mft"), Number: 7}.Ref()
	w.run("ams1", 1, lost, w.manifest(root, 0,
		w.publish("junk.roa", []byte("no object")),
		entryOf("missing.roa", nil),
		entryOf("unkept.type", nil),
		w.publish("../up.roa", roa(root, 0, 2))))
	var got []string
	for _, o := range w.objects() {
		got = append(got, fmt.Sprintf("%s %q %d %q %v", o.URI, o.Problem, o.Entries, o.Number, o.HidesFiles()))
		if o.Sum == lost.Sum && o.Size != int64(lost.Size) || o.Type() == "roa" && o.Problem == Missing && o.Size != -1 {
			t.Errorf("%s has the size %d", o.URI, o.Size)
		}
	}
	want := []string{
		`rsync://a.example/x/lost.mft "missing" -1 "7" true`,
		`rsync://rpki.example/repo/junk.roa "unreadable" -1 "" false`,
		`rsync://rpki.example/repo/missing.roa "missing" -1 "" false`,
		`rsync://rpki.example/repo/root.mft "" 4 "0" false`,
		`ta/example/ta.cer "" -1 "" false`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestAManifestThatARunHadInPartLosesOnlyItsUnarchivedFiles(t *testing.T) {
	w := newWorld(t)
	m := w.manifest(root, 0, w.publish("had.roa", roa(root, 0, 2)), entryOf("lacked.roa", nil))
	w.run("ams1", 1, m)
	w.run("ams1", 2, m)
	w.note("ams1", 2, runnote.Absent{Partial: []runnote.Object{{SHA256: m.Sum}}})
	objects := w.objects()
	for name, want := range map[string]string{"root.mft": "ams1 0-24", "had.roa": "ams1 0-24", "lacked.roa": "ams1 0-2"} {
		if got := w.describe(named(t, objects, name).Held); got != want {
			t.Errorf("%s is held by %s, want %s", name, got, want)
		}
	}
}

func TestOnlyItsOwnIssuersCRLRevokesAnObject(t *testing.T) {
	w, other := newWorld(t), newCA(2, "a.example/x/other.mft")
	withdrawn, kept := w.publish("withdrawn.roa", roa(root, -1, 5)), w.publish("kept.roa", roa(root, -1, 6))
	// Another CA lists a CRL in the name of root, and a ROA of root's.
	forgedCRL := w.publish("forged.crl", crl(root, 0, revoke(6, 0)))
	forged := w.manifest(other, 0, forgedCRL, synth.Entry{Name: "copy.roa", Sum: withdrawn.Sum})
	w.run("ams1", 1, forged, w.manifest(root, 0, withdrawn, kept, w.publish("old.crl", crl(root, 0))))
	newCRL := w.publish("new.crl", crl(root, 3, revoke(5, 2), revoke(5, 3), revoke(9, 1)))
	w.run("ams1", 4, w.manifest(root, 3, kept, newCRL))
	objects := w.objects()
	for name, want := range map[string]int64{"withdrawn.roa": hour(2).Unix(), "copy.roa": hour(2).Unix(), "kept.roa": 0} {
		if got := named(t, objects, name).RevokedAt; got != want {
			t.Errorf("%s is revoked at %d, want %d", name, got, want)
		}
	}
	if got := w.describe(named(t, objects, "withdrawn.roa").Held); got != "ams1 0-4" {
		t.Errorf("no run had it beside the CRL that revokes it, but it is held by %s", got)
	}
	before, after := named(t, objects, "old.crl").Entries, named(t, objects, "new.crl").Entries
	if before != 0 || after != 3 {
		t.Errorf("the CRLs have %d and %d entries", before, after)
	}
}

func TestOnlyACAsCertificateHasAGrant(t *testing.T) {
	w, child := newWorld(t), newCA(2, "a.example/x/child.mft")
	cert := synth.Cert{Time: hour(0), Issuer: root, Subject: child, Serial: 0xabc}
	cert.Resources = []synth.VRP{{AS: 64496, Prefix: netip.MustParsePrefix("192.0.2.0/24")}}
	ipv4, unknownFamily := []byte{4, 2, 0, 1}, []byte{4, 2, 0, 9}
	w.run("ams1", 1, w.manifest(root, 0,
		w.publish("child.cer", cert.Encode()),
		w.publish("odd.cer", bytes.Replace(cert.Encode(), ipv4, unknownFamily, 1)),
		w.publish("a.roa", roa(root, 0, 3))))
	objects := w.objects()
	const notify = "https://a.example/notification.xml"
	for name, want := range map[string]*Grant{
		"child.cer": {"0ABC", notify, []string{"192.0.2.0/24"}, []string{"64496"}},
		"odd.cer":   {"0ABC", notify, nil, []string{"64496"}},
		"ta.cer":    {"01", "https://rpki.example/notification.xml", []string{"IPv4: inherit", "IPv6: inherit"}, []string{"inherit"}},
		"a.roa":     nil,
		"root.mft":  nil,
	} {
		if o := named(t, objects, name); !reflect.DeepEqual(o.Grant, want) || o.Problem != "" {
			t.Errorf("%s has %+v, want %+v; its problem is %q", name, o.Grant, want, o.Problem)
		}
	}
}

func TestResourcesAndRevocationsCountTowardsTheirHostsQuota(t *testing.T) {
	const many = 1000
	small := synth.Cert{Time: hour(0), Issuer: root, Subject: newCA(2, "a.example/x/child.mft")}
	large := small
	var revoked []synth.Revocation
	for i := range many {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 7), byte(2 * i)}), 24)
		large.Resources = append(large.Resources, synth.VRP{Prefix: prefix})
		revoked = append(revoked, revoke(uint64(i), 0))
	}
	cost := func(data []byte) (memory, table int) {
		c, e := newContents(limits.Default().Nesting), entryOf("", data)
		c.add(e.Sum, data, "rpki.example", fromCache)
		return c.keptByHost["rpki.example"], costOf(row{}, listedFile{details: c.detailsOf(e.Sum)}).table
	}
	smallMemory, smallTable := cost(small.Encode())
	largeMemory, largeTable := cost(large.Encode())
	crlMemory, _ := cost(crl(root, 0, revoked...))
	if largeMemory-smallMemory < 5*many || largeTable-smallTable < 5*many || crlMemory < perRevocation*many {
		t.Errorf("the resources cost %d and %d, and the CRL %d", largeMemory-smallMemory, largeTable-smallTable, crlMemory)
	}
}

func TestAHostOverItsQuotaCostsOnlyItsOwnRows(t *testing.T) {
	w := newWorld(t)
	junk := w.publish("", []byte("no object"))
	var files []synth.Entry
	for i := range 2000 {
		files = append(files, synth.Entry{Name: fmt.Sprint(i, ".roa"), Sum: junk.Sum})
	}
	flood := w.manifest(newCA(2, ""), 0, files...)
	manifests := []synth.ManifestRef{w.manifest(root, 0, w.publish("a.roa", roa(root, 0, 2)))}
	// Each of these lists the same files, at paths of 3,000 bytes.
	const points = 43
	deep := strings.Repeat(strings.Repeat("x", 99)+"/", 30)
	for i := range points {
		flood.URIs = []string{fmt.Sprintf("rsync://flood.example/%02d/%sca.mft", i, deep)}
		manifests = append(manifests, flood)
	}
	w.run("ams1", 1, manifests...)
	type class struct {
		host, kind string
		problem    Problem
	}
	got := map[class]int{}
	for o := range w.catalogue().Objects() {
		got[class{strings.Clone(o.Host()), strings.Clone(o.Type()), o.Problem}]++
	}
	const cut = 2
	want := map[class]int{
		{"flood.example", "mft", ""}:         points - cut,
		{"flood.example", "mft", OverQuota}:  cut,
		{"flood.example", "roa", Unreadable}: (points - cut) * len(files),
		{"rpki.example", "mft", ""}:          1,
		{"rpki.example", "roa", ""}:          1,
		{"", "cer", ""}:                      1,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestACAIsLackingWhereItsCertificateOfTheTimePutsIt(t *testing.T) {
	w := newWorld(t)
	before, after := newCA(2, "a.example/x/ca.mft"), newCA(2, "b.example/y/ca.mft")
	moved := naming(w.manifest(root, 4, w.publish("ca.cer", certify(root, after, 4))), after)
	w.run("ams1", 1, naming(w.manifest(root, 0, w.publish("ca.cer", certify(root, before, 0))), before))
	w.run("ams1", 5, moved)
	w.run("ams1", 8, moved, w.manifest(after, 7))
	var got []string
	for _, ca := range w.catalogue().CAs(string(before.Key[:])) {
		lacking, working := w.describe(ca.Lacking), w.describe(ca.Working)
		got = append(got, fmt.Sprintf("%s %s: %s; %s", ca.TrustAnchor, ca.Manifest, lacking, working))
	}
	want := []string{
		"example rsync://a.example/x/ca.mft: ams1 0-5; ams1 8-24",
		"example rsync://b.example/y/ca.mft: ams1 5-8; ams1 8-24",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestACertificateThatTheCCRsDisownDoesNotMoveACA(t *testing.T) {
	w := newWorld(t)
	victim, thief := newCA(2, "a.example/x/ca.mft"), newCA(3, "b.example/y/ca.mft")
	stolen := newCA(2, "b.example/a.example/x/ca.mft")
	top := w.manifest(root, 0, w.publish("2.cer", certify(root, victim, -9)), w.publish("3.cer", certify(root, thief, -9)))
	claim := w.manifest(thief, 0, w.publish("2.cer", certify(thief, stolen, 0)))
	w.run("ams1", 1, naming(top, victim, thief), w.manifest(victim, 0), claim)
	if got := w.catalogue().CAs(string(victim.Key[:])); len(got) != 1 || got[0].Manifest != Scheme+victim.Manifest {
		t.Errorf("got %+v", got)
	}
}

func TestAManifestsHomeIsThePathInItsCertificate(t *testing.T) {
	for _, test := range []struct{ own, certified, want string }{
		{"a.example/x/ca.mft", "", "a.example/x/ca.mft"},
		{"a.example//x///ca.mft", "", "a.example/x/ca.mft"},
		{"x/ca.mft", "a.example//x/ca.mft", "a.example/x/ca.mft"},
		{"x/ca.mft", "a.example/x/ca.mft x/ca.mft", "x/ca.mft"},
		{"a.example/x/ca.mft", "b.example/y/ca.mft", "a.example/x/ca.mft"},
		{"", "b.example/y/ca.mft", ""},
	} {
		if got := Home(test.own, strings.Fields(test.certified)); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}

func TestARunGetsItsOwnAnchorsAndThoseThatItsCCRNeeds(t *testing.T) {
	own := Anchor{"ta/a/a.cer", reading.Sum{1}, "a"}
	clashing, fitting := Anchor{"ta/a/a.cer", reading.Sum{2}, "b"}, Anchor{"ta/b/b.cer", reading.Sum{2}, "b"}
	snapshots := Snapshots{"ams1": {clashing, {"ta/d/d.cer", reading.Sum{4}, "d"}}, "nyc1": {fitting}}
	picked, lacking := snapshots.Pick([]Anchor{own}, [][]byte{[]byte("b"), []byte("c")})
	if !slices.Equal(picked, []Anchor{own, fitting}) || fmt.Sprintf("%s", lacking) != "[c]" {
		t.Errorf("got %v, and %q lacking", picked, lacking)
	}
}

func TestTheChainThatLastsLongestWinsDespiteCycles(t *testing.T) {
	roots := map[string]Chain{}
	Offer(roots, "a", Chain{TrustAnchor: "east", Expires: 1})
	Offer(roots, "a", Chain{TrustAnchor: "north", Expires: Never})
	Offer(roots, "b", Chain{TrustAnchor: "south", Expires: 50})
	got := LongestChains(roots, map[string][]Link[string]{
		"a": {{"moved", 10}, {"near", 50}},
		"b": {{"moved", 90}},
		// A chain of the same expiry through moved is longer.
		"moved":   {{"near", 70}, {"b", 99}, {"below", 20}},
		"unknown": {{"orphan", 99}},
	})
	want := map[string]Chain{
		"a": {"north", Never, 0}, "b": {"south", 50, 0},
		"moved": {"south", 50, 1}, "near": {"north", 50, 1}, "below": {"south", 20, 2},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}
