package vantage

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/verify"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

// A recording is what a validator left after a run.
type recording struct {
	time time.Time
	ccr  []byte
	// showCache makes the site's cache that of the run. The runs are shown in order.
	showCache func(*site)
}

func generated(config synth.Config) (runs []recording) {
	for _, run := range worldRuns(config) {
		runs = append(runs, recording{run.Time, run.CCR(), func(s *site) { s.show(run) }})
	}
	return runs
}

// recorded returns 25 runs of rpki-client around a midnight.
func recorded(t *testing.T) (runs []recording) {
	dir := t.TempDir()
	testenv.Run(t, "tar", "-C", dir, "-xf", testenv.Shared(t, "realdata/live/rrdp.tar.zst"))
	names, err := filepath.Glob(dir + "/rrdp/2*")
	must(t, err)
	for _, name := range names {
		data, err := os.ReadFile(name + "/output/" + ccrFile)
		must(t, err)
		state, err := ccr.Parse(data, limits.Default().Nesting)
		must(t, err)
		runs = append(runs, recording{state.ProducedAt, data, func(s *site) { s.Cache = name + "/cache" }})
	}
	if len(runs) != 25 {
		t.Fatalf("the recorded runs are %v", names)
	}
	return runs
}

// A journey takes a site through runs and mishaps, and notes what its stores must hold.
type journey struct {
	*site
	t *testing.T
	// offset is added to each run's time. It stays above zero, since no validator
	// accepts a manifest from its future.
	offset   time.Duration
	stores   []string
	accepted map[time.Time]digest // each run's CCR
}

const day = 24 * time.Hour

func newJourney(t *testing.T) *journey {
	s := newSite(t)
	return &journey{site: s, t: t, offset: 10 * day, stores: []string{s.intake}, accepted: map[time.Time]digest{}}
}

// validate leaves a run in the validator's directories, at the time of the site's clock.
func (j *journey) validate(run recording) (at time.Time, file []byte) {
	const form = "20060102150405Z"
	run.showCache(j.site)
	at = run.time.Add(j.offset).UTC()
	// The first time in a CCR is its producedAt, which no hash covers.
	file = bytes.Replace(run.ccr, []byte(run.time.Format(form)), []byte(at.Format(form)), 1)
	j.put(j.Output, ccrFile, file)
	return at, file
}

// play captures runs, each of which must be accepted.
func (j *journey) play(runs ...recording) {
	j.t.Helper()
	for _, run := range runs {
		at, file := j.validate(run)
		j.mustCapture(j.capture())
		j.accepted[at] = sha256.Sum256(file)
	}
}

func (j *journey) mustCapture(err error) {
	j.t.Helper()
	if !errors.Is(err, errOutage) {
		must(j.t, err)
	}
}

// killAt stops the collector at one of its steps, if it takes so many. The next run
// comes before it starts again.
func (j *journey) killAt(step int, run recording) {
	at, file := j.validate(run)
	var killed *crash
	isAccepted := false
	j.mustCapture(j.with(func(c *Collector) error {
		c.step = func() {
			if step--; step == -1 {
				killed = &crash{state: tree(j.t, j.State), intake: tree(j.t, j.intake)}
			}
		}
		if _, err := c.Capture(j.t.Context()); err != nil {
			return err
		}
		isAccepted = killed == nil
		return c.Deliver(j.t.Context(), at)
	}))
	if killed != nil {
		j.restore(j.State, killed.state)
		j.restore(j.intake, killed.intake)
	}
	if isAccepted {
		j.accepted[at] = sha256.Sum256(file)
	}
}

// loseState excuses the runs that no store has yet. Nothing can bring those back.
func (j *journey) loseState() {
	must(j.t, os.RemoveAll(j.State))
	current := j.intake
	delivered := map[digest]bool{}
	for _, store := range j.stores {
		j.useStore(store)
		for _, key := range j.keys() {
			for _, m := range j.members(key) {
				delivered[m.Sum] = true
			}
		}
	}
	j.useStore(current)
	maps.DeleteFunc(j.accepted, func(_ time.Time, sum digest) bool { return !delivered[sum] })
}

