// Package synth generates a synthetic RPKI and the validators that watch it,
// for the demo, the tests and the benchmark. Objects are well-formed DER with
// random bytes for keys and signatures, and the same Config always gives the
// same bytes.
//
// It shares no code with the product's parsers and naming, so what it expects
// of an archive is an independent witness.
package synth

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A Config describes a world. A zero field takes the default in its comment.
type Config struct {
	Day       time.Time     // 2026-03-01
	FirstHour int           // of Day, when the validators start; 0
	Hours     int           // 2; may reach into later days
	CAs       int           // 20; the real RPKI has 54,000, and ten times as many files
	Nodes     int           // 3
	Interval  time.Duration // between a node's runs; 10 minutes
	Seed      uint64
	// Churn has the CAs of one host list their files in a new order at each issue,
	// as Krill does. From 10 CAs on, one of them is large and reissues 320 times a
	// day, with a CRL that only grows.
	Churn bool
}

func (c Config) withDefaults() Config {
	if c.Day.IsZero() {
		c.Day = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	}
	c.Day = c.Day.UTC().Truncate(day)
	c.Hours, c.CAs, c.Nodes = cmp.Or(c.Hours, 2), cmp.Or(c.CAs, 20), cmp.Or(c.Nodes, 3)
	c.Interval = max(cmp.Or(c.Interval, 10*time.Minute), 10*time.Second)
	return c
}

// A World holds the whole history of the repositories, without the objects'
// bytes, which it makes on demand. It is safe for concurrent use.
type World struct {
	config     Config
	start, end time.Time

	points       []*point
	trustAnchors []KeyID
	objects      []during[*Object]     // by path
	manifests    []during[ManifestRef] // this and the next two in a CCR's order
	vrps         []during[VRP]
	vaps         []during[VAP]

	nodes []string
	runs  map[string][]*Run
}

// A span is a range of one publication point's issues.
type span struct{ point, from, until int32 }

// A during is something that is published during a span.
type during[T any] struct {
	span
	value T
}

// An Object is one version of a file in a validator's cache.
type Object struct {
	Path string // relative to the cache
	Time time.Time
	Size int
	Sum  [32]byte
	make func() []byte
}

// Data returns the object's bytes.
func (o *Object) Data() []byte { return o.make() }

// New generates a world. At full scale that takes seconds, and about 1 GiB.
func New(config Config) *World {
	config = config.withDefaults()
	w := &World{config: config, runs: map[string][]*Run{}}
	w.start = config.Day.Add(time.Duration(config.FirstHour) * time.Hour)
	w.end = w.start.Add(time.Duration(config.Hours) * time.Hour)
	w.publish()
	slices.SortFunc(w.objects, func(a, b during[*Object]) int {
		return cmp.Or(strings.Compare(a.value.Path, b.value.Path), cmp.Compare(a.from, b.from))
	})
	slices.SortFunc(w.manifests, func(a, b during[ManifestRef]) int { return compareRefs(a.value, b.value) })
	slices.SortFunc(w.vrps, func(a, b during[VRP]) int { return compareVRPs(a.value, b.value) })
	slices.SortFunc(w.vaps, func(a, b during[VAP]) int { return compareVAPs(a.value, b.value) })
	slices.SortFunc(w.trustAnchors, compareKeys)

	cities := []string{"ams", "nyc", "syd", "gru", "jnb", "nrt", "sin", "sfo", "fra", "bom", "yyz", "zrh"}
	for i := range config.Nodes {
		node := fmt.Sprintf("%s%d", cities[i%len(cities)], 1+i/len(cities))
		w.nodes = append(w.nodes, node)
		w.runs[node] = w.schedule(node, i)
	}
	slices.Sort(w.nodes)
	return w
}

// Config returns the world's configuration, with the defaults filled in.
func (w *World) Config() Config { return w.config }

// Nodes returns the names of the vantage points, sorted. The first is "ams1".
func (w *World) Nodes() []string { return slices.Clone(w.nodes) }

// Runs returns a node's runs in order.
func (w *World) Runs(node string) []*Run { return slices.Clone(w.runs[node]) }

// Snapshot returns the node's first run of a day, whose Cache is that day's
// snapshot, or nil if the node did not run on that day.
func (w *World) Snapshot(node string, date time.Time) *Run {
	for _, run := range w.runs[node] {
		if run.on(date) {
			return run
		}
	}
	return nil
}
