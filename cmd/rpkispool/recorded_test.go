package main

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/collector/vantage"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
	"rpkispool/storage"
	"rpkispool/storage/dir"
)

// A recordedRun is what rpki-client said of one of its runs. Either output may be nil.
type recordedRun struct {
	time           time.Time
	log, csv, json []byte
}

// catalogueOf returns the hash at each path that a day's table gives a node's run.
func catalogueOf(t *testing.T, mirror, node string, at time.Time) map[string]string {
	files := map[string]string{}
	pick := func(d *tables.Day, o *catalogue.Object) bool {
		isOfRun := func(in catalogue.Interval) bool { return d.Nodes[in.Node] == node && in.Covers(at.Unix()) }
		if slices.ContainsFunc(o.Held, isOfRun) {
			files[strings.TrimPrefix(o.URI, catalogue.Scheme)] += fmt.Sprintf("%x", o.Sum)
		}
		return false
	}
	stored, err := tables.Open(t.Context(), dir.New(mirror, dir.Options{}), layout.Day(at))
	noError(t, err)
	_, err = stored.Read(t.Context(), tables.Query{Catalogue: &tables.CatalogueQuery{Pick: pick}},
		limits.NewBudget(1<<30))
	noError(t, err)
	return files
}

func wantCatalogueAsRestored(t *testing.T, mirror, node string, at time.Time) {
	t.Helper()
	cache, restored := t.TempDir(), map[string]string{}
	restoreTo(t, 0, mirror, node, at.Format(time.RFC3339), cache)
	for path, f := range tree(t, cache) {
		restored[path] = f.hex()
	}
	if got := catalogueOf(t, mirror, node, at); !maps.Equal(got, restored) {
		t.Errorf("at %s the catalogue has\n%.2000s\nand restore writes\n%.2000s", at,
			fmt.Sprint(got), fmt.Sprint(restored))
	}
}

// checkRecorded holds a mirror's tables against restore, and then, without the archives,
// against rpki-client. The JSON and CSV of rpki-client lack the VRPs of an AS 0 trust anchor.
func checkRecorded(t *testing.T, mirror string, runs []recordedRun, hasAS0 bool) {
	for _, date := range tables.Dates(runs[0].time, runs[len(runs)-1].time) {
		tabulate(t, mirror, mirror, date)
		out := run(t, 0, "verify", "--from", mirror, "--date", date.Format(time.DateOnly)).stdout
		if !strings.Contains(out, "-objects.parquet") {
			t.Errorf("verify prints %s", out)
		}
	}
	for _, r := range runs {
		wantCatalogueAsRestored(t, mirror, "ams1", r.time)
	}
	archives, err := filepath.Glob(filepath.Join(mirror, "*/*/*/*.tar.zst"))
	noError(t, err)
	for _, name := range archives {
		noError(t, os.Remove(name))
	}
	for _, r := range runs {
		ask := func(args ...string) outcome {
			return run(t, 0, append(args, "--from", mirror, "--node", "ams1", "--at", r.time.Format(time.RFC3339))...)
		}
		r.checkNonFunctional(t, ask("nonfunctional", "--json").lines())
		if r.csv != nil && !hasAS0 {
			wantSame(t, fmt.Sprint("--sources at ", r.time),
				firstColumns(t, ask("vrps", "--format", "csv", "--sources").stdout), firstColumns(t, string(r.csv)))
		}
		if r.json != nil {
			wantSame(t, fmt.Sprint("the router keys at ", r.time),
				routerKeysOf(t, []byte(ask("vrps").stdout)), routerKeysOf(t, r.json))
		}
	}
}

func firstColumns(t *testing.T, text string) (rows []string) {
	records, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	noError(t, err)
	for _, record := range records {
		rows = append(rows, strings.Join(record[:4], ","))
	}
	return rows
}

func routerKeysOf(t *testing.T, data []byte) (keys []string) {
	var file struct {
		Keys []struct {
			ASN         uint32
			SKI, Pubkey string
		} `json:"bgpsec_keys"`
	}
	noError(t, json.Unmarshal(data, &file))
	for _, k := range file.Keys {
		keys = append(keys, fmt.Sprint(k))
	}
	return keys
}

