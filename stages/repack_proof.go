package stages

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"math/bits"
	"os"
	"path/filepath"

	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
)

// An inventory stands for a collection of members, in any order and in constant
// space: their number, and the sum modulo 2^256 of a SHA-256 over each one's
// name, mtime and content. A member that is there twice counts twice.
type inventory struct {
	members int
	sum     [4]uint64
	record  []byte
}

func (v *inventory) add(h tarfile.Header, content digest) {
	v.record = binary.BigEndian.AppendUint64(append(v.record[:0], content[:]...), uint64(h.MTime))
	v.record = append(v.record, h.Name...)
	hash := sha256.Sum256(v.record)
	var carry uint64
	for i := range v.sum {
		v.sum[i], carry = bits.Add64(v.sum[i], binary.LittleEndian.Uint64(hash[8*i:]), carry)
	}
	v.members++
}

// prove reads the new archive from the disk as any reader would, and holds its
// members against those that were read from the source.
func (r *repacking) prove(ctx context.Context, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	made := reading.Archive{Kind: r.kind, URL: "the new " + filepath.Base(path), Size: info.Size(),
		Open: func(context.Context) (io.ReadCloser, error) { return os.Open(path) }}
	var written inventory
	err = r.newScanner("prove").Scan(ctx, made, reading.Taps{}, func(m *reading.Member) error {
		o, err := m.Object()
		written.add(m.Header, o.Sum)
		return err
	})
	if err == nil && (written.members != r.read.members || written.sum != r.read.sum) {
		err = fmt.Errorf("the %d members of %s are not the %d of %s, by name, bytes and mtime",
			written.members, made.URL, r.read.members, r.source.key)
	}
	return err
}
