package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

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
	if want := fmt.Sprintf("%x", sha256.Sum256([]byte("out\nerr\n"))); len(got) != 2 || !strings.HasSuffix(got[1], want) {
		t.Errorf("the hour holds %q, want a CCR and the log", got)
	}
}

func TestSystemdUnitsCommandAndSettingsAreAccepted(t *testing.T) {
	dir := t.TempDir()
	read := func(name string) string {
		data, err := os.ReadFile(testenv.Root(t) + "/deploy/systemd/" + name)
		noError(t, err)
		return strings.NewReplacer("\\\n", "", "/var/", dir+"/", "/usr/sbin/rpki-client", "true").Replace(string(data))
	}
	for line := range strings.Lines(read("collector.env")) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && name[0] != '#' {
			t.Setenv(name, value)
		}
	}
	_, command, _ := strings.Cut(read("rpkispool-collector.service"), "\nExecStart=")
	command, _, _ = strings.Cut(command, "\n")
	ctx, stop := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer stop()
	expectExit(ctx, t, 0, "stopping", strings.Fields(os.ExpandEnv(command))[1:])
}
