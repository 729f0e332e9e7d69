package encoder

import (
	"crypto/sha256"
	"hash"
	"slices"

	"github.com/cespare/xxhash/v2"

	"rpkispool/internal/format/tarfile"
)

// A tarHash measures the tar apart from any encoder. The SHA-256 is for the report,
// and the XXH64 for the frame and the read-back.
type tarHash struct {
	sha     hash.Hash
	xxh     *xxhash.Digest
	size    int64
	members int
}

func newTarHash() *tarHash { return &tarHash{sha: sha256.New(), xxh: xxhash.New()} }

func (t *tarHash) add(header, data []byte) {
	t.members++
	t.write(header)
	t.write(data)
	t.write(tarfile.Padding(int64(len(data))))
}

func (t *tarHash) write(p []byte) {
	const piece = 64 << 10 // A piece stays in the processor's cache for the second hash.
	t.size += int64(len(p))
	for some := range slices.Chunk(p, piece) {
		t.sha.Write(some)
		_, _ = t.xxh.Write(some) // cannot fail
	}
}
