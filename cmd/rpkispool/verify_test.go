package main

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/reading/verify"
	"rpkispool/pipeline"
	"rpkispool/storage"
	"rpkispool/storage/dir"
)

// expect verifies a mirror's day, which must have just these findings. Each is
// "fault" or "warning", its check, and a part of what it says.
func expect(t *testing.T, mirror string, want []string, flags ...string) {
	t.Helper()
	code := 0
	if slices.ContainsFunc(want, func(w string) bool { return strings.HasPrefix(w, "fault") }) {
		code = 1
	}
	var res verify.Result
	out := run(t, code, append([]string{"verify", "--json", "--from", mirror, "--date", "2026-03-01"}, flags...)...)
	noError(t, json.Unmarshal([]byte(out.stdout), &res))
	var got []string
	for label, findings := range map[string][]verify.Finding{"fault": res.Faults, "warning": res.Warnings} {
		for _, f := range findings {
			got = append(got, fmt.Sprintf("%s %s %s: %s: %s", label, f.Check, f.File, f.Member, f.Cause))
		}
	}
	ok := len(got) == len(want) && res.OK == (code == 0) && res.FaultCount+res.WarningCount == len(want)
	for _, w := range want {
		f := strings.SplitN(w, " ", 3)
		ok = ok && slices.ContainsFunc(got, func(g string) bool {
			return strings.HasPrefix(g, f[0]+" "+f[1]+" ") && strings.Contains(g, f[2])
		})
	}
	if !ok {
		t.Errorf("verify finds\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestVerifyAcceptsOtherProducers(t *testing.T) {
	warnings := map[string][]string{
		"dot slash and directories": {"warning name ./ams1", "warning name ./2026/03",
			"warning name directory", "warning name directory"},
		"gzipped CCRs": {"warning name gzipped"},
		"hard links":   {"warning name hard link"},
	}
	for name, d := range asOthersWrite(t) {
		t.Run(name, func(t *testing.T) { expect(t, d.write(t), warnings[name]) })
	}
}

type breakage struct {
	change func(*day)
	want   []string
}

func breaks(change func(*day), want ...string) breakage { return breakage{change, want} }

func testBreakages(t *testing.T, cases map[string]breakage) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			d := sample()
			c.change(d)
			expect(t, d.write(t), c.want)
		})
	}
}

func TestVerifyNamesAWrongNameOrHash(t *testing.T) {
	rename := func(from, to string) func(*day) { return func(d *day) { d.get(from).Name = to } }
	const cached = "nyc1/rpki.example/repo/old.roa"
	roa := newROA.static().Name
	testBreakages(t, map[string]breakage{
		"foreign":         breaks(rename(secondLog, "README"), "fault name README: it is neither"),
		"run directory":   breaks(rename(secondLog, filepath.Base(secondLog)), "fault name belongs in 2026/03/01/"),
		"static folders":  breaks(rename(roa, "static/00/00"+roa[12:]), "fault name static/00/00"),
		"node":            breaks(rename(cached, "NYC-1"+cached[4:]), "fault name NYC-1"),
		"unsafe":          breaks(rename(cached, "nyc1/../../x.roa"), "fault name unsafe"),
		"validator state": breaks(rename(cached, "nyc1/.rrdp/x.roa"), "fault name neither a host"),
		"repeated":        breaks(func(d *day) { d.add(newROA.static()) }, "fault name same name"),
		"repeated path": breaks(func(d *day) { d.initstate = append(d.initstate, *d.get(cached)) },
			"fault name "+cached),
		"symlink": breaks(func(d *day) {
			*d.get(secondLog) = member{Name: secondLog, Type: tar.TypeSymlink, Link: "/etc/passwd"}
		},
			"fault name symbolic link"),
		"hash": breaks(func(d *day) { d.get(roa).Data = oldROA.data }, "fault hash "+roa,
			"fault complete repo/new.roa"),
	})
}

