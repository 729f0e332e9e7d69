package ccr_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
)

var sample = synth.CCR{
	ProducedAt: time.Date(2026, 3, 16, 7, 5, 0, 0, time.UTC),
	Manifests: []synth.ManifestRef{{Sum: [32]byte{7}, Size: 2000,
		URIs: []string{"https://rpki.example/a", "rsync://rpki.example/repo/a.mft"}}},
	VRPs: []synth.VRP{{AS: 64496, Prefix: netip.MustParsePrefix("192.0.2.0/25")},
		{AS: 4200000000, Prefix: netip.MustParsePrefix("2001:db8::/33"), MaxLength: 48}},
	VAPs:         []synth.VAP{{Customer: 64496, Providers: []uint32{64497, 64498}}},
	TrustAnchors: []synth.KeyID{{1}},
}

func verified(data []byte) (*ccr.CCR, error) {
	c, err := ccr.Parse(data, 64)
	if err != nil {
		return nil, err
	}
	return c, c.Verify()
}

func TestRecordsAreRead(t *testing.T) {
	c, err := verified(sample.Encode())
	if err != nil || !c.ProducedAt.Equal(sample.ProducedAt) {
		t.Fatalf("%+v, %v", c, err)
	}
	want := []ccr.Manifest{{Hash: [32]byte{7}, Size: 2000, Path: "rpki.example/repo/a.mft"}}
	if got, err := c.Manifests(); err != nil || !slices.Equal(got, want) {
		t.Errorf("manifests: %v, %v", got, err)
	}
	got, err := c.VRPs()
	if err != nil || fmt.Sprint(got) != "[{64496 192.0.2.0/25 25} {4200000000 2001:db8::/33 48}]" {
		t.Errorf("VRPs: %v, %v", got, err)
	}
	if got, err := c.ASPAs(); err != nil || fmt.Sprint(got) != "[{64496 [64497 64498]}]" {
		t.Errorf("ASPAs: %v, %v", got, err)
	}
}

func TestEveryRealEncodingIsReadAndItsHashesChecked(t *testing.T) {
	for _, row := range testenv.Rows(t, testenv.Shared(t, "realdata", "ccr", "ccr.tsv")) {
		t.Run(row[0], func(t *testing.T) {
			data, err := os.ReadFile(testenv.Shared(t, "realdata", "ccr", row[0]))
			if err != nil {
				t.Fatal(err)
			}
			c, err := verified(data)
			if err != nil {
				t.Fatal(err)
			}
			manifests, err1 := c.Manifests()
			vrps, err2 := c.VRPs()
			aspas, err3 := c.ASPAs()
			got := []string{c.ProducedAt.Format("20060102150405Z"), fmt.Sprint(len(manifests)),
				fmt.Sprint(len(vrps)), fmt.Sprint(len(aspas))}
			if err := errors.Join(err1, err2, err3); err != nil || !slices.Equal(got, row[2:6]) {
				t.Errorf("got %v, want %v: %v", got, row[2:6], err)
			}
			data[bytes.Index(data, manifests[0].Hash[:])]++
			if _, err := verified(data); err == nil {
				t.Error("a changed manifest passes")
			}
		})
	}
}

func TestAnyChangeFailsTheCheckOrChangesTheFingerprint(t *testing.T) {
	data := sample.Encode()
	original, err := verified(data)
	if err != nil {
		t.Fatal(err)
	}
	for i := range data {
		changed := slices.Clone(data)
		changed[i] ^= 1
		if c, err := verified(changed); err == nil && c.Fingerprint() == original.Fingerprint() {
			t.Errorf("a change of byte %d goes unnoticed", i)
		}
		if _, err := verified(data[:i]); err == nil || errors.Is(err, ccr.ErrUnknownVersion) {
			t.Errorf("cut at %d: %v, want it to be malformed", i, err)
		}
	}
}

func TestAFutureVersionIsToldFromDamage(t *testing.T) {
	future := sample
	future.Version = 1
	if _, err := verified(future.Encode()); !errors.Is(err, ccr.ErrUnknownVersion) {
		t.Errorf("version 1: %v", err)
	}
	if _, err := verified(synth.Manifest{}.Encode()); err == nil || errors.Is(err, ccr.ErrUnknownVersion) {
		t.Errorf("a manifest: %v, want it to be no CCR at all", err)
	}
}

func FuzzCCR(f *testing.F) {
	f.Add(sample.Encode())
	f.Add(synth.CCR{}.Encode())
	before, err := verified(sample.Encode())
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := ccr.Parse(data, 64)
		if err != nil {
			return
		}
		if c.Verify() == nil && c.Fingerprint() == before.Fingerprint() && !bytes.Equal(data, sample.Encode()) {
			t.Error("other bytes have the sample's fingerprint")
		}
		_, _ = c.Manifests() // these must only not panic
		_, _ = c.ASPAs()
		_, _ = c.TrustAnchors()
		_, _, _ = ccr.DiffManifests(before, c)
		_, _, _ = ccr.DiffASPAs(c, before)
		all, err := c.VRPs()
		_, added, diffErr := ccr.DiffVRPs(before, c)
		for _, v := range added {
			if err == nil && diffErr == nil && !slices.Contains(all, v) {
				t.Errorf("%v is added, but not in the CCR", v)
			}
		}
	})
}

func TestAGzippedFileGetsNoMemoryForASizeThatItOnlyStates(t *testing.T) {
	file := archivetest.Gzip(t, []byte("small"))
	binary.LittleEndian.PutUint32(file[len(file)-4:], 200<<20)
	asked := 0
	_, _, err := ccr.Load(file, limits.Default(), func(size int) []byte {
		asked = size
		return nil
	})
	if err == nil || asked == 0 || asked > 4096 {
		t.Errorf("it asks for %d bytes, and gives %v", asked, err)
	}
}

func TestALocationThatIsNoURIIsPassedOver(t *testing.T) {
	const uri, dnsName, directoryName = 0x86, 0x82, 0xa4
	first := sample.Manifests[0].URIs[0]
	for _, tag := range []byte{dnsName, directoryName} {
		data := sample.Encode()
		at := bytes.Index(data, []byte(first)) - 2
		if data[at] != uri {
			t.Fatalf("the first location has the tag %#x", data[at])
		}
		data[at] = tag
		c, err := ccr.Parse(data, 64)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := c.Manifests(); err != nil || len(got) != 1 || got[0].Path != "rpki.example/repo/a.mft" {
			t.Errorf("with the tag %#x, the manifests are %v, %v", tag, got, err)
		}
	}
}
