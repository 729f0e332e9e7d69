package metrics

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// writeFile replaces the text file by a rename, so that no scrape sees half of it.
func (r *Recorder) writeFile() error {
	registry, err := r.registry(r.identity())
	if err != nil {
		return err
	}
	old, err := readFile(r.file)
	if err != nil {
		return err
	}
	for g := range r.values {
		if family := old[prefix+g.name]; family != nil {
			family.Metric = slices.DeleteFunc(family.Metric, r.owns)
			family.Help = &g.help // An earlier release may have worded it otherwise.
		}
	}
	kept := prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) {
		return slices.Collect(maps.Values(old)), nil
	})
	return prometheus.WriteToTextfile(r.file, prometheus.Gatherers{registry, kept})
}

func (r *Recorder) owns(series *dto.Metric) bool {
	lacking := r.identity()
	for _, label := range series.GetLabel() {
		if lacking[label.GetName()] == label.GetValue() {
			delete(lacking, label.GetName())
		}
	}
	return len(lacking) == 0
}

// readFile returns the gauges of earlier runs. It refuses a file that was never
// ours, such as the validator's own metrics, and drops one that is damaged.
func readFile(name string) (map[string]*dto.MetricFamily, error) {
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	}
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	// The file is not synced, so a power failure can leave it short or full of zeros.
	const start = "# HELP " + prefix
	if head := strings.Trim(string(data[:min(len(data), len(start))]), "\x00\n"); !strings.HasPrefix(start, head) {
		return nil, fmt.Errorf("it holds something other than %s* metrics; name a file of their own", prefix)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	if families, err := parser.TextToMetricFamilies(bytes.NewReader(data)); err == nil {
		return families, nil
	}
	return nil, nil
}
