package pipeline

import (
	"flag"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/scrub"
	"rpkispool/storage"
)

// A world is an archive and two mirrors with one day. Its model knows each edition's true
// bytes, and holds the rule: no job makes a store worse, none succeeds over damage that it
// could see, and one scrub makes the day whole if each file is sound somewhere.
type world struct {
	rig
	random   testenv.Random
	stores   [3]*memory // the first is the archive
	editions []map[string]string
	history  []string
}

var (
	worlds     = flag.Int("worlds", testenv.Rounds(20, 400), "seeds to try in the model of an archive and two mirrors")
	firstWorld = flag.Int("first-world", 0, "the first of those seeds")
)

var dayKeys = []string{sumsKey, initstateKey, rpkispoolKey, signatureKey, reportKey}

func (w *world) fail(format string, store int) {
	w.Helper()
	w.Fatalf("store %d %s, after\n%s\nit has %v", store, format, strings.Join(w.history, "\n"), w.holdings()[store])
}

// A holding has, for each of dayKeys, the number of the edition whose file is there.
type holding [5]int

const lacking = -1 // absent or damaged

func (w *world) holdings() (all [3]holding) {
	for i, store := range w.stores {
		for j, key := range dayKeys {
			all[i][j] = slices.IndexFunc(w.editions, func(files map[string]string) bool { return files[key] == store.Data[key] })
		}
	}
	return all
}

func whole(edition int) holding { return holding{edition, edition, edition, edition, edition} }

func (h holding) isWhole() bool { return h[0] != lacking && h == whole(h[0]) }

// recorded returns the edition that a store is meant to have, by its claim or by its small
// files, or lacking if none of them is sound.
func (w *world) recorded(store int) int {
	if store == 0 {
		return len(w.editions) - 1
	}
	h := w.holdings()[store]
	if h[0] != lacking || max(h[3], h[4]) == lacking {
		return h[0]
	}
	return slices.Max(h[:]) // A copy that was killed may have left the others from the build before.
}

// mortal returns a hook for a job that may be killed, and whether it may.
func (w *world) mortal() (buckettest.Hook, bool) {
	if w.random.IntN(3) > 0 {
		return noFault, false
	}
	f := &fault{lost: true, fatal: true, writesOnly: true, at: 1 + w.random.IntN(16)}
	w.history = append(w.history, fmt.Sprint("  the next is killed at write ", f.at))
	return f.hook, true
}

func (w *world) damage() {
	i, key := w.random.IntN(3), dayKeys[w.random.IntN(len(dayKeys))]
	store := w.stores[i]
	data, how := store.Data[key], w.random.IntN(4)
	w.history = append(w.history, fmt.Sprint([]string{"delete", "empty", "cut", "flip"}[how], " ", path.Base(key), " in ", i))
	switch {
	case data == "" || how == 0:
		store.Remove(key)
	case how == 1:
		buckettest.Put(w, store, key, "")
	case how == 2:
		buckettest.Put(w, store, key, data[:len(data)*2/3])
	default:
		// Not in a signature's comment, which nothing checks. Rot that is flipped again stays rot.
		changed := []byte(data)
		changed[len(data)/4+w.random.IntN(len(data)-len(data)/4)]++
		buckettest.Put(w, store, key, string(changed))
	}
}

// rebuild is from more input than any build before, or else from less.
func (w *world) rebuild() {
	hours := 2 + len(w.editions)
	if isExpired := w.random.IntN(3) == 0; isExpired {
		hours = 1
	}
	e := ofHours(fmt.Sprint("edition ", len(w.editions)), min(hours, 24))
	hook, mayDie := w.mortal()
	w.history = append(w.history, fmt.Sprint("rebuild from ", hours, " hours"))
	wasWhole := w.holdings()[0].isWhole()
	b := w.builder(buckettest.Hooked(w.stores[0], hook))
	b.Rebuild = true
	res := b.Commit(w.Context(), theDay, w.buildOf(e))
	if _, isClaimed := w.stores[0].Data[fmt.Sprint(daytest.Claims, len(w.editions)+1, ".json")]; !isClaimed {
		if hours > 1 && wasWhole && !mayDie {
			w.fail("refuses a rebuild from the full intake: "+res.Err.Error(), 0)
		}
		return
	}
	w.editions = append(w.editions, e.Files(w))
	if hours == 1 {
		w.fail("takes a rebuild that loses runs", 0)
	}
	if w.random.IntN(2) == 0 { // Another job comes before the build is run again.
		w.copyBetween(0, 1+w.random.IntN(2))
	}
	if res := w.builder(w.stores[0]).Commit(w.Context(), theDay, noBuild); res.Err != nil || w.holdings()[0] != whole(len(w.editions)-1) {
		w.fail(fmt.Sprint("is not whole after a rebuild: ", res.Err), 0)
	}
}

