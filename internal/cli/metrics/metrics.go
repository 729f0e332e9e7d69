// Package metrics exports a command's gauges to a text file or a Pushgateway.
//
// The commands are batch jobs, and most runs learn only part of the picture. So
// an export replaces the gauges that the run has set, and keeps all others.
package metrics

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const prefix = "rpkispool_"

// A gauge has one series, or one for each value of its labels. Where it has
// several, their names and their values are joined by spaces.
type gauge struct{ name, labels, help string }

// A Recorder holds what one task has to export. It is not safe for concurrent use.
type Recorder struct {
	// Node names the vantage point, for a task that many of them run.
	Node string
	// Off suppresses the export, as for a dry run.
	Off bool

	task   string
	file   string
	push   gateway
	values map[gauge]map[string]float64
}

// Wanted reports whether the gauges go anywhere.
func (r *Recorder) Wanted() bool { return !r.Off && (r.file != "" || r.push.url != "") }

func (r *Recorder) set(g gauge, v float64) { r.setFor(g, "", v) }

func (r *Recorder) setFor(g gauge, label string, v float64) {
	if r.values == nil {
		r.values = map[gauge]map[string]float64{}
	}
	if r.values[g] == nil {
		r.values[g] = map[string]float64{}
	}
	r.values[g][label] = v
}

// identity returns the labels that tell this task's series from another's.
func (r *Recorder) identity() prometheus.Labels {
	labels := prometheus.Labels{"task": r.task}
	if r.Node != "" {
		labels["node"] = r.Node
	}
	return labels
}

// registry returns the gauges that are set, each with the given labels too.
func (r *Recorder) registry(labels prometheus.Labels) (*prometheus.Registry, error) {
	registry := prometheus.NewRegistry()
	for g, series := range r.values {
		names := strings.Fields(g.labels)
		opts := prometheus.GaugeOpts{Name: prefix + g.name, Help: g.help, ConstLabels: labels}
		vec := prometheus.NewGaugeVec(opts, names)
		if err := registry.Register(vec); err != nil {
			return nil, err
		}
		for label, value := range series {
			one, err := vec.GetMetricWithLabelValues(strings.SplitN(label, " ", len(names))...)
			if err != nil {
				return nil, err
			}
			one.Set(value)
		}
	}
	return registry, nil
}

// seconds returns a Unix time, and 0 for the zero time.
func seconds(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return float64(t.Unix())
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
