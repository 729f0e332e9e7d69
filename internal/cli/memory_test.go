package cli

import "testing"

func TestGarbageMayFillHalfTheMemoryAndNoMoreOnceThatIsLive(t *testing.T) {
	for live, want := range map[int64]int{0: looseGC, 100: looseGC, 500: 100, 800: 25, 1000: tightGC, 3000: tightGC} {
		if got := headroom(2000, live); got != want {
			t.Errorf("with %d of 2000 bytes live, garbage may be %d%%, want %d%%", live, got, want)
		}
	}
}