func (j *journey) newStore() {
	j.stores = append(j.stores, j.t.TempDir())
	j.useStore(j.stores[len(j.stores)-1])
}

// end builds and verifies each day of each store, and looks for each run in them.
func (j *journey) end() {
	j.t.Helper()
	j.faults.down.Store(false)
	j.flush()
	published := map[digest]bool{}
	for _, store := range j.stores {
		j.useStore(store)
		days := map[time.Time]bool{}
		for _, key := range j.keys() {
			in, err := layout.ParseInput(key)
			must(j.t, err)
			if !in.Snapshot { // A day without a run is not built.
				days[layout.Day(in.Time)] = true
			}
		}
		for date := range days {
			for _, m := range j.publish(date) {
				published[sha256.Sum256(m.Data)] = true
			}
		}
	}
	for at, sum := range j.accepted {
		if !published[sum] {
			j.t.Errorf("no day has the run of %s", stamp(at))
		}
	}
}

// publish builds a day that must be whole, and returns the members of its rpkispool.
func (j *journey) publish(date time.Time) []archivetest.Member {
	j.t.Helper()
	ctx, out := j.t.Context(), j.t.TempDir()
	b := pipeline.Builder{From: []storage.Bucket{j.faults}, To: buckettest.Dir(out), Strict: true}
	if res := b.Run(ctx, date); res.Err != nil {
		j.t.Fatalf("%s from %v: %v\n%s", date.Format(time.DateOnly), j.keys(), res.Err, j.log.text)
	}
	archives, err := reading.OpenDay(ctx, b.To, date)
	must(j.t, err)
	verdict, err := verify.Day(ctx, reading.NewScanner(limits.Archive(), 1<<30), archives, verify.Options{})
	must(j.t, err)
	if !verdict.OK || len(verdict.Warnings) > 0 {
		j.t.Fatalf("verify finds %v, and warns of %v", verdict.Faults, verdict.Warnings)
	}
	return archivetest.Read(j.t, archivetest.Path(out, date, layout.Rpkispool))
}

// stumble has a random mishap come before about every second run.
func (j *journey) stumble(r testenv.Random, runs []recording) {
	steps := []time.Duration{day, time.Hour, 25 * time.Minute}
	for _, run := range runs {
		mishap := r.IntN(16)
		switch mishap {
		case 0, 1:
			j.offset += steps[r.IntN(len(steps))]
		case 2, 3:
			j.offset -= steps[r.IntN(len(steps))]
		case 4:
			j.loseState()
		case 5:
			j.newStore()
		case 6:
			j.useStore(j.stores[r.IntN(len(j.stores))])
		case 7:
			j.faults.down.Store(true)
		case 8:
			j.mustCapture(j.with(flush))
		case 9, 10, 11:
			j.faults.down.Store(false)
		}
		// No two runs share a second. One that did would be refused.
		j.offset += time.Second
		j.t.Logf("mishap %d before the run of %s", mishap, stamp(run.time.Add(j.offset)))
		if r.IntN(5) == 0 {
			j.killAt(r.IntN(25), run)
		} else {
			j.play(run)
		}
	}
}

// aroundMidnight returns four runs in each of the hours 22, 23, 00 and 01.
func aroundMidnight(seed int) []recording {
	return generated(synth.Config{Seed: uint64(seed), CAs: 8, FirstHour: 22, Hours: 4, Interval: 15 * time.Minute})
}

