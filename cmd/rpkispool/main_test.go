package main

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"log"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/format/layout"
	"rpkispool/pipeline"
	"rpkispool/storage/dir"
)

type member = archivetest.Member

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An outcome is what a command wrote.
type outcome struct {
	t              testing.TB
	stdout, stderr string
}

// run runs a command, which must end with the exit code.
func run(t testing.TB, code int, args ...string) outcome {
	t.Helper()
	return runWithInput(t, nil, code, args...)
}

func runWithInput(t testing.TB, stdin []byte, code int, args ...string) outcome {
	t.Helper()
	t.Setenv("GOMEMLIMIT", "off") // or else --memory would bind the whole test
	var stdout, stderr strings.Builder
	cmd := newRoot()
	cmd.SetIn(bytes.NewReader(stdin))
	cmd.SetOut(&stdout)
	cmd.SetErr(&stderr)
	if got := cli.Run(t.Context(), cmd, args); got != code {
		t.Fatalf("%q exits %d, want %d\n%.3000s%.3000s", args, got, code, &stdout, &stderr)
	}
	return outcome{t, stdout.String(), stderr.String()}
}

func (o outcome) lines() []string {
	return strings.FieldsFunc(o.stdout, func(r rune) bool { return r == '\n' })
}

func (o outcome) prints(want ...string) outcome {
	o.t.Helper()
	if !slices.Equal(o.lines(), want) {
		o.t.Errorf("the output is\n%swant\n%s", o.stdout, strings.Join(want, "\n"))
	}
	return o
}

func (o outcome) logs(parts ...string) outcome {
	o.t.Helper()
	for _, part := range parts {
		if !strings.Contains(o.stderr, part) {
			o.t.Errorf("the log lacks %q:\n%s", part, o.stderr)
		}
	}
	return o
}

var (
	march1 = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	root   = synth.CA{Key: synth.KeyID{1}, Cert: "rpki.example/ta.cer", Manifest: "rpki.example/repo/ca.mft"}
)

var (
	hour     = worlds.Hour
	ccrFile  = worlds.CCR
	wantSame = worlds.WantSame
)

func vrp(as uint32, prefix string, maxLength int) synth.VRP {
	return synth.VRP{AS: as, Prefix: netip.MustParsePrefix(prefix), MaxLength: maxLength}
}

// A file is an object with its time.
type file struct {
	time time.Time
	data []byte
}

func (f file) sum() [sha256.Size]byte        { return sha256.Sum256(f.data) }
func (f file) entry(name string) synth.Entry { return synth.Entry{Name: name, Sum: f.sum()} }
func (f file) named(name string) member      { return member{Name: name, MTime: f.time, Data: f.data} }
func (f file) static() member                { return f.named(layout.StaticName(f.sum())) }

func roaFile(at time.Time) file {
	return file{at, synth.ROA{Time: at, Issuer: root, VRPs: []synth.VRP{vrp(64496, "192.0.2.0/24", 24)}}.Encode()}
}

func manifestFile(at time.Time, files ...synth.Entry) file {
	return file{at, synth.Manifest{Time: at, Issuer: root, Files: files}.Encode()}
}

func (f file) at(path string) synth.ManifestRef {
	return f.issuedBy(synth.CA{Key: root.Key, Manifest: path})
}

func (f file) issuedBy(ca synth.CA) synth.ManifestRef {
	return synth.ManifestRef{Sum: f.sum(), Size: len(f.data), Issuer: ca.Key,
		ThisUpdate: f.time, URIs: []string{"rsync://" + ca.Manifest}}
}

func runFile(node string, at time.Time, ext string, data []byte) member {
	return member{Name: at.Format("2006/01/02/20060102T150405Z-") + node + "." + ext, MTime: at, Data: data}
}

func stateAt(at time.Time, manifests ...synth.ManifestRef) synth.CCR {
	return synth.CCR{ProducedAt: at, Manifests: manifests, TrustAnchors: []synth.KeyID{root.Key}}
}

