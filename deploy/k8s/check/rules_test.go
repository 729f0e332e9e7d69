package check

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/robfig/cron/v3"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
)

// A review collects the faults of one object after another.
type review struct {
	object string
	faults []string
}

func (r *review) want(ok bool, format string, args ...any) {
	if !ok {
		r.faults = append(r.faults, r.object+": "+fmt.Sprintf(format, args...))
	}
}

func is[T comparable](p *T, v T) bool { return p != nil && *p == v }

// faults returns what Pod Security admission refuses, and what only an API
// server, or a bad night, would show.
func faults(t *testing.T, m manifests) []string {
	t.Helper()
	admission, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	noError(t, err)
	r := &review{object: "namespace"}
	r.want(m.namespace.Labels[api.EnforceLevelLabel] == string(api.LevelRestricted), "the restricted profile is not enforced")
	for name, job := range m.jobs() {
		r.object = name
		restricted := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
		verdict := policy.AggregateCheckResults(admission.EvaluatePod(restricted, &job.Template.ObjectMeta, &job.Template.Spec))
		r.want(verdict.Allowed, "%s", verdict.ForbiddenDetail())
		r.want(slices.Contains(m.accounts, job.Template.Spec.ServiceAccountName), "its service account does not exist")
		r.job(job)
		r.pod(&job.Template.Spec)
	}
	starts := map[string][]time.Time{}
	for name, c := range m.cronJobs {
		r.object = name
		starts[name] = r.cronJob(&c.Spec)
	}
	r.object = "rpkispool-build"
	if builds := starts[r.object]; len(builds) > 0 {
		gathers, _ := slices.BinarySearchFunc(starts["rpkispool-gather"], builds[0], time.Time.Compare)
		r.want(gathers >= 4, "only %d gathers lie between midnight and the build, so a skipped one makes input late", gathers)
	}
	r.object = m.backfill.Name
	r.backfill(&m.backfill.Spec, m.jobs()["rpkispool-build"])
	r.object = m.tables.Name
	r.backfill(&m.tables.Spec, m.jobs()["rpkispool-tabulate"])
	return r.faults
}

// cronJob returns the starts in the week after a midnight.
func (r *review) cronJob(c *batchv1.CronJobSpec) (starts []time.Time) {
	r.want(is(c.TimeZone, "Etc/UTC"), "timeZone is not Etc/UTC")
	r.want(c.ConcurrencyPolicy == batchv1.ForbidConcurrent, "concurrencyPolicy is %q", c.ConcurrencyPolicy)
	r.want(c.StartingDeadlineSeconds != nil && *c.StartingDeadlineSeconds >= 3600, "startingDeadlineSeconds is under an hour")
	r.want(c.JobTemplate.Spec.ActiveDeadlineSeconds != nil, "without activeDeadlineSeconds, a hung job blocks all later ones")
	schedule, err := cron.ParseStandard(c.Schedule) // as Kubernetes does
	if err != nil || strings.Contains(c.Schedule, "TZ") {
		r.want(false, "the schedule %q is not valid: %v", c.Schedule, err)
		return nil
	}
	midnight := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	longestGap := 6 * time.Hour
	if r.object == "rpkispool-scrub" {
		longestGap = 24 * time.Hour
		r.want(is(c.JobTemplate.Spec.BackoffLimit, 0), "a retry would read a further share")
	}
	for at := midnight; at.Before(midnight.AddDate(0, 0, 7)); starts = append(starts, at) {
		next := schedule.Next(at)
		if next.IsZero() || next.Sub(at) > longestGap {
			r.want(false, "the alerts count on starts at most %.0f hours apart", longestGap.Hours())
			break
		}
		at = next
	}
	return starts
}

func (r *review) job(job *batchv1.JobSpec) {
	r.want(is(job.PodReplacementPolicy, batchv1.Failed), "podReplacementPolicy is not Failed")
	giveUp := batchv1.PodFailurePolicyActionFailJob
	if job.BackoffLimitPerIndex != nil {
		giveUp = batchv1.PodFailurePolicyActionFailIndex
	}
	// The first rule that matches wins, so the order counts.
	want := &batchv1.PodFailurePolicy{Rules: []batchv1.PodFailurePolicyRule{{
		Action:          batchv1.PodFailurePolicyActionIgnore,
		OnPodConditions: []batchv1.PodFailurePolicyOnPodConditionsPattern{{Type: corev1.DisruptionTarget, Status: corev1.ConditionTrue}},
	}, {
		Action: giveUp,
		OnExitCodes: &batchv1.PodFailurePolicyOnExitCodesRequirement{
			ContainerName: &job.Template.Spec.Containers[0].Name, Operator: batchv1.PodFailurePolicyOnExitCodesOpIn, Values: []int32{2, 3},
		},
	}}}
	r.want(equality.Semantic.DeepEqual(job.PodFailurePolicy, want), "podFailurePolicy must ignore disruptions, then %s on 2 and 3", giveUp)
}

func (r *review) pod(pod *corev1.PodSpec) {
	r.want(pod.RestartPolicy == corev1.RestartPolicyNever, "restartPolicy is %q, and a podFailurePolicy needs Never", pod.RestartPolicy)
	for _, c := range pod.Containers {
		r.want(c.SecurityContext != nil && is(c.SecurityContext.ReadOnlyRootFilesystem, true), "readOnlyRootFilesystem is not set")
		r.want(strings.Contains(c.Image, ":"), "the overlay does not set the image %q", c.Image)
		for _, name := range []corev1.ResourceName{corev1.ResourceCPU, corev1.ResourceMemory, corev1.ResourceEphemeralStorage} {
			request, limit := c.Resources.Requests[name], c.Resources.Limits[name]
			r.want(request.Sign() > 0 && request.Cmp(limit) <= 0, "%s needs a request, and a limit no lower", name)
		}
		for _, mount := range c.VolumeMounts {
			r.want(slices.ContainsFunc(pod.Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name }), "there is no volume %q", mount.Name)
		}
	}
}

func (r *review) backfill(job, scheduled *batchv1.JobSpec) {
	r.want(is(job.CompletionMode, batchv1.IndexedCompletion) && job.Completions != nil, "it is not Indexed, with completions")
	r.want(job.ActiveDeadlineSeconds == nil, "a deadline would cut a long range short")
	r.want(job.BackoffLimitPerIndex != nil, "backoffLimitPerIndex is not set")
	pod, like := job.Template.Spec.DeepCopy(), scheduled.Template.Spec.DeepCopy()
	// A backfill has no --wait: its days are long over.
	like.Containers[0].Env = slices.DeleteFunc(like.Containers[0].Env, func(v corev1.EnvVar) bool { return v.Name == "RPKISPOOL_WAIT" })
	c := &pod.Containers[0]
	c.Args = like.Containers[0].Args
	c.Env = slices.DeleteFunc(c.Env, func(v corev1.EnvVar) bool { return v.Name == "RPKISPOOL_SINCE" || v.Name == "RPKISPOOL_UNTIL" })
	r.want(equality.Semantic.DeepEqual(pod, like), "its pod differs from the CronJob's in more than its arguments and days")
}
