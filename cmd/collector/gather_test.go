package main

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/format/layout"
)

func TestGatherTakesAnyMixOfStoresAndGoesOnPastOneThatFails(t *testing.T) {
	s3, gcs := storetest.S3(t), storetest.GCS(t)
	to, want := s3.NewURL(), map[string]string{}
	args := []string{"gather", "--to", to, "--lookback", "3"}
	for node, url := range map[string]string{"ams1": t.TempDir(), "nyc1": s3.NewURL(), "syd1": gcs.NewURL()} {
		key := layout.Input{Node: node, Time: time.Now()}.Key()
		want[key] = "runs of " + node
		buckettest.Put(t, storetest.Open(t, url), key, want[key])
		buckettest.Put(t, storetest.Open(t, url), layout.Input{Node: node, Time: time.Now().AddDate(0, 0, -5)}.Key(),
			"too old")
		args = append(args, "--from", url)
	}
	gather := func(wantCode int, args []string, parts ...string) {
		t.Helper()
		var stdout, stderr strings.Builder
		root := newRoot()
		root.SetOut(&stdout)
		root.SetErr(&stderr)
		code := cli.Run(t.Context(), root, args)
		for _, part := range parts {
			if output := stdout.String() + stderr.String(); code != wantCode || !strings.Contains(output, part) {
				t.Errorf("exit %d, want %d and %q in:\n%s", code, wantCode, part, output)
			}
		}
		if got := buckettest.Contents(t, storetest.Open(t, to), ""); !maps.Equal(got, want) {
			t.Errorf("the intake holds %q", got)
		}
	}
	gather(1, append(args, "--from", filepath.Join(t.TempDir(), "unmounted"), "--from", s3.NewURL()+"&profile=gone"),
		"copied 1 file (12 B), 0 already there", "unmounted: no such bucket", "gone", "2 of 5 sources failed")
	gather(0, args, "copied 0 files (0 B), 1 already there")
}

func TestASourceThatIsHeldToItsNodeCannotDeliverAsAnother(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	own, other := layout.Input{Node: "zur1", Time: time.Now()}.Key(), layout.Input{Node: "ams1", Time: time.Now()}.Key()
	buckettest.Put(t, storetest.Open(t, from), own, "runs")
	buckettest.Put(t, storetest.Open(t, from), other, "forged runs")
	expectExit(t.Context(), t, 1, "may deliver only as zur1",
		[]string{"gather", "--from-node", "zur1=" + from, "--to", to})
	if keys := buckettest.Keys(t, storetest.Open(t, to), ""); !slices.Equal(keys, []string{own}) {
		t.Errorf("the intake has %q", keys)
	}
	expectExit(t.Context(), t, 2, "NAME=URL", []string{"gather", "--from-node", "s3://spool?region=x", "--to", to})
}
