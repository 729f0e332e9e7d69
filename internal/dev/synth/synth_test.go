package synth

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSeedDecidesTheDay(t *testing.T) {
	members := func(seed uint64) []Member {
		w := New(Config{Seed: seed})
		return slices.Collect(w.Rpkispool(w.Config().Day))
	}
	if !slices.Equal(members(1), members(1)) {
		t.Error("one seed gave two days")
	}
	if slices.Equal(members(1), members(2)) {
		t.Error("two seeds gave one day")
	}
}

// signingTime reads a signed object with encoding/asn1 and crypto/x509.
func signingTime(t *testing.T, data []byte) (signed time.Time) {
	var object struct {
		Type   asn1.ObjectIdentifier
		Signed struct {
			Version          int
			Digests, Content asn1.RawValue
			Certificates     asn1.RawValue
			Signers          []struct {
				Version     int
				Key, Digest asn1.RawValue
				Attributes  []struct {
					Type  asn1.ObjectIdentifier
					Value asn1.RawValue
				} `asn1:"set,tag:0"`
			} `asn1:"set"`
		} `asn1:"explicit,tag:0"`
	}
	_, err := asn1.Unmarshal(data, &object)
	must(t, err)
	_, err = x509.ParseCertificate(object.Signed.Certificates.Bytes)
	must(t, err)
	_, err = asn1.Unmarshal(object.Signed.Signers[0].Attributes[1].Value.Bytes, &signed)
	must(t, err)
	return signed
}

func TestStandardLibraryReadsEveryObjectAndItsTime(t *testing.T) {
	kinds := map[string]bool{}
	for _, entry := range New(Config{CAs: 60}).objects {
		o := entry.value
		data := o.Data()
		var got time.Time
		switch kinds[path.Ext(o.Path)] = true; path.Ext(o.Path) {
		case ".cer":
			cert, err := x509.ParseCertificate(data)
			must(t, err)
			got = cert.NotBefore
		case ".crl":
			crl, err := x509.ParseRevocationList(data)
			must(t, err)
			got = crl.ThisUpdate
		default:
			got = signingTime(t, data)
		}
		if !got.Equal(o.Time) || sha256.Sum256(data) != o.Sum || len(data) != o.Size {
			t.Errorf("%s: time %v, want %v; or its bytes differ from its hash", o.Path, got, o.Time)
		}
	}
	if got := slices.Sorted(maps.Keys(kinds)); !slices.Equal(got, []string{".asa", ".cer", ".crl", ".mft", ".roa"}) {
		t.Errorf("kinds of object: %v", got)
	}
}

func TestWorldHasTheAwkwardCases(t *testing.T) {
	w := New(Config{CAs: 200, Hours: 24, Nodes: 1})
	seen := map[string]bool{}
	delivered := map[*Object]bool{}
	for _, run := range w.Runs("ams1") {
		seen["outage"] = seen["outage"] || slices.Contains(run.down[:], true)
		for _, o := range run.Objects() {
			seen["return"] = seen["return"] || delivered[o] || o.Time.Before(w.start.Add(-day))
			seen["long directory"] = seen["long directory"] || len(path.Dir(o.Path)) > 155
			delivered[o] = true
		}
		for _, o := range run.Cache() {
			seen["long name"] = seen["long name"] || len(path.Base(o.Path)) > 100
		}
	}
	for what, ok := range seen {
		if !ok {
			t.Errorf("no %s in a day", what)
		}
	}
}

func readTar(t *testing.T, name string, each func(Member)) {
	packed, err := os.ReadFile(name)
	must(t, err)
	decoder, err := zstd.NewReader(bytes.NewReader(packed))
	must(t, err)
	defer decoder.Close()
	for tr := tar.NewReader(decoder); ; {
		h, err := tr.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		must(t, err)
		data, err := io.ReadAll(tr)
		must(t, err)
		each(Member{h.Name, h.Size, h.ModTime, sha256.Sum256(data)})
	}
}

func TestIntakeHoldsTheExpectedMembersOfEachDay(t *testing.T) {
	w, dir := New(Config{FirstHour: 22, Hours: 4}), t.TempDir()
	must(t, w.WriteIntake(dir))
	for _, date := range []time.Time{w.Config().Day, w.Config().Day.Add(day)} {
		got, want := map[string]bool{}, map[string]bool{}
		names, _ := filepath.Glob(filepath.Join(dir, date.Format("2006/01/02/*")))
		for _, name := range names {
			stem, snapshot := strings.CutSuffix(filepath.Base(name), ".snapshot.tar.zst")
			readTar(t, name, func(m Member) {
				if snapshot {
					m.Name = stem[len("20260301-"):] + "/" + m.Name
				}
				got[m.String()] = true
			})
		}
		for _, m := range slices.AppendSeq(slices.Collect(w.Initstate(date)), w.Rpkispool(date)) {
			want[m.String()] = true
		}
		if len(names) != 3*3 || !maps.Equal(got, want) {
			t.Errorf("%v: %d files with %d members, want 9 with %d", date, len(names), len(got), len(want))
		}
	}
}

func TestUpdatedCacheEqualsTheRunsCache(t *testing.T) {
	runs, dir := New(Config{Hours: 6}).Runs("ams1"), t.TempDir()
	last := runs[len(runs)-1]
	must(t, runs[0].WriteCache(dir))
	must(t, last.UpdateCache(dir, runs[0]))
	got, want := map[string][32]byte{}, map[string][32]byte{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || name[0] == '.' {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		got[name] = sha256.Sum256(data)
		return err
	}))
	for _, o := range last.Cache() {
		want[o.Path] = o.Sum
	}
	if !maps.Equal(got, want) {
		t.Errorf("the directory has %d files, the run %d, or their content differs", len(got), len(want))
	}
}

func TestRunsCCREqualsItsStateEncodedFromAnyOrder(t *testing.T) {
	run := New(Config{CAs: 100}).Runs("ams1")[3]
	state := run.State()
	slices.Reverse(state.Manifests)
	slices.Reverse(state.VRPs)
	slices.Reverse(state.VAPs)
	if !bytes.Equal(state.Encode(), run.CCR()) {
		t.Error("the encodings differ")
	}
}

func BenchmarkFullScale(b *testing.B) {
	w := New(Config{CAs: 54000, Hours: 24, Nodes: 1})
	runs := w.Runs("ams1")
	size, objects := 0, 0
	for b.Loop() {
		size = len(runs[1].CCR())
	}
	for _, run := range runs {
		objects += len(run.Objects())
	}
	b.ReportMetric(float64(size), "ccr-bytes")
	b.ReportMetric(float64(len(runs[0].Cache())), "files")
	b.ReportMetric(float64(len(runs[0].State().VRPs)), "vrps")
	b.ReportMetric(float64(objects), "objects/day")
}

func TestChurnShufflesALargeManifestThatIsOftenReissued(t *testing.T) {
	w := New(Config{CAs: 700, Nodes: 1, Hours: 2, Interval: 5 * time.Minute, Churn: true})
	var versions [][]byte
	for _, run := range w.Runs("ams1") {
		for _, o := range run.Objects() {
			if o.Path == w.points[busyCA].ca.Manifest {
				versions = append(versions, o.Data())
			}
		}
	}
	if len(versions) < 15 || len(versions[0]) < 100*80 {
		t.Fatalf("%d versions were seen", len(versions))
	}
	if bytes.Contains(versions[1], versions[0][2000:3000]) {
		t.Error("the files keep their order")
	}
}
