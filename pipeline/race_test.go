package pipeline

import (
	"context"
	"flag"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/stages"
	"rpkispool/storage"
)

var seeds = flag.Int("seeds", testenv.Rounds(30, 300), "interleavings to try in each race")

// An actor is a process. It makes its storage calls one at a time, through hook.
type actor func(hook buckettest.Hook)

// wholeBuild is a call that outlasts the write that each other actor is about to make,
// with the check before it. The invariants assume that much of a rebuild.
const wholeBuild = "build"

// callsPerWrite are the two that check the claim, and the write.
const callsPerWrite = 3

// A process is an actor that is paused before a call.
type process struct {
	turn chan struct{}
	next chan string // the operation of each call; closed at the end
	op   string
}

func start(act actor, life int) *process {
	p := &process{turn: make(chan struct{}), next: make(chan string)}
	go func() {
		defer close(p.next)
		act(func(op, _ string, do func() error) error {
			if life--; life < 0 {
				return errInjected
			}
			p.next <- op
			<-p.turn
			return do()
		})
	}()
	p.op = <-p.next
	return p
}

// interleave runs the actors one storage call at a time, in an order drawn from
// the seed, and calls check after each call. With even seeds, actors may crash.
func interleave(seed int, check func(), actors ...actor) {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	var live []*process
	for _, act := range actors {
		live = append(live, start(act, 1+random.IntN(300)+seed%2*1e6))
	}
	step := func(p *process) {
		if p.op != "" {
			p.turn <- struct{}{}
			p.op = <-p.next
			check()
		}
	}
	burst := []int{2, 8, 40}[seed%3] // both close races and long pauses matter
	for len(live) > 0 {
		p := live[random.IntN(len(live))]
		for range 1 + random.IntN(burst) {
			if p.op != wholeBuild {
				step(p)
				continue
			}
			for _, other := range live {
				for i := 0; i < callsPerWrite && other.op != wholeBuild; i++ {
					step(other)
				}
			}
			step(p)
		}
		live = slices.DeleteFunc(live, func(p *process) bool { return p.op == "" })
	}
}

// watch returns a check of the invariants, and the editions that it has seen.
func (r rig) watch(seed int, m *memory) (func(), *[]string) {
	var seen []string
	return func() {
		tag, err := publishedTag(m.Data)
		if err != nil {
			r.Fatalf("seed %d: %v", seed, err)
		}
		if len(seen) > 0 || tag != "" {
			seen = slices.Compact(append(seen, tag))
		}
	}, &seen
}

func TestRacingBuildsWithDifferentInputPublishOneEditionForGood(t *testing.T) {
	eachSite(t, raceBuilds)
}

func raceBuilds(t *testing.T, fresh func() site) {
	r := newRig(t)
	winners := map[string]bool{}
	for seed := range *seeds {
		s := fresh()
		b := s.archive
		builder := func(tag string) actor {
			return func(hook buckettest.Hook) {
				res := r.buildAt(s, hook, tag)
				if res.Err != nil && seed%2 == 1 || res.Err == nil && b.Data[reportKey] == "" {
					t.Errorf("seed %d: %s ended as %s, with error %v", seed, tag, res.Outcome, res.Err)
				}
			}
		}
		check, seen := r.watch(seed, b)
		interleave(seed, check, builder("early"), builder("late"), builder("later snapshotless"))
		res := r.buildAt(s, noFault, "next")
		if check(); res.Err != nil || len(*seen) != 1 {
			t.Fatalf("seed %d: readers saw %q; the next run returned %v", seed, *seen, res.Err)
		}
		r.wantAtRest(s)
		winners[(*seen)[0]] = true
	}
	if len(winners) < 3 {
		t.Errorf("only %v ever won", winners)
	}
}

func TestRacingRebuildsAndMirrorsKeepTheInvariants(t *testing.T) { eachSite(t, raceRebuilds) }