func TestEachDayIsWholeAfterRandomMishaps(t *testing.T) {
	first := testenv.Seed(t)
	for name, runsFor := range map[string]func(t *testing.T, seed int) []recording{
		"generated": func(_ *testing.T, seed int) []recording { return aroundMidnight(seed) },
		"recorded":  func(t *testing.T, _ int) []recording { return recorded(t) },
	} {
		for seed := first; seed < first+testenv.Rounds(1, 10); seed++ {
			t.Run(name+"/"+strconv.Itoa(seed), func(t *testing.T) {
				j := newJourney(t)
				j.stumble(testenv.NewRandom(seed), runsFor(t, seed))
				j.end()
			})
		}
	}
}

func TestOneRunWithAClockADayAheadSpoilsNeitherDay(t *testing.T) {
	j, runs := newJourney(t), aroundMidnight(0)
	j.play(runs[0])
	j.offset += day
	j.play(runs[1])
	j.offset -= day
	j.play(runs[2])
	if j.log.count("the clock was set back") != 1 {
		t.Errorf("want one warning of the clock:\n%s", j.log.text)
	}
	ahead := layout.Input{Node: j.Node, Time: runs[1].time.Add(j.offset + day).Truncate(time.Hour)}
	if !slices.Contains(j.keys(), ahead.Key()) {
		t.Errorf("the hour that lies ahead is held back: %v", j.keys())
	}
	j.play(runs[6], runs[12], runs[15])
	j.end()
}

func TestANewStoreGetsTheWholeDayWithTheNextRun(t *testing.T) {
	j, runs := newJourney(t), aroundMidnight(0)
	j.play(runs[0], runs[3], runs[4]) // The last one waits in the open hour.
	old := tree(t, j.intake)
	j.newStore()
	j.play(runs[7])
	if !maps.Equal(tree(t, j.intake), old) {
		t.Errorf("the new store has %v, and not the files of the old one", j.keys())
	}
	j.end()
}

func TestAStoreThatHasLostTheDayGetsItAgain(t *testing.T) {
	j, runs := newJourney(t), aroundMidnight(0)
	j.play(runs[0], runs[4])
	must(t, os.RemoveAll(j.intake))
	j.play(runs[7])
	j.end()
	if j.log.count("the store has lost") != 1 {
		t.Errorf("want one warning of the loss:\n%s", j.log.text)
	}
}

func TestAKillAtAnyStepOfAMoveLeavesBothStoresWhole(t *testing.T) {
	runs := worldRuns(synth.Config{CAs: 3, Interval: time.Hour})
	s := newSite(t)
	s.replay(runs...)
	s.flush()
	first, second := s.intake, t.TempDir()
	want := tree(t, first)
	var crashes []crash
	s.useStore(second)
	must(t, s.with(func(c *Collector) error {
		c.step = func() { crashes = append(crashes, crash{state: tree(t, s.State), intake: tree(t, second)}) }
		return flush(c)
	}))
	for i, at := range crashes {
		for _, next := range []string{first, second} {
			s.restore(s.State, at.state)
			s.restore(second, at.intake)
			s.useStore(next)
			s.flush()
			if !maps.Equal(tree(t, next), want) {
				t.Fatalf("after a kill at step %d, the store has %v", i, s.keys())
			}
		}
	}
}

func TestARescuedRunBringsItsRecordOfAbsentObjects(t *testing.T) {
	j, runs := newJourney(t), worldRuns(synth.Config{CAs: 8})
	j.replay(runs[0])
	j.loseState()
	last := runs[len(runs)-1]
	j.show(last)
	fresh := slices.DeleteFunc(last.Reachable(), func(o *synth.Object) bool {
		return slices.Contains(runs[0].Cache(), o) || filepath.Ext(o.Path) != ".crl"
	})
	must(t, os.Remove(filepath.Join(j.Cache, fresh[0].Path)))
	must(t, j.capture())
	hour := layout.Input{Node: j.Node, Time: last.Time.Truncate(time.Hour)}
	if members := fmt.Sprint(j.members(hour.Key())); !strings.Contains(members, ".absent") {
		t.Errorf("the rescue holds %s", members)
	}
}
