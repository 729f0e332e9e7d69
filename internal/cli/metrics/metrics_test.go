package metrics

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/collector/vantage"
	"rpkispool/internal/dev/testenv"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run runs a command that does work, and returns its exit code and its stderr.
func run(ctx context.Context, task string, work func(*Recorder) error, args ...string) (int, string) {
	var r Recorder
	var stderr strings.Builder
	cmd := r.Attach(&cobra.Command{Use: "job", RunE: func(*cobra.Command, []string) error { return work(&r) }}, task)
	cmd.SetErr(&stderr)
	code := cli.Run(ctx, cmd, args)
	return code, stderr.String()
}

func succeed(*Recorder) error { return nil }

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(name)
	noError(t, err)
	return string(data)
}

// wantSeries checks a text for series, given without the prefix and without the
// labels that a Pushgateway adds. One that starts with "no " must be absent.
func wantSeries(t *testing.T, text string, series ...string) {
	t.Helper()
	text = strings.NewReplacer(`instance="",`, "", `job="rpkispool",`, "").Replace(text)
	for _, s := range series {
		s, absent := strings.CutPrefix(s, "no ")
		if strings.Contains(text, "\n"+prefix+s) == absent {
			t.Errorf("the presence of %q is not %v in:\n%s",
				s, !absent, regexp.MustCompile(`(?m)^[^r].*\n`).ReplaceAllString(text, ""))
		}
	}
}

// eachSink runs a test on a text file and on a real Pushgateway.
func eachSink(t *testing.T, test func(t *testing.T, flag string, scrape func() string)) {
	t.Run("file", func(t *testing.T) {
		file := filepath.Join(t.TempDir(), "job.prom")
		test(t, "--metrics-file="+file, func() string { return read(t, file) })
		if info, err := os.Stat(file); err != nil || info.Mode() != 0o644 {
			t.Errorf("an exporter cannot read the file: %v, %v", info, err)
		}
	})
	t.Run("pushgateway", func(t *testing.T) {
		program, address := testenv.Program(t, "prometheus-pushgateway", "pushgateway"), testenv.FreeAddress(t)
		testenv.Start(t, exec.Command(program, "--web.listen-address="+address, "--persistence.file="), address)
		test(t, "--metrics-push=http://"+address+"/", func() string {
			res, err := http.Get("http://" + address + "/metrics")
			noError(t, err)
			defer res.Body.Close()
			text, err := io.ReadAll(res.Body)
			noError(t, err)
			return string(text)
		})
	})
}

func TestARunReplacesOnlyTheGaugesThatItSets(t *testing.T) {
	eachSink(t, func(t *testing.T, flag string, scrape func() string) {
		run(t.Context(), "build", func(r *Recorder) error {
			r.set(lastDay, 86400)
			r.setFor(omissions, "1970-01-01", 1)
			r.setFor(omissions, "1970-01-02", 2)
			return cli.Exit(cli.ExitOmissions, errors.New("damage"))
		}, flag)
		wantSeries(t, scrape(), `last_run_exit_code{task="build"} 3`, `last_success_timestamp_seconds{task="build"}`)

		run(t.Context(), "build", func(*Recorder) error { return errors.New("outage") }, flag)
		run(t.Context(), "gather", func(*Recorder) error { return cli.Usage(errors.New("typo")) }, flag)
		wantSeries(t, scrape(), `last_run_exit_code{task="build"} 1`, `last_success_timestamp_seconds{task="build"}`,
			`last_published_day_timestamp_seconds{task="build"} 86400`,
			`day_omissions{day="1970-01-01",task="build"} 1`,
			`last_run_exit_code{task="gather"} 2`, `no last_success_timestamp_seconds{task="gather"}`)

		run(t.Context(), "build", func(r *Recorder) error {
			r.setFor(omissions, "1970-01-02", 0)
			return nil
		}, flag)
		wantSeries(t, scrape(), `day_omissions{day="1970-01-02",task="build"} 0`, `no day_omissions{day="1970-01-01"`)
	})
}

func TestVantagePointsKeepTheirOwnBacklogs(t *testing.T) {
	eachSink(t, func(t *testing.T, flag string, scrape func() string) {
		open := vantage.Tally{Files: 1, Bytes: 5, Oldest: time.Unix(7200, 0)}
		for node, status := range map[string]vantage.Status{
			"ams1": {LastCapture: time.Unix(7200, 0), Open: open,
				Backlog: vantage.Tally{Files: 2, Bytes: 99, Oldest: time.Unix(60, 0)}},
			"nyc1": {Open: open},
			"syd1": {},
		} {
			run(t.Context(), "capture", func(r *Recorder) error {
				r.Node = node
				r.Vantage(status)
				return nil
			}, flag)
		}
		wantSeries(t, scrape(), `backlog_files{node="ams1",task="capture"} 2`,
			`backlog_bytes{node="ams1",task="capture"} 99`,
			`last_capture_timestamp_seconds{node="ams1",task="capture"} 7200`,
			`oldest_waiting_timestamp_seconds{node="ams1",task="capture"} 60`,
			`oldest_waiting_timestamp_seconds{node="nyc1",task="capture"} 7200`,
			`oldest_waiting_timestamp_seconds{node="syd1",task="capture"} 0`)
	})
}

