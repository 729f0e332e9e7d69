package check

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// A cluster stands in for Kubernetes: it runs a job's container as a process.
type cluster struct {
	*testing.T
	manifests
	bin     string            // the image's programs
	scheme  string            // of the stores
	base    []string          // keeps the SDKs on loopback
	secrets map[string]string // the files of every Secret
}

func TestContainersRunTheRealPrograms(t *testing.T) {
	bin := t.TempDir()
	testenv.Run(t, "go", "build", "-C", testenv.Root(t), "-o", bin+"/", "./cmd/...")
	t.Run("s3 publishes a day", func(t *testing.T) { publishesADay(t, bin, "s3") })
	t.Run("gcs publishes a day", func(t *testing.T) { publishesADay(t, bin, "gcs") })
	t.Run("three shards build ten days", func(t *testing.T) { backfills(newCluster(t, bin, "s3")) })
}

// newCluster starts a store, and edits the overlay for it as an operator would.
func newCluster(t *testing.T, bin, overlay string, edits ...edit) *cluster {
	c := &cluster{T: t, bin: bin, base: []string{"AWS_EC2_METADATA_DISABLED=true", "AWS_CONFIG_FILE=" + os.DevNull}}
	edits = append(edits, edit{`://your-`, "://" + storetest.Bucket + "/"})
	if overlay == "s3" {
		c.scheme = "s3"
		edits = append(edits, edit{`# - AWS_ENDPOINT_URL=.*`, "- AWS_ENDPOINT_URL=" + storetest.S3(t).Endpoint})
		c.secrets = map[string]string{"credentials": fmt.Sprintf("[default]\naws_access_key_id = %s\naws_secret_access_key = %s\n", testenv.AccessKey, testenv.SecretKey)}
	} else {
		c.scheme = "gs"
		c.base = append(c.base, "STORAGE_EMULATOR_HOST="+storetest.GCS(t).Endpoint)
	}
	c.manifests = build(t, overlay, edits...)
	return c
}

func (c *cluster) url(store string) string { return c.scheme + "://" + storetest.Bucket + "/" + store }

// deliver writes a day of two nodes, each file to the store that to names.
func (c *cluster) deliver(day time.Time, to func(key string) string) {
	dir := c.TempDir()
	noError(c.T, synth.New(synth.Config{Day: day, Hours: 1, CAs: 3, Nodes: 2, Interval: 30 * time.Minute}).WriteIntake(dir))
	for key, content := range buckettest.Contents(c, storetest.Open(c, dir), "") {
		buckettest.Put(c, storetest.Open(c, c.url(to(key))), key, content)
	}
}

func (c *cluster) verify(store string, day time.Time) {
	testenv.Run(c, c.bin+"/rpkispool", "verify", "--from", c.url(store), "--date", day.Format(time.DateOnly))
}

// environment resolves a container's variables as the kubelet does.
func (c *cluster) environment(container corev1.Container) map[string]string {
	env := map[string]string{}
	for _, from := range container.EnvFrom {
		data, ok := c.configMaps[from.ConfigMapRef.Name]
		if !ok {
			c.Fatalf("there is no ConfigMap %s", from.ConfigMapRef.Name)
		}
		for name, value := range data {
			env[name] = value
		}
	}
	for _, v := range container.Env {
		switch from := v.ValueFrom; {
		case from == nil:
			env[v.Name] = v.Value
		case from.ConfigMapKeyRef != nil:
			env[v.Name] = c.configMaps[from.ConfigMapKeyRef.Name][from.ConfigMapKeyRef.Key]
		case from.ResourceFieldRef != nil && from.ResourceFieldRef.Resource == "limits.memory":
			env[v.Name] = strconv.FormatInt(container.Resources.Limits.Memory().Value(), 10)
		case from.ResourceFieldRef != nil && from.ResourceFieldRef.Resource == "limits.ephemeral-storage":
			env[v.Name] = strconv.FormatInt(container.Resources.Limits.StorageEphemeral().Value(), 10)
		}
		if env[v.Name] == "" {
			c.Fatalf("%s has no value", v.Name)
		}
	}
	return env
}

