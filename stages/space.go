package stages

import (
	"fmt"

	"rpkispool/internal/scratch"
)

// checkSpace refuses to start a day that the scratch directory is unlikely to
// hold. Nodes mostly repeat each other, so the need follows the largest of them.
func checkSpace(dir string, files []*inputFile) error {
	const (
		// Objects are kept uncompressed, at twice their input's size, beside the archive.
		factor = 3
		// A day of the global RPKI takes less, even from input that is not compressed.
		ceiling = 2 << 30
	)
	var largest int64
	byNode := map[string]int64{}
	for _, f := range files {
		byNode[f.Node] += f.size
		largest = max(largest, byNode[f.Node])
	}
	free, err := scratch.Free(dir)
	if err != nil {
		return fmt.Errorf("scratch directory %s: %w", dir, err)
	}
	if need := min(factor*largest, ceiling); free < need {
		return fmt.Errorf("the day needs about %d MiB of scratch space, and %s has %d MiB free", (need+1<<20-1)>>20, dir, free>>20)
	}
	return nil
}
