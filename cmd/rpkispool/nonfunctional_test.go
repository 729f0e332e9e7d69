package main

import (
	"path/filepath"
	"strings"
	"testing"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

func TestNonFunctionalNamesTheCAAndHowLong(t *testing.T) {
	child := synth.CA{Key: synth.KeyID{0xab}, Manifest: "child.example:8873/ca/child.mft"}
	cert := file{hour(-9), synth.Cert{Time: hour(-9), Issuer: root, Subject: child}.Encode()}
	top := manifestFile(hour(0), cert.entry("child.cer"))
	ref := top.at(root.Manifest)
	ref.Subordinates = []synth.KeyID{child.Key}
	working := manifestFile(hour(-1)).issuedBy(child)
	mirror := t.TempDir()
	for i, states := range [][]synth.CCR{
		{stateAt(hour(1), ref, working), stateAt(hour(2), ref)},
		{stateAt(hour(25), ref), stateAt(hour(30), ref, working)},
	} {
		d := &day{date: hour(24 * i), initstate: sample().initstate, rpkispool: []member{cert.static(), top.static()}}
		d.add(ccrFile("ams1", states[0]), ccrFile("ams1", states[1]))
		d.writeTo(t, mirror)
	}
	w := tabulated(t, mirror, march1, hour(24))
	const ca, manifest = "AB00000000000000000000000000000000000000\texample\t", "\trsync://child.example:8873/ca/child.mft"
	const span = "nonfunctional --max-age 1d --since 20260301 "
	const whole = ca + "2026-03-01T02:00:00Z\t2026-03-02T06:00:00Z\tfailed\tended" + manifest
	w.ask(0, span+"--longer-than 1d --host CHILD.example").prints(whole)
	w.ask(0, span+"--ta example --key AB00000000000000000000000000000000000000").prints(whole)
	w.ask(0, span+"--ta ripe").prints()
	w.ask(0, span+"--key "+strings.Repeat("11", 20)).prints().logs("no run of the span names a key")
	w.ask(0, "nonfunctional --date 20260301").
		prints(ca + "2026-03-01T02:00:00Z\t2026-03-01T05:00:00Z\tfailed\tunknown" + manifest).
		logs("19h in which no node ran")
	w.ask(0, span+"--longer-than 28h").prints().logs("no CA matches")
	w.ask(0, span+"--host rpki.example").prints()
	w.ask(0, "nonfunctional --max-age 1d --at 20260302T030000Z").
		prints(ca + "2026-03-02T00:00:00Z\t2026-03-02T03:00:00Z\tor-earlier\tongoing" + manifest)
	w.ask(0, "nonfunctional --max-age 1d --at 20260302T030000Z --longer-than 1d --json").prints(
		`{"ski":"AB00000000000000000000000000000000000000","ta":"example",` +
			`"rpkiManifest":"rsync://child.example:8873/ca/child.mft","from":"2026-03-01T02:00:00Z","until":"2026-03-02T03:00:00Z",` +
			`"start":"failed","end":"ongoing","lower_bound":false,"nodes":1,"of":1,"seen_down_seconds":90000}`)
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

func TestAHostThatCannotBeToldIsNoSignOfHealth(t *testing.T) {
	ref := oldMFT.at(root.Manifest)
	ref.Subordinates = []synth.KeyID{{0xab}}
	w := mirrorOf(t, ccrFile("ams1", stateAt(hour(1), ref)))
	for _, filter := range []string{"--host child.example", "--ta example"} {
		w.ask(1, "nonfunctional --date 20260301 "+filter).prints().logs("cannot be told", "AB0000")
	}
}
