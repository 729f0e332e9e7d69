package dedupe

import (
	"bytes"
	"crypto/sha256"
	"iter"
)

// OnePerName yields one member of each stretch of members that have the same name.
// Where their contents differ it takes the longest, since a file may have been copied
// while it grew, and of those the one with the lowest hash. It tells lost of the
// members whose content is not taken, at least once for each such content.
func OnePerName[Member any](
	members iter.Seq[Member],
	sameName func(a, b Member) bool,
	content func(Member) (size int, sum [sha256.Size]byte),
	lost func(Member),
) iter.Seq[Member] {
	choose := func(a, b Member) Member {
		sizeA, sumA := content(a)
		sizeB, sumB := content(b)
		if sizeA == sizeB && sumA == sumB {
			return a
		}
		if sizeB > sizeA || sizeB == sizeA && bytes.Compare(sumB[:], sumA[:]) < 0 {
			a, b = b, a
		}
		lost(b)
		return a
	}
	return func(yield func(Member) bool) {
		var best Member
		begun := false
		for next := range members {
			if begun && sameName(best, next) {
				best = choose(best, next)
				continue
			}
			if begun && !yield(best) {
				return
			}
			best = next
			begun = true
		}
		if begun {
			yield(best)
		}
	}
}
