package stages

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/encoder"
	"rpkispool/internal/limits"
)

// spoilt returns a CCR with a bit of its manifests changed.
func spoilt(ccr file) file {
	ccr.Data = slices.Clone(ccr.Data)
	ccr.Data[bytes.Index(ccr.Data, []byte("a.mft"))] ^= 1
	return ccr
}

func TestTrustChangesNoResultAndCostsASecondReadingOnlyInDoubt(t *testing.T) {
	ccr3, _ := run(7*time.Hour + 50*time.Minute)
	const part = "2026/03/01/20260301T07-ams1.2.tar"
	packed := archivetest.Zstd(t, tarOf(t, ccr1, ccr2, ccr3))
	packed[len(packed)-1] ^= 1
	for name, c := range map[string]struct {
		in       intake
		readings int
	}{
		"sound":                 {intake{hourKey: tarOf(t, ccr1, ccr2, ccr3)}, 1},
		"delivered twice":       {intake{hourKey: tarOf(t, ccr1, ccr2), part: tarOf(t, ccr2)}, 1},
		"cut":                   {intake{hourKey: cutAfter(t, ccr1, ccr2, ccr3)}, 1},
		"the first fails":       {intake{hourKey: tarOf(t, spoilt(ccr1), spoilt(ccr2), ccr3)}, 1},
		"a later one fails":     {intake{hourKey: tarOf(t, ccr1, spoilt(ccr2), ccr3)}, 2},
		"the first twin fails":  {intake{hourKey: tarOf(t, ccr1, spoilt(ccr2)), part: tarOf(t, ccr2)}, 2},
		"the second twin fails": {intake{hourKey: tarOf(t, ccr1, ccr2), part: tarOf(t, spoilt(ccr2))}, 1},
		"corrupt":               {intake{hourKey + ".zst": packed}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			inputs := c.in.withSnapshot(t).inputs()
			careful, err := newBuild(Options{Day: march1, Scratch: t.TempDir()})
			check(t, err)
			want, err := careful.run(t.Context(), inputs)
			check(t, err)
			var opened atomic.Int32
			for i, in := range inputs {
				inputs[i].Open = func(ctx context.Context) (io.ReadCloser, error) {
					opened.Add(1)
					return in.Open(ctx)
				}
			}
			got, err := Build(t.Context(), inputs, Options{Day: march1, Scratch: t.TempDir()})
			if check(t, err); !reflect.DeepEqual(got.Report, want.Report) {
				t.Errorf("with trust the report is\n%s\nand without it\n%s", got.Report, want.Report)
			}
			if int(opened.Load()) != c.readings*len(inputs) {
				t.Errorf("%d inputs were opened %d times", len(inputs), opened.Load())
			}
		})
	}
}

func TestACCRThatFailsItsHashOnlyOnceStopsTheDay(t *testing.T) {
	inputs := intake{hourKey: tarOf(t, ccr1, ccr2)}.inputs()
	readings := [][]byte{tarOf(t, ccr1, spoilt(ccr2)), tarOf(t, ccr1, ccr2)}
	inputs[0].Open = func(context.Context) (io.ReadCloser, error) {
		data := readings[0]
		readings = readings[1:]
		return io.NopCloser(bytes.NewReader(data)), nil
	}
	_, err := Build(t.Context(), inputs, Options{Day: march1, Scratch: t.TempDir()})
	if err == nil || !strings.Contains(err.Error(), ccr2.Name) || !strings.Contains(err.Error(), "memory") {
		t.Errorf("got %v", err)
	}
}

func TestAFlippedBitAnywhereInATrustedCCRFailsAClaim(t *testing.T) {
	f, data := &runFile{}, slices.Clone(ccr1.Data)
	check(t, f.checkCCR(data, limits.Default().Nesting, true))
	fails := func(c encoder.Claim) bool { return sha256.Sum256(data[c.At:][:c.Length]) != c.SHA256 }
	if slices.ContainsFunc(f.claims, fails) {
		t.Fatal("a claim fails on the sound CCR")
	}
	for i := range data {
		if data[i] ^= 1; !slices.ContainsFunc(f.claims, fails) {
			t.Errorf("a change to byte %d passes", i)
		}
		data[i] ^= 1
	}
}
