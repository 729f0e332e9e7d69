package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// keyOf gives each of the model's CAs a key. CA 0 is the trust anchor.
func keyOf(ca int) synth.KeyID { return synth.KeyID{byte(1 + ca)} }

const modelCAs = 7

// asCAs reads a run's payloads as a tree: whether each CA has a certificate from CA
// (n-1)/2, and whether it has a manifest.
func (m *model) asCAs(r modelRun) (isCertified, isWorking [modelCAs]bool) {
	for ca := range modelCAs {
		isCertified[ca] = ca == 0 || isWorking[(ca-1)/2] && r.vrps[m.pool[2*ca]]
		isWorking[ca] = isCertified[ca] && (r.vrps[m.pool[2*ca+1]] || ca == 0 && len(r.vrps) > 0)
	}
	return isCertified, isWorking
}

func (m *model) manifestCCRs() (all []member) {
	for _, r := range m.runs {
		c := synth.CCR{ProducedAt: r.time, TrustAnchors: []synth.KeyID{keyOf(0)}}
		isCertified, isWorking := m.asCAs(r)
		for ca := range modelCAs {
			ref := synth.ManifestRef{Sum: [32]byte{byte(ca), byte(r.time.Hour() / 6)}, Issuer: keyOf(ca), ThisUpdate: march1, URIs: []string{fmt.Sprintf("rsync://ca%d.example/ca.mft", ca)}}
			for child := 2*ca + 1; child <= 2*ca+2 && child < modelCAs; child++ {
				if isCertified[child] {
					ref.Subordinates = append(ref.Subordinates, keyOf(child))
				}
			}
			if isWorking[ca] {
				c.Manifests = append(c.Manifests, ref)
			}
		}
		if r.vrps == nil {
			c.Omit = []byte{1}
		}
		all = append(all, ccrFile(r.node, c))
	}
	return all
}

func (m *model) nonFunctional(at time.Time) (keys []string) {
	for ca := range modelCAs {
		hasCertificate, hasManifest := false, false
		for _, r := range m.voters(at, hasVRPs) {
			isCertified, isWorking := m.asCAs(r)
			hasCertificate = hasCertificate || isCertified[ca]
			hasManifest = hasManifest || isWorking[ca]
		}
		if hasCertificate && !hasManifest {
			keys = append(keys, fmt.Sprintf("%X", keyOf(ca)))
		}
	}
	return keys
}

func TestNonFunctionalGivesTheAnswersOfAPlainModel(t *testing.T) {
	for seed := range testenv.Rounds(6, 30) {
		m := newModel(seed)
		w := mirrorOf(t, m.manifestCCRs()...)
		lines := w.ask(exitIf(len(m.published) < modelDays), "nonfunctional --since 20260301 --until 20260305"+m.ageFlag()).lines()
		for _, at := range m.moments() {
			var listed []string
			now := at.Format(time.RFC3339)
			for _, line := range lines {
				f := strings.Split(line, "\t")
				if f[2] <= now && now < f[3] {
					listed = append(listed, f[0])
				}
				if hadData := m.voters(at.Add(-time.Second), hasVRPs) != nil; f[2] == now && hadData != (f[4] == "failed") {
					t.Errorf("seed %d: this has the wrong start: %s", seed, line)
				}
			}
			wantSame(t, fmt.Sprint("seed ", seed, " at ", now), listed, m.nonFunctional(at))
			if t.Failed() {
				t.FailNow()
			}
		}
		if at := m.moment(); m.published[layout.Day(at)] && m.voters(at, hasVRPs) != nil {
			var listed []string
			for _, line := range w.ask(0, "nonfunctional --at "+at.Format(time.RFC3339)+m.ageFlag()).lines() {
				listed = append(listed, strings.Fields(line)[0])
			}
			wantSame(t, fmt.Sprint("seed ", seed, " --at ", at), listed, m.nonFunctional(at))
		}
	}
}

func TestNonFunctionalNamesTheCAAndHowLong(t *testing.T) {
	child := synth.CA{Key: synth.KeyID{0xab}, Manifest: "child.example:8873/ca/child.mft"}
	cert := file{hour(-9), synth.Cert{Time: hour(-9), Issuer: root, Subject: child}.Encode()}
	top := manifestFile(hour(0), cert.entry("child.cer"))
	ref := top.at(root.Manifest)
	ref.Subordinates = []synth.KeyID{child.Key}
	working := manifestFile(hour(-1)).issuedBy(child)
	mirror := t.TempDir()
	for i, states := range [][]synth.CCR{{stateAt(hour(1), ref, working), stateAt(hour(2), ref)}, {stateAt(hour(25), ref), stateAt(hour(30), ref, working)}} {
		d := &day{date: hour(24 * i), initstate: sample().initstate, rpkispool: []member{cert.static(), top.static()}}
		d.add(ccrFile("ams1", states[0]), ccrFile("ams1", states[1]))
		d.writeTo(t, mirror)
	}
	w := tabulated(t, mirror, march1, hour(24))
	const ca, manifest = "AB00000000000000000000000000000000000000\texample\t", "\trsync://child.example:8873/ca/child.mft"
	w.ask(0, "nonfunctional --since 20260301 --longer-than 1d --host CHILD.example").prints(ca + "2026-03-01T02:00:00Z\t2026-03-02T06:00:00Z\tfailed\tended" + manifest)
	w.ask(0, "nonfunctional --since 20260301 --longer-than 28h").prints().logs("no CA matches")
	w.ask(0, "nonfunctional --since 20260301 --host rpki.example").prints()
	w.ask(0, "nonfunctional --at 20260302T030000Z").prints(ca + "2026-03-02T00:00:00Z\t2026-03-02T03:00:00Z\tor-earlier\tongoing" + manifest)
	w.ask(0, "nonfunctional --at 20260302T030000Z --longer-than 1d --json").prints(`{"ski":"AB00000000000000000000000000000000000000","ta":"example",` +
		`"rpkiManifest":"rsync://child.example:8873/ca/child.mft","from":"2026-03-01T02:00:00Z","until":"2026-03-02T03:00:00Z",` +
		`"start":"failed","end":"ongoing","lower_bound":false,"nodes":1,"of":1}`)
	w.ask(1, "nonfunctional --at 20260301T003000Z").logs("found no run")
	w.ask(1, "nonfunctional --at 20260301T030000Z --node lhr1").logs("lhr1")
}

func TestACCRThatNamesNoSubordinatesIsNoSignOfHealth(t *testing.T) {
	samples, err := filepath.Glob(testenv.Shared(t, "realdata", "ccr") + "/*9.6*")
	if err != nil || len(samples) == 0 {
		t.Fatalf("no sample: %v", err)
	}
	w := mirrorOf(t, runFile("ams1", hour(1), "ccr", readFile(t, samples[0])))
	w.ask(1, "nonfunctional --date 20260301").logs("no CCR names subordinate CAs")
}
