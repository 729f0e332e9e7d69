package main

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"rpkispool/internal/dev/storetest"
)

// eachArchive runs a test on each store, and on a write-once one with and without
// --staging. fresh returns an empty archive, and the flags that go with it.
func eachArchive(t *testing.T, test func(t *testing.T, fresh func() (string, []string))) {
	plain := func(t *testing.T, s *storetest.Server) {
		test(t, func() (string, []string) { return s.NewURL(), nil })
	}
	storetest.Each(t, plain)
	t.Run("write-once", func(t *testing.T) { plain(t, storetest.RetainingGCS(t)) })
	t.Run("write-once with staging", func(t *testing.T) {
		s := storetest.RetainingGCS(t)
		test(t, func() (string, []string) { return s.NewURL(), []string{"--staging", t.TempDir()} })
	})
}

func TestWriteOnceArchiveIsLeftInPeaceOnceADayIsPublished(t *testing.T) {
	intake := writeIntake(t, march1)
	var downloads, deletes atomic.Int32
	s := storetest.RetainingGCS(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.URL.Query().Get("alt") == "media" && strings.HasSuffix(r.URL.Path, ".zst") {
			downloads.Add(1)
		}
		if r.Method == http.MethodDelete {
			deletes.Add(1)
		}
		next.ServeHTTP(w, r)
	})
	for _, flags := range [][]string{{"--staging", t.TempDir()}, nil} {
		out, deliver := s.NewURL(), withhold(t, intake)
		runMarch1(t, intake, out, flags...).exits(0)
		deliver()
		b := storetest.Open(t, out)
		before := storetest.Contents(t, b, "")
		if flags != nil && (len(before) != 4 || deletes.Load() > 0) {
			t.Errorf("with staging the archive got %q, and %d deletes", storetest.Keys(t, b, ""), deletes.Load())
		}
		runMarch1(t, intake, out, append(flags, "--rebuild")...).exits(1).logs("left as it is", "retentionPolicyNotMet")
		downloads.Store(0)
		runMarch1(t, intake, out, flags...).exits(0).prints("already published")
		nightly := newProcess(t, append([]string{"run", "--from", intake, "--to", out, "--lookback", "1"}, flags...)...).exits(0)
		if downloads.Load() > 0 || strings.Contains(nightly.stdout.String(), "2026-03-01") || !maps.Equal(before, storetest.Contents(t, b, "")) {
			t.Errorf("later runs left %q, and the nightly one printed\n%s", storetest.Keys(t, b, ""), &nightly.stdout)
		}
	}
}

func TestVersionedBucketRefusesARebuildWholeUntilGivenTheOption(t *testing.T) {
	s, intake := storetest.VersionedS3(t), writeIntake(t, march1)
	origin, mirror, deliver := s.NewURL(), s.NewURL(), withhold(t, intake)
	publish := func(to string) *process { return newProcess(t, "publish", "--from", origin, "--to", to) }
	runMarch1(t, intake, origin).exits(0)
	publish(mirror).exits(0)
	deliver()
	replace := func(url string, command func(to string) *process) {
		b := storetest.Open(t, url)
		before := storetest.Contents(t, b, march1Dir)
		if command(url).exits(1).logs("conditional=false"); !maps.Equal(before, storetest.Contents(t, b, march1Dir)) {
			t.Errorf("the refusal left %q", storetest.Keys(t, b, march1Dir))
		}
		command(url + "&conditional=false").exits(0)
		if wholeDay(t, b, march1) == nil || storetest.Get(t, b, march1Dir+"SHA256") == before[march1Dir+"SHA256"] {
			t.Error("the day is not replaced")
		}
	}
	replace(origin, func(to string) *process { return runMarch1(t, intake, to, "--rebuild") })
	replace(mirror, publish)
}

func TestNodeWhoseWebServerHidesItsFilesFailsTheDay(t *testing.T) {
	intake := writeIntake(t, march1)
	files := http.FileServer(http.Dir(writeIntake(t, march1)))
	notice := func(w http.ResponseWriter) { _, _ = io.WriteString(w, "<html><h1>Down for maintenance</h1></html>") }
	for name, hides := range map[string]func(w http.ResponseWriter, path string) bool{
		"everything": func(w http.ResponseWriter, _ string) bool { notice(w); return true },
		"one file": func(w http.ResponseWriter, path string) bool {
			if path == "/"+lateKey {
				notice(w)
			}
			return path == "/"+lateKey
		},
		"the day": func(w http.ResponseWriter, path string) bool {
			if path == "/"+march1Dir {
				w.WriteHeader(http.StatusForbidden)
			}
			return path == "/"+march1Dir
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if !hides(w, r.URL.Path) {
					files.ServeHTTP(w, r)
				}
			}))
			defer server.Close()
			out := t.TempDir()
			runMarch1(t, intake, out, "--from", server.URL).exits(1).logs(server.URL)
			wantEmptyDir(t, out)
		})
	}
}
