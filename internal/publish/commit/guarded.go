package commit

import (
	"fmt"
	"io"
	"os"

	"rpkispool/internal/scratch"
)

// A guardedFile is a file in scratch space whose SHA-256 has been checked. A store reads
// it in parts, side by side and more than once, so no single hash could follow an upload.
// Instead each block has a checksum, which is taken beside the SHA-256 and checked at
// each read. So no byte that has changed on the disk is uploaded.
type guardedFile struct {
	file      *os.File
	size      int64
	checksums []uint32
}

const guardedBlock = 32 << 10

// Write takes the checksums of the file's next bytes.
func (g *guardedFile) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		inBlock := int(g.size % guardedBlock)
		if inBlock == 0 {
			g.checksums = append(g.checksums, 0)
		}
		n := min(len(rest), guardedBlock-inBlock)
		last := &g.checksums[len(g.checksums)-1]
		*last = scratch.Extend(*last, rest[:n])
		g.size += int64(n)
		rest = rest[n:]
	}
	return len(p), nil
}

func (g *guardedFile) ReadAt(p []byte, offset int64) (n int, _ error) {
	var buf [guardedBlock]byte
	for n < len(p) {
		at := offset + int64(n)
		if at >= g.size {
			return n, io.EOF
		}
		start := at - at%guardedBlock
		block := buf[:min(guardedBlock, g.size-start)]
		if _, err := g.file.ReadAt(block, start); err != nil {
			return n, fmt.Errorf("scratch file %s: %w", g.file.Name(), err)
		}
		if scratch.Checksum(block) != g.checksums[start/guardedBlock] {
			return n, changedError(g.file)
		}
		n += copy(p[n:], block[at-start:])
	}
	return n, nil
}

func changedError(f *os.File) error {
	return fmt.Errorf("scratch file %s has changed since it was written; this machine's disk or memory may be faulty", f.Name())
}
