package main

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
)

// nodeWithRun returns a node's directory in which the validator has run once.
func nodeWithRun(t *testing.T) string {
	dir := t.TempDir()
	noError(t, os.Mkdir(dir+"/cache", 0o755))
	noError(t, os.Mkdir(dir+"/output", 0o755))
	state := synth.CCR{ProducedAt: time.Unix(1772323200, 0).UTC()}
	noError(t, os.WriteFile(dir+"/output/rpki.ccr", state.Encode(), 0o644))
	return dir
}

func hasSeries(file, series string) bool {
	text, _ := os.ReadFile(file)
	return strings.Contains(string(text), "\nrpkispool_"+series+"\n")
}

func TestCaptureExportsItsBacklog(t *testing.T) {
	dir := nodeWithRun(t)
	file := dir + "/node.prom"
	args := nodeArgs("capture", dir, "--flush", "--metrics-file", file)
	noError(t, os.WriteFile(dir+"/to", nil, 0o644)) // the store is down
	expectExit(t.Context(), t, 1, "", args)
	if !hasSeries(file, `backlog_files{node="ams1",task="capture"} 1`) {
		t.Error("the hour is not in the backlog")
	}
	noError(t, os.Remove(dir+"/to"))
	expectExit(t.Context(), t, 0, "uploaded", args)
	if !hasSeries(file, `backlog_files{node="ams1",task="capture"} 0`) {
		t.Error("the backlog is not empty")
	}
}

func TestCaptureExportsOnlyARefusalAsOne(t *testing.T) {
	dir := nodeWithRun(t)
	file := dir + "/node.prom"
	args := nodeArgs("capture", dir, "--flush", "--metrics-file", file)
	wantRefusal := func(want bool) {
		t.Helper()
		text, err := os.ReadFile(file)
		if err != nil || strings.Contains(string(text), "last_refusal_timestamp_seconds") != want {
			t.Errorf("the presence of a refusal is not %v: %v\n%s", want, err, text)
		}
	}
	noError(t, os.WriteFile(dir+"/to", nil, 0o644)) // the store is down
	expectExit(t.Context(), t, 1, "waits in", args)
	wantRefusal(false)
	noError(t, os.Remove(dir+"/output/rpki.ccr"))
	expectExit(t.Context(), t, 1, "is missing", args)
	wantRefusal(true)
}

func TestRunExportsWhileItRuns(t *testing.T) {
	dir := nodeWithRun(t)
	file := dir + "/node.prom"
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	go func() {
		defer stop()
		const captured = `last_capture_timestamp_seconds{node="ams1",task="capture"} 1.7723232e+09`
		for ctx.Err() == nil && !hasSeries(file, captured) {
			time.Sleep(2 * time.Millisecond)
		}
	}()
	expectExit(ctx, t, 0, "stopping", nodeArgs("run", dir, "--metrics-file", file, "--", "true"))
	if ctx.Err() != context.Canceled {
		t.Error("the capture was not exported before the stop")
	}
}
