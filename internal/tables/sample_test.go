package tables

import (
	"archive/tar"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/storage"
)

func hour(h int) time.Time { return march1.Add(time.Duration(h) * time.Hour) }

// archives are the members of a day that is being made up.
type archives struct{ initstate, rpkispool []archivetest.Member }

// publish adds an object to the rpkispool, and returns its line for a manifest.
func (a *archives) publish(name string, data []byte) synth.Entry {
	sum := sha256.Sum256(data)
	a.rpkispool = append(a.rpkispool, archivetest.Member{Name: layout.StaticName(sum), MTime: march1, Data: data})
	return synth.Entry{Name: name, Sum: sum}
}

func (a *archives) publishManifest(m synth.Manifest, subordinates ...synth.KeyID) synth.ManifestRef {
	a.publish("", m.Encode())
	ref := m.Ref()
	ref.Subordinates = subordinates
	return ref
}

func (a *archives) addRun(node string, at time.Time, ccr []byte) {
	name := at.Format("2006/01/02/20060102T150405Z-") + node + ".ccr"
	a.rpkispool = append(a.rpkispool, archivetest.Member{Name: name, MTime: at, Data: ccr})
}

func (a *archives) store(t testing.TB) storage.Bucket {
	top := t.TempDir()
	byKind := map[string][]archivetest.Member{layout.Initstate: a.initstate, layout.Rpkispool: a.rpkispool}
	for kind, members := range byKind {
		data := archivetest.Zstd(t, archivetest.Tar(t, tar.FormatPAX, members))
		archivetest.WriteFile(t, archivetest.Path(top, march1, kind), data)
	}
	return buckettest.Dir(top)
}

// lateAS does not fit a signed column of 32 bits.
const lateAS = 4_200_000_000

// variedDay has a value and a null for each optional column of each table. It has so many
// ROAs and runs of syd1 between those, and so many ROA payloads.
func variedDay(filler, payloads int) *archives {
	a := &archives{}
	root := synth.CA{Key: synth.KeyID{1}, Manifest: "rpki.example/repo/root.mft"}
	child := synth.CA{Key: synth.KeyID{2}, Manifest: "child.example/ca/child.mft"}
	vrps := []synth.VRP{{AS: lateAS, Prefix: netip.MustParsePrefix("2001:db8::/32"), MaxLength: 48}}
	for i := range payloads {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24)
		vrps = append(vrps, synth.VRP{AS: uint32(i % 1000), Prefix: prefix})
	}
	anchor := synth.Cert{Time: hour(-99), Issuer: root, Subject: root, Serial: 0x8a01, Resources: vrps[:2]}
	a.initstate = []archivetest.Member{{Name: "ams1/ta/example/ta.cer", MTime: march1, Data: anchor.Encode()}}

	vap := synth.VAP{Customer: lateAS, Providers: []uint32{0, lateAS + 1}}
	files := []synth.Entry{
		a.publish("child.cer", synth.Cert{Time: hour(-9), Issuer: root, Subject: child, Serial: 2}.Encode()),
		a.publish("as.asa", synth.ASPA{Time: hour(-8), Issuer: root, Serial: 3, VAP: vap}.Encode()),
		a.publish("revoked.roa", synth.ROA{Time: hour(-7), Issuer: root, Serial: 4, VRPs: vrps[:1]}.Encode()),
		a.publish("\xff\\x41'.roa", []byte("no object")),
		{Name: "missing.roa"},
		{Name: "missing.cer", Sum: [32]byte{1}},
	}
	for i := range filler {
		data := synth.ROA{Time: hour(i % 2), Issuer: root, Serial: uint64(100 + i), VRPs: vrps[1:2]}.Encode()
		if i%23 == 0 {
			data = synth.CRL{Time: hour(0), Issuer: root, Number: uint64(i)}.Encode()
		}
		files = append(files, a.publish(fmt.Sprintf("n%03d.roa", i), data))
	}
	revoked := []synth.Revocation{{Serial: 4, Time: hour(2)}}
	early := a.publishManifest(synth.Manifest{Time: hour(0), Issuer: root, Number: 1, Files: append(files,
		a.publish("root.crl", synth.CRL{Time: hour(0), Issuer: root}.Encode()))}, child.Key)
	late := a.publishManifest(synth.Manifest{Time: hour(2), Issuer: root, Number: 2, Files: append(files,
		a.publish("root.crl", synth.CRL{Time: hour(2), Issuer: root, Number: 1, Revoked: revoked}.Encode()))}, child.Key)
	below := a.publishManifest(synth.Manifest{Time: hour(2), Issuer: child})

	state := synth.CCR{ProducedAt: hour(1), Manifests: []synth.ManifestRef{early}, TrustAnchors: []synth.KeyID{root.Key}}
	state.VRPs = vrps
	state.VAPs = []synth.VAP{vap, {Customer: 1}}
	a.addRun("ams1", hour(1), state.Encode())
	state.ProducedAt = hour(3)
	state.Manifests = []synth.ManifestRef{late, below}
	state.VRPs = vrps[1:]
	state.RouterKeys = []synth.RouterKey{{AS: lateAS, ID: synth.KeyID{7}}, {AS: 0, ID: synth.KeyID{8}}}
	a.addRun("ams1", hour(3), state.Encode())
	a.addRun("nyc1", hour(4), []byte("no CCR"))
	for i := range 1 + filler {
		at, data := hour(5).Add(time.Duration(i)*time.Minute), []byte("no CCR")
		if i%23 != 1 {
			data = synth.CCR{ProducedAt: at, Omit: []byte{1, 2, 3}}.Encode()
		}
		a.addRun("syd1", at, data)
	}
	return a
}

// deriveFrom returns all of the day in a store.
func deriveFrom(t testing.TB, b storage.Bucket) *Day {
	day, err := reading.OpenDay(t.Context(), b, march1)
	noError(t, err)
	d, err := DeriveWhole(t.Context(), reading.NewScanner(limits.Default(), ampleMemory), day, true)
	noError(t, err)
	return d
}
