package main

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/pipeline"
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
		before := buckettest.Contents(t, b, "")
		if flags != nil && (len(before) != 4 || deletes.Load() > 0) {
			t.Errorf("with staging the archive got %q, and %d deletes", buckettest.Keys(t, b, ""), deletes.Load())
		}
		runMarch1(t, intake, out, append(flags, "--rebuild")...).exits(1).logs("left as it is", "retentionPolicyNotMet")
		downloads.Store(0)
		runMarch1(t, intake, out, flags...).exits(0).prints("already published")
		nightly := newProcess(t, append([]string{"run", "--from", intake, "--to", out, "--lookback", "1"}, flags...)...).exits(0)
		if downloads.Load() > 0 || strings.Contains(nightly.stdout.String(), "2026-03-01") || !maps.Equal(before, buckettest.Contents(t, b, "")) {
			t.Errorf("later runs left %q, and the nightly one printed\n%s", buckettest.Keys(t, b, ""), &nightly.stdout)
		}
	}
}

// runChain builds, tabulates and publishes a day, and does all that again after late input.
func runChain(t *testing.T, s *storetest.Server) {
	intake := writeIntake(t, march1)
	origin, mirror, deliver := s.NewURL(), s.NewURL(), withhold(t, intake)
	chain := func(flags ...string) (sums string) {
		runMarch1(t, intake, origin, flags...).exits(0)
		tabulateMarch1(t, origin, origin).exits(0).prints("tabulated")
		newProcess(t, "publish", "--from", origin, "--to", mirror).exits(0).prints("copied 1 day", "the tables of 1 day")
		newProcess(t, "publish", "--from", origin, "--to", mirror, "--verify").exits(0).prints("copied 0 days, 1 up to date\n")
		if wholeDay(t, storetest.Open(t, mirror), march1) == nil {
			t.Error("the mirror lacks the day")
		}
		return buckettest.Get(t, storetest.Open(t, mirror), march1Dir+"SHA256")
	}
	first := chain()
	deliver()
	if chain("--rebuild") == first {
		t.Error("the day is not replaced")
	}
}

func TestVersionedBucketTakesARebuild(t *testing.T) { runChain(t, storetest.VersionedS3(t)) }

func TestTheChainAndRacingBuildsOnCeph(t *testing.T) {
	storetest.EachCeph(t, func(t *testing.T, s *storetest.Server, _ bool) {
		runChain(t, s)
		slow := s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPut {
				time.Sleep(100 * time.Millisecond)
			}
			next.ServeHTTP(w, r)
		})
		early, late := writeIntake(t, march1), writeIntake(t, march1)
		withhold(t, early)
		for range 4 {
			out := slow.NewURL()
			rivals := []*process{runMarch1(t, early, out), runMarch1(t, late, out)}
			for _, p := range rivals {
				noError(t, p.Start())
			}
			for _, p := range rivals {
				_ = p.Wait() // Either may lose. The next run must see the day through.
			}
			runMarch1(t, late, out).exits(0)
			if wholeDay(t, storetest.Open(t, out), march1) == nil {
				t.Error("the day is not published")
			}
		}
	})
}

func TestNothingIsMadeForAStoreThatRefusesWrites(t *testing.T) {
	days := pipeline.Days(march1, march1.AddDate(0, 0, 4))
	intake, archive := writeIntake(t, days...), t.TempDir()
	span := []string{"--since", "2026-03-01", "--until", "2026-03-05"}
	newProcess(t, append([]string{"backfill", "--from", intake, "--to", archive}, span...)...).exits(0)
	readOnly := storetest.S3(t).Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPut {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
	for command, from := range map[string]string{"backfill": intake, "tabulate": archive, "publish": archive} {
		var downloads atomic.Int32
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet && strings.Contains(r.URL.Path, ".tar") {
				downloads.Add(1)
			}
			http.FileServer(http.Dir(from)).ServeHTTP(w, r)
		}))
		newProcess(t, append([]string{command, "--from", server.URL, "--to", readOnly.NewURL()}, span...)...).exits(1).logs("cannot be written to", "s3:PutObject", "giving up")
		server.Close()
		if downloads.Load() > 0 {
			t.Errorf("%s has made %d downloads", command, downloads.Load())
		}
	}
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
