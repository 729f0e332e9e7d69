package main

import (
	"archive/tar"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/tables"
	"rpkispool/pipeline"
)

const (
	vrpsKey = march1Dir + "20260301-vrps.parquet"
	runsKey = march1Dir + "20260301-runs.parquet"
)

func tabulateMarch1(t *testing.T, from, to string, more ...string) *process {
	return newProcess(t, append([]string{"tabulate", "--from", from, "--to", to, "--date", "2026-03-01"}, more...)...)
}

func contentsOf(t *testing.T, url string) map[string]string {
	return buckettest.Contents(t, storetest.Open(t, url), "")
}

func TestTabulateChangesNoOtherFileAndMendsWhatACrashLeaves(t *testing.T) {
	archive, metrics := t.TempDir(), filepath.Join(t.TempDir(), "tabulate.prom")
	runMarch1(t, writeIntake(t, march1), archive).exits(0)
	before := contentsOf(t, archive)
	tabulateMarch1(t, archive, archive, "--metrics-file", metrics).exits(0).prints("2026-03-01  tabulated", "8 runs of 2 nodes")
	whole := contentsOf(t, archive)
	others := maps.Clone(whole)
	if maps.DeleteFunc(others, func(key, _ string) bool { return strings.HasSuffix(key, ".parquet") }); !maps.Equal(others, before) || len(whole) != len(before)+len(tables.Kinds) {
		t.Errorf("the archive holds %q", slices.Sorted(maps.Keys(whole)))
	}
	if text, _ := os.ReadFile(metrics); !strings.Contains(string(text), `rpkispool_last_tabulated_day_timestamp_seconds{task="tabulate"} 1.7723232e+09`) {
		t.Errorf("the metrics are\n%s", text)
	}
	tabulateMarch1(t, archive, archive).exits(0).prints("up to date")
	for _, key := range []string{runsKey, vrpsKey} {
		noError(t, os.Remove(filepath.Join(archive, key)))
		tabulateMarch1(t, archive, archive).exits(0).prints("tabulated")
		archivetest.WriteFile(t, filepath.Join(archive, key), []byte("cut"))
		if tabulateMarch1(t, archive, archive).exits(0).prints("tabulated"); !maps.Equal(contentsOf(t, archive), whole) {
			t.Errorf("%s is not as before", key)
		}
	}
}

func TestTabulateShardsARangeAndSaysWhatIsAbsentOrDamaged(t *testing.T) {
	archive, tables := t.TempDir(), filepath.Join(t.TempDir(), "new")
	intake := writeIntake(t, march1, march1.AddDate(0, 0, 2), march1.AddDate(0, 0, 3))
	newProcess(t, "backfill", "--from", intake, "--to", archive, "--since", "20260301", "--until", "20260304").exits(0)
	tabulate := func(args string) *process {
		return newProcess(t, append([]string{"tabulate", "--from", archive, "--to", tables}, strings.Fields(args)...)...)
	}
	tabulate("--since 20260301 --until 20260304 --shard 1/2").exits(0).prints("2026-03-02  not published\n2026-03-04  tabulated")
	tabulate("--date 20260302").exits(1).logs("20260302-rpkispool.tar.zst is not published")
	tabulate("--date 20260302 --since 20260301").exits(2)

	path := archivetest.Path(archive, march1, "rpkispool")
	members := archivetest.Read(t, path)
	broken := &members[slices.IndexFunc(members, func(m archivetest.Member) bool { return strings.HasSuffix(m.Name, ".ccr") })]
	broken.Data = broken.Data[:100]
	archivetest.WriteFile(t, path, archivetest.Zstd(t, archivetest.Tar(t, tar.FormatPAX, members)))
	tabulate("--lookback 4 --until 20260304").exits(1).logs("the day is damaged", "20260301-rpkispool.tar.zst").prints("03-01  failed", "03-03  tabulated", "03-04  up to date")
	for _, record := range []string{march1Dir + "SHA256", march1Dir + "20260301-report.json", ".claims"} {
		noError(t, os.RemoveAll(filepath.Join(archive, record)))
	}
	tabulate("--date 20260301 --max-run-file-size 200").exits(1).logs("--max-run-file-size raises it")
	tabulate("--date 20260301").exits(3).logs(broken.Name).prints("7 runs")
}

