// Package archivetest writes archives as other tools do, and reads any, with
// archive/tar and none of the product's code.
package archivetest

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/testenv"
)

// A Member is an entry of a tar. The zero Type is a regular file.
type Member struct {
	Name  string
	MTime time.Time
	Data  []byte
	Type  byte
	Link  string
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Tar returns a plain tar of the members.
func Tar(t testing.TB, format tar.Format, members []Member) []byte {
	t.Helper()
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, m := range members {
		check(t, w.WriteHeader(&tar.Header{Format: format, Typeflag: m.Type, Name: m.Name, Linkname: m.Link,
			Size: int64(len(m.Data)), ModTime: m.MTime, Mode: 0o640, Uid: 1000}))
		_, err := w.Write(m.Data)
		check(t, err)
	}
	check(t, w.Close())
	return out.Bytes()
}

// Zstd returns data as one Zstandard frame.
func Zstd(t testing.TB, data []byte, options ...zstd.EOption) []byte {
	t.Helper()
	options = append(options, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	w, err := zstd.NewWriter(nil, options...)
	check(t, err)
	return w.EncodeAll(data, nil)
}

// Gzip returns data gzipped.
func Gzip(t testing.TB, data []byte) []byte {
	t.Helper()
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(data)
	check(t, err)
	check(t, w.Close())
	return out.Bytes()
}

// Path returns the place of a day's "initstate" or "rpkispool" in a mirror.
func Path(mirror string, day time.Time, kind string) string {
	return filepath.Join(mirror, day.Format("2006/01/02/20060102-")+kind+".tar.zst")
}

// WriteFile writes a file, and makes its directory.
func WriteFile(t testing.TB, path string, data []byte) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, data, 0o644))
}

// Read returns the members of a .tar.zst file.
func Read(t testing.TB, path string) []Member {
	t.Helper()
	file, err := os.ReadFile(path)
	check(t, err)
	var members []Member
	for r := tar.NewReader(bytes.NewReader(testenv.Unzstd(t, file))); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return members
		}
		check(t, err)
		data, err := io.ReadAll(r)
		check(t, err)
		members = append(members, Member{h.Name, h.ModTime.UTC(), data, h.Typeflag, h.Linkname})
	}
}

// HostileTable is a Parquet file whose footer announces a list of two billion elements.
const HostileTable = "PAR1\x15\x02\x19\xfc\xff\xff\xff\xff\x07\x00\x0a\x00\x00\x00PAR1"
