package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/tables"
)

// roasOf returns the payloads in the JSON of rpki-client or rtrdump, in their order.
func roasOf(t *testing.T, data []byte) (roas []string) {
	t.Helper()
	var file struct {
		ROAs []struct {
			ASN       uint32
			Prefix    string
			MaxLength int
			TA        string
		}
	}
	noError(t, json.Unmarshal(data, &file))
	for _, r := range file.ROAs {
		roas = append(roas, fmt.Sprint(r))
	}
	return roas
}

func TestVRPsOfTheRealDayAreRpkiClientsAndStayRTRServesThem(t *testing.T) {
	top, date := t.TempDir(), time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)
	testenv.RealDay(t, "intake", top)
	mirror := compact(t, filepath.Join(top, "intake"), date)
	tabulate(t, mirror, mirror, date)
	own := func(name string) []byte {
		return testenv.Run(t, "zstd", "-dc", testenv.Shared(t, "realdata", "validator", "outputs", name+".zst"))
	}
	columns := regexp.MustCompile(`(?m)^((?:[^,\n]*,){4}).*$`)
	for _, at := range []string{"20260316T034000Z", "20260316T103000Z"} {
		got := run(t, 0, "vrps", "--from", mirror, "--at", at, "--node", "ams1", "--format", "csv", "--sources").stdout
		if columns.ReplaceAllString(got, "$1") != columns.ReplaceAllString(string(own(at+".csv")), "$1") {
			t.Errorf("at %s the CSV is not rpki-client's:\n%.1000s", at, got)
		}
	}
	vrps := []string{"vrps", "--from", mirror, "--at", "20260316T120000Z"}
	if got := roasOf(t, []byte(run(t, 0, append(vrps, "--sources")...).stdout)); len(got) != 4353 || !slices.Equal(got, roasOf(t, own("20260316T103000Z.json"))) {
		t.Errorf("the JSON's %d payloads are not rpki-client's", len(got))
	}
	plain := []byte(run(t, 0, vrps...).stdout)
	wantSame(t, "rtrdump", roasOf(t, throughRTR(t, plain)), roasOf(t, plain))
}

func TestStayRTRTakesAFileWithASPAs(t *testing.T) {
	file := twoDays(t).ask(0, "vrps --at 20260301T130000Z").stdout
	wantSame(t, "rtrdump", roasOf(t, throughRTR(t, []byte(file))), []string{"{64496 192.0.2.0/24 24 }", "{64497 2001:db8::/32 48 }"})
}

// throughRTR returns what rtrdump gets from a StayRTR that serves the file.
func throughRTR(t *testing.T, file []byte) []byte {
	dir, address := t.TempDir(), storetest.FreeAddress(t)
	archivetest.WriteFile(t, dir+"/vrps.json", file)
	storetest.Start(t, exec.Command(testenv.Program(t, "stayrtr"), "-bind", address, "-metrics.addr", "", "-cache", dir+"/vrps.json", "-checktime=false"), address)
	testenv.Run(t, testenv.Program(t, "rtrdump"), "-connect", address, "-rtr.version", "1", "-file", dir+"/dump.json")
	return readFile(t, dir+"/dump.json")
}

type countingWriter struct {
	http.ResponseWriter
	sent *atomic.Int64
}

func (w countingWriter) Write(p []byte) (int, error) {
	w.sent.Add(int64(len(p)))
	return w.ResponseWriter.Write(p)
}

func TestTablesOfTheGlobalPayloadsAreSmallAndAPrefixFetchesLittle(t *testing.T) {
	testenv.Long(t)
	top, date := t.TempDir(), time.Date(2025, 7, 20, 0, 0, 0, 0, time.UTC)
	testenv.Run(t, testenv.Program(t, "python3"), testenv.Shared(t, "realdata", "globalday.py"), top)
	mirror := compact(t, filepath.Join(top, "intake"), date)
	tabulate(t, mirror, mirror, date)
	size := 0
	for _, kind := range tables.Kinds {
		size += len(readFile(t, filepath.Join(mirror, tables.Key(date, kind))))
	}
	var sent atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.FileServer(http.Dir(mirror)).ServeHTTP(countingWriter{w, &sent}, r)
	}))
	defer server.Close()
	all := run(t, 0, "vrps", "--from", server.URL, "--at", "20250720T120000Z", "--format", "csv").lines()[1:]
	var most int64
	for i := 0; i < len(all); i += len(all) / 200 {
		f := strings.Split(all[i], ",")
		sent.Store(0)
		if out := run(t, 0, "history", "--from", server.URL, "--since", "20250720", "--until", "20250720", "--prefix", f[1]).stdout; !strings.Contains(out, strings.Join(f[:3], " ")) {
			t.Errorf("the history of %s is %s", all[i], out)
		}
		most = max(most, sent.Load())
	}
	if t.Logf("the tables have %d bytes, and a prefix fetches up to %d", size, most); len(all) != 723_524 || size > 3_500_000 || most > 400_000 {
		t.Errorf("that is too much, or %d VRPs are the wrong number", len(all))
	}
}

// runSQL prints a line of JSON for each argument: the rows of its last statement.
const runSQL = `(async () => {
	const db = await (await require("@duckdb/node-api").DuckDBInstance.create(":memory:", {autoinstall_known_extensions: "false"})).connect();
	for (const sql of process.argv.slice(1)) {
		console.log(JSON.stringify((await db.runAndReadAll(sql)).getRowsJson().map(row => row.join(" "))));
	}
})()`

func TestTheSQLOfTheDocsRunsInDuckDB(t *testing.T) {
	node := testenv.Program(t, "node")
	if exec.Command(node, "-e", `require("@duckdb/node-api")`).Run() != nil {
		testenv.Missing(t, "@duckdb/node-api under NODE_PATH")
	}
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "tables.md"))
	noError(t, err)
	args := []string{"-e", runSQL}
	for _, m := range regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllSubmatch(page, -1) {
		args = append(args, string(m[1]))
	}
	t.Chdir(twoDays(t).tables)
	want := [][]string{
		nil,
		{"64496 192.0.2.0/24 24", "64497 2001:db8::/32 48"},
		{"64496 192.0.2.0/24 24 2", "64497 2001:db8::/32 48 2"},
		{"192.0.2.0/24 24 2026-03-01 00:00:00+00 2026-03-02 00:00:00+00", "192.0.2.0/24 25 2026-03-02 00:00:00+00 2026-03-03 00:00:00+00"},
		{"64497 2001:db8::/32 48"},
		{"64500"},
		{"2026-03-01 06:00:00+00 syd1 0 1"},
	}
	t.Setenv("TZ", "UTC")
	results := strings.Split(strings.TrimSpace(string(testenv.Run(t, node, args...))), "\n")
	if len(results) != len(want) {
		t.Fatalf("the docs have %d recipes, and the test knows %d", len(results), len(want))
	}
	for i, result := range results {
		var rows []string
		noError(t, json.Unmarshal([]byte(result), &rows))
		wantSame(t, args[2+i], rows, want[i])
	}
}