func TestPublishCarriesLateTablesAndDropsThoseOfAnEarlierBuild(t *testing.T) {
	intake, origin, mirror := writeIntake(t, march1), t.TempDir(), t.TempDir()
	deliver := withhold(t, intake)
	publish := func(more ...string) *process {
		return newProcess(t, append([]string{"publish", "--from", origin, "--to", mirror}, more...)...)
	}
	wantTables := func(from string) {
		t.Helper()
		got, want := contentsOf(t, mirror), contentsOf(t, from)
		if chart := strings.Contains(got[march1Dir+"index.html"], "<svg"); got[vrpsKey] != want[vrpsKey] || got[runsKey] != want[runsKey] || chart != (want[runsKey] != "") {
			t.Fatalf("the mirror has other tables, or a chart is %v", chart)
		}
	}
	runMarch1(t, intake, origin).exits(0)
	publish().exits(0)
	tabulateMarch1(t, origin, origin).exits(0)
	publish().exits(0).prints("copied 0 days, 1 up to date, and the tables of 1 day")
	publish().exits(0).prints("1 up to date\n")
	wantTables(origin)

	deliver()
	runMarch1(t, intake, origin, "--rebuild").exits(0)
	publish().exits(0).logs("removed the tables")
	elsewhere := t.TempDir()
	wantTables(elsewhere)
	tabulateMarch1(t, origin, elsewhere).exits(0)
	sound := contentsOf(t, elsewhere)[vrpsKey]
	archivetest.WriteFile(t, filepath.Join(elsewhere, vrpsKey), []byte(strings.ToUpper(sound)))
	publish("--tables", elsewhere).exits(1).logs("20260301-vrps.parquet: it is not the file")
	tabulateMarch1(t, origin, elsewhere, "--rebuild").exits(0)
	publish("--tables", elsewhere).exits(0)
	wantTables(elsewhere)
}

func TestPagesShowThePublicKeyAndKeepADaysOmissions(t *testing.T) {
	keys, intake, origin, mirror := t.TempDir(), writeIntake(t, march1), t.TempDir(), t.TempDir()
	testenv.Run(t, testenv.Program(t, "signify-openbsd", "signify"), "-G", "-n", "-p", keys+"/k.pub", "-s", keys+"/k.sec")
	archivetest.WriteFile(t, filepath.Join(intake, march1Dir, "20260301T05-ams1.tar"), []byte("no tar"))
	runMarch1(t, intake, origin, "--sign-key", keys+"/k.sec").exits(3)
	publish := []string{"publish", "--from", origin, "--to", mirror}
	newProcess(t, append(publish, "--public-key", keys+"/k.sec")...).exits(2)
	newProcess(t, append(publish, "--public-url", "https://user:secret@mirror.example")...).exits(2)
	newProcess(t, publish...).exits(0)
	for range 2 { // the second takes the day from its page
		newProcess(t, append(publish, "--public-key", keys+"/k.pub", "--public-url", "https://mirror.example/spool/")...).exits(0)
		files := contentsOf(t, mirror)
		const check = "rpkispool verify --from https://mirror.example/spool --date 2026-03-01 --public-key rpkispool.pub"
		if files["rpkispool.pub"] != contentsOf(t, keys)["k.pub"] || !strings.Contains(files["index.html"], `<td class="partial"`) ||
			!strings.Contains(files["index.html"], check) || !strings.Contains(files[march1Dir+"index.html"], check) {
			t.Errorf("the key is %q, and the top page\n%s", files["rpkispool.pub"], files["index.html"])
		}
	}
}

func TestAHostileTableInTheDestinationIsReplaced(t *testing.T) {
	origin, mirror := t.TempDir(), t.TempDir()
	runMarch1(t, writeIntake(t, march1), origin).exits(0)
	key := tables.Key(march1, tables.Runs)
	for _, store := range []string{origin, mirror} {
		archivetest.WriteFile(t, filepath.Join(store, key), []byte(archivetest.HostileTable))
	}
	tabulateMarch1(t, origin, origin).exits(0)
	newProcess(t, "publish", "--from", origin, "--to", mirror).exits(0)
	if got := contentsOf(t, mirror)[key]; got == archivetest.HostileTable || got != contentsOf(t, origin)[key] {
		t.Errorf("the mirror's table has %d bytes, and is not the one that tabulate made", len(got))
	}
}

func TestTabulateCatchesUpOnOldDaysAFewAtATime(t *testing.T) {
	intake, archive := writeIntake(t, pipeline.Days(march1, march1.AddDate(0, 0, 2))...), t.TempDir()
	deliver := withhold(t, intake)
	newProcess(t, "backfill", "--from", intake, "--to", archive, "--since", "2026-03-01", "--until", "2026-03-03").exits(0)
	scheduled := func(want ...string) *process {
		t.Helper()
		p := newProcess(t, "tabulate", "--from", archive, "--to", archive, "--catch-up", "2").exits(0)
		if got := regexp.MustCompile(`(?m)^\S+  tabulated`).FindAllString(p.stdout.String(), -1); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		return p
	}
	scheduled("2026-03-03  tabulated", "2026-03-02  tabulated").logs("left=1")
	scheduled("2026-03-01  tabulated")
	scheduled()
	deliver()
	runMarch1(t, intake, archive, "--rebuild").exits(0)
	scheduled("2026-03-01  tabulated")
}
