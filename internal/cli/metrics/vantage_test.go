package metrics

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rpkispool/internal/dev/testenv"
)

var update = flag.Bool("update", false, "make node-alerts.yml from alerts.yml")

const nodeAlertsHead = `# The alerts for a site that has only nodes. docs/monitoring.md says what to do about each.
# Code generated from alerts.yml by "go test ./internal/cli/metrics -update". DO NOT EDIT.
groups:
`

func TestNodeAlertsAreTheLastGroupOfAllAlerts(t *testing.T) {
	const group = "  - name: rpkispool-vantage-point\n"
	dir := testenv.Root(t) + "/deploy/prometheus/"
	_, rules, found := strings.Cut(read(t, dir+"alerts.yml"), group)
	if !found || strings.Contains(rules, "\n  - name:") {
		t.Fatalf("alerts.yml does not end with the group %q", group)
	}
	want := nodeAlertsHead + group + rules
	if *update {
		noError(t, os.WriteFile(dir+"node-alerts.yml", []byte(want), 0o644))
	}
	if read(t, dir+"node-alerts.yml") != want {
		t.Error("node-alerts.yml is out of date; run this test with -update")
	}
}

func TestASiteWithOnlyAHealthyNodeGetsNoAlert(t *testing.T) {
	const unitTest = `
evaluation_interval: 5m
tests:
  - interval: 5m
    input_series:
      - series: rpkispool_last_capture_timestamp_seconds{task="capture",node="ams1"}
        values: 0+300x144
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[12h])", eval_time: 12h, exp_samples: []}
`
	rules := testenv.Root(t) + "/deploy/prometheus/node-alerts.yml"
	file := filepath.Join(t.TempDir(), "test.yml")
	noError(t, os.WriteFile(file, []byte("rule_files: ["+rules+"]"+unitTest), 0o644))
	promtool := testenv.Program(t, "promtool")
	testenv.Run(t, promtool, "check", "rules", "--lint-fatal", rules)
	testenv.Run(t, promtool, "test", "rules", file)
}