// pod returns the process of a job's pod. Its volumes are directories, and the
// paths in its variables are moved there.
func (c *cluster) pod(job *batchv1.JobSpec, index int) *exec.Cmd {
	container, root := job.Template.Spec.Containers[0], c.TempDir()
	env := c.environment(container)
	env["TMPDIR"] = "/tmp" // the programs' default
	if is(job.CompletionMode, batchv1.IndexedCompletion) {
		env["JOB_COMPLETION_INDEX"] = strconv.Itoa(index)
	}
	noError(c.T, os.WriteFile(root+"/read-only", nil, 0o444)) // nothing can be made below a file
	cmd := exec.CommandContext(c.Context(), filepath.Join(c.bin, container.Command[0]))
	cmd.Env = append(cmd.Env, c.base...)
	for name, value := range env {
		if strings.HasPrefix(value, "/") {
			value = c.mounted(&job.Template.Spec, root, value)
		}
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	for _, arg := range append(container.Command[1:], container.Args...) {
		cmd.Args = append(cmd.Args, regexp.MustCompile(`\$\(\w+\)`).ReplaceAllStringFunc(arg, func(ref string) string { return env[ref[2:len(ref)-1]] }))
	}
	return cmd
}

// mounted returns where a path of the container lies under root.
func (c *cluster) mounted(pod *corev1.PodSpec, root, path string) string {
	for _, mount := range pod.Containers[0].VolumeMounts {
		if !strings.HasPrefix(path+"/", mount.MountPath+"/") {
			continue
		}
		noError(c.T, os.MkdirAll(root+mount.MountPath, 0o755))
		for _, volume := range pod.Volumes {
			if volume.Name == mount.Name && volume.Secret != nil {
				for name, content := range c.secrets {
					noError(c.T, os.WriteFile(filepath.Join(root, mount.MountPath, name), []byte(content), 0o600))
				}
			}
		}
		return root + path
	}
	return root + "/read-only" + path
}

// run runs pods 0 to n-1 of a job side by side, and returns their standard
// outputs. Each must succeed.
func (c *cluster) run(name string, n int) []string {
	outputs := make([]string, n)
	var wg sync.WaitGroup
	for i := range n {
		cmd, stderr := c.pod(c.jobs()[name], i), new(strings.Builder)
		cmd.Stderr = stderr
		wg.Go(func() {
			out, err := cmd.Output()
			if outputs[i] = string(out); err != nil {
				c.Errorf("%s: %v\n%s%s", cmd, err, out, stderr)
			}
		})
	}
	if wg.Wait(); c.Failed() {
		c.FailNow()
	}
	return outputs
}

// publishesADay starts every job twice at once, after a night on which none ran.
func publishesADay(t *testing.T, bin, overlay string) {
	var pushed sync.Map
	gateway := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		pushed.Store(r.URL.Path, strings.Contains(string(body), "rpkispool_last_success_timestamp_seconds"))
	}))
	defer gateway.Close()
	c := newCluster(t, bin, overlay, edit{`# - RPKISPOOL_METRICS_PUSH=.*`, "- RPKISPOOL_METRICS_PUSH=" + gateway.URL})
	day := layout.Day(time.Now()).AddDate(0, 0, -3)
	c.deliver(day, func(key string) string {
		if strings.Contains(key, "ams1") {
			return "spool-ams1"
		}
		return "spool-syd1"
	})
	for _, step := range []struct{ task, again string }{
		{"gather", "copied 0 files"}, {"build", "already published"},
		{"tabulate", day.Format(time.DateOnly) + "  up to date"}, {"publish", "copied 0 days, 1 up to date\n"},
		{"scrub", day.Format(time.DateOnly) + "  intact"},
	} {
		c.run("rpkispool-"+step.task, 2)
		if out := c.run("rpkispool-"+step.task, 1)[0]; !strings.Contains(out, step.again) {
			t.Errorf("a further %s does not print %q, but:\n%s", step.task, step.again, out)
		}
		if success, _ := pushed.Load("/metrics/job/rpkispool/task/" + step.task); success != true {
			t.Errorf("%s did not push its success", step.task)
		}
	}
	if keys := buckettest.Keys(t, storetest.Open(t, c.url("intake")), ""); len(keys) != 4 {
		t.Errorf("the intake has %q, want an hour and a snapshot of two nodes", keys)
	}
	testenv.Run(t, bin+"/rpkispool", "verify", "--from", c.url("mirror"), "--tables", c.url("mirror"), "--date", day.Format(time.DateOnly))

	// The recipe for a rebuild: the build's pod, with two more variables.
	rebuild := c.pod(c.jobs()["rpkispool-build"], 0)
	rebuild.Env = append(rebuild.Env, "RPKISPOOL_DATE="+day.Format(time.DateOnly), "RPKISPOOL_REBUILD=true")
	if out, err := rebuild.CombinedOutput(); err != nil || !strings.Contains(string(out), "  published ") {
		t.Errorf("the rebuild: %v\n%s", err, out)
	}

	// The recipe for a repair: the scrub's pod, with one more variable.
	archive := storetest.Open(t, c.url("archive"))
	noError(t, archive.Delete(t.Context(), layout.Dir(day)+layout.ArchiveName(day, layout.Rpkispool)))
	repair := c.pod(c.jobs()["rpkispool-scrub"], 0)
	repair.Env = append(repair.Env, "RPKISPOOL_REPAIR_FROM="+c.url("mirror"))
	if out, err := repair.CombinedOutput(); err != nil || !strings.Contains(string(out), "; mended ") {
		t.Errorf("the repair: %v\n%s", err, out)
	}
	if build := c.environment(c.jobs()["rpkispool-build"].Template.Spec.Containers[0]); build["RPKISPOOL_WAIT"] == "" {
		t.Error("the build does not wait for a day to be whole")
	}
	// The last hour is uploaded by 00:05. A gather that hangs then must make way for one that ends by 01:45.
	if deadline := *c.jobs()["rpkispool-gather"].ActiveDeadlineSeconds; deadline > 45*60 {
		t.Errorf("a gather may hang for %d seconds", deadline)
	}
}

func backfills(c *cluster) {
	first := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC) // as in the overlay
	for i := range 10 {
		c.deliver(first.AddDate(0, 0, i), func(string) string { return "intake" })
	}
	outputs := c.run(c.backfill.Name, int(*c.backfill.Spec.Completions))
	tabulated := c.run(c.tables.Name, int(*c.tables.Spec.Completions))
	if len(outputs) != 3 || len(tabulated) != 3 {
		c.Fatalf("%d shards", len(outputs))
	}
	for i := range 10 {
		day := first.AddDate(0, 0, i)
		date := day.Format(time.DateOnly)
		if strings.Count(strings.Join(outputs, ""), date) != 1 || !strings.Contains(outputs[i%3], date+"  published ") {
			c.Errorf("%s is not built by shard %d alone: %q", date, i%3, outputs)
		}
		if !strings.Contains(tabulated[i%3], date+"  tabulated ") {
			c.Errorf("%s is not tabulated by shard %d: %q", date, i%3, tabulated)
		}
		c.verify("archive", day)
	}
}