func TestVerifyNamesAWrongTimeOrCCR(t *testing.T) {
	late := func(name string) func(*day) {
		return func(d *day) { d.get(name).MTime = d.get(name).MTime.Add(time.Second) }
	}
	produced := func(named, at time.Time) func(*day) {
		return func(d *day) {
			m := runFile("syd1", named, "ccr", stateAt(at).Encode())
			m.MTime = at
			d.add(m)
		}
	}
	testBreakages(t, map[string]breakage{
		"static mtime": breaks(late(newROA.static().Name), "fault mtime "+newROA.static().Name),
		"cached mtime": breaks(late("nyc1/ta/example/ta.cer"), "fault mtime nyc1/ta/example/ta.cer"),
		"CCR mtime":    breaks(late(secondCCR), "fault mtime producedAt"),
		"log mtime":    breaks(late(secondLog), "fault mtime "+secondLog),
		"no time": breaks(func(d *day) { d.get("nyc1/ta/example/ta.cer").Data = []byte("junk") },
			"warning mtime ta.cer"),
		"a minute late":    breaks(produced(hour(6), hour(6).Add(time.Minute))),
		"over a minute":    breaks(produced(hour(6), hour(6).Add(61*time.Second)), "fault ccr-time over a minute"),
		"past midnight":    breaks(produced(hour(24).Add(-time.Second), hour(24)), "fault ccr-time another day"),
		"run of other day": breaks(produced(hour(24), hour(24)), "fault day 20260302T000000Z-syd1.ccr"),
		"out of order": breaks(func(d *day) { d.add(ccrFile("ams1", stateAt(hour(2)))) },
			"warning order T020000Z-ams1.ccr"),
		"CCR hash": breaks(func(d *day) {
			m := d.get(nycCCR)
			m.Data = bytes.Replace(m.Data, []byte("ca.mft"), []byte("cb.mft"), 1)
		},
			"fault ccr manifest state does not match"),
		"CCR cut": breaks(func(d *day) { d.get(nycCCR).Data = cut(d.get(nycCCR).Data) }, "fault ccr "+nycCCR),
		"CCR version": breaks(func(d *day) {
			c := stateAt(hour(6))
			c.Version = 1
			d.add(ccrFile("syd1", c), roaFile(hour(5)).static())
		}, "warning ccr unknown version", "warning referenced could not be read"),
	})
}

func TestVerifyNamesWhatIsUnreferencedOrMissing(t *testing.T) {
	stray := roaFile(hour(5))
	testBreakages(t, map[string]breakage{
		"unreferenced": breaks(func(d *day) { d.add(stray.static()) }, "fault referenced "+stray.static().Name),
		"listed by the initstate": breaks(func(d *day) { d.rpkispool = append(d.rpkispool[:1], oldROA.static()) },
			"warning referenced in the initstate"),
		"no manifest": breaks(func(d *day) { d.drop("ca.mft") },
			"fault complete "+firstCCR+": the manifest rpki.example/repo/ca.mft"),
		"no file":         breaks(func(d *day) { d.drop("old.roa") }, "fault complete the file rpki.example/repo/old.roa"),
		"no new file":     breaks(func(d *day) { d.drop(newROA.static().Name) }, "fault complete "+secondCCR),
		"in one snapshot": breaks(func(d *day) { d.drop("ams1/") }),
		"no initstate":    breaks(func(d *day) { d.initstate = nil }, "warning complete not checked"),
		"no rpkispool":    breaks(func(d *day) { d.rpkispool = nil }, "fault archive absent"),
		"ROA for manifest": breaks(func(d *day) {
			d.add(ccrFile("syd1", stateAt(hour(6), oldROA.at("a.example/b.mft"))))
		}, "fault complete no readable manifest"),
		"type not kept": breaks(func(d *day) {
			m := manifestFile(hour(5), stray.entry("contact.gbr"))
			d.add(m.static(), ccrFile("syd1", stateAt(hour(6), m.at(root.Manifest))))
		}),
	})
}

func TestVerifyNamesADamagedOrAwkwardStream(t *testing.T) {
	plain := archivetest.Tar(t, 0, sample().rpkispool)
	wide := func(exponent byte) []byte {
		z := archivetest.Zstd(t, plain, zstd.WithSingleSegment(false))
		z[5] = (exponent - 10) << 3 // the window descriptor
		return z
	}
	corrupt := archivetest.Zstd(t, plain)
	corrupt[len(corrupt)-1]++
	for name, c := range map[string]struct {
		file []byte
		want []string
	}{
		"window 2^27": {wide(27), nil},
		"window 2^28": {wide(28), []string{"fault window --long"}},
		"window 2^29": {wide(29), []string{"fault window --long", "fault limit --max-window"}},
		"two frames": {append(archivetest.Zstd(t, plain[:1000]), archivetest.Zstd(t, plain[1000:])...),
			[]string{"warning window 2 Zstandard frames"}},
		"no checksum": {archivetest.Zstd(t, plain, zstd.WithEncoderCRC(false)),
			[]string{"warning window no Zstandard checksum"}},
		"gzip":     {archivetest.Gzip(t, plain), []string{"fault archive not compressed with Zstandard"}},
		"empty":    {nil, []string{"fault archive cut short"}},
		"file cut": {cut(archivetest.Zstd(t, plain)), []string{"fault archive cut short"}},
		"tar cut":  {archivetest.Zstd(t, plain[:len(plain)-1024]), []string{"fault archive cut short"}},
		"checksum": {corrupt, []string{"fault archive checksum"}},
	} {
		t.Run(name, func(t *testing.T) {
			mirror := sample().write(t)
			archivetest.WriteFile(t, archivetest.Path(mirror, march1, "rpkispool"), c.file)
			expect(t, mirror, c.want)
		})
	}
}

