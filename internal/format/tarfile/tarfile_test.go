package tarfile

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/limits"
)

type file struct{ name, data string }

var files = []file{
	{"short", "one"}, {"empty", ""}, {strings.Repeat("dir/", 30) + "split", strings.Repeat("x", BlockSize)},
	{"host/" + strings.Repeat("n", 112), strings.Repeat("\x00", 3*BlockSize)},
}

func pack(t testing.TB, format tar.Format, files []file) []byte {
	t.Helper()
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	var err error
	for _, f := range files {
		err = errors.Join(err, w.WriteHeader(&tar.Header{Name: f.name, Size: int64(len(f.data)), Format: format}))
		_, writeErr := io.WriteString(w, f.data)
		err = errors.Join(err, writeErr)
	}
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func gz(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // to a buffer
	_ = w.Close()
	return out.Bytes()
}

func zst(data []byte) []byte { return zstd.EncodeTo(nil, data) }

var compressors = map[string]func([]byte) []byte{"plain": slices.Clone[[]byte], "gzip": gz, "zstd": zst}

// unpack returns the whole members, and the error that ended them, if not io.EOF.
func unpack(in io.Reader, l limits.Limits) (got []file, _ error) {
	r := NewReader(in, l)
	for {
		h, err := r.Next()
		if err == io.EOF {
			return got, nil
		}
		var data []byte
		if err == nil {
			data, err = r.Content(nil)
		}
		if err != nil {
			return got, err
		}
		got = append(got, file{h.Name, string(data)})
	}
}

func TestEveryFormatAndCompressionJoinedAndPadded(t *testing.T) {
	const skippable = "\x50\x2a\x4d\x18\x02\x00\x00\x00hi"
	for name, compress := range compressors {
		gnu, pax := pack(t, tar.FormatGNU, files), pack(t, tar.FormatPAX, files)
		joined := slices.Concat(compress(gnu[:700]), compress(gnu[700:]), compress(pax), make([]byte, 3000))
		if name == "zstd" {
			joined = append([]byte(skippable), joined...)
		}
		got, err := unpack(iotest.OneByteReader(bytes.NewReader(joined)), limits.Default())
		if err != nil || !slices.Equal(got, slices.Concat(files, files)) {
			t.Errorf("%s: %d members: %v", name, len(got), err)
		}
	}
}

func TestACutAtAnyByteIsDamageAndAFailedReadIsNot(t *testing.T) {
	// What a broken download gives must not be taken for a file that is cut short.
	outage := fmt.Errorf("connection lost: %w", io.ErrUnexpectedEOF)
	for name, compress := range compressors {
		for _, format := range []tar.Format{tar.FormatGNU, tar.FormatPAX} {
			whole := compress(pack(t, format, files))
			for cut := 0; cut < len(whole); cut += 1 + min(cut%BlockSize, -cut&(BlockSize-1))/16 {
				got, err := unpack(bytes.NewReader(whole[:cut]), limits.Default())
				if _, damaged := errors.AsType[*DamageError](err); !damaged || !slices.Equal(got, files[:len(got)]) {
					t.Fatalf("%s %s cut at %d: %d members: %v", name, format, cut, len(got), err)
				}
				_, err = unpack(io.MultiReader(bytes.NewReader(whole[:cut]), iotest.ErrReader(outage)),
					limits.Default())
				if _, damaged := errors.AsType[*DamageError](err); damaged || !errors.Is(err, outage) {
					t.Fatalf("%s %s failing at %d: %v", name, format, cut, err)
				}
			}
		}
	}
}

func TestAWrongChecksumIsFoundPastTheEndMarker(t *testing.T) {
	plain := pack(t, tar.FormatGNU, files)
	for name, fromEnd := range map[string]int{"gzip": 8, "zstd": 1} {
		second := compressors[name](plain)
		second[len(second)-fromEnd]++
		got, err := unpack(bytes.NewReader(append(compressors[name](plain), second...)), limits.Default())
		damage, ok := errors.AsType[*DamageError](err)
		if !ok || len(got) != 2*len(files) || damage.Located || damage.Trusted != int64(len(plain)) {
			t.Errorf("%s: %d members, then %#v", name, len(got), err)
		}
	}
}

func TestABlankedHeaderIsDamage(t *testing.T) {
	plain := pack(t, tar.FormatGNU, files)
	clear(plain[2*BlockSize:][:BlockSize]) // the empty file's
	if got, err := unpack(bytes.NewReader(plain), limits.Default()); err == nil || len(got) != 1 {
		t.Errorf("%d members: %v", len(got), err)
	}
}

func TestHeadersAreUstarWhereverArchiveTarCanWriteThat(t *testing.T) {
	names := []string{"host/\u00e9.roa", strings.Repeat("n", 990)} // the second makes a record of 1,000 bytes
	for dir := 0; dir < 170; dir++ {
		for _, base := range []int{1, 60, 99, 100, 101} {
			names = append(names, strings.TrimPrefix(strings.Repeat("d", dir)+"/", "/")+strings.Repeat("n", base))
		}
	}
	for _, name := range names {
		got := AppendHeader(nil, name, 1234, 1773619200)
		want := &tar.Header{
			Name:    name,
			Size:    1234,
			Mode:    0o644,
			ModTime: time.Unix(1773619200, 0),
			Format:  tar.FormatUSTAR,
		}
		var ustar bytes.Buffer
		if tar.NewWriter(&ustar).WriteHeader(want) == nil {
			if !bytes.Equal(got, ustar.Bytes()) {
				t.Fatalf("%s: the header is not archive/tar's", name)
			}
			continue
		}
		h, err := tar.NewReader(bytes.NewReader(got)).Next()
		if err != nil || h.Name != name || h.Size != 1234 || !h.ModTime.Equal(want.ModTime) || len(h.PAXRecords) != 1 {
			t.Fatalf("%s: %+v, %v", name, h, err)
		}
	}
}

// FuzzReader holds the reader against archive/tar.
func FuzzReader(f *testing.F) {
	for _, compress := range compressors {
		f.Add(compress(pack(f, tar.FormatGNU, files[2:3])))
		f.Add(compress(pack(f, tar.FormatPAX, []file{{"\u00e9", "x"}})))
	}
	l := limits.Default()
	l.Expanded, l.Window = 1<<20, 1<<20
	f.Fuzz(func(t *testing.T, data []byte) {
		// Few mutations would get past the first header's checksum.
		if len(data) >= BlockSize && data[0]%2 == 0 {
			data = slices.Clone(data)
			copy(data[checksumAt:], fmt.Sprintf("%06o\x00 ", checksum((*[BlockSize]byte)(data))))
		}
		got, err := unpack(bytes.NewReader(data), l)
		if _, damaged := errors.AsType[*DamageError](err); err != nil && !damaged {
			t.Fatalf("%v is not reported as damage", err)
		}
		r := tar.NewReader(bytes.NewReader(data))
		for _, f := range got {
			h, err := r.Next()
			if err != nil || h.Typeflag != tar.TypeReg {
				return
			}
			content, err := io.ReadAll(io.LimitReader(r, l.Expanded))
			if err == nil && (f != file{h.Name, string(content)}) {
				t.Fatalf("got %q, archive/tar has %q with %q", f, h.Name, content)
			}
		}
	})
}
