package metrics

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/collector/vantage"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/publish/scrub"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

func march(day int) time.Time { return time.Date(2026, 3, day, 0, 0, 0, 0, time.UTC) }

// troubledWeek publishes March 2, which then gets late input, and March 4, with
// a damaged hour and without the second node. March 3 is missing.
func troubledWeek(t *testing.T) (*pipeline.Builder, []pipeline.Result) {
	intake := t.TempDir()
	for day, nodes := range map[int]int{2: 2, 4: 1} {
		noError(t, synth.New(synth.Config{Day: march(day), Hours: 2, CAs: 3, Nodes: nodes, Interval: 30 * time.Minute}).WriteIntake(intake))
	}
	noError(t, os.WriteFile(intake+"/2026/03/04/20260304T09-ams1.tar.zst", []byte("damaged"), 0o644))
	b := &pipeline.Builder{From: []storage.Bucket{buckettest.Dir(intake)}, To: buckettest.Dir(t.TempDir())}
	results := []pipeline.Result{b.Run(t.Context(), march(2)), b.Run(t.Context(), march(4))}
	noError(t, os.WriteFile(intake+"/2026/03/02/20260302T23-ams1.tar.zst", nil, 0o644))
	return b, results
}

func survey(t *testing.T, b *pipeline.Builder, lastDue time.Time, more func(*Recorder) error) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "job.prom")
	if code, stderr := run(t.Context(), "build", func(r *Recorder) error {
		noError(t, r.Archive(t.Context(), b.From, b.To, Schedule{Now: lastDue.Add(26 * time.Hour), Wait: b.Wait}))
		return more(r)
	}, "--metrics-file", file); code != 0 || stderr != "" {
		t.Fatalf("exit %d: %s", code, stderr)
	}
	return read(t, file)
}

func series[N int | int64 | float64](name, label string, value N) string {
	return fmt.Sprintf("%s{%stask=\"build\"} %g\n", name, label, float64(value))
}

func TestTheArchiveIsDescribedFromItsReports(t *testing.T) {
	b, results := troubledWeek(t)
	first, err := report.Parse(results[0].Report)
	noError(t, err)
	newest, err := report.Parse(results[1].Report)
	noError(t, err)
	silent := first.Coverage.Nodes[1].Name
	wantSeries(t, survey(t, b, march(5), succeed),
		series("last_published_day_timestamp_seconds", "", march(4).Unix()),
		series("day_missing", `day="2026-03-01",`, 0), // before the archive began
		series("day_missing", `day="2026-03-02",`, 0),
		series("day_missing", `day="2026-03-03",`, 1),
		series("day_missing", `day="2026-03-05",`, 1),
		series("day_late_inputs", `day="2026-03-02",`, 1),
		series("day_omissions", `day="2026-03-02",`, 0),
		series("day_omissions", `day="2026-03-04",`, 1),
		series("node_coverage_ratio", `node="ams1",`, 2.0/24),
		series("node_coverage_ratio", `node="`+silent+`",`, 0),
		series("absent_nodes", "", 1),
		series("archive_bytes", `archive="rpkispool",`, int64(len(buckettest.Get(t, b.To, "2026/03/04/20260304-rpkispool.tar.zst")))),
		series("tar_bytes", `archive="initstate",`, newest.Archives[0].TarSize),
		series("unique_objects", "", newest.Objects.Unique),
		"no stage_duration_seconds")

	// Weeks later, the last day is still known.
	wantSeries(t, survey(t, b, march(30), succeed),
		series("last_published_day_timestamp_seconds", "", march(4).Unix()), series("day_missing", `day="2026-03-24",`, 1))

	buckettest.Put(t, b.To, "2026/03/05/"+layout.ArchiveName(march(5), layout.Rpkispool), "another tool's")
	wantSeries(t, survey(t, b, march(5), succeed),
		series("last_published_day_timestamp_seconds", "", march(5).Unix()), series("day_missing", `day="2026-03-05",`, 0))

	b.To = buckettest.Dir(t.TempDir())
	wantSeries(t, survey(t, b, march(5), succeed),
		series("last_published_day_timestamp_seconds", "", 0), series("day_missing", `day="2026-03-02",`, 1))
}

