package synth

import (
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// A Run is one run of a node's validator.
type Run struct {
	Node string
	Time time.Time // its CCR's producedAt

	w        *World
	previous *Run
	took     time.Duration
	fetched  [len(hosts)]time.Time // the moment that the node's copy of each host shows
	down     [len(hosts)]bool
}

// schedule plans a node's runs. Its copy of each host lags by up to half an
// interval, and now and then a host is out of reach for a few runs.
func (w *World) schedule(node string, index int) []*Run {
	rng := rand.New(rand.NewPCG(w.config.Seed, ^uint64(index)))
	interval := w.config.Interval
	var runs []*Run
	var previous *Run
	for slot := w.start.Add(upTo(rng, min(interval, time.Hour)/2)); ; slot = slot.Add(interval) {
		t := slot.Add(upTo(rng, min(interval, time.Hour)/4)).Truncate(time.Second)
		if !t.Before(w.end) {
			return runs
		}
		run := &Run{Node: node, Time: t, w: w, previous: previous, took: time.Second + upTo(rng, interval/3)}
		for h := range hosts {
			run.fetched[h] = t.Add(-upTo(rng, interval/2))
			if previous != nil && (rng.IntN(50) == 0 || previous.down[h] && rng.IntN(3) > 0) {
				run.fetched[h], run.down[h] = previous.fetched[h], true
			}
		}
		runs, previous = append(runs, run), run
	}
}

func (r *Run) on(date time.Time) bool { return r.Time.Truncate(day).Equal(date.Truncate(day)) }

// A view holds an issue for each publication point, or absent.
type view []int32

const absent = -1

func (v view) has(s span) bool { return s.from <= v[s.point] && v[s.point] < s.until }

// views returns the issues in the node's cache, and those that have not expired.
func (r *Run) views() (cached, valid view) {
	cached, valid = make(view, len(r.w.points)), make(view, len(r.w.points))
	for i, p := range r.w.points {
		n, found := slices.BinarySearchFunc(p.issues, r.fetched[p.host], func(s issue, t time.Time) int {
			return s.time.Compare(t)
		})
		if !found {
			n--
		}
		cached[i], valid[i] = int32(n), int32(n)
		if r.Time.After(p.issues[n].nextUpdate) {
			valid[i] = absent
		}
	}
	return cached, valid
}

// visible yields the items that now has and that before, if any, has not.
func visible[T any](items []during[T], now, before view) iter.Seq[T] {
	return func(yield func(T) bool) {
		for i := range items {
			if s := items[i].span; now.has(s) && (before == nil || !before.has(s)) && !yield(items[i].value) {
				return
			}
		}
	}
}

// Cache returns every object in the validator's cache after the run, by path.
func (r *Run) Cache() []*Object {
	cached, _ := r.views()
	return slices.Collect(visible(r.w.objects, cached, nil))
}

// Reachable returns the manifests in the run's CCR and their files, by path.
func (r *Run) Reachable() []*Object { return r.reachable(nil) }

// Objects returns what is reachable from this run's CCR and was not from the
// one before, by path. A node's first run has none.
func (r *Run) Objects() []*Object {
	if r.previous == nil {
		return nil
	}
	_, before := r.previous.views()
	return r.reachable(before)
}

func (r *Run) reachable(before view) []*Object {
	_, valid := r.views()
	objects := slices.Collect(visible(r.w.objects, valid, before))
	return slices.DeleteFunc(objects, func(o *Object) bool { return strings.HasPrefix(o.Path, "ta/") })
}

// State returns the content of the run's CCR, sorted as in its encoding.
func (r *Run) State() CCR {
	w := r.w
	_, valid := r.views()
	vrps := slices.AppendSeq(make([]VRP, 0, len(w.vrps)), visible(w.vrps, valid, nil))
	return CCR{
		ProducedAt:   r.Time,
		Manifests:    slices.AppendSeq(make([]ManifestRef, 0, len(w.points)), visible(w.manifests, valid, nil)),
		VRPs:         slices.Compact(vrps),
		VAPs:         slices.Collect(visible(w.vaps, valid, nil)),
		TrustAnchors: slices.Clone(w.trustAnchors),
	}
}

// CCR returns the run's CCR in DER.
func (r *Run) CCR() []byte { return r.State().encodeSorted() }

// A File is one of a run's own files.
type File struct {
	Name   string // in an archive: YYYY/MM/DD/YYYYMMDDTHHMMSSZ-NODE.EXT
	Output string // in the validator's output directory
	Data   []byte
}

// Files returns the run's CCR, log and metrics, in that order.
func (r *Run) Files() []File {
	state := r.State()
	stem := r.Time.Format("2006/01/02/20060102T150405Z-") + r.Node
	return []File{
		{stem + ".ccr", "rpki.ccr", state.encodeSorted()},
		{stem + ".log", "log", r.log(state)},
		{stem + ".metrics", "metrics", r.metrics(state)},
	}
}