func (r recordedRun) checkNonFunctional(t *testing.T, lines []string) {
	type ca struct{ SKI, TA, RPKIManifest string }
	count := regexp.MustCompile(`(\d+) non-functional`).FindSubmatch(r.log)
	if strconv.Itoa(len(lines)) != string(count[1]) {
		t.Errorf("at %s, rpki-client counts %s non-functional CAs, and we have\n%.2000s",
			r.time, count[1], strings.Join(lines, "\n"))
	}
	if r.json == nil {
		return
	}
	var file struct {
		CAs []ca `json:"nonfunc_cas"`
	}
	noError(t, json.Unmarshal(r.json, &file))
	var got, want []string
	for _, line := range lines {
		var ours ca
		noError(t, json.Unmarshal([]byte(line), &ours))
		got = append(got, fmt.Sprint(ours))
	}
	for _, theirs := range file.CAs {
		theirs.SKI = strings.ReplaceAll(theirs.SKI, ":", "")
		want = append(want, fmt.Sprint(theirs))
	}
	wantSame(t, fmt.Sprint("nonfunctional at ", r.time), got, want)
}

func readIfThere(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		noError(t, err)
	}
	return data
}

// capture takes the cache and the output under a run's directory, as the collector does.
func capture(t *testing.T, run, top string) {
	intake := filepath.Join(top, "intake")
	c, err := vantage.Open(vantage.Config{
		Node: "ams1", Cache: run + "/cache", Output: run + "/output", State: top + "/state", To: intake,
		OpenStore: func() (storage.Bucket, error) { return buckettest.Dir(intake), nil },
		Limits:    limits.Default(), Log: slog.New(slog.DiscardHandler),
	})
	noError(t, err)
	_, err = c.Capture(t.Context())
	noError(t, errors.Join(err, c.Flush(t.Context()), c.Close()))
}

func TestTheTablesOfEachRecordedRunSayWhatRpkiClientSaid(t *testing.T) {
	names := []string{
		"live/transfer", "live/rrdp", "live/coldstart", "live/as0",
		"odd/clash", "odd/sia", "odd/slashes", "odd/taexp",
	}
	for _, name := range names[:testenv.Rounds(1, len(names))] {
		t.Run(name, func(t *testing.T) {
			top, mirror := t.TempDir(), t.TempDir()
			recording := testenv.Shared(t, "realdata", name+".tar.zst")
			testenv.Run(t, testenv.Program(t, "tar"), "-C", top, "-xf", recording)
			dirs, err := filepath.Glob(filepath.Join(top, filepath.Base(name), "2026*"))
			noError(t, err)
			var runs []recordedRun
			for _, d := range dirs {
				capture(t, d, top)
				state, _, err := ccr.Load(readFile(t, d+"/output/rpki.ccr"), limits.Default(), nil)
				noError(t, err)
				runs = append(runs, recordedRun{
					time: state.ProducedAt, log: readFile(t, d+"/output/log"),
					csv: readIfThere(t, d+"/output/csv"), json: readIfThere(t, d+"/output/json"),
				})
			}
			for _, date := range tables.Dates(runs[0].time, runs[len(runs)-1].time) {
				noError(t, os.CopyFS(mirror, os.DirFS(compact(t, top+"/intake", date))))
			}
			checkRecorded(t, mirror, runs, name == "live/as0")
		})
	}
}

func TestTheTablesOfTheRealDaySayWhatRpkiClientSaid(t *testing.T) {
	testenv.Long(t)
	dirs, err := filepath.Glob(testenv.Shared(t, "realdata", "validator", "runs") + "/*")
	noError(t, err)
	output := func(name string) []byte {
		name = filepath.Join(testenv.Shared(t, "realdata", "validator", "outputs"), name+".zst")
		if data := readIfThere(t, name); data != nil {
			return testenv.Unzstd(t, data)
		}
		return nil
	}
	var runs []recordedRun
	for _, d := range dirs {
		stamp := filepath.Base(d)
		at, err := time.Parse(layout.StampFormat, stamp)
		noError(t, err)
		runs = append(runs, recordedRun{at, readFile(t, d+"/log"), output(stamp + ".csv"), output(stamp + ".json")})
	}
	checkRecorded(t, realMirror(t), runs, false)
}