const (
	reportPath = "/2026/03/01/20260301-report.json"
	sumsPath   = "/2026/03/01/SHA256"
)

func copyOf(t testing.TB, mirror string) string {
	t.Helper()
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS(mirror)))
	return dir
}

func TestVerifyHoldsTheReportAgainstTheArchives(t *testing.T) {
	sound := sample().publish(t, nil)
	expect(t, sound, nil)
	noError(t, os.Remove(sound+sumsPath))
	for want, change := range map[string]func(*report.Report){
		"fault report the date":            func(r *report.Report) { r.Date = "2026-03-02" },
		"fault report the size of 2026":    func(r *report.Report) { r.Archives[0].Size++ },
		"fault report the SHA-256 of 2026": func(r *report.Report) { r.Archives[1].SHA256 = r.Archives[0].SHA256 },
		"fault report size of the tar":     func(r *report.Report) { r.Archives[0].TarSize++ },
		"fault report SHA-256 of the tar": func(r *report.Report) {
			r.Archives[1].TarSHA256 = r.Archives[0].TarSHA256
		},
		"fault report number of members": func(r *report.Report) { r.Archives[1].Members++ },
		"fault report does not list":     func(r *report.Report) { r.Archives = r.Archives[1:] },
		"fault report unique objects":    func(r *report.Report) { r.Objects.Unique++ },
		"fault report " + firstCCR:       func(r *report.Report) { r.Runs = r.Runs[1:] },
		"fault report rpkispool does not": func(r *report.Report) {
			r.Runs[0].Files = append(r.Runs[0].Files, report.RunFile{Name: "x"})
		},
		"fault report snapshot of ams1": func(r *report.Report) { r.Coverage.Nodes[0].SnapshotMembers++ },
		"fault report by hour of nyc1":  func(r *report.Report) { r.Coverage.Nodes[1].RunsByHour[0]++ },
		"fault report version 0":        func(r *report.Report) { r.Version = 0 },
		"warning report version 2":      func(r *report.Report) { r.Version = 2 },
		"warning report omissions":      func(r *report.Report) { r.Omissions = []report.Problem{{Cause: "cut"}} },
	} {
		mirror := copyOf(t, sound)
		changeFile(t, mirror+reportPath, func(data []byte) []byte {
			r, err := report.Parse(data)
			noError(t, err)
			change(&r)
			data, err = r.Marshal()
			noError(t, err)
			return data
		})
		expect(t, mirror, []string{want}, "--tar-hash")
	}
}

func TestVerifyChecksSumsAndSignature(t *testing.T) {
	program, keys := testenv.Program(t, "signify-openbsd", "signify"), t.TempDir()
	for _, name := range []string{"/a", "/b"} {
		testenv.Run(t, program, "-G", "-n", "-p", keys+name+".pub", "-s", keys+name+".sec")
	}
	secret, err := signify.ReadSecretKey(keys + "/a.sec")
	noError(t, err)
	sound := sample().publish(t, secret.Sign)
	withKey := []string{"--public-key", keys + "/a.pub"}
	expect(t, sound, nil, withKey...)
	expect(t, sound, []string{"fault signature another key"}, "--public-key", keys+"/b.pub")

	mirror := copyOf(t, sound)
	changeFile(t, mirror+reportPath, func(data []byte) []byte { return append(data, '\n') })
	expect(t, mirror, []string{"fault sums report.json: : its SHA-256"})
	noError(t, os.Remove(mirror+sumsPath))
	expect(t, mirror, []string{"fault sums SHA256.sig says"}, withKey...)

	mirror = copyOf(t, sound)
	noError(t, os.Remove(archivetest.Path(mirror, march1, "initstate")))
	expect(t, mirror, []string{"fault sums absent", "fault report absent", "warning complete not checked"})

	mirror = copyOf(t, sound)
	noError(t, os.Remove(mirror+reportPath))
	sample().writeTo(t, mirror)
	expect(t, mirror, []string{"fault sums initstate.tar.zst: : its SHA-256",
		"fault sums rpkispool.tar.zst: : its SHA-256", "fault sums absent"})

	mirror = copyOf(t, sound)
	changeFile(t, mirror+sumsPath, func(data []byte) []byte { return data[bytes.IndexByte(data, '\n')+1:] })
	expect(t, mirror, []string{"warning sums does not list"})
	expect(t, mirror, []string{"fault sums does not list", "fault signature another list"}, withKey...)

	mirror = copyOf(t, sound)
	noError(t, os.Remove(mirror+sumsPath+".sig"))
	expect(t, mirror, []string{"fault signature absent"}, withKey...)
	testenv.Run(t, program, "-S", "-s", keys+"/a.sec", "-m", mirror+sumsPath)
	expect(t, mirror, nil, withKey...)
}

