package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

var (
	cronSetting = regexp.MustCompile(`(?m)^    ([A-Z_]+=.*)$`)
	cronJob     = regexp.MustCompile(`(?m)^    (?:[\d*/,-]+ +){5}(.*)$`)
)

// Only the places differ from the manual: the directories lie under a temporary one, and
// the buckets are prefixes of the test server's.
func TestTheManualsCrontabRunsAsPrinted(t *testing.T) {
	testenv.Long(t)
	root := t.TempDir()
	manual, err := os.ReadFile(testenv.Root(t) + "/docs/operations.md")
	noError(t, err)
	_, section, _ := strings.Cut(string(manual), "\n## Run it every day\n")
	section, _, _ = strings.Cut(section, "\n## ")
	bucket := "s3://" + storetest.Bucket + "/"
	crontab := strings.NewReplacer("/usr/local/", root+"/", "/var/", root+"/", "s3://", bucket).Replace(section)

	testenv.Run(t, "go", "build", "-o", root+"/bin/", "rpkispool/cmd/...")
	metrics := root + "/lib/prometheus/node-exporter/"
	noError(t, os.MkdirAll(metrics, 0o755))
	storetest.S3(t)
	day, made := layout.Day(time.Now()).AddDate(0, 0, -2), t.TempDir()
	noError(t, synth.New(synth.Config{Day: day, Hours: 24, CAs: 3, Nodes: 1, Interval: time.Hour}).WriteIntake(made))
	nodeStore := storetest.Open(t, bucket+"spool-ams1")
	for key, content := range buckettest.Contents(t, buckettest.Dir(made), "") {
		buckettest.Put(t, nodeStore, key, content)
	}

	// A job gets cron's own PATH. The AWS variables stand in for the user's ~/.aws.
	environment := []string{"PATH=/usr/bin:/bin", "HOME=" + root}
	for _, variable := range os.Environ() {
		if strings.HasPrefix(variable, "AWS_") {
			environment = append(environment, variable)
		}
	}
	for _, setting := range cronSetting.FindAllStringSubmatch(crontab, -1) {
		environment = append(environment, setting[1])
	}
	jobs := cronJob.FindAllStringSubmatch(crontab, -1)
	for _, job := range jobs {
		cmd := exec.CommandContext(t.Context(), "/bin/sh", "-c", job[1])
		cmd.Dir = root
		cmd.Env = environment
		// cron takes a % for the end of the command.
		if out, err := cmd.CombinedOutput(); err != nil || strings.Contains(job[1], "%") {
			t.Fatalf("%s: %v\n%s", job[1], err, out)
		}
	}

	if tables, _ := filepath.Glob(root + "/www/rpkispool/" + layout.Dir(day) + "*.parquet"); len(tables) == 0 {
		t.Error("the mirror lacks the day with its tables")
	}
	exported := buckettest.Contents(t, buckettest.Dir(metrics), "")
	if len(exported) != len(jobs) {
		t.Errorf("%d jobs have left %d files of metrics", len(jobs), len(exported))
	}
	for name, text := range exported {
		if !strings.HasSuffix(name, ".prom") || !strings.Contains(text, "\nrpkispool_last_success_timestamp_seconds{") {
			t.Errorf("%s shows the node exporter no success:\n%s", name, text)
		}
	}
}