// The objects of the sample day.
var (
	anchor = file{hour(-100), synth.Cert{Time: hour(-100), Issuer: root, Subject: root,
		Resources: []synth.VRP{vrp(64496, "192.0.2.0/24", 24)}}.Encode()}
	crl    = file{hour(-3), synth.CRL{Time: hour(-3), Issuer: root}.Encode()}
	oldROA = roaFile(hour(-2))
	oldMFT = manifestFile(hour(-1), crl.entry("ca.crl"), oldROA.entry("old.roa"))
	newROA = roaFile(hour(2))
	newMFT = manifestFile(hour(3), crl.entry("ca.crl"), oldROA.entry("old.roa"), newROA.entry("new.roa"))
)

const (
	firstCCR  = "2026/03/01/20260301T010000Z-ams1.ccr"
	secondCCR = "2026/03/01/20260301T040000Z-ams1.ccr"
	secondLog = "2026/03/01/20260301T040000Z-ams1.log"
	nycCCR    = "2026/03/01/20260301T050000Z-nyc1.ccr"
)

// A day is the members of two archives. A nil list is an absent archive.
type day struct {
	date                 time.Time
	initstate, rpkispool []member
	format               tar.Format
}

// sample returns a sound day, in which one ROA is added at 03:00.
func sample() *day {
	d := &day{date: march1, rpkispool: []member{
		ccrFile("ams1", stateAt(hour(1), oldMFT.at(root.Manifest))),
		newROA.static(),
		newMFT.static(),
		ccrFile("ams1", stateAt(hour(4), newMFT.at(root.Manifest))),
		runFile("ams1", hour(4), "log", []byte("all is well\n")),
		ccrFile("nyc1", stateAt(hour(5), newMFT.at(root.Manifest))),
	}}
	for _, node := range []string{"ams1/", "nyc1/"} {
		d.initstate = append(d.initstate, crl.named(node+"rpki.example/repo/ca.crl"), oldMFT.named(node+root.Manifest),
			oldROA.named(node+"rpki.example/repo/old.roa"), anchor.named(node+"ta/example/ta.cer"))
	}
	return d
}

// get returns the first member of this name.
func (d *day) get(name string) *member {
	for _, members := range [][]member{d.initstate, d.rpkispool} {
		if i := slices.IndexFunc(members, func(m member) bool { return m.Name == name }); i >= 0 {
			return &members[i]
		}
	}
	panic("no member " + name)
}

// drop removes the members whose names have this part.
func (d *day) drop(part string) {
	has := func(m member) bool { return strings.Contains(m.Name, part) }
	d.initstate, d.rpkispool = slices.DeleteFunc(d.initstate, has), slices.DeleteFunc(d.rpkispool, has)
}

func (d *day) add(members ...member) { d.rpkispool = append(d.rpkispool, members...) }

// writeTo publishes the day as another tool would, without side files.
func (d *day) writeTo(t testing.TB, mirror string) string {
	t.Helper()
	for kind, members := range map[string][]member{"initstate": d.initstate, "rpkispool": d.rpkispool} {
		if members != nil {
			archivetest.WriteFile(t, archivetest.Path(mirror, d.date, kind),
				archivetest.Zstd(t, archivetest.Tar(t, d.format, members)))
		}
	}
	return mirror
}

func (d *day) write(t testing.TB) string { return d.writeTo(t, t.TempDir()) }

// publish returns a mirror with the day as the compactor publishes it.
func (d *day) publish(t testing.TB, sign func([]byte) []byte) string {
	t.Helper()
	repack := func(mirror string) {
		b := pipeline.Builder{To: dir.New(mirror, dir.Options{}), Sign: sign}
		b.Now = func() time.Time { return hour(1000) }
		noError(t, b.Repack(t.Context(), dir.New(d.write(t), dir.Options{}), d.date).Err)
	}
	if sign != nil {
		mirror := t.TempDir()
		repack(mirror)
		return mirror
	}
	return madeOnce(t, fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, *d))), repack)
}

// fixtures is the directory of madeOnce.
var fixtures string

func TestMain(m *testing.M) {
	var err error
	fixtures, err = os.MkdirTemp("", "rpkispool-test-")
	if err != nil {
		log.Fatal(err)
	}
	m.Run()
	if err := os.RemoveAll(fixtures); err != nil {
		log.Fatal(err)
	}
}

