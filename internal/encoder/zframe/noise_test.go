package zframe

import (
	"net/netip"
	"slices"
	"testing"

	"rpkispool/internal/dev/synth"
)

func TestKeysSignaturesAndZerosAreLeftOutOfTheIndex(t *testing.T) {
	roa := synth.ROA{VRPs: []synth.VRP{{Prefix: netip.MustParsePrefix("192.0.2.0/24")}}}.Encode()
	data := slices.Concat(roa, make([]byte, 500), roa, make([]byte, 500))
	indexed, last := 0, 0
	for from, to := range worthIndexing(data) {
		if from < last || to+longGram > len(data)+1 {
			t.Fatalf("%d to %d follows %d in %d bytes", from, to, last, len(data))
		}
		indexed, last = indexed+max(0, to-from), to
	}
	if rest := 2 * (len(roa) - 3*256); indexed < rest || indexed > rest+2*(3*2*edge+1+edge) {
		t.Errorf("%d positions are indexed, and %d bytes are neither keys, signatures nor zeros", indexed, rest)
	}
}