// checkNoWorse fails if a job has replaced a sound file with one that is not, or is older
// and not of the edition that the store may go back to. A report may be withdrawn for another edition.
func (w *world) checkNoWorse(before [3]holding, changed, goesBackTo int, mayDie bool) {
	for i, h := range w.holdings() {
		for j, now := range h {
			was := before[i][j]
			isWithdrawn := dayKeys[j] == reportKey && now == lacking && mayDie
			switch {
			case now == was:
			case i != changed:
				w.fail("was changed by a job for another", i)
			case now == lacking && !isWithdrawn, now != lacking && now < was && now != goesBackTo:
				w.fail(fmt.Sprint("has a worse ", dayKeys[j], " than before, when it had ", before[i]), i)
			}
		}
	}
}

func (w *world) copyBetween(from, to int) {
	hook, mayDie := w.mortal()
	w.history = append(w.history, fmt.Sprint("publish from ", from, " to ", to))
	before := w.holdings()
	p := Publisher{Verify: w.random.IntN(2) == 0, Rebuild: w.random.IntN(4) == 0, PublicKey: signingKey.Public()}
	w.history[len(w.history)-1] += fmt.Sprintf(", verify %t, rebuild %t", p.Verify, p.Rebuild)
	if isForeign := w.recorded(to) == lacking; isForeign { // The flag would ask for its archives to be replaced.
		p.Rebuild = false
	}
	goesBackTo := lacking
	if from != 0 && to != 0 { // Two mirrors cannot tell which of their builds is newer.
		goesBackTo = w.recorded(from)
	}
	res, err := w.copy(p, w.stores[from], buckettest.Hooked(w.stores[to], hook))
	w.checkNoWorse(before, to, goesBackTo, mayDie)
	if _, hasArchive := w.stores[from].Data[rpkispoolKey]; err == nil && !hasArchive && before[from][4] != lacking && len(res.Skipped) == 0 {
		w.fail("has lost an archive, and publish says nothing", from)
	}
	isAtRest := len(w.staged(w.stores[0])) == 0
	follows := before[from].isWhole() && to != 0 && p.Verify && !mayDie && isAtRest && w.recorded(to) != lacking
	if follows && (err != nil || w.holdings()[to] != before[from]) {
		w.fail(fmt.Sprint("does not follow a sound origin: ", err), to)
	}
}

// canBeWhole reports whether each file of an edition is sound in some store.
func canBeWhole(all [3]holding, edition int) bool {
	for j := range dayKeys {
		if all[0][j] != edition && all[1][j] != edition && all[2][j] != edition {
			return false
		}
	}
	return edition != lacking
}

func (w *world) scrub() {
	i, repairs := w.random.IntN(3), w.random.IntN(3) > 0
	hook, mayDie := w.mortal()
	w.history = append(w.history, fmt.Sprint("scrub ", i, ", repair ", repairs))
	key, _ := signify.ParsePublicKey(signingKey.Public())
	job := scrub.Job{
		Store: buckettest.Hooked(w.stores[i], hook), Cycle: 1, Keys: []*signify.PublicKey{key}, Scratch: w.scratch,
		Now: time.Now, Log: orDiscard(nil), Progress: func(time.Time, string, int64, int64) {}, Done: func(scrub.Day) {},
	}
	changed := lacking
	if repairs {
		job.Sources = []storage.Bucket{w.stores[(i+1)%3], w.stores[(i+2)%3]}
		changed = i
	}
	before, recorded := w.holdings(), w.recorded(i)
	res, err := job.Run(w.Context())
	w.checkNoWorse(before, changed, recorded, mayDie) // It finishes a copy that was killed.
	after := w.holdings()[i]
	isWell := err == nil && res.Days[0].IsWell()
	// With all three small files gone, a mirror's day is another tool's.
	isForeign := i != 0 && after[3] == lacking && after[4] == lacking && w.stores[i].Data[reportKey]+w.stores[i].Data[signatureKey] == ""
	switch {
	case isWell && !after.isWhole() && !isForeign:
		w.fail("is called intact", i)
	case mayDie:
	case !isWell && after.isWhole():
		w.fail(fmt.Sprintf("is whole, and is called %+v, %v", res, err), i)
	case repairs && canBeWhole(before, recorded) && !after.isWhole():
		w.fail(fmt.Sprintf("could be made whole, and is %+v, %v", res, err), i)
	}
}

func TestNoJobMakesAStoreWorseAndOneScrubMendsIt(t *testing.T) {
	for seed := *firstWorld; seed < *firstWorld+*worlds; seed++ {
		w := world{rig: newRig(t), random: testenv.NewRandom(seed), stores: [3]*memory{newMemory(), newMemory(), newMemory()}}
		e := ofHours("edition 0", 2)
		w.editions = append(w.editions, e.Files(t))
		w.history = []string{fmt.Sprintf("(-first-world %d replays this)", seed)}
		w.want(w.builder(w.stores[0]).Commit(t.Context(), theDay, w.buildOf(e)), Built)
		w.mustCopy(w.stores[0], w.stores[1])
		w.mustCopy(w.stores[0], w.stores[2])
		for range 30 {
			switch action := w.random.IntN(10); {
			case action < 4:
				w.damage()
			case action < 5:
				w.rebuild()
			case action < 8:
				from := w.random.IntN(3)
				w.copyBetween(from, (from+1+w.random.IntN(2))%3)
			default:
				w.scrub()
			}
		}
	}
}
