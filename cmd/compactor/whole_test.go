package main

import (
	"archive/tar"
	"bytes"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/verify"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

// A ruin is an intake that a test takes apart.
type ruin struct {
	*testing.T
	dir string
	day time.Time
}

// realAms1 returns node ams1's files of the real day.
func realAms1(t *testing.T) ruin {
	testenv.Long(t)
	top := t.TempDir()
	testenv.RealDay(t, "intake", top)
	in := ruin{t, top + "/intake", time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)}
	for _, key := range in.keys() {
		if !strings.Contains(key, "-ams1.") {
			in.remove(key)
		}
	}
	return in
}

func generated(t *testing.T, config synth.Config) ruin {
	world := synth.New(config)
	in := ruin{t, t.TempDir(), world.Config().Day}
	noError(t, world.WriteIntake(in.dir))
	return in
}

func (in ruin) copy(t *testing.T) ruin {
	twin := ruin{t, t.TempDir(), in.day}
	noError(t, os.CopyFS(twin.dir, os.DirFS(in.dir)))
	return twin
}

func (in ruin) keys() []string              { return buckettest.Keys(in, storetest.Open(in, in.dir), "") }
func (in ruin) path(key string) string      { return filepath.Join(in.dir, key) }
func (in ruin) remove(key string)           { noError(in.T, os.Remove(in.path(key))) }
func (in ruin) put(key string, data []byte) { archivetest.WriteFile(in, in.path(key), data) }
func (in ruin) get(key string) []byte {
	return []byte(buckettest.Get(in, storetest.Open(in, in.dir), key))
}

func (in ruin) hour(h int) string {
	return layout.Input{Node: "ams1", Time: in.day.Add(time.Duration(h) * time.Hour)}.Key()
}

func (in ruin) snapshot() string {
	return layout.Input{Node: "ams1", Time: in.day, Snapshot: true}.Key()
}

func (in ruin) rename(from, to string) {
	data := in.get(from)
	in.remove(from)
	in.put(to, data)
}

type members = []archivetest.Member

func (in ruin) edit(key string, change func(members) members) {
	in.put(key, archivetest.Zstd(in, archivetest.Tar(in, tar.FormatGNU, change(archivetest.Read(in, in.path(key))))))
}

func (in ruin) renameMembers(key string, rename func(string) string) {
	in.edit(key, func(all members) members {
		for i := range all {
			all[i].Name = rename(all[i].Name)
		}
		return all
	})
}

func (in ruin) run(out string, flags ...string) *process {
	return newProcess(in.T, append([]string{"run", "--from", in.dir, "--to", out, "--date", in.day.Format(time.DateOnly)}, flags...)...)
}

// faults returns what verify finds in a published day.
func faults(t *testing.T, out string, day time.Time) []verify.Finding {
	t.Helper()
	archives, err := reading.OpenDay(t.Context(), storetest.Open(t, out), day)
	noError(t, err)
	res, err := verify.Day(t.Context(), reading.NewScanner(limits.Archive(), 1<<30), archives, verify.Options{})
	noError(t, err)
	return res.Faults
}

// whole builds the day with exit 0, and returns its report.
func (in ruin) whole(out string) *report.Report {
	in.Helper()
	in.run(out).exits(0)
	if found := faults(in.T, out, in.day); len(found) > 0 {
		in.Errorf("verify finds %v", found)
	}
	return wholeDay(in.T, storetest.Open(in, out), in.day)
}

func isStatic(m archivetest.Member) bool { return strings.HasPrefix(m.Name, layout.StaticPrefix) }

