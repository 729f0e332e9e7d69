package catalogue

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

var (
	march1 = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	root   = synth.CA{Key: synth.KeyID{1}, Manifest: "rpki.example/repo/root.mft"}
)

func hour(h int) time.Time { return march1.Add(time.Duration(h) * time.Hour) }

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A world is a day that a test makes up. Its trust anchor is root, and is called "example".
type world struct {
	t         testing.TB
	initstate []archivetest.Member
	rpkispool []archivetest.Member // all but the CCRs
	runs      []worldRun           // in order of time
}

// A worldRun is what a run's CCR lists.
type worldRun struct {
	node      string
	hour      int
	manifests []synth.ManifestRef
}

var rootCert = synth.Cert{Time: hour(-100), Issuer: root, Subject: root, Serial: 1}

const rootPath = "ta/example/ta.cer"

func newWorld(t testing.TB) *world {
	w := &world{t: t}
	w.cache(rootPath, rootCert.Encode())
	return w
}

// cache puts an object in the snapshot of ams1.
func (w *world) cache(path string, data []byte) {
	w.initstate = append(w.initstate, archivetest.Member{Name: "ams1/" + path, MTime: march1, Data: data})
}

// publish puts an object in the rpkispool.
func (w *world) publish(name string, data []byte) synth.Entry {
	e := entryOf(name, data)
	w.rpkispool = append(w.rpkispool, archivetest.Member{Name: layout.StaticName(e.Sum), MTime: march1, Data: data})
	return e
}

func entryOf(name string, data []byte) synth.Entry {
	return synth.Entry{Name: name, Sum: sha256.Sum256(data)}
}

// manifest publishes one, and returns what a CCR says of it.
func (w *world) manifest(issuer synth.CA, h int, files ...synth.Entry) synth.ManifestRef {
	m := synth.Manifest{Time: hour(h), Issuer: issuer, Files: files}
	w.publish("", m.Encode())
	return m.Ref()
}

func naming(m synth.ManifestRef, subordinates ...synth.CA) synth.ManifestRef {
	for _, ca := range subordinates {
		m.Subordinates = append(m.Subordinates, ca.Key)
	}
	return m
}

func (w *world) run(node string, h int, manifests ...synth.ManifestRef) {
	w.runs = append(w.runs, worldRun{node, h, manifests})
}

// note adds the collector's word on what a run's cache lacked.
func (w *world) note(node string, h int, absent runnote.Absent) {
	data, err := absent.Marshal()
	noError(w.t, err)
	name := hour(h).Format("2006/01/02/20060102T150405Z-") + node + "." + runnote.AbsentExt
	w.rpkispool = append(w.rpkispool, archivetest.Member{Name: name, MTime: hour(h), Data: data})
}

func (w *world) nodes() []string {
	nodes := map[string]bool{}
	for _, r := range w.runs {
		nodes[r.node] = true
	}
	return slices.Sorted(maps.Keys(nodes))
}

func (w *world) catalogue() *Catalogue {
	scanner := reading.NewScanner(limits.Default(), 4<<30)
	b := NewBuilder(scanner.Limits.Nesting, scanner.Budget)
	for _, members := range [][]archivetest.Member{w.initstate, w.rpkispool} {
		stream := bytes.NewReader(archivetest.Tar(w.t, tar.FormatPAX, members))
		days, err := reading.Locate(w.t.Context(), []string{"-"}, march1, stream, nil)
		noError(w.t, err)
		noError(w.t, scanner.Scan(w.t.Context(), days[0].Archives[0], reading.Taps{}, b.Visit))
	}
	var history ccr.ManifestHistory
	for _, r := range w.runs {
		data := synth.CCR{ProducedAt: hour(r.hour), Manifests: r.manifests}.Encode()
		state, err := ccr.Parse(data, scanner.Limits.Nesting)
		noError(w.t, err)
		change := Change{TrustAnchors: [][]byte{root.Key[:]}}
		change.Gone, change.Added, err = history.Compare(r.node, state)
		noError(w.t, err)
		history.Keep(r.node)
		b.AddRun(r.node, hour(r.hour).Unix(), change)
	}
	return b.Finish(Frame{Nodes: w.nodes(), Midnight: march1.Unix(), Start: march1.Unix(), End: hour(24).Unix()})
}

// objects returns the catalogue's, in order.
func (w *world) objects() (all []Object) {
	for o := range w.catalogue().Objects() {
		all = append(all, *o)
		all[len(all)-1].Held = slices.Clone(o.Held)
	}
	return all
}

// named returns the one object whose URI ends in a name.
func named(t testing.TB, objects []Object, name string) Object {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(objects), func(o Object) bool { return !strings.HasSuffix(o.URI, "/"+name) })
	if len(found) != 1 {
		t.Fatalf("%d objects are called %s", len(found), name)
	}
	return found[0]
}

// describe gives intervals as in "ams1 0-3, nyc1 2-24 revoked", in hours.
func (w *world) describe(intervals []Interval) string {
	var texts []string
	for _, in := range intervals {
		text := fmt.Sprintf("%s %d-%d", w.nodes()[in.Node], (in.From-march1.Unix())/3600, (in.Until-march1.Unix())/3600)
		if in.Revoked {
			text += " revoked"
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, ", ")
}

func roa(issuer synth.CA, h int, serial uint64) []byte {
	vrp := synth.VRP{AS: 64496, Prefix: netip.MustParsePrefix("192.0.2.0/24")}
	return synth.ROA{Time: hour(h), Issuer: issuer, Serial: serial, VRPs: []synth.VRP{vrp}}.Encode()
}

func crl(issuer synth.CA, h int, revoked ...synth.Revocation) []byte {
	return synth.CRL{Time: hour(h), Issuer: issuer, Revoked: revoked}.Encode()
}

func revoke(serial uint64, h int) synth.Revocation {
	return synth.Revocation{Serial: serial, Time: hour(h)}
}

func newCA(key byte, manifest string) synth.CA {
	return synth.CA{Key: synth.KeyID{key}, Manifest: manifest}
}

func certify(issuer, subject synth.CA, h int) []byte {
	return synth.Cert{Time: hour(h), Issuer: issuer, Subject: subject, Serial: uint64(subject.Key[0])}.Encode()
}
