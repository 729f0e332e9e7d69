package encoder

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/encoder/delta"
	"rpkispool/internal/format/report"
)

func produce(add Add) error {
	r := testenv.NewRandom(1)
	return errors.Join(add(Member{Name: "a/noise", MTime: 1, Data: r.Noise(3000)}),
		add(Member{Name: "a/empty", MTime: 2}), add(Member{Name: "b/mixed", MTime: 3, Data: r.Mixed(200_000)}))
}

// write returns the file, once its description has been checked.
func write(t *testing.T, encoder string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "day.tar.zst")
	got, err := Write(t.Context(), path, encoder, 2, produce)
	file, readErr := os.ReadFile(path)
	if err := errors.Join(err, readErr); err != nil {
		t.Fatal(err)
	}
	tar := testenv.Unzstd(t, file)
	want := report.Archive{Name: "day.tar.zst", Size: int64(len(file)), SHA256: fmt.Sprintf("%x", sha256.Sum256(file)),
		TarSize: int64(len(tar)), TarSHA256: fmt.Sprintf("%x", sha256.Sum256(tar)), Members: 3}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	return file
}

func TestBothEncodersWriteTheSameTar(t *testing.T) {
	testenv.Program(t, "zstd")
	testenv.DecodesTo(t, write(t, Delta), testenv.Unzstd(t, write(t, Zstd)))
}

func TestReadBackRefusesAFileThatDoesNotGiveTheTar(t *testing.T) {
	file := write(t, Delta)
	tar := testenv.Unzstd(t, file)
	check := func(file []byte) error {
		d, err := readBack(t.Context(), bytes.NewReader(file), int64(len(tar)))
		if err != nil {
			return err
		}
		return d.compare(int64(len(tar)), xxhash.Sum64(tar))
	}
	if err := check(file); err != nil {
		t.Fatal(err)
	}
	for _, at := range []int{0, 1000, len(file) - 1} {
		changed := slices.Clone(file)
		changed[at] ^= 1
		if check(changed) == nil || check(file[:at]) == nil {
			t.Errorf("a change or a cut at byte %d passes", at)
		}
	}
}

// The last member repeats the first, from as far back as the tar allows. The largest
// file is read back while it grows.
func TestReadBackFollowsAMatchAcrossTheWholeTar(t *testing.T) {
	r := testenv.NewRandom(2)
	for _, between := range []int{0, 1<<18 - 150_000, 1 << 18, 5 << 20} {
		twin := r.Noise(70_000)
		members := []Member{
			{Name: "1.ccr", Data: twin},
			{Name: "a", Data: r.Noise(between)},
			{Name: "2.ccr", Data: twin},
		}
		got, err := Write(t.Context(), filepath.Join(t.TempDir(), "day"), Delta, 1, func(add Add) error {
			return errors.Join(add(members[0]), add(members[1]), add(members[2]))
		})
		if err != nil || got.Size > int64(between+len(twin)*3/2) {
			t.Errorf("with %d bytes between the twins, the file has %d: %v", between, got.Size, err)
		}
	}
}

func TestAnEncoderThatLiesIsCaught(t *testing.T) {
	bin := t.TempDir()
	script := "#!/bin/sh\ntr a b | " + testenv.Program(t, "zstd") + " -q\n"
	if err := os.WriteFile(filepath.Join(bin, "zstd"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	_, err := Write(t.Context(), filepath.Join(bin, "day"), Zstd, 1, produce)
	if err == nil || !strings.Contains(err.Error(), "read back") {
		t.Errorf("got %v, want the read-back to fail", err)
	}
}

// A flipper changes a bit of what it is given, after the tar's hashes have seen it.
type flipper struct{ encoder }

func (f flipper) Add(m delta.Member) error {
	m.Data = slices.Clone(m.Data)
	if len(m.Data) > 0 {
		m.Data[len(m.Data)/2] ^= 1
	}
	return f.encoder.Add(m)
}

func TestABitThatFlipsInTheEncodersMemoryIsCaught(t *testing.T) {
	var file bytes.Buffer
	tar := newTarHash()
	if err := encode(t.Context(), flipper{delta.NewWriter(t.Context(), &file, 1)}, tar, produce); err != nil {
		t.Fatal(err)
	}
	d, err := readBack(t.Context(), &file, tar.size)
	if err != nil {
		t.Fatal(err)
	}
	if d.compare(tar.size, tar.xxh.Sum64()) == nil {
		t.Error("the read-back passes")
	}
}

func TestAFailureOfTheSourceEndsTheWrite(t *testing.T) {
	testenv.Program(t, "zstd")
	failure := errors.New("scratch space is gone")
	for _, encoder := range []string{Delta, Zstd} {
		_, err := Write(t.Context(), filepath.Join(t.TempDir(), "day"), encoder, 2,
			func(add Add) error { return errors.Join(produce(add), failure) })
		if !errors.Is(err, failure) {
			t.Errorf("%s: %v", encoder, err)
		}
	}
}