// madeOnce returns a copy of a directory, which only the first test that needs it fills.
func madeOnce(t testing.TB, name string, fill func(dir string)) string {
	t.Helper()
	made := filepath.Join(fixtures, name)
	if _, err := os.Stat(made); err != nil {
		unfinished, err := os.MkdirTemp(fixtures, "")
		noError(t, err)
		fill(unfinished)
		noError(t, os.Rename(unfinished, made))
	}
	return copyOf(t, made)
}

// asOthersWrite returns the sample day in the ways of other producers.
func asOthersWrite(t testing.TB) map[string]*day {
	days := map[string]*day{}
	for name, change := range map[string]func(*day){
		"ustar": func(*day) {},
		"GNU":   func(d *day) { d.format = tar.FormatGNU },
		"pax": func(d *day) {
			d.format = tar.FormatPAX
			for i := range d.rpkispool {
				d.rpkispool[i].MTime = d.rpkispool[i].MTime.Add(time.Second / 4)
			}
		},
		"dot slash and directories": func(d *day) {
			for _, members := range []*[]member{&d.initstate, &d.rpkispool} {
				for i := range *members {
					(*members)[i].Name = "./" + (*members)[i].Name
				}
				*members = slices.Insert(*members, 0, member{Name: "./", Type: tar.TypeDir},
					member{Name: "./2026/", Type: tar.TypeDir})
			}
		},
		"gzipped CCRs": func(d *day) {
			for _, name := range []string{firstCCR, secondCCR, nycCCR} {
				m := d.get(name)
				m.Name, m.Data = name+".gz", archivetest.Gzip(t, m.Data)
			}
		},
		"objects last": func(d *day) {
			d.drop("static/")
			d.add(newMFT.static(), newROA.static())
		},
		"hard links": func(d *day) {
			for i, m := range d.initstate[:4] {
				d.initstate[4+i] = member{Name: "nyc1" + m.Name[4:], MTime: m.MTime, Type: tar.TypeLink, Link: m.Name}
			}
		},
	} {
		days[name] = sample()
		change(days[name])
	}
	return days
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	noError(t, err)
	return data
}

func changeFile(t testing.TB, path string, change func([]byte) []byte) {
	t.Helper()
	archivetest.WriteFile(t, path, change(readFile(t, path)))
}

func cut(data []byte) []byte { return data[:len(data)-20] }

// tree returns the regular files under a directory.
func tree(t testing.TB, top string) map[string]file {
	t.Helper()
	files := map[string]file{}
	noError(t, fs.WalkDir(os.DirFS(top), ".", func(path string, e fs.DirEntry, err error) error {
		if err != nil || !e.Type().IsRegular() {
			return err
		}
		info, err := e.Info()
		noError(t, err)
		files[path] = file{info.ModTime().UTC(), readFile(t, filepath.Join(top, path))}
		return nil
	}))
	return files
}

func TestWrongUsageExitsTwo(t *testing.T) {
	mirror := sample().write(t)
	for args, says := range map[string]string{
		"verify":                               "name an archive",
		"verify --from M":                      "needs --date",
		"verify M":                             "is a directory",
		"verify --from M --public-key /absent": "--public-key",
		"ls --from M --since 20260301":         "both --since and --until",
		"ls --from M --since 20260302 --until 20260301": "before --since",
		"ls --from M --date 20260301 --sha256 abcd":     "64 characters",
		"ls --from M --date 20260301 --name [":          "pattern",
		"cat --from M --date 20260301":                  "at least one",
		"changes --from M --date 20260301 --as x":       "AS number",
		"changes --from M --date 20260301 --prefix 10/": "a prefix",
		"restore --from M --node ams1 --at noon --to M": "write a time",
		"restore --from M --node Ams-1 --to M":          "lower-case",
	} {
		fields := strings.Fields(args)
		for i, f := range fields {
			if f == "M" {
				fields[i] = mirror
			}
		}
		run(t, cli.ExitUsage, fields...).logs(says)
	}
}
