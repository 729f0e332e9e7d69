package twosum

import (
	"crypto/sha256"
	"testing"

	"rpkispool/internal/dev/testenv"
)

func agrees(t *testing.T, a, b []byte) {
	t.Helper()
	if sumA, sumB := Sum(a, b); sumA != sha256.Sum256(a) || sumB != sha256.Sum256(b) {
		t.Fatalf("the hashes of %d and %d bytes are %x and %x", len(a), len(b), sumA, sumB)
	}
}

func TestAgreesWithTheStandardLibraryAtAnyLengthAndAlignment(t *testing.T) {
	r := testenv.NewRandom(1)
	noise := r.Noise(2 << 20)
	for n := range 300 {
		agrees(t, noise[n:][:n], noise[1000:][:r.IntN(300)])
		agrees(t, noise[n:][:r.Size(20)], noise[r.IntN(1<<20):][:r.Size(20)])
	}
	agrees(t, noise[1:], noise[7:])
}

func FuzzAgreesWithTheStandardLibrary(f *testing.F) {
	f.Add(make([]byte, 64), []byte("a message that is longer than one block of sixty-four bytes, by a few"))
	f.Fuzz(agrees)
}

func BenchmarkTwoLists(b *testing.B) {
	data := testenv.NewRandom(1).Noise(20 << 20)
	for name, sum := range map[string]func(a, b []byte) ([32]byte, [32]byte){
		"together":   Sum,
		"one by one": func(a, b []byte) ([32]byte, [32]byte) { return sha256.Sum256(a), sha256.Sum256(b) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				sum(data[:len(data)/2], data[len(data)/2:])
			}
		})
	}
}