func raceRebuilds(t *testing.T, fresh func() site) {
	r := newRig(t)
	for seed := range *seeds {
		s := fresh()
		origin, mirror := s.archive, newMemory()
		r.want(r.buildAt(s, noFault, "old"), Built)
		if seed%5 < 2 {
			r.mustCopy(origin, mirror)
		}
		checkOrigin, _ := r.watch(seed, origin)
		checkMirror, _ := r.watch(seed, mirror)
		rebuilder := func(tag string) actor {
			return func(hook buckettest.Hook) {
				b := r.at(s, hook)
				b.Rebuild = true
				b.Commit(t.Context(), theDay, func(ctx context.Context, scratch string) (stages.Result, error) {
					_ = hook(wholeBuild, "", func() error { return nil })
					return r.edition(tag)(ctx, scratch)
				})
			}
		}
		interleave(seed, func() { checkOrigin(); checkMirror() }, rebuilder("one"), rebuilder("two"),
			func(hook buckettest.Hook) {
				_, err := r.copy(Publisher{}, buckettest.Hooked(origin, hook), buckettest.Hooked(mirror, hook))
				if err != nil && seed%2 == 1 {
					t.Errorf("seed %d: %v", seed, err)
				}
			})
		if res := r.buildAt(s, noFault, "next"); res.Err != nil || r.tag(origin) == "" || s.writeOnce && r.tag(origin) != "old" {
			t.Fatalf("seed %d: the next run ended as %s, with error %v", seed, res.Outcome, res.Err)
		}
		r.mustCopy(origin, mirror)
		r.wantTag(mirror, r.tag(origin))
	}
}

func TestRequestStalledThroughAWholeRebuildStillEndsInAWholeDay(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct{ op, key, rivalDiesAt, want string }{
		{"Swap", initstateKey, "", "rival"},
		{"Create", reportKey, "", "rival"},
		{"Create", reportKey, signatureKey, "rival"},
		{"Delete", reportKey, "", "next"}, // the report is gone, so the day is built anew
	} {
		b, stalled := newMemory(), false
		r.want(r.build(b, "old"), Built)
		r.rebuild(buckettest.Hooked(b, func(op, key string, do func() error) error {
			if op == c.op && key == c.key && !stalled {
				stalled = true
				r.rebuild(crashAt(b, c.rivalDiesAt), "rival")
			}
			return do()
		}), "stalled")
		if res := r.build(b, "next"); res.Err != nil || !stalled {
			t.Fatalf("%+v: the next run returned %v", c, res.Err)
		}
		r.wantTag(b, c.want)
	}
}

// careless is a store that ignores conditions: they are only looked at first.
type careless struct{ storage.Bucket }

func (c careless) Create(ctx context.Context, key string, body *io.SectionReader) error {
	if _, err := c.Stat(ctx, key); err == nil {
		return c.Bucket.Create(ctx, key, body)
	}
	return c.Replace(ctx, key, body)
}

func TestClaimOverwrittenInStoreThatIgnoresConditionsStillEndsWhole(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct{ rivalDiesAt, want string }{{"", "rival"}, {rpkispoolKey, "mine"}, {reportKey, "mine"}} {
		b := newMemory()
		res := r.build(careless{buckettest.Hooked(b, func(op, key string, do func() error) error {
			if op == "Replace" && key == ".claims/20260301/1.json" {
				r.build(crashAt(b, c.rivalDiesAt), "rival")
			}
			return do()
		})}, "mine")
		if res.Err != nil {
			t.Fatal(res.Err)
		}
		r.wantTag(b, c.want)
	}
}

func TestBuildWhoseClaimIsOverwrittenFollowsTheOther(t *testing.T) {
	r := newRig(t)
	b, rival := newMemory(), newMemory()
	r.want(r.build(crashAt(rival, sumsKey), "rival"), Failed)
	res := r.build(buckettest.Hooked(b, func(op, key string, do func() error) error {
		if op == "Create" && key == rpkispoolKey {
			for key, data := range rival.Data {
				buckettest.Put(t, b, key, data)
			}
		}
		return do()
	}), "mine")
	r.want(res, Finished)
	r.wantTag(b, "rival")
}
