package main

import (
	"testing"

	"rpkispool/internal/cli"
)

func TestLsFoldsCaseAndSaysWhenItFindsNothing(t *testing.T) {
	ls := []string{"ls", "--from", sample().publish(t, nil), "--date", "20260301"}
	want := run(t, 0, append(ls, "--type", "roa", "--node", "ams1")...).lines()
	if run(t, 0, append(ls, "--type", "ROA", "--node", "AMS1")...).prints(want...); len(want) != 1 {
		t.Errorf("ams1 has the ROAs %q", want)
	}
	run(t, 0, append(ls, "--node", "ams2,nyc1", "--runs")...).logs("node=ams2", `found="ams1, nyc1"`)
	run(t, 0, append(ls, "--type", "rao")...).prints().logs("no member matches")
	t.Setenv("RPKISPOOL_NODE", "nyc1")
	run(t, 0, ls...).logs("a variable filters the output", "RPKISPOOL_NODE")
	if o := run(t, 0, append(ls, "--node", "ams1")...); o.stderr != "" {
		t.Errorf("logged %s", o.stderr)
	}
}

func TestRestoreWritesNoCacheIntoAStore(t *testing.T) {
	mirror := sample().write(t)
	restore := []string{"restore", "--from", mirror, "--node", "ams1", "--at", "20260301T050000Z"}
	t.Chdir(t.TempDir())
	for _, store := range []string{mirror, "s3://archive"} {
		t.Setenv("RPKISPOOL_TO", store)
		run(t, cli.ExitUsage, restore...).logs("$RPKISPOOL_TO is")
	}
	if len(tree(t, mirror)) != 2 || len(tree(t, ".")) != 0 {
		t.Error("something was written")
	}
	t.Setenv("RPKISPOOL_TO", "cache")
	run(t, 0, restore...).logs("RPKISPOOL_TO")
}
