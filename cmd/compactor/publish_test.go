package main

import (
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/publish/memo"
)

// startRsync serves root, as the user nobody if the test runs as the superuser.
func startRsync(t *testing.T, root string) (url string) {
	t.Helper()
	config, address := filepath.Join(t.TempDir(), "rsyncd.conf"), testenv.FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	noError(t, os.WriteFile(config, []byte("use chroot = no\nreverse lookup = no\nlog file = /dev/null\n[spool]\npath = "+root+"\n"), 0o600))
	testenv.Start(t, exec.Command(testenv.Program(t, "rsync"), "--daemon", "--no-detach", "--address", host, "--port", port, "--config", config), address)
	return "rsync://" + address + "/spool/"
}

func TestSignedMirrorIsServedByRsyncAndNginxAndCheckedBySignify(t *testing.T) {
	signify, curl := testenv.Program(t, "signify-openbsd", "signify"), testenv.Program(t, "curl")
	dir, origin := t.TempDir(), t.TempDir()
	noError(t, os.Chmod(filepath.Dir(dir), 0o755))
	noError(t, os.Chmod(dir, 0o755))
	public, secret, mirror := filepath.Join(dir, "spool.pub"), filepath.Join(dir, "spool.sec"), filepath.Join(dir, "mirror")
	testenv.Run(t, signify, "-G", "-n", "-p", public, "-s", secret)
	defer syscall.Umask(syscall.Umask(0o077))
	runMarch1(t, writeIntake(t, march1), origin, "--sign-key", secret).exits(0)
	newProcess(t, "publish", "--from", origin, "--to", mirror).exits(0).prints("copied 1 day, 0 up to date")

	synced, fetched, web := t.TempDir(), t.TempDir(), storetest.Nginx(t, mirror)
	testenv.Run(t, testenv.Program(t, "rsync"), "-r", startRsync(t, mirror), synced)
	if got := buckettest.Contents(t, storetest.Open(t, synced), ""); len(got) != 10 || !maps.Equal(got, buckettest.Contents(t, storetest.Open(t, mirror), "")) {
		t.Errorf("rsync fetched %d files, or other bytes", len(got))
	}
	t.Chdir(filepath.Join(synced, march1Dir))
	checked := string(testenv.Run(t, signify, "-C", "-p", public, "-x", "SHA256.sig"))
	t.Chdir(fetched)
	testenv.Run(t, curl, "--noproxy", "*", "-fsSO", web+march1Dir+"{SHA256.sig,20260301-report.json,20260301-initstate.tar.zst,20260301-rpkispool.tar.zst}")
	checked += string(testenv.Run(t, signify, "-C", "-p", public, "-x", "SHA256.sig"))
	if strings.Count(checked, ": OK") != 6 {
		t.Errorf("signify printed:\n%s", checked)
	}
	if page := testenv.Run(t, curl, "--noproxy", "*", "-fsS", web); !strings.Contains(string(page), "March 2026") {
		t.Errorf("the top page is:\n%s", page)
	}
}

func TestMirrorsInEveryStoreFollowARebuiltDayFromAnHTTPOrigin(t *testing.T) {
	intake, origin := writeIntake(t, march1), t.TempDir()
	deliver := withhold(t, intake)
	mirrors := []string{t.TempDir(), storetest.S3(t).NewURL(), storetest.GCS(t).NewURL()}
	t.Setenv("RPKISPOOL_TO", strings.Join(mirrors, ","))
	web := storetest.Nginx(t, origin)
	for _, wantInputs := range []int{5, 6} {
		runMarch1(t, intake, origin, "--rebuild").exits(0)
		newProcess(t, "publish", "--from", web).exits(0).prints("copied 1 day")
		for _, url := range mirrors {
			b := storetest.Open(t, url)
			if r := wholeDay(t, b, march1); r == nil || len(r.Inputs) != wantInputs || len(buckettest.Keys(t, b, "")) != 9 {
				t.Fatalf("%s holds %q, not the day of %d inputs", b, buckettest.Keys(t, b, ""), wantInputs)
			}
		}
		if wantInputs == 5 {
			deliver()
		}
	}
	newProcess(t, "publish", "--from", web).exits(0).prints("copied 0 days, 1 up to date")
	// A mirror is an origin in turn: as a bucket, and by its own pages.
	for _, from := range []string{mirrors[1], mirrors[2], storetest.Nginx(t, mirrors[0])} {
		next := t.TempDir()
		newProcess(t, "publish", "--from", from, "--to", next).exits(0)
		got, want := buckettest.Contents(t, storetest.Open(t, next), ""), buckettest.Contents(t, storetest.Open(t, mirrors[0]), "")
		// Each mirror's memo has its own store's versions.
		delete(got, memo.Key)
		delete(want, memo.Key)
		if !maps.Equal(got, want) {
			t.Errorf("the mirror of %s differs from it", from)
		}
	}
}

func TestOriginWithoutDirectoryPagesNeedsARange(t *testing.T) {
	origin, mirror := t.TempDir(), t.TempDir()
	runMarch1(t, writeIntake(t, march1), origin).exits(0)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/") || strings.HasSuffix(r.URL.Path, ".html") {
			http.NotFound(w, r)
		} else {
			http.FileServer(http.Dir(origin)).ServeHTTP(w, r)
		}
	}))
	defer server.Close()
	newProcess(t, "publish", "--from", server.URL, "--to", mirror).exits(1).logs("no directory pages", "--since")
	newProcess(t, "publish", "--from", server.URL, "--to", mirror, "--until", "2026-03-03", "--lookback", "3").exits(0).prints("copied 1 day")
	if wholeDay(t, storetest.Open(t, mirror), march1) == nil {
		t.Error("the mirror lacks the day")
	}
}

func TestDaysThatAWebServerRefusesCostNoOtherDay(t *testing.T) {
	origin, mirror := t.TempDir(), t.TempDir()
	for day := range 5 {
		daytest.Edition{Tag: "day", Date: march1.AddDate(0, 0, day)}.Put(t, buckettest.Dir(origin))
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path >= "/2026/03/02/" && r.URL.Path < "/2027" && r.URL.Path != "/2026/03/index.html" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		http.FileServer(http.Dir(origin)).ServeHTTP(w, r)
	}))
	defer server.Close()
	newProcess(t, "publish", "--from", server.URL, "--to", mirror).exits(1).prints("copied 1 day, 0 up to date, 4 failures")
	newProcess(t, "scrub", "--from", server.URL, "--journal", t.TempDir()).exits(1).prints("2026-03-01  intact", "4 unknown")
}