func TestASinkThatFailsIsOnlyAWarning(t *testing.T) {
	refusing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		if user != "me" || password != "secret" || r.URL.Path != "/pg/metrics/job/other/task/build" {
			t.Errorf("%s:%s pushes to %s", user, password, r.URL)
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer refusing.Close()
	down := httptest.NewServer(nil)
	down.Close()
	foreign := filepath.Join(t.TempDir(), "metrics")
	noError(t, os.WriteFile(foreign, []byte("rpki_client_objects 1\n"), 0o644))
	for _, flag := range []string{
		"--metrics-push=http://me:secret@" + refusing.Listener.Addr().String() + "/pg",
		"--metrics-push=http://me:secret@" + down.Listener.Addr().String(),
		"--metrics-file=" + foreign, "--metrics-file=" + foreign + ".d/job.prom", "--metrics-file=" + t.TempDir(),
	} {
		code, stderr := run(t.Context(), "build", succeed, flag, "--metrics-job=other")
		if code != 0 || !strings.Contains(stderr, "the metrics were not") || strings.Contains(stderr, "secret") {
			t.Errorf("%s: exit %d:\n%s", flag, code, stderr)
		}
	}
	if got := read(t, foreign); got != "rpki_client_objects 1\n" {
		t.Errorf("another program's file now holds %q", got)
	}
}

func TestASignalCutsAHangingPushShort(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	hanging := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		stop()
		<-r.Context().Done()
	}))
	defer hanging.Close()
	code, stderr := run(ctx, "build", succeed, "--metrics-push", hanging.URL)
	if code != 0 || !strings.Contains(stderr, "canceled") {
		t.Errorf("exit %d:\n%s", code, stderr)
	}
}

func TestADamagedFileIsReplaced(t *testing.T) {
	file := filepath.Join(t.TempDir(), "job.prom")
	run(t.Context(), "build", succeed, "--metrics-file", file)
	whole := read(t, file)
	damaged := []string{strings.Repeat("\x00", 100)}
	for cut := range whole {
		damaged = append(damaged, whole[:cut])
	}
	for _, text := range damaged {
		noError(t, os.WriteFile(file, []byte(text), 0o644))
		if _, stderr := run(t.Context(), "build", succeed, "--metrics-file", file); stderr != "" {
			t.Fatalf("after %q: %s", text, stderr)
		}
		wantSeries(t, read(t, file), `last_run_exit_code{task="build"} 0`)
	}
}

func TestABadGatewayURLIsRefusedBeforeTheWork(t *testing.T) {
	for _, url := range []string{
		"127.0.0.1:9091",
		"ftp://me:secret@127.0.0.1",
		"http://me:secret@127.0.0.1:port",
		"http://127.0.0.1/metrics/job/x",
	} {
		code, stderr := run(t.Context(), "build", func(*Recorder) error { panic("the work has started") },
			"--metrics-push", url)
		if code != cli.ExitUsage || !strings.Contains(stderr, "--metrics-push") || strings.Contains(stderr, "secret") {
			t.Errorf("%s: exit %d:\n%s", url, code, stderr)
		}
	}
}

func TestAPushIsTriedAgainAndALoginPageIsNoSuccess(t *testing.T) {
	var tries, pushed atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch prefix, rest, _ := strings.Cut(r.URL.Path[1:], "/"); {
		case prefix == "busy" && tries.Add(1) == 1:
			w.WriteHeader(http.StatusServiceUnavailable)
		case prefix == "moved":
			http.Redirect(w, r, "/gateway/"+rest, http.StatusPermanentRedirect)
		case prefix == "302" || prefix == "307":
			status, _ := strconv.Atoi(prefix)
			http.Redirect(w, r, "/login?state=secret", status)
		case prefix == "form":
			_, _ = io.WriteString(w, "<html><form></form></html>")
		case prefix != "login" && len(body) > 0:
			pushed.Add(1)
		}
	}))
	defer server.Close()
	for prefix, want := range map[string]int32{"busy": 1, "moved": 1, "302": 0, "307": 0, "form": 0} {
		code, stderr := run(t.Context(), "build", succeed, "--metrics-push", server.URL+"/"+prefix)
		got := pushed.Swap(0)
		if code != 0 || got != want || strings.Contains(stderr, "login form") != (want == 0) ||
			strings.Contains(stderr, "secret") {
			t.Errorf("%s: exit %d after %d pushes:\n%s", prefix, code, got, stderr)
		}
	}
}
