package main

import (
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/runnote"
)

func absentFile(t *testing.T, node string, at time.Time, note runnote.Absent) member {
	data, err := note.Marshal()
	noError(t, err)
	return runFile(node, at, runnote.AbsentExt, data)
}

func TestWhatANodeNeverHadIsAWarningOnlyForItsOwnRun(t *testing.T) {
	roa, mft := []runnote.Object{{SHA256: newROA.sum()}}, []runnote.Object{{SHA256: newMFT.sum()}}
	for name, c := range map[string]struct {
		dropped file
		note    runnote.Absent
		excuses bool
	}{
		"the file":                    {newROA, runnote.Absent{Objects: roa}, true},
		"its manifest":                {newROA, runnote.Absent{Objects: mft}, true},
		"some of a manifest's":        {newROA, runnote.Absent{Partial: mft}, true},
		"another file":                {newROA, runnote.Absent{Objects: []runnote.Object{{SHA256: oldROA.sum()}}}, false},
		"a manifest that it did have": {newMFT, runnote.Absent{Partial: mft, Objects: roa}, false},
	} {
		t.Run(name, func(t *testing.T) {
			d := sample()
			d.drop(c.dropped.static().Name)
			d.drop(newROA.static().Name)
			d.add(absentFile(t, "ams1", hour(4), c.note))
			mirror := d.write(t)
			expect(t, mirror, []string{"fault complete neither archive"})
			restoreTo(t, 1, mirror, "nyc1", "20260301T050000Z", t.TempDir()).logs("missing")
			if !c.excuses {
				restoreTo(t, 1, mirror, "ams1", "20260301T050000Z", t.TempDir()).logs("missing")
				d.drop(nycCCR)
				expect(t, d.write(t), []string{"fault complete neither archive"})
				return
			}
			restoreTo(t, 0, mirror, "ams1", "20260301T050000Z", t.TempDir()).logs("never had", "new.roa")
			d.add(absentFile(t, "nyc1", hour(5), c.note))
			expect(t, d.write(t), []string{"warning complete never had"})
		})
	}
}

func TestNotesOfAnUnknownVersionAreNamedAndExcuseNothing(t *testing.T) {
	d, later := sample(), []byte(`{"version": 2, "objects": 7, "files": 7}`)
	d.add(runFile("ams1", hour(4), runnote.AbsentExt, later), runFile("ams1", hour(4), runnote.AnchorsExt, later))
	expect(t, d.write(t), []string{"warning complete version, 2"})
	restoreTo(t, 1, d.write(t), "ams1", "20260301T050000Z", t.TempDir()).logs("may be out of date", "version, 2")
}

func TestVerifyNamesATopDirectoryThatIsNoHost(t *testing.T) {
	d, dotless := sample(), synth.CA{Manifest: "localhost/repo/ca.mft"}
	own := file{hour(1), synth.ROA{Time: hour(1), Issuer: dotless,
		VRPs: []synth.VRP{vrp(64496, "192.0.2.0/24", 24)}}.Encode()}
	d.initstate = append(d.initstate, crl.named("ams1/localhost/repo/ca.crl"), own.named("ams1/localhost/repo/a.roa"))
	expect(t, d.write(t), nil)
	d.initstate = append(d.initstate, oldROA.named("nyc1/cache/rpki.example/repo/old.roa"),
		crl.named("nyc1/cache/rpki.example/repo/ca.crl"))
	expect(t, d.write(t), []string{"fault name the directory cache of nyc1"})
}
