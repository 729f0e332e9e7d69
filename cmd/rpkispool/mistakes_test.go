package main

import (
	"fmt"
	"strings"
	"testing"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/format/layout"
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

func TestATypedSpanBeatsTheVariableOfADate(t *testing.T) {
	mirror := mirrorOf(t, payloads("ams1", 1, nil), payloads("ams1", 25, nil, v4), payloads("ams1", 26, nil)).mirror
	const first, second = "2026-03-02T01:00:00Z ams1 ADD ROA AS64496 192.0.2.0/24 24",
		"2026-03-02T02:00:00Z ams1 DEL ROA AS64496 192.0.2.0/24 24"
	t.Setenv("RPKISPOOL_DATE", "20260301")
	run(t, 0, "changes", "--from", mirror, "--since", "20260302", "--until", "20260302").prints(first, second)
	run(t, cli.ExitUsage, "changes", "--from", mirror, "--since", "20260302").logs("both --since and --until")
	t.Setenv("RPKISPOOL_DATE", "20260302")
	run(t, 0, "changes", "--from", mirror, "--since", "20260302T013000Z").prints(second)
}

func TestAFractionOfASecondSkipsNoDay(t *testing.T) {
	w := mirrorOf(t, payloads("ams1", 23, nil, v4), payloads("ams1", 25, nil))
	w.ask(0, "history --as 64496 --since 2026-03-02T00:00:00.250Z").
		prints("2026-03-02T00:00:00Z 2026-03-02T01:00:00Z held withdrawn 1/1 ROA AS64496 192.0.2.0/24 24")
}

func TestAWrongMirrorTakesFewLines(t *testing.T) {
	var weekly string
	for week := range 20 {
		weekly += fmt.Sprintln(march1.AddDate(0, 0, 7*week).Unix(), "192.0.2.0/24 AS1")
	}
	empty := t.TempDir()
	const span = " --since 20260101 --until 20260410"
	for _, c := range []struct{ command, from, stdin, says string }{
		{"ls" + span, empty, "", "passing over 100 days"},
		{"changes" + span, empty, "", "passing over 100 days"},
		{"validity -", empty, weekly, "passing over 20 days"},
		{"validity -", empty + "/nosuch", weekly + strings.Repeat("1 2 3\n", 200), "no such bucket or directory"},
	} {
		out := runWithInput(t, []byte(c.stdin), 1, append(strings.Fields(c.command), "--from", c.from)...).logs(c.says)
		if strings.Count(out.stderr, "\n") > 2 {
			t.Errorf("%s logs:\n%s", c.command, out.stderr)
		}
	}
}

func TestNamedArchivesLeaveNoTypedFlagUnused(t *testing.T) {
	mirror := sample().write(t)
	archive := archivetest.Path(mirror, march1, layout.Rpkispool)
	run(t, cli.ExitUsage, "ls", archive, "--from", mirror).logs("either --from")
	run(t, cli.ExitUsage, "changes", archive, "--tables", mirror).logs("not with named archives")
	run(t, cli.ExitUsage, "ls", archive, "--date", "20260302").logs("not of the day")
	t.Setenv("RPKISPOOL_FROM", mirror)
	t.Setenv("RPKISPOOL_DATE", "20260302")
	run(t, 0, "ls", archive)
}