func TestADayThatWaitsOrLacksObjectsShows(t *testing.T) {
	intake, world := t.TempDir(), synth.New(synth.Config{Day: march(2), Hours: 3, CAs: 30, Nodes: 1, Interval: 30 * time.Minute})
	noError(t, world.WriteIntake(intake))
	noError(t, os.Remove(intake+"/2026/03/02/20260302T01-ams1.tar.zst"))
	b := &pipeline.Builder{From: []storage.Bucket{buckettest.Dir(intake)}, To: buckettest.Dir(t.TempDir()), Wait: 3 * time.Hour}
	const day, node = `day="2026-03-02",`, `day="2026-03-02",node="ams1",`
	wantSeries(t, survey(t, b, march(2), succeed), series("day_waiting", day, 1), series("day_missing", day, 0), series("wait_seconds", "", 3*3600))
	wantSeries(t, survey(t, b, march(3), succeed), series("day_waiting", day, 0), series("day_missing", day, 1))
	r, err := report.Parse(b.Run(t.Context(), march(2)).Report)
	if noError(t, err); r.Missing.Objects == 0 {
		t.Fatal("the absent hour had nothing that later runs need")
	}
	runs := world.Runs("ams1")
	wantSeries(t, survey(t, b, march(2), succeed), series("day_waiting", day, 0),
		series("day_missing_objects", day, r.Missing.Objects), series("day_incomplete_runs", node, 2),
		series("day_first_incomplete_run_timestamp_seconds", node, runs[4].Time.Unix()),
		series("day_last_incomplete_run_timestamp_seconds", node, runs[5].Time.Unix()))
}

func TestRulesAndDocsNameTheGaugesThatAreExported(t *testing.T) {
	b, results := troubledWeek(t)
	text := survey(t, b, march(5), func(r *Recorder) error {
		r.Stages(results)
		r.Vantage(vantage.Status{LastCounts: &vantage.Counts{}})
		r.Validator(0)
		r.Refused(march(5))
		r.Tables(march(4), 0)
		r.Scrub(&scrub.Result{}, 90)
		return nil
	})
	names := func(text string) []string {
		return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(prefix+`\w+`).FindAllString(text, -1))))
	}
	root, exported := testenv.Root(t), names(text)
	for _, name := range names(read(t, root+"/deploy/prometheus/alerts.yml") + read(t, root+"/deploy/prometheus/alerts_test.yml")) {
		if !slices.Contains(exported, name) {
			t.Errorf("the rules use %s, which is not exported", name)
		}
	}
	if documented := names(read(t, root+"/docs/monitoring.md")); !slices.Equal(documented, exported) {
		t.Errorf("documented: %v\nexported:   %v", documented, exported)
	}
	lint := exec.CommandContext(t.Context(), testenv.Program(t, "promtool"), "check", "metrics")
	lint.Stdin = strings.NewReader(text)
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestAlertRulesPassTheirUnitTests(t *testing.T) {
	promtool, dir := testenv.Program(t, "promtool"), testenv.Root(t)+"/deploy/prometheus/"
	testenv.Run(t, promtool, "check", "rules", "--lint-fatal", dir+"alerts.yml")
	testenv.Run(t, promtool, "test", "rules", dir+"alerts_test.yml")
	tests, docs := read(t, dir+"alerts_test.yml"), read(t, dir+"../../docs/monitoring.md")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, dir+"alerts.yml"), -1) {
		if !strings.Contains(tests, "- alertname: "+alert[1]+"\n") || !strings.Contains(docs, alert[1]) {
			t.Errorf("%s lacks a test in which it fires, or its line in the docs", alert[1])
		}
	}
}