func TestObjectsThatAreMissingAreCountedEverywhere(t *testing.T) {
	clean := realAms1(t)
	for name, spoil := range map[string]func(ruin){
		"no hour": func(in ruin) { in.remove(in.hour(4)) },
		"no objects": func(in ruin) {
			in.edit(in.hour(4), func(all members) members { return slices.DeleteFunc(all, isStatic) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			in, out, mirror := clean.copy(t), t.TempDir(), t.TempDir()
			spoil(in)
			p := in.run(out).exits(3)
			r := wholeDay(t, storetest.Open(t, out), in.day)
			if n := len(faults(t, out, in.day)); r.Missing.Objects != n || n == 0 {
				t.Errorf("the report counts %d objects, and verify %d", r.Missing.Objects, n)
			}
			var got, want []time.Time
			for _, run := range r.Missing.Runs {
				got = append(got, run.Time)
			}
			for _, run := range r.Runs {
				if run.Time.Hour() >= 4 {
					want = append(want, run.Time)
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("the runs are %v, want %v", got, want)
			}
			text := fmt.Sprintf("%d objects are missing, for %d runs of ams1 from %s", r.Missing.Objects, len(want), want[0].Format(time.TimeOnly))
			p.prints(text)
			status := []string{"status", "--from", in.dir, "--to", out, "--since", "20260316", "--until", "20260316"}
			newProcess(t, status...).exits(0).prints(text)
			newProcess(t, append(status, "--json")...).exits(0).prints(fmt.Sprintf(`"missing_objects":%d,"incomplete_runs":[{"node":"ams1"`, r.Missing.Objects))
			newProcess(t, "publish", "--from", out, "--to", mirror).exits(0)
			if page := buckettest.Get(t, storetest.Open(t, mirror), "2026/03/16/index.html"); !strings.Contains(page, "<strong>"+text) {
				t.Errorf("the page lacks %q", text)
			}
		})
	}
}

var smallWorld = synth.Config{CAs: 12, Nodes: 1, Hours: 3, Interval: 30 * time.Minute}

func TestAnHourThatOtherNodesMakeUpForIsOnlyAGap(t *testing.T) {
	in := generated(t, smallWorld)
	in.rename(in.hour(1), strings.Replace(in.hour(1), "ams1", "nyc1", 1))
	in.renameMembers(strings.Replace(in.hour(1), "ams1", "nyc1", 1), strings.NewReplacer("-ams1.", "-nyc1.").Replace)
	in.whole(t.TempDir())
}

func TestADayWithoutACCRIsPublishedOnlyByForce(t *testing.T) {
	in, out := generated(t, synth.Config{CAs: 3, Nodes: 1, Hours: 1}), t.TempDir()
	in.edit(in.hour(0), func(all members) members {
		return slices.DeleteFunc(all, func(m archivetest.Member) bool { return path.Ext(m.Name) != ".log" })
	})
	in.run(out).exits(1).logs("has no CCR", "--force")
	in.remove(in.hour(0))
	in.run(out).exits(1).logs("has no CCR", "--force")
	wantEmptyDir(t, out)
	in.run(out, "--force").exits(3)
}

func TestOtherNamesAndFormsGiveTheSameArchives(t *testing.T) {
	clean := generated(t, smallWorld)
	want := clean.whole(t.TempDir()).Archives
	recompress := func(program, ext string) func(ruin) {
		return func(in ruin) {
			for _, key := range in.keys() {
				in.put(key, testenv.Unzstd(in, in.get(key)))
				in.put(key, testenv.Run(in, testenv.Program(in, program), "-c", "-f", in.path(key)))
				in.rename(key, strings.Replace(key, ".tar.zst", ext, 1))
			}
		}
	}
	beside := func(cache, output string) func(ruin) {
		return func(in ruin) {
			ccr := archivetest.Read(in, in.path(in.hour(0)))[0]
			in.renameMembers(in.snapshot(), func(name string) string { return cache + name })
			in.edit(in.snapshot(), func(all members) members {
				return append(all, archivetest.Member{Name: output + "rpki.ccr", Data: ccr.Data})
			})
		}
	}
	for name, change := range map[string]func(ruin){
		"tgz": recompress("gzip", ".tgz"), "tzst": recompress("zstd", ".tzst"), "xz": recompress("xz", ".tar.xz"), "bz2": recompress("bzip2", ".tar.bz2"),
		"capitals": func(in ruin) {
			for _, key := range in.keys() {
				in.renameMembers(key, strings.NewReplacer("-ams1.", "-AMS1.").Replace)
				in.rename(key, strings.ToUpper(key))
			}
		},
		"cache and output": beside("cache/", "output/"),
		"data and output":  beside("rpki-20260301T000000Z/data/", "rpki-20260301T000000Z/output/"),
		"strays and copies": func(in ruin) {
			for _, key := range []string{"README.txt", ".DS_Store", "._20260301T00-ams1.tar.zst", "20260301T00-ams1.tar.zst.sha256", "20260301T00-ams1.tar.zst.part"} {
				in.put(march1Dir+key, []byte("not input"))
			}
			in.put("copy/"+in.hour(0), in.get(in.hour(0)))
			in.put(march1Dir+".~tmp~/"+path.Base(in.hour(9)), nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			in := clean.copy(t)
			change(in)
			if got := in.whole(t.TempDir()).Archives; !slices.Equal(got, want) {
				t.Errorf("got %+v, want %+v", got, want)
			}
		})
	}
}

func TestWhatOnlyLooksLikeInputIsAnOmission(t *testing.T) {
	in, out := generated(t, smallWorld), t.TempDir()
	keys := []string{
		"2026/03/01/20260301T03-ams-1.tar.zst", "2026/03/01/20260301T03-ams1.tar.zst.part", "2026/03/01/20260301T03-ams1.zip", "2026/03/01/old/20260301T03-ams1.tar",
		"2026/03/01/upload", "2026/3/1/20260301T03-ams1.tar.zst", "20260301T03-ams1.tar.zst",
	}
	for _, key := range keys {
		in.put(key, in.get(in.hour(2)))
	}
	in.run(out, "--strict").exits(1)
	in.run(out).exits(3).logs(keys...)
	var got []string
	for _, p := range wholeDay(t, storetest.Open(t, out), in.day).Omissions {
		got = append(got, p.Input)
	}
	if !slices.Equal(got, keys) {
		t.Errorf("the report names %q", got)
	}
	// One level too high is no idle night, even for a scheduled run.
	newProcess(t, "backfill", "--from", in.dir+"/2026", "--to", t.TempDir(), "--since", "20260301", "--until", "20260301", "--shard", "0/2").exits(1).logs("misnamed or misplaced")
}

func TestARunInTheNextDaysFirstHourIsInItsOwnDay(t *testing.T) {
	in := generated(t, synth.Config{CAs: 12, Nodes: 1, FirstHour: 22, Hours: 4, Interval: 30 * time.Minute})
	next := ruin{t, in.dir, in.day.AddDate(0, 0, 1)}
	runs := []int{len(in.whole(t.TempDir()).Runs), len(next.whole(t.TempDir()).Runs)}
	var moved members
	in.edit(in.hour(23), func(all members) members {
		end := slices.IndexFunc(all, func(m archivetest.Member) bool { return path.Ext(m.Name) == ".metrics" }) + 1
		moved = all[end:]
		return all[:end]
	})
	in.edit(in.hour(24), func(all members) members { return append(moved, all...) })
	out := t.TempDir()
	if got := []int{len(in.whole(out).Runs), len(next.whole(out).Runs)}; !slices.Equal(got, runs) {
		t.Errorf("the days have %v runs, want %v", got, runs)
	}
	status := func(out, late string) {
		t.Helper()
		newProcess(t, "status", "--from", in.dir, "--to", out, "--since", "20260301", "--until", "20260301", "--json").exits(0).prints(`"late_inputs":[` + late + `]`)
	}
	status(out, "")

	// If that hour comes after the build, it is late only once it is known to have had a run of the day.
	out = t.TempDir()
	in.rename(in.hour(24), ".aside")
	in.whole(out)
	in.rename(".aside", in.hour(24))
	status(out, "")
	next.whole(out)
	status(out, strconv.Quote(in.hour(24)))
}

func TestARebuildThatWouldLoseSomethingIsRefused(t *testing.T) {
	clean := generated(t, synth.Config{CAs: 12, Nodes: 2, Hours: 3, Interval: 30 * time.Minute})
	published := t.TempDir()
	clean.whole(published)
	for loss, spoil := range map[string]func(ruin){
		"2 runs of ams1":       func(in ruin) { in.remove(in.hour(2)) },
		"the snapshot of ams1": func(in ruin) { in.remove(in.snapshot()) },
		"1 object in the initstate": func(in ruin) {
			for _, key := range slices.DeleteFunc(in.keys(), func(key string) bool { return !strings.Contains(key, "snapshot") }) {
				in.edit(key, func(all members) members {
					return slices.DeleteFunc(all, func(m archivetest.Member) bool { return m.Name == all[len(all)-1].Name })
				})
			}
		},
		"objects in the rpkispool": func(in ruin) {
			for _, key := range in.keys() {
				in.edit(key, func(all members) members { return slices.DeleteFunc(all, isStatic) })
			}
		},
	} {
		t.Run(loss, func(t *testing.T) {
			in, out := clean.copy(t), ruin{t, published, clean.day}.copy(t).dir
			spoil(in)
			in.run(out, "--rebuild").exits(1).logs(loss, "--force")
			if !maps.Equal(buckettest.Contents(t, storetest.Open(t, out), ""), buckettest.Contents(t, storetest.Open(t, published), "")) {
				t.Error("the archive has changed")
			}
			forced := in.run(out, "--rebuild", "--force")
			_ = forced.Run() // its exit code depends on what was lost
			forced.prints("published")
		})
	}
}

func TestAScheduledRunWaitsForADayToBeWhole(t *testing.T) {
	in, out := generated(t, synth.Config{CAs: 12, Nodes: 2, FirstHour: 21, Hours: 3, Interval: 30 * time.Minute}), t.TempDir()
	age := time.Since(in.day.AddDate(0, 0, 1))
	command := func(name, out string, wait time.Duration, more ...string) *process {
		return newProcess(t, append([]string{name, "--from", in.dir, "--to", out, "--lookback", "1", "--grace", (age - time.Hour).String(), "--wait", (age + wait).String()}, more...)...)
	}
	in.rename(in.hour(23), ".last")
	command("run", out, time.Hour).exits(0).prints("2026-03-01  waiting until", "the last hour has not come from ams1")
	command("run", out, time.Hour, "--dry-run").exits(0).prints("2026-03-01  waiting until")
	command("status", out, time.Hour, "--until", "20260301").exits(0).prints("waiting for the last hour of ams1")
	command("status", out, -time.Minute, "--until", "20260301").exits(1).prints("MISSING")
	command("run", t.TempDir(), -time.Minute).exits(0).prints("published")
	command("run", t.TempDir(), time.Hour, "--date", "20260301").exits(0).prints("published").logs("--wait has no effect with --date")

	in.rename(".last", in.hour(23))
	whole := in.get(in.hour(22))
	in.put(in.hour(22), whole[:len(whole)/2])
	command("run", out, time.Hour, "--strict").exits(0).prints("waiting until", "omission").logs(in.hour(22))
	command("run", t.TempDir(), -time.Minute).exits(3)
	wantEmptyDir(t, out)
	in.put(in.hour(22), whole)
	command("run", out, time.Hour).exits(0).prints("published")
}

func TestPublishFromTheWrongPlaceIsNoSuccess(t *testing.T) {
	in, top, metrics := generated(t, smallWorld), t.TempDir(), filepath.Join(t.TempDir(), "publish.prom")
	publish := func(from string, flags ...string) *process {
		return newProcess(t, append([]string{"publish", "--from", from, "--to", t.TempDir(), "--metrics-file", metrics}, flags...)...)
	}
	in.whole(top + "/archive")
	publish(top).exits(1).logs("archive/2026/03/01/", "holds the years")
	publish(top, "--lookback", "3").exits(1)
	publish(top + "/archive/2026").exits(1)
	publish(in.dir).exits(1).logs("but input")
	if text, err := os.ReadFile(metrics); err != nil || bytes.Contains(text, []byte("last_success")) {
		t.Errorf("%v\n%s", err, text)
	}
	publish(t.TempDir()).exits(0).logs("level=WARN", "mounted")
	publish(top+"/archive", "--lookback", "3").exits(0)
}

// spoil does one of the things that happen to files and to their members.
func (in ruin) spoil(r testenv.Random, sound map[string]bool) {
	keys := in.keys()
	key := keys[r.IntN(len(keys))]
	otherNames := func(name string) []string {
		dir, base := path.Split(name)
		return []string{
			dir + strings.ToUpper(base), dir + strings.Replace(base, "ams1", "ams-1", 1), name + ".bak", name + ".tmp", dir + "file", base, "sub/" + name,
			"2026/03/02/" + base, strings.Replace(name, ".tar", ".7.tar", 1), strings.Replace(name, "T0", "T1", 1), dir + "rpki.ccr",
		}
	}
	pick := func(names []string) string { return names[r.IntN(len(names))] }
	how := r.IntN(9)
	if !sound[key] {
		how %= 4
	}
	switch data := in.get(key); how {
	case 0:
		in.remove(key)
	case 1:
		in.rename(key, pick(otherNames(key)))
	case 2:
		in.put(pick(otherNames(key)), data)
	case 3:
		in.put(key, data[:r.IntN(len(data)+1)])
		sound[key] = false
	default:
		in.edit(key, func(all members) members {
			i := r.IntN(len(all))
			switch m := all[i]; how {
			case 4:
				return slices.Delete(all, i, i+1)
			case 5:
				all[i].Name = pick(otherNames(m.Name))
			case 6:
				all[i].Data = m.Data[:r.IntN(len(m.Data))]
			case 7:
				return slices.Insert(all, r.IntN(len(all)), m)
			case 8:
				if other := pick(keys); sound[other] && other != key {
					in.edit(other, func(theirs members) members { return slices.Insert(theirs, r.IntN(len(theirs)), m) })
					return slices.Delete(all, i, i+1)
				}
			}
			return all
		})
	}
}

// ccrs returns the CCRs that can be read in the files that are not snapshots, whatever their names.
func (in ruin) ccrs() (found [][]byte) {
	for _, key := range in.keys() {
		if strings.Contains(strings.ToLower(key), "snapshot") {
			continue
		}
		for r := tarfile.NewReader(bytes.NewReader(in.get(key)), limits.Default()); ; {
			if _, err := r.Next(); err != nil {
				break
			}
			if data, err := r.Content(nil); err == nil && ccr.Is(data) {
				found = append(found, data)
			}
		}
	}
	return found
}

func TestExitZeroMeansThatTheDayIsWhole(t *testing.T) {
	clean := generated(t, synth.Config{CAs: 4, Nodes: 2, Hours: 3, Interval: 30 * time.Minute})
	outcomes := map[bool]int{}
	for seed := range testenv.Rounds(12, 200) {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			in, r, out, sound := clean.copy(t), testenv.NewRandom(seed), t.TempDir(), map[string]bool{}
			for _, key := range in.keys() {
				sound[key] = true
			}
			for range 1 + r.IntN(3) {
				in.spoil(r, sound)
			}
			b := pipeline.Builder{From: []storage.Bucket{storetest.Open(t, in.dir)}, To: storetest.Open(t, out)}
			exitsZero := verdict([]pipeline.Result{b.Run(t.Context(), in.day)}, true) == nil
			if outcomes[exitsZero]++; !exitsZero {
				return
			}
			if found := faults(t, out, in.day); len(found) > 0 {
				t.Errorf("verify finds %v", found)
			}
			archived := archivetest.Read(t, archivetest.Path(out, in.day, layout.Rpkispool))
			for _, data := range in.ccrs() {
				if !slices.ContainsFunc(archived, func(m archivetest.Member) bool { return path.Ext(m.Name) == ".ccr" && bytes.Equal(m.Data, data) }) {
					t.Errorf("a run in %q is not in the archive", in.keys())
				}
			}
		})
	}
	if least := testenv.Rounds(2, 5); outcomes[true] < least || outcomes[false] < least {
		t.Errorf("%d days were whole and %d were not, which shows little", outcomes[true], outcomes[false])
	}
}
