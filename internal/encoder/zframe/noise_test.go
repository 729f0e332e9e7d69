package zframe

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

func TestKeysAndSignaturesAreLeftOutOfTheIndex(t *testing.T) {
	roa := synth.ROA{VRPs: []synth.VRP{{Prefix: netip.MustParsePrefix("192.0.2.0/24")}}}.Encode()
	data := slices.Concat(roa, roa, make([]byte, longGram))
	indexed, last := 0, 0
	for from, to := range outsideNoise(data) {
		if from < last || to+longGram > len(data)+1 {
			t.Fatalf("%d to %d follows %d in %d bytes", from, to, last, len(data))
		}
		indexed, last = indexed+max(0, to-from), to
	}
	if rest := 2 * (len(roa) - 3*256); indexed < rest || indexed > rest+2*3*2*edge+1 {
		t.Errorf("%d positions are indexed, and %d bytes are neither keys nor signatures", indexed, rest)
	}
}

func TestTextBetweenKeysIsCodedAsIfItWereAlone(t *testing.T) {
	const records, textBytes, keyBytes = 2000, 60, 800
	r := testenv.NewRandom(1)
	first, second := r.Noise(40), r.Noise(40)
	var stream []byte
	for range records {
		text := hex.AppendEncode(nil, r.Noise(textBytes))
		stream = append(stream, slices.Concat(first, text, second, r.Noise(keyBytes))...)
	}
	frame := encode(t, 1, appending(stream, nil))
	testenv.DecodesTo(t, frame, stream)
	// Under one code the text would cost 40 bytes more, and two blocks cost about 20.
	if overhead := len(frame)/records - textBytes - keyBytes; overhead > 28 {
		t.Errorf("a record takes %d bytes more than its entropy", overhead)
	}
}
