package reading

import (
	"io"

	"rpkispool/internal/rpki/ccr"
)

// Payloads is CCR for a caller that asks nothing of the manifests, whose place
// in *buf is left unwritten. That spares the memory traffic of 15 MB for each CCR.
func (m *Member) Payloads(buf *[]byte) (*ccr.CCR, error) {
	const head, piece = 256, 64 << 10
	if err := m.Check(); err != nil {
		return nil, err
	}
	if int64(cap(*buf)) < m.Size {
		*buf = make([]byte, m.Size+m.Size/32) // the next of its kind is seldom the same size
	}
	*buf = (*buf)[:m.Size]
	data, tar, at := *buf, m.scanner.tar, min(head, m.Size)
	_, err := io.ReadFull(tar, data[:at])
	if _, end := ccr.ManifestSpan(data[:at]); end <= m.Size {
		for ; err == nil && at < end; at += min(piece, end-at) {
			_, err = io.ReadFull(tar, data[head:head+min(piece, end-at)])
		}
	}
	if err == nil {
		_, err = io.ReadFull(tar, data[at:])
	}
	if err != nil {
		return nil, err
	}
	return m.load(buf)
}
