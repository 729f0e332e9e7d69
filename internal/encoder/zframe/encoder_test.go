package zframe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/testenv"
)

// A writeFunc appends a stream to a frame, and returns the stream.
type writeFunc func(*Encoder) ([]byte, error)

func appending(stream []byte, copies []Copy) writeFunc {
	return func(e *Encoder) ([]byte, error) { return stream, e.Append(stream, copies) }
}

func encode(t testing.TB, workers int, write writeFunc) []byte {
	t.Helper()
	var out bytes.Buffer
	e := NewEncoder(t.Context(), &out, workers)
	defer e.Abort()
	stream, err := write(e)
	if err := errors.Join(err, e.Finish(xxhash.Sum64(stream))); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// randomStream appends fresh bytes, true copies and recalls, and returns the stream.
func randomStream(e *Encoder, seed, size int) (stream []byte, err error) {
	r := testenv.NewRandom(seed)
	longest := 3 + r.IntN(17)
	for len(stream) < size && err == nil {
		start := len(stream)
		var copies []Copy
		for range r.Size(6) {
			if stream = append(stream, r.Mixed(r.Size(longest))...); len(stream) == 0 {
				continue
			}
			c := Copy{At: len(stream) - start, Length: MinCopy + r.Size(longest), Distance: 1 + r.Size(22)%len(stream)}
			if len(copies) > 0 && r.IntN(2) == 0 { // a repeat offset, or one less
				c.Distance = max(1, copies[len(copies)-1-r.IntN(min(3, len(copies)))].Distance-r.IntN(2))
			}
			for range c.Length {
				stream = append(stream, stream[len(stream)-c.Distance])
			}
			copies = append(copies, c)
		}
		stream = append(stream, r.Mixed(r.Size(longest))...)
		from := r.IntN(start + 1)
		e.Recall(int64(from), stream[from:min(start, from+r.Size(14))])
		err = e.Append(stream[start:], copies)
	}
	return stream, err
}

func TestRandomStreamsComeBackUnchanged(t *testing.T) {
	for seed := range testenv.Rounds(24, 40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			var stream []byte
			frame := encode(t, 2, func(e *Encoder) (_ []byte, err error) {
				stream, err = randomStream(e, seed, seed*seed*seed*20)
				return stream, err
			})
			testenv.DecodesTo(t, frame, stream)
		})
	}
}

func TestManyJobsGiveTheSameBytesOnAnyNumberOfCores(t *testing.T) {
	r := testenv.NewRandom(1)
	var stream []byte
	for len(stream) < testenv.Rounds(2, 7)*jobBytes {
		stream = append(append(stream, r.Mixed(50_000)...), r.Noise(1<<20)...)
		from := max(0, len(stream)-r.IntN(2*jobHistory))
		stream = append(stream, stream[from:min(len(stream), from+1<<20)]...)
	}
	write := appending(stream, nil)
	frame := encode(t, 1, write)
	if !bytes.Equal(frame, encode(t, 3, write)) {
		t.Error("one worker and three give different frames")
	}
	if len(frame) > len(stream)*3/4 {
		t.Errorf("%d bytes, half of them repeats, take %d", len(stream), len(frame))
	}
	testenv.DecodesTo(t, frame, stream)
}

func TestMatchesReachTheWindowsEdgeAndNoFurther(t *testing.T) {
	noise := testenv.NewRandom(2).Noise(50_000)
	stream := make([]byte, Window+1+len(noise))
	for _, c := range []struct {
		name     string
		distance int
		known    bool
		copies   int // of the noise, in the frame
	}{{"known", Window, true, 1}, {"found", Window, false, 1}, {"one too far", Window + 1, false, 2}} {
		t.Run(c.name, func(t *testing.T) {
			stream := stream[:c.distance+len(noise)]
			clear(stream[Window:])
			copy(stream, noise)
			copy(stream[c.distance:], noise)
			copies := []Copy{{At: len(noise) + 1, Length: c.distance - len(noise) - 1, Distance: 1}}
			if c.known {
				copies = append(copies, Copy{At: c.distance, Length: len(noise), Distance: c.distance})
			}
			frame := encode(t, 1, appending(stream, copies))
			if got := len(frame) / len(noise); got != c.copies {
				t.Errorf("the frame has %d bytes, room for %d copies of the noise, want %d", len(frame), got, c.copies)
			}
			t.Run("decodes", func(t *testing.T) {
				testenv.Long(t)
				testenv.DecodesTo(t, frame, stream)
			})
		})
	}
}

