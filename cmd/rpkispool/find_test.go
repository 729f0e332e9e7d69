package main

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
)

func (o outcome) names() (names []string) {
	for _, line := range o.lines() {
		names = append(names, strings.Split(line, "\t")[3])
	}
	return names
}

func (f file) hex() string {
	sum := f.sum()
	return hex.EncodeToString(sum[:])
}

func TestLsPicksTheSameWithAndWithoutAReport(t *testing.T) {
	roa, mft, sum := newROA.static().Name, newMFT.static().Name, newROA.sum()
	old := []string{"ams1/rpki.example/repo/old.roa", "nyc1/rpki.example/repo/old.roa"}
	cases := map[string][]string{
		"--runs":                                                {firstCCR, secondCCR, secondLog, nycCCR},
		"--type ccr --node ams1":                                {firstCCR, secondCCR},
		"--type roa":                                            {old[0], old[1], roa},
		"--type mft,log --archive rpkispool":                    {secondLog, mft},
		"--node nyc1 --type roa --type ccr":                     {nycCCR, old[1]},
		"--time 20260301T040000Z":                               {secondCCR, secondLog},
		"--since 20260301 --until 20260301T020000Z":             {firstCCR, roa},
		"--name old.roa":                                        old,
		"--name ld.roa":                                         nil,
		"--name rsync://rpki.example/repo/old.roa":              old,
		"--name nyc1/*/*/o?d.*":                                 old[1:],
		"--name ams1/ta/":                                       {"ams1/ta/example/ta.cer"},
		"--name " + secondLog:                                   {secondLog},
		"--sha256 " + oldROA.hex():                              old,
		"--sha256 " + strings.ToUpper(newROA.hex()):             {roa},
		"--sha256 " + path.Base(roa):                            {roa},
		"--sha256 " + base64.StdEncoding.EncodeToString(sum[:]): {roa},
		"--sha256 " + file{data: []byte("all is well\n")}.hex(): {secondLog},
	}
	for _, mirror := range []string{sample().write(t), sample().publish(t, nil)} {
		for flags, want := range cases {
			got := run(t, 0, append([]string{"ls", "--from", mirror, "--date", "20260301"},
				strings.Fields(flags)...)...).names()
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("ls %s lists %q, want %q", flags, got, want)
			}
		}
		run(t, 0, "ls", "--from", mirror, "--date", "20260301", "--type", "log").
			prints("2026-03-01T04:00:00Z\t12\tlog\t" + secondLog)
		run(t, 0, "ls", "--from", mirror, "--date", "20260301", "--type", "log", "--json").prints(
			`{"archive":"rpkispool","name":"` + secondLog +
				`","size":12,"time":"2026-03-01T04:00:00Z","mtime":1772337600,"type":"log","node":"ams1"}`)
	}
}

func TestCommandsReadAWebMirrorAndRunsNeedNoDownload(t *testing.T) {
	var downloads atomic.Int32
	files := http.FileServer(http.Dir(sample().publish(t, nil)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, ".zst") {
			downloads.Add(1)
		}
		files.ServeHTTP(w, r)
	}))
	defer server.Close()
	got := run(t, 0, "ls", "--from", server.URL, "--date", "20260301", "--runs").names()
	if len(got) != 4 || downloads.Load() != 0 {
		t.Errorf("ls lists %q after %d downloads", got, downloads.Load())
	}
	dir := t.TempDir()
	restoreTo(t, 0, server.URL, "ams1", "20260301T040000Z", dir)
	holds(t, dir, newCache())
	expect(t, server.URL, nil)
	if downloads.Load() != 4 {
		t.Errorf("two commands download archives %d times", downloads.Load())
	}
	run(t, 0, "cat", server.URL+"/2026/03/01/20260301-rpkispool.tar.zst", "--type", "log").prints("all is well")
}

func TestLsIgnoresTheReportOfAnotherArchive(t *testing.T) {
	d := sample()
	mirror := d.publish(t, nil)
	d.drop(secondLog)
	run(t, 0, "ls", "--from", d.writeTo(t, mirror), "--date", "20260301", "--type", "log").prints()
}

