package testenv

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
)

// A Random makes seeded test data.
type Random struct {
	*rand.Rand
	source *rand.ChaCha8
}

// NewRandom returns a Random that always gives the same data for a seed.
func NewRandom(seed int) Random {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], uint64(seed))
	source := rand.NewChaCha8(key)
	return Random{rand.New(source), source}
}

// Size returns a number below 2^bits, as often small as large.
func (r Random) Size(bits int) int { return r.IntN(1 << r.IntN(bits+1)) }

// Noise returns bytes that do not compress.
func (r Random) Noise(n int) []byte {
	b := make([]byte, n)
	_, _ = r.source.Read(b) // cannot fail
	return b
}

// Mixed returns stretches of noise, of one byte, of few symbols, and of itself.
func (r Random) Mixed(n int) []byte {
	b := make([]byte, 0, n)
	for len(b) < n {
		part := r.Noise(min(1+r.Size(12), n-len(b)))
		kind, from, symbols := r.IntN(4), len(b)-1-r.Size(18), byte(2+r.Size(6))
		for i, c := range part {
			switch {
			case kind == 0:
				c = part[0]
			case kind == 1:
				c %= symbols
			case kind == 2 && from >= 0:
				c = b[from+i]
			}
			b = append(b, c)
		}
	}
	return b
}

// Edit returns a copy of b with some short stretches inserted, removed or replaced.
func (r Random) Edit(b []byte, edits int) []byte {
	b = slices.Clone(b)
	for range edits {
		at := r.IntN(len(b) + 1)
		b = slices.Replace(b, at, min(at+r.Size(8), len(b)), r.Noise(r.Size(8))...)
	}
	return b
}

// Seed returns a new seed, or the one in TEST_SEED, and logs how to get it again.
func Seed(t testing.TB) int {
	t.Helper()
	seed := rand.IntN(1 << 30)
	if text := os.Getenv("TEST_SEED"); text != "" {
		var err error
		seed, err = strconv.Atoi(text)
		if err != nil {
			t.Fatalf("TEST_SEED: %v", err)
		}
	}
	t.Logf("TEST_SEED=%d replays this test", seed)
	return seed
}