func TestVerifyTakesArchivesByPathOrFromStandardInput(t *testing.T) {
	mirror := sample().publish(t, nil)
	state, spool := archivetest.Path(mirror, march1, "initstate"), archivetest.Path(mirror, march1, "rpkispool")
	run(t, 0, "verify", spool, "file://"+state).
		prints("2026-03-01  OK: 0 faults, 0 warnings; checked 14 members and 3 CCRs " +
			"(20260301-initstate.tar.zst, 20260301-rpkispool.tar.zst, 20260301-report.json, SHA256)")
	runWithInput(t, readFile(t, spool), 0, "verify", "-").prints(
		"warning [complete] -: completeness is not checked, for want of the day's whole initstate",
		"2026-03-01  OK: 0 faults, 1 warning; checked 6 members and 3 CCRs (-)")
	run(t, 1, "verify", "--from", mirror, "--date", "2026-03-02").logs("20260302-rpkispool.tar.zst is not published")
}

func TestVerifyCountsPastTheFindingsThatItNames(t *testing.T) {
	d := sample()
	for i := range 1002 {
		d.add(runFile("syd1", hour(30+i), "log", nil))
	}
	lines := run(t, 1, "verify", "--from", d.write(t), "--date", "20260301").logs("1,002 faults").lines()
	if len(lines) != 1002 || lines[1000] != "FAULT and 2 more faults" {
		t.Errorf("%d lines, ending in %q", len(lines), lines[len(lines)-2:])
	}
}

func TestVerifyChecksTheHashesOfEachCCRWhereverItLies(t *testing.T) {
	for extra := range 4 {
		for bad := range extra + 1 {
			d, want := sample(), ""
			for i := range extra + 1 {
				m := ccrFile("nyc1", stateAt(hour(6+i), newMFT.at(root.Manifest)))
				if i == bad {
					m.Data, want = bytes.Replace(m.Data, []byte("ca.mft"), []byte("cb.mft"), 1), "fault ccr "+m.Name
				}
				d.add(m)
			}
			expect(t, d.write(t), []string{want})
		}
	}
}

func TestABucketThatAnswers403ForAnAbsentFileCanBeVerifiedAndAsked(t *testing.T) {
	origin, mirror := sample().publish(t, nil), t.TempDir()
	p := pipeline.Publisher{From: dir.New(origin, dir.Options{}), To: []storage.Bucket{dir.New(mirror, dir.Options{})}}
	_, err := p.Run(t.Context())
	noError(t, err)
	serve := func(root, private string) string {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			data, err := os.ReadFile(filepath.Join(root, r.URL.Path))
			if err != nil || path.Base(r.URL.Path) == private {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			http.ServeContent(w, r, r.URL.Path, time.Time{}, bytes.NewReader(data))
		}))
		t.Cleanup(server.Close)
		return server.URL
	}
	const early = "20260301T013000Z" // The day before could count then.
	run(t, 0, "verify", "--from", serve(mirror, ""), "--date", "20260301")
	run(t, 0, "vrps", "--from", serve(mirror, ""), "--at", early)
	run(t, 1, "vrps", "--from", serve(mirror, ""), "--at", "20260305T013000Z").logs("not published")
	run(t, 1, "verify", "--from", serve(mirror, "20260301-initstate.tar.zst"), "--date", "20260301").logs("403")
	// Without pages, SHA256 tells only of its own day.
	run(t, 0, "verify", "--from", serve(origin, ""), "--date", "20260301")
	run(t, 1, "vrps", "--from", serve(origin, ""), "--at", early).logs("s3:ListBucket")
}
