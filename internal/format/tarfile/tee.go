package tarfile

import "io"

// Tee copies the decompressed bytes to w, which must not fail, until the next
// Reset. Call it before the first Next.
func (t *Reader) Tee(w io.Writer) { t.in.Reset(io.TeeReader(&t.stream, w)) }
