package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

func TestRunKeepsTheValidatorsOutputAndFlushesWhenStopped(t *testing.T) {
	// The run lies ahead, so that nothing but the stop can end its hour.
	dir, now := t.TempDir(), time.Now().UTC().Add(2*time.Hour)
	noError(t, os.Mkdir(dir+"/cache", 0o755))
	noError(t, os.WriteFile(dir+"/next.ccr", synth.CCR{ProducedAt: now}.Encode(), 0o644))
	script := `cd "$0"; echo out; echo err >&2; mv next.ccr output/rpki.ccr || { touch second; sleep 600; }`

	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	go func() {
		defer stop()
		for _, err := os.Stat(dir + "/second"); err != nil && ctx.Err() == nil; _, err = os.Stat(dir + "/second") {
			time.Sleep(2 * time.Millisecond)
		}
	}()
	expectExit(ctx, t, 0, "uploaded", nodeArgs("run", dir, "--interval", "1ms", "--", "sh", "-c", script, dir))
	got := listing(t, dir+now.Format("/to/2006/01/02/20060102T15-")+"ams1.tar.zst")
	want := fmt.Sprintf("%x", sha256.Sum256([]byte("out\nerr\n")))
	if len(got) != 2 || !strings.HasSuffix(got[1], want) {
		t.Errorf("the hour holds %q, want a CCR and the log", got)
	}
}

func TestSystemdUnitsRunOnceTheNodeHasAName(t *testing.T) {
	for unit, want := range map[string]string{"collector": "stopping", "capture": "captured the run"} {
		t.Run(unit, func(t *testing.T) {
			dir := t.TempDir()
			read := func(name string) string {
				data, err := os.ReadFile(testenv.Root(t) + "/deploy/systemd/" + name)
				noError(t, err)
				return strings.NewReplacer("\\\n", "", "/var/", dir+"/", "/usr/sbin/rpki-client", "true").
					Replace(string(data))
			}
			for line := range strings.Lines(read("collector.env")) {
				if name, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && name[0] != '#' {
					t.Setenv(name, value)
				}
			}
			_, command, _ := strings.Cut(read("rpkispool-"+unit+".service"), "\nExecStart=")
			command, _, _ = strings.Cut(command, "\n")
			args := strings.Fields(os.ExpandEnv(command))[1:]
			expectExit(t.Context(), t, 2, "node", args)

			t.Setenv("RPKISPOOL_NODE", "zrh1")
			noError(t, os.MkdirAll(dir+"/cache/rpki-client", 0o755))
			archivetest.WriteFile(t, dir+"/lib/rpki-client/rpki.ccr", synth.CCR{ProducedAt: time.Now()}.Encode())
			ctx := t.Context()
			if unit == "collector" {
				var stop context.CancelFunc
				ctx, stop = context.WithTimeout(ctx, 100*time.Millisecond)
				defer stop()
			}
			expectExit(ctx, t, 0, want, args)
			if !hasSeries(dir+"/lib/rpkispool/collector.prom", `last_run_exit_code{node="zrh1",task="capture"} 0`) {
				t.Error("the metrics were not exported")
			}
		})
	}
}

func TestARenamedNodeDoesNotStart(t *testing.T) {
	dir := nodeWithRun(t)
	expectExit(t.Context(), t, 0, "captured the run", nodeArgs("capture", dir))
	remedy := "remove " + dir + "/state/index"
	expectExit(t.Context(), t, 2, remedy, nodeArgs("run", dir, "--node", "nyc1", "--", "touch", dir+"/validated"))
	if _, err := os.Stat(dir + "/validated"); err == nil {
		t.Error("the validator was started")
	}
	expectExit(t.Context(), t, 1, remedy, nodeArgs("capture", dir, "--node", "nyc1"))
}

func TestACredentialsFileThatCannotBeReadIsNamedAndCostsNoRun(t *testing.T) {
	testenv.UseDummyCredentials(t)
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	// Unlike a file's mode, a link to itself keeps root out too.
	file := filepath.Join(t.TempDir(), "credentials")
	noError(t, os.Symlink(file, file))
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", file)
	t.Setenv("STORAGE_EMULATOR_HOST", "")
	for _, url := range []string{"s3://spool?", "s3://spool?profile=node&", "gs://spool?credentials=" + file + "&"} {
		dir := nodeWithRun(t)
		args := nodeArgs("capture", dir, "--flush", "--to", url+"endpoint="+server.URL)
		expectExit(t.Context(), t, 1, file+": "+syscall.ELOOP.Error(), args)
		expectExit(t.Context(), t, 0, "uploaded", nodeArgs("capture", dir))
	}
}
