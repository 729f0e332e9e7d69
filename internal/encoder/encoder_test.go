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
	"rpkispool/internal/format/report"
)

func produce(add Add) error {
	r := testenv.NewRandom(1)
	return errors.Join(add(Member{Name: "a/noise", MTime: 1, Data: r.Noise(3000)}), add(Member{Name: "a/empty", MTime: 2}), add(Member{Name: "b/mixed", MTime: 3, Data: r.Mixed(200_000)}))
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
		d, err := readBack(t.Context(), bytes.NewReader(file), func(int64) {})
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

func TestAnEncoderThatLiesIsCaught(t *testing.T) {
	bin := t.TempDir()
	script := "#!/bin/sh\ntr a b | " + testenv.Program(t, "zstd") + " -q\n"
	if err := os.WriteFile(filepath.Join(bin, "zstd"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	if _, err := Write(t.Context(), filepath.Join(bin, "day"), Zstd, 1, produce); err == nil || !strings.Contains(err.Error(), "read back") {
		t.Errorf("got %v, want the read-back to fail", err)
	}
}

func TestABitThatFlipsInTheEncodersMemoryIsCaught(t *testing.T) {
	first := testenv.NewRandom(1).Noise(1 << 20)
	_, err := Write(t.Context(), filepath.Join(t.TempDir(), "day"), Delta, 1, func(add Add) error {
		err := add(Member{Name: "1.ccr", Data: first, Lent: true})
		first[1000] ^= 1 // the encoder now believes that the file has what it has not
		return errors.Join(err, add(Member{Name: "2.ccr", Data: slices.Clone(first)}))
	})
	if err == nil || !strings.Contains(err.Error(), "read back") {
		t.Errorf("got %v, want the read-back to fail", err)
	}
}

// claimAll adds members that have claims, among others, from buffers that it
// overwrites as soon as it may. The claim of member bad is false.
func claimAll(bad int) func(Add) error {
	return func(add Add) error {
		r := testenv.NewRandom(1)
		base, lent := r.Noise(1<<10), [][]byte(nil)
		for i := range 9 {
			m := Member{Name: fmt.Sprint(i, ".ccr"), Data: bytes.Repeat(base, 24<<10)[i:], Lent: i != 4}
			for _, c := range []Claim{{At: 70 + i, Length: 20<<20 + i}, {At: 22 << 20, Length: 5}} {
				c.SHA256 = sha256.Sum256(m.Data[c.At:][:c.Length])
				m.Claims = append(m.Claims, c)
			}
			if i == bad {
				m.Data[22<<20]++
			}
			if err := add(m); err != nil {
				return err
			}
			if lent = append(lent, m.Data); !m.Lent {
				clear(m.Data)
			}
			if i >= 5 { // six make more than a window
				clear(lent[i-5])
			}
			if err := add(Member{Name: "log", Data: base[i:]}); err != nil {
				return err
			}
		}
		return nil
	}
}

func TestClaimsAreCheckedAndChangeNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "day")
	got, err := Write(t.Context(), path, Delta, 2, claimAll(-1))
	file, readErr := os.ReadFile(path)
	if err := errors.Join(err, readErr); err != nil {
		t.Fatal(err)
	}
	if want := fmt.Sprintf("%x", sha256.Sum256(testenv.Unzstd(t, file))); got.TarSHA256 != want {
		t.Errorf("the tar's hash is given as %s, and is %s", got.TarSHA256, want)
	}
	for _, bad := range []int{0, 8} {
		if _, err := Write(t.Context(), path, Delta, 2, claimAll(bad)); !errors.Is(err, ErrClaim) || !strings.Contains(err.Error(), fmt.Sprint(bad, ".ccr")) {
			t.Errorf("a false claim on member %d gives %v", bad, err)
		}
	}
}

func TestAFailureOfTheSourceEndsTheWrite(t *testing.T) {
	testenv.Program(t, "zstd")
	failure := errors.New("scratch space is gone")
	for _, encoder := range []string{Delta, Zstd} {
		_, err := Write(t.Context(), filepath.Join(t.TempDir(), "day"), encoder, 2, func(add Add) error { return errors.Join(produce(add), failure) })
		if !errors.Is(err, failure) {
			t.Errorf("%s: %v", encoder, err)
		}
	}
}