func TestCatWritesExactBytes(t *testing.T) {
	d := sample()
	mirror := d.write(t)
	cat := func(code int, flags ...string) outcome {
		return run(t, code, append([]string{"cat", "--from", mirror, "--date", "20260301"}, flags...)...)
	}
	for flags, want := range map[string][]byte{
		"--sha256 " + oldROA.hex():                       oldROA.data,
		"--sha256 " + newMFT.hex() + "," + newROA.hex():  slices.Concat(newROA.data, newMFT.data),
		"--name ca.crl":                                  slices.Concat(crl.data, crl.data),
		"--node ams1 --time 20260301T040000Z --type ccr": d.get(secondCCR).Data,
	} {
		if got := cat(0, strings.Fields(flags)...).stdout; got != string(want) {
			t.Errorf("cat %s writes %d bytes that are not the %d expected", flags, len(got), len(want))
		}
	}
	cat(1, "--name", "absent.roa").logs("no member matches")
	cat(1, "--sha256", file{}.hex()).logs(file{}.hex())

	d.get(newROA.static().Name).Data = []byte("forged")
	d.writeTo(t, mirror)
	cat(1, "--sha256", newROA.hex()).prints().logs("not the one that its name says")
	cat(1, "--name", newROA.static().Name).prints().logs("not the one that its name says")

	changeFile(t, archivetest.Path(mirror, march1, "rpkispool"), func(z []byte) []byte { z[len(z)-1]++; return z })
	cat(1, "--name", secondLog).logs("checksum")
}

func TestNamesCannotSteerATerminal(t *testing.T) {
	d := sample()
	d.add(member{Name: "a\x1b[2J\nb\u202e.\x9b"})
	mirror := d.write(t)
	for command, code := range map[string]int{"ls": 0, "verify": 1} {
		out := run(t, code, command, "--from", mirror, "--date", "20260301")
		if !strings.Contains(out.stdout, `"a\x1b[2J\nb\u202e.\x9b"`) ||
			strings.ContainsAny(out.stdout+out.stderr, "\x1b\u202e\ufffd") {
			t.Errorf("%s writes %q", command, out.stdout+out.stderr)
		}
	}
	if isText([]byte("\x1b[2J")) || isText(newROA.data) || !isText([]byte("é\tlog\r\n")) {
		t.Error("isText is wrong")
	}
}

func TestEachCommandKeepsToTheLimits(t *testing.T) {
	mirror := sample().write(t)
	commands := map[string][]string{
		"verify":  {"--date", "20260301"},
		"ls":      {"--date", "20260301"},
		"cat":     {"--date", "20260301", "--type", "ccr,roa"},
		"changes": {"--date", "20260301"},
		"restore": {"--node", "ams1", "--at", "20260301T040000Z", "--to", t.TempDir()},
	}
	const all = "verify ls cat changes restore"
	for limit, binds := range map[string]string{
		"--max-members=3":          all,
		"--max-expanded-size=2KiB": all,
		"--max-name-length=20":     all,
		"--max-window=1KiB":        all,
		"--max-object-size=100":    "verify ls cat restore",
		"--max-run-file-size=100":  "verify cat changes restore",
		"--max-nesting=2":          "verify changes restore",
		"--memory=100":             "verify changes restore",
	} {
		for command := range strings.FieldsSeq(binds) {
			out := run(t, 1, append([]string{command, "--from", mirror, limit}, commands[command]...)...)
			if flag, _, _ := strings.Cut(limit, "="); !strings.Contains(out.stdout+out.stderr, flag+" raises it") {
				t.Errorf("%s %s does not name the flag:\n%s%s", command, limit, out.stdout, out.stderr)
			}
		}
	}
	help := run(t, 0, "verify", "--help").stdout
	for _, def := range []string{"40000000", "512GiB"} {
		if !strings.Contains(help, fmt.Sprintf("(default %s)", def)) {
			t.Errorf("the help lacks the default %s:\n%s", def, help)
		}
	}
}

func TestAGzippedCCRCannotExpandPastTheLimit(t *testing.T) {
	d := sample()
	d.get(nycCCR).Data = archivetest.Gzip(t, make([]byte, 4<<20))
	expect(t, d.write(t), []string{"fault limit after gunzip"}, "--max-run-file-size", "1MiB")
}

func TestCommandsReadEachKindOfStore(t *testing.T) {
	files := tree(t, sample().publish(t, nil))
	storetest.Each(t, func(t *testing.T, server *storetest.Server) {
		url := server.NewURL()
		bucket := storetest.Open(t, url)
		for key, f := range files {
			buckettest.Put(t, bucket, key, string(f.data))
		}
		expect(t, url, nil)
		base, options, _ := strings.Cut(url, "?")
		archive := strings.TrimSuffix(base+"/2026/03/01/20260301-rpkispool.tar.zst?"+options, "?")
		run(t, 0, "cat", archive, "--type", "log").prints("all is well")
	})
}
