// Package check tests the manifests without a cluster. It is a module of its
// own, to keep the Kubernetes libraries out of the product's.
package check

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

var overlays = []string{"s3", "gcs"}

// manifests are what an overlay and its backfill build.
type manifests struct {
	namespace  *corev1.Namespace
	accounts   []string
	configMaps map[string]map[string]string
	cronJobs   map[string]*batchv1.CronJob
	backfill   *batchv1.Job
	tables     *batchv1.Job // the backfill of tables
}

// jobs returns every job's spec by the name of its object.
func (m manifests) jobs() map[string]*batchv1.JobSpec {
	jobs := map[string]*batchv1.JobSpec{m.backfill.Name: &m.backfill.Spec, m.tables.Name: &m.tables.Spec}
	for name, c := range m.cronJobs {
		jobs[name] = &c.Spec.JobTemplate.Spec
	}
	return jobs
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An edit is what an operator changes in an overlay: a regular expression, which
// must match, and its replacement.
type edit struct{ from, to string }

// build edits a copy of an overlay, and builds and strictly decodes it.
func build(t *testing.T, overlay string, edits ...edit) manifests {
	t.Helper()
	root := t.TempDir()
	for _, dir := range []string{"base", "overlays"} {
		noError(t, os.CopyFS(filepath.Join(root, dir), os.DirFS(filepath.Join("..", dir))))
	}
	dir := filepath.Join(root, "overlays", overlay)
	for _, e := range edits {
		e.apply(t, dir+"/settings/kustomization.yaml", dir+"/backfill/kustomization.yaml", dir+"/backfill-tables/kustomization.yaml")
	}
	m := manifests{configMaps: map[string]map[string]string{}, cronJobs: map[string]*batchv1.CronJob{}}
	m.add(t, dir)
	if m.backfill != nil || len(m.cronJobs) != 5 || m.namespace == nil {
		t.Fatalf("the overlay must hold a namespace, five CronJobs and no Job: %+v", m)
	}
	m.add(t, dir+"/backfill-tables")
	m.tables = m.backfill
	m.add(t, dir+"/backfill")
	if m.tables == nil || m.backfill == m.tables {
		t.Fatal("the backfill holds no Job")
	}
	return m
}

func (e edit) apply(t *testing.T, files ...string) {
	t.Helper()
	from, matched := regexp.MustCompile("(?m)"+e.from), false
	for _, file := range files {
		text, err := os.ReadFile(file)
		noError(t, err)
		matched = matched || from.Match(text)
		noError(t, os.WriteFile(file, from.ReplaceAll(text, []byte(e.to)), 0o644))
	}
	if !matched {
		t.Fatalf("the overlay has nothing like %q", e.from)
	}
}

func (m *manifests) add(t *testing.T, dir string) {
	t.Helper()
	built, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	noError(t, err)
	for _, resource := range built.Resources() {
		text, err := resource.AsYAML()
		noError(t, err)
		object, err := decode(text)
		noError(t, err)
		switch o := object.(type) {
		case *corev1.Namespace:
			m.namespace = o
			continue
		case *corev1.ServiceAccount:
			m.accounts = append(m.accounts, o.Name)
		case *corev1.ConfigMap:
			m.configMaps[o.Name] = o.Data
		case *batchv1.CronJob:
			m.cronJobs[o.Name] = o
		case *batchv1.Job:
			m.backfill = o
		default: // such as a Secret, which must not be committed
			t.Errorf("%s is not expected", resource.CurId())
		}
		if m.namespace == nil || resource.GetNamespace() != m.namespace.Name {
			t.Errorf("%s is outside the overlay's namespace", resource.CurId())
		}
	}
}

func decode(yaml []byte) (runtime.Object, error) {
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(corev1.AddToScheme, batchv1.AddToScheme)
	if err := kinds.AddToScheme(scheme); err != nil {
		return nil, err
	}
	strict := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
	object, _, err := strict.Decode(yaml, nil, nil)
	return object, err
}

func TestDecodingRefusesAnUnknownField(t *testing.T) {
	_, err := decode([]byte("apiVersion: batch/v1\nkind: CronJob\nspec: {timezone: Etc/UTC}\n"))
	if err == nil || !strings.Contains(err.Error(), "timezone") {
		t.Errorf("got %v", err)
	}
}

func TestOverlaysKeepTheRules(t *testing.T) {
	// Every line that an overlay offers as a comment, switched on.
	optional := []edit{{`# (- [A-Z_]+=)`, "$1"}, {`^# (patches:|  )`, "$1"}, {`^namespace: .*`, "namespace: other"}}
	for _, overlay := range overlays {
		for name, edits := range map[string][]edit{"as shipped": nil, "with its options": optional} {
			t.Run(overlay+" "+name, func(t *testing.T) {
				for _, fault := range faults(t, build(t, overlay, edits...)) {
					t.Error(fault)
				}
			})
		}
	}
}

func TestShardCountFollowsCompletions(t *testing.T) {
	for _, overlay := range overlays {
		m := build(t, overlay, edit{`completions: \d+`, "completions: 12"})
		if args := m.backfill.Spec.Template.Spec.Containers[0].Args; !slices.Contains(args, "--shard=$(JOB_COMPLETION_INDEX)/12") {
			t.Errorf("%s: with 12 completions the arguments are %q", overlay, args)
		}
	}
}

func TestEachRuleCatchesItsMistake(t *testing.T) {
	const name = "rpkispool-build"
	pod := func(m manifests) *corev1.PodSpec { return &m.jobs()[name].Template.Spec }
	for want, spoil := range map[string]func(manifests){
		"schedule":                   func(m manifests) { m.cronJobs[name].Spec.Schedule = "45 25 * * *" },
		"gathers":                    func(m manifests) { m.cronJobs[name].Spec.Schedule = "10 0,6,12,18 * * *" },
		"hours apart":                func(m manifests) { m.cronJobs[name].Spec.Schedule = "45 1 * * 1" },
		"concurrencyPolicy":          func(m manifests) { m.cronJobs[name].Spec.ConcurrencyPolicy = "forbid" },
		"timeZone":                   func(m manifests) { m.cronJobs[name].Spec.TimeZone = nil },
		"restartPolicy":              func(m manifests) { pod(m).RestartPolicy = corev1.RestartPolicyOnFailure },
		"podFailurePolicy":           func(m manifests) { m.backfill.Spec.PodFailurePolicy.Rules[1].Action = "FailJob" },
		"seccompProfile":             func(m manifests) { pod(m).SecurityContext.SeccompProfile = nil },
		"readOnlyRootFilesystem":     func(m manifests) { pod(m).Containers[0].SecurityContext.ReadOnlyRootFilesystem = nil },
		"ephemeral-storage":          func(m manifests) { delete(pod(m).Containers[0].Resources.Limits, "ephemeral-storage") },
		"volume":                     func(m manifests) { pod(m).Volumes = nil },
		"differs from the CronJob's": func(m manifests) { m.backfill.Spec.Template.Spec.ServiceAccountName = "rpkispool-gather" },
	} {
		m := build(t, "s3")
		spoil(m)
		if got := strings.Join(faults(t, m), "\n"); !strings.Contains(got, want) {
			t.Errorf("a mistake about %q gives %q", want, got)
		}
	}
}