func TestBlocksOfCostlySequencesStayWithinTheLimit(t *testing.T) {
	r := testenv.NewRandom(3)
	stream := r.Noise(4 << 20)
	var copies []Copy
	for range 200_000 { // each takes more to encode than the three bytes it stands for
		c := Copy{At: len(stream), Length: MinCopy, Distance: MinCopy + r.IntN(4<<20-MinCopy)}
		stream, copies = append(stream, stream[c.At-c.Distance:][:MinCopy]...), append(copies, c)
		stream = append(stream, r.Noise(r.IntN(2))...)
	}
	testenv.DecodesTo(t, encode(t, 1, appending(stream, copies)), stream)
}

func TestAFalseCopyFailsTheChecksum(t *testing.T) {
	stream := testenv.NewRandom(4).Noise(1000)
	frame := encode(t, 1, appending(stream, []Copy{{At: 500, Length: 100, Distance: 200}}))
	d, err := zstd.NewReader(bytes.NewReader(frame))
	if err == nil {
		defer d.Close()
		_, err = io.Copy(io.Discard, d)
	}
	if !errors.Is(err, zstd.ErrCRCMismatch) {
		t.Errorf("decoding gives %v, want a checksum mismatch", err)
	}
}

var errFull = errors.New("the disk is full")

type failingWriter struct{ left int }

func (w *failingWriter) Write(p []byte) (int, error) {
	if w.left--; w.left < 0 {
		return 0, errFull
	}
	return len(p), nil
}

func TestEachFailedWriteIsReported(t *testing.T) {
	stream := testenv.NewRandom(5).Noise(jobBytes + 1000)
	for writes := range 4 { // the header, two jobs and the end
		e := NewEncoder(t.Context(), &failingWriter{writes}, 1)
		err := e.Append(stream, nil)
		if err == nil {
			err = e.Finish(0)
		}
		if e.Abort(); !errors.Is(err, errFull) {
			t.Errorf("with room for %d writes: %v", writes, err)
		}
	}
}

func TestLog2IsCloseToTheRealOne(t *testing.T) {
	for n := uint32(1); n < math.MaxUint32/2; n += 1 + n/7 {
		if got := float64(log2(n)) / (1 << logScale); math.Abs(got-math.Log2(float64(n))) > 1e-4 {
			t.Fatalf("log2(%d) = %f", n, got)
		}
	}
}

// sequenceSections returns each block's sequences section from its modes byte on (RFC 8878, 3.1.1.3).
func sequenceSections(t *testing.T, frame []byte) (sections [][]byte) {
	var header zstd.Header
	if err := header.Decode(frame); err != nil {
		t.Fatal(err)
	}
	for rest, isLast := frame[header.HeaderSize:], false; !isLast; {
		word := int(rest[0]) | int(rest[1])<<8 | int(rest[2])<<16
		isLast = word&1 == 1
		block := rest[3 : 3+word>>3]
		rest = rest[3+len(block):]
		if word>>1&3 != compressedBlock {
			continue
		}
		block = block[literalsSectionSize(block):]
		switch count := block[0]; {
		case count >= 0x80:
			sections = append(sections, block[2:])
		case count > 0:
			sections = append(sections, block[1:])
		}
	}
	return sections
}

func literalsSectionSize(block []byte) int {
	word := int(binary.LittleEndian.Uint64(append(slices.Clone(block[:min(5, len(block))]), make([]byte, 8)...)))
	kind, format := word&3, word>>2&3
	if kind >= 2 {
		size, bits := [4]int{3, 3, 4, 5}[format], [4]int{10, 10, 14, 18}[format]
		return size + word>>(4+bits)&(1<<bits-1)
	}
	size, shift := [4]int{1, 2, 1, 3}[format], [4]int{3, 4, 3, 4}[format]
	if kind == 1 {
		return size + 1
	}
	return size + word&(1<<(8*size)-1)>>shift
}

func TestNoSequencesSectionIsTooShortForOldDecoders(t *testing.T) {
	check := func(stream, frame []byte) {
		t.Helper()
		if !bytes.Equal(testenv.Unzstd(t, frame), stream) {
			t.Fatal("the stream does not come back")
		}
		for _, section := range sequenceSections(t, frame) {
			if len(section) < 4 {
				t.Fatalf("a stream of %d bytes has the section %x", len(stream), section)
			}
		}
	}
	// The last block of these repeats the tables, and has one short match.
	for extra := range testenv.Rounds(30, 60) {
		stream := bytes.Repeat([]byte{7}, 3*maxBlock+extra*extra)
		check(stream, encode(t, 1, appending(stream, nil)))
	}
}
