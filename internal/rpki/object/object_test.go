package object

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

const nesting = 64

var (
	at = time.Date(2026, 3, 16, 7, 5, 0, 0, time.UTC)
	ca = synth.CA{Key: synth.KeyID{1, 2, 3}, Cert: "rpki.example/ca.cer", Manifest: "rpki.example/repo/ca/ca.mft"}

	entries  = []synth.Entry{{Name: "a.roa", Sum: [32]byte{1}}, {Name: "ca.crl", Sum: [32]byte{2}}}
	manifest = synth.Manifest{Time: at, Issuer: ca, Files: entries}.Encode()
	samples  = map[Kind][]byte{
		Certificate: synth.Cert{Time: at, Issuer: ca, Subject: synth.CA{Key: synth.KeyID{9}}}.Encode(),
		CRL:         synth.CRL{Time: at, Issuer: ca}.Encode(),
		Manifest:    manifest,
		ASPA:        synth.ASPA{Time: at, Issuer: ca, Name: "a.asa"}.Encode(),
		Signed:      bytes.ReplaceAll(manifest, []byte(oidManifest), []byte(oidContentTypes+"\x7f")),
	}
)

func TestEveryKindHasItsTimeAndIssuer(t *testing.T) {
	for kind, data := range samples {
		wantDir := map[bool]string{false: "rpki.example/repo/ca/"}[kind == CRL]
		info, err := Parse(data, nesting)
		isPlaced := bytes.Equal(info.Issuer, ca.Key[:]) && string(info.Directory) == wantDir
		if err != nil || info.Kind != kind || !info.Time.Equal(at) || !isPlaced {
			t.Errorf("%s: %s at %s by %x in %q: %v", kind, info.Kind, info.Time, info.Issuer, info.Directory, err)
		}
		for cut := range len(data) {
			if info, err := Parse(data[:cut], nesting); err == nil || !info.Time.IsZero() {
				t.Fatalf("%s cut at %d has the time %s", kind, cut, info.Time)
			}
		}
	}
}

func TestOnlyAManifestHasFiles(t *testing.T) {
	files, err := Files(manifest, nesting)
	if want := []File{{"a.roa", [32]byte{1}}, {"ca.crl", [32]byte{2}}}; err != nil || !slices.Equal(files, want) {
		t.Errorf("got %v, %v", files, err)
	}
	if _, err := Files(samples[ASPA], nesting); !errors.Is(err, ErrNotManifest) {
		t.Errorf("an ASPA's files: %v", err)
	}
}

func TestRealObjectsHaveTheTimesThatOtherToolsFind(t *testing.T) {
	compressed, err := os.ReadFile(testenv.Shared(t, "realdata", "objects", "objects.tar.zst"))
	if err != nil {
		t.Fatal(err)
	}
	bySum := map[string][]byte{}
	r := tar.NewReader(bytes.NewReader(testenv.Unzstd(t, compressed)))
	for _, err := r.Next(); err == nil; _, err = r.Next() {
		data, _ := io.ReadAll(r) // a short read shows as a missing object
		bySum[fmt.Sprintf("%x", sha256.Sum256(data))] = data
	}
	indefinite := 0
	for _, row := range testenv.Rows(t, testenv.Shared(t, "realdata", "objects", "objects.tsv")) {
		name, data, want := row[0], bySum[row[1]], row[2]
		got := "none"
		info, err := Parse(data, nesting)
		if err == nil {
			got = fmt.Sprint(info.Time.Unix())
		}
		if got != want || info.Kind != Signed && "."+info.Kind.String() != path.Ext(name) {
			t.Errorf("%s: a %s with the time %s, want %s: %v", name, info.Kind, got, want, err)
		}
		if files, err := Files(data, nesting); info.Kind == Manifest && (err != nil || len(files) == 0) {
			t.Errorf("%s lists %d files: %v", name, len(files), err)
		}
		if data[1] == 0x80 {
			indefinite++
		}
	}
	if indefinite == 0 {
		t.Error("no object with an indefinite length was tried")
	}
}

func FuzzParse(f *testing.F) {
	for _, data := range samples {
		f.Add(data)
	}
	f.Add([]byte("\x30\x80\x06\x09" + oidSignedData + "\xa0\x80\x30\x80\x00\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		info, err := Parse(data, nesting)
		if err != nil && !info.Time.IsZero() || err == nil && info.Kind == Unknown {
			t.Errorf("a %s with the time %s and the error %v", info.Kind, info.Time, err)
		}
	})
}

func FuzzFiles(f *testing.F) {
	f.Add(manifest)
	f.Fuzz(func(t *testing.T, data []byte) {
		files, err := Files(data, nesting)
		if err != nil && files != nil || len(files)*sha256.Size > len(data) {
			t.Errorf("%d bytes give %d files and the error %v", len(data), len(files), err)
		}
	})
}

func TestAManifestLocationThatIsNoURIIsPassedOver(t *testing.T) {
	ca := synth.CA{Manifest: "rpki.example/repo/a.mft"}
	data := synth.Cert{Time: time.Unix(1e9, 0), Subject: ca}.Encode()
	// The repository's URI comes first. It becomes a DNS name for the manifest.
	const method, repositoryURI, manifestName = "\x2b\x06\x01\x05\x05\x07\x30", "\x05\x86", "\x0a\x82"
	odd := bytes.Replace(data, []byte(method+repositoryURI), []byte(method+manifestName), 1)
	if got := SubjectOf(odd, nesting).Manifest; got != ca.Manifest || bytes.Equal(odd, data) {
		t.Errorf("the manifest is at %q", got)
	}
}
