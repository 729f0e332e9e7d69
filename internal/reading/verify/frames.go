package verify

import (
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
)

// maxWindow is the most that zstd decodes without a flag.
const maxWindow = 1 << 27

// A frameWalker follows the frame and block headers in the bytes written to it.
// It stops at the first that it does not know; the decoder names any damage.
type frameWalker struct {
	frames     int
	window     uint64 // the largest
	unsummed   bool   // A frame has no checksum.
	header     []byte // as much of it as has arrived
	skip       int64
	inFrame    bool
	trailer    int64
	unreadable bool
}

func (w *frameWalker) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0 && !w.unreadable; {
		if w.skip > 0 {
			n := min(w.skip, int64(len(rest)))
			rest = rest[n:]
			w.skip -= n
			continue
		}
		w.header = append(w.header, rest[0])
		rest = rest[1:]
		if w.inFrame {
			w.block()
		} else {
			w.frame()
		}
	}
	return len(p), nil
}

func (w *frameWalker) frame() {
	var h zstd.Header
	if err := h.Decode(w.header); err != nil {
		w.unreadable = !errors.Is(err, io.ErrUnexpectedEOF)
		return
	}
	w.header = w.header[:0]
	if h.Skippable {
		w.skip = int64(h.SkippableSize)
		return
	}
	if h.SingleSegment {
		h.WindowSize = h.FrameContentSize
	}
	w.frames++
	w.window = max(w.window, h.WindowSize)
	w.inFrame = true
	w.trailer = 4
	if !h.HasCheckSum {
		w.unsummed = true
		w.trailer = 0
	}
}

func (w *frameWalker) block() {
	if len(w.header) < 3 {
		return
	}
	const runLength = 1
	h := int64(w.header[0]) | int64(w.header[1])<<8 | int64(w.header[2])<<16
	w.header = w.header[:0]
	w.skip = h >> 3
	if h>>1&3 == runLength {
		w.skip = 1
	}
	if last := h&1 == 1; last {
		w.skip += w.trailer
		w.inFrame = false
	}
}

func (v *verifier) checkFrames(w *frameWalker, whole bool) {
	if w.window > maxWindow {
		v.fault(Finding{Window, v.file, "", fmt.Sprintf("its Zstandard window of %d is over 2^27, so zstd needs --long to read it", w.window)})
	}
	if !whole {
		return
	}
	switch {
	case w.frames == 0:
		v.fault(Finding{Archive, v.file, "", "it is not compressed with Zstandard"})
	case w.frames > 1:
		v.warn(Finding{Window, v.file, "", fmt.Sprintf("it has %d Zstandard frames, and some readers stop after the first", w.frames)})
	}
	if w.unsummed {
		v.warn(Finding{Window, v.file, "", "it has no Zstandard checksum, so zstd cannot tell if it is corrupt"})
	}
}
