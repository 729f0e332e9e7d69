// Package daytest makes the files of tiny published days, for the tests of publishing.
// They are well formed as archives, but their CCRs are not.
package daytest

import (
	"archive/tar"
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// Day is the date of an Edition that has none.
var Day = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

// The keys of Day's files.
const (
	Dir       = "2026/03/01/"
	Initstate = Dir + "20260301-initstate.tar.zst"
	Rpkispool = Dir + "20260301-rpkispool.tar.zst"
	Report    = Dir + "20260301-report.json"
	Sums      = Dir + "SHA256"
	Signature = Dir + "SHA256.sig"
	Claims    = ".claims/20260301/"
)

// An Edition is one build of a day. Two with different tags have no file in common, as
// with another release or another zstd.
type Edition struct {
	Tag          string
	Date         time.Time // Day if zero
	Hours        int       // of input, with a run in each
	Snapshotless bool
	HasOmission  bool
	Key          Key // signs it, unless empty
}

var made sync.Map // by Edition, the result of Files

// Files returns the content of each file by its key.
func (e Edition) Files(t testing.TB) map[string]string {
	t.Helper()
	if e.Date.IsZero() {
		e.Date = Day
	}
	if files, ok := made.Load(e); ok {
		return maps.Clone(files.(map[string]string))
	}
	files := e.make(t)
	made.Store(e, files)
	return maps.Clone(files)
}

func (e Edition) make(t testing.TB) map[string]string {
	dir := layout.Dir(e.Date)
	r := report.Report{Version: report.Version, Encoder: e.Tag}
	if e.HasOmission {
		r.Omissions = []report.Problem{{Input: "some.tar", Cause: "cut short"}}
	}
	members := map[string][]archivetest.Member{
		layout.Initstate: {{Name: "ams1/note", Data: []byte(e.Tag)}},
		layout.Rpkispool: {{Name: "note", Data: []byte(e.Tag)}},
	}
	node := report.Node{Name: "ams1", Snapshot: !e.Snapshotless}
	for hour := range e.Hours {
		at := e.Date.Add(time.Duration(hour) * time.Hour)
		name := dir + at.Format(layout.StampFormat) + "-ams1.ccr"
		members[layout.Rpkispool] = append(members[layout.Rpkispool], archivetest.Member{Name: name, Data: []byte("run")})
		r.Runs = append(r.Runs, report.Run{Node: "ams1", Time: at, Files: []report.RunFile{{Name: name}}})
		r.Inputs = append(r.Inputs, report.Input{Key: dir + at.Format("20060102T15") + "-ams1.tar", SHA256: sums.Of([]byte(name))})
		node.RunsByHour[hour] = 1
	}
	r.Coverage.Nodes = []report.Node{node}
	files := map[string]string{}
	var list string
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		if kind == layout.Initstate && e.Snapshotless {
			continue
		}
		name := layout.ArchiveName(e.Date, kind)
		data := archivetest.Zstd(t, archivetest.Tar(t, tar.FormatUSTAR, members[kind]))
		files[dir+name] = string(data)
		r.Archives = append(r.Archives, report.Archive{Name: name, Size: int64(len(data)), SHA256: sums.Of(data)})
		list += sums.Line(name, sums.Of(data))
	}
	data, err := r.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	files[dir+layout.ReportName(e.Date)] = string(data)
	list += sums.Line(layout.ReportName(e.Date), sums.Of(data))
	files[dir+layout.SumsName] = list
	if e.Key != "" {
		files[dir+layout.SignatureName] = string(e.Key.Sign([]byte(list)))
	}
	return files
}

// Build writes the archives into a directory, as a build would, and returns their paths.
func (e Edition) Build(t testing.TB, scratch string) (reportFile []byte, archives []string, _ error) {
	files := e.Files(t)
	for _, key := range slices.Sorted(maps.Keys(files)) {
		if filepath.Ext(key) == ".json" {
			reportFile = []byte(files[key])
		}
		if !layout.IsArchive(key) {
			continue
		}
		path := filepath.Join(scratch, filepath.Base(key))
		if err := os.WriteFile(path, []byte(files[key]), 0o600); err != nil {
			return nil, nil, err
		}
		archives = append(archives, path)
	}
	return reportFile, archives, nil
}

// Put stores the files as a mirror has them.
func (e Edition) Put(t testing.TB, b storage.Bucket) {
	t.Helper()
	for key, content := range e.Files(t) {
		buckettest.Put(t, b, key, content)
	}
}

// PutForeign stores only the archives, as another tool does.
func (e Edition) PutForeign(t testing.TB, b storage.Bucket) {
	t.Helper()
	for key, content := range e.Files(t) {
		if layout.IsArchive(key) {
			buckettest.Put(t, b, key, content)
		}
	}
}

// Claim stores the edition's claim under a number, in the form of the first release.
// Each claim but the first is a rebuild.
func (e Edition) Claim(t testing.TB, b storage.Bucket, number int) {
	t.Helper()
	type file struct {
		Name   string `json:"name"`
		Size   int    `json:"size"`
		SHA256 string `json:"sha256"`
	}
	var listed []file
	files := e.Files(t)
	for _, key := range slices.Sorted(maps.Keys(files)) {
		listed = append(listed, file{filepath.Base(key), len(files[key]), sums.Of([]byte(files[key]))})
	}
	list, err := json.Marshal(listed)
	if err != nil {
		t.Fatal(err)
	}
	claim := fmt.Sprintf(`{"version": 1, "rebuild": %t, "files": %s}`, number > 1, list)
	buckettest.Put(t, b, fmt.Sprintf("%s%d.json", e.claims(), number), claim)
}

// Stage stores the staged files of a claim, which is then pending.
func (e Edition) Stage(t testing.TB, b storage.Bucket, number int) {
	t.Helper()
	for _, content := range e.Files(t) {
		buckettest.Put(t, b, fmt.Sprintf("%s%d.%s", e.claims(), number, sums.Of([]byte(content))), content)
	}
}

func (e Edition) claims() string {
	if e.Date.IsZero() {
		return Claims
	}
	return ".claims/" + e.Date.Format("20060102/")
}

// A Key is a signify key pair, which follows from its name.
type Key string

func (k Key) parts() (number []byte, secret ed25519.PrivateKey) {
	seed := sha512.Sum512([]byte(k))
	return seed[32:40], ed25519.NewKeyFromSeed(seed[:32])
}

func signifyFile(comment string, parts ...[]byte) []byte {
	payload := append([]byte("Ed"), bytes.Join(parts, nil)...)
	return []byte("untrusted comment: " + comment + "\n" + base64.StdEncoding.EncodeToString(payload) + "\n")
}

// Sign returns SHA256.sig for the content of SHA256.
func (k Key) Sign(list []byte) []byte {
	number, secret := k.parts()
	return append(signifyFile("verify with "+string(k)+".pub", number, ed25519.Sign(secret, list)), list...)
}

// Public returns the .pub file.
func (k Key) Public() []byte {
	number, secret := k.parts()
	return signifyFile(string(k)+" public key", number, secret.Public().(ed25519.PublicKey))
}
