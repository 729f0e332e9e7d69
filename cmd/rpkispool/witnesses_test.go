package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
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
	dir, address := t.TempDir(), testenv.FreeAddress(t)
	archivetest.WriteFile(t, dir+"/vrps.json", file)
	testenv.Start(t, exec.Command(testenv.Program(t, "stayrtr"), "-bind", address, "-metrics.addr", "", "-cache", dir+"/vrps.json", "-checktime=false"), address)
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

// recipes returns the blocks of SQL on a page of the docs.
func recipes(t *testing.T, page string) (blocks []string) {
	text := readFile(t, filepath.Join(testenv.Root(t), "docs", page))
	for _, m := range regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllSubmatch(text, -1) {
		blocks = append(blocks, string(m[1]))
	}
	return blocks
}

// duckDB runs blocks of SQL in a directory, and returns the rows of each.
func duckDB(t *testing.T, dir string, blocks []string) (results [][]string) {
	node := testenv.Program(t, "node")
	if exec.Command(node, "-e", `require("@duckdb/node-api")`).Run() != nil {
		testenv.Missing(t, "@duckdb/node-api under NODE_PATH")
	}
	t.Setenv("TZ", "UTC")
	script := fmt.Sprintf("process.chdir(%q); %s", dir, runSQL)
	for line := range strings.Lines(string(testenv.Run(t, node, append([]string{"-e", script}, blocks...)...))) {
		var rows []string
		noError(t, json.Unmarshal([]byte(line), &rows))
		results = append(results, rows)
	}
	return results
}

func wantRows(t *testing.T, dir string, blocks []string, want [][]string) {
	t.Helper()
	results := duckDB(t, dir, blocks)
	if len(results) != len(want) {
		t.Fatalf("the docs have %d recipes, and the test knows %d", len(results), len(want))
	}
	for i, rows := range results {
		wantSame(t, blocks[i], rows, want[i])
	}
}

func TestTheSQLOfTheDocsRunsInDuckDB(t *testing.T) {
	wantRows(t, twoDays(t).tables, recipes(t, "tables.md"), [][]string{
		nil,
		{"64496 192.0.2.0/24 24", "64497 2001:db8::/32 48"},
		{"64496 192.0.2.0/24 24 2", "64497 2001:db8::/32 48 1"},
		{"192.0.2.0/24 24 2026-03-01 01:00:00+00 2026-03-01 13:00:00+00", "192.0.2.0/24 25 2026-03-02 01:00:00+00 2026-03-02 02:00:00+00"},
		{"64497 2001:db8::/32 48"},
		{"64500"},
		{"2026-03-01 06:00:00+00 syd1 0 1"},
	})
}

func TestTheRuleInSQLGivesTheAnswersOfThePlainModel(t *testing.T) {
	for seed := range testenv.Rounds(2, 6) {
		m := newModel(5 - seed)
		blocks, want := recipes(t, "tables.md")[:3], [][]string{}
		for range 25 {
			if at := m.moment(); m.published[layout.Day(at)] {
				const query = "SELECT 'ROA AS' || asn, prefix, max_length FROM held(TIMESTAMPTZ '%s', max_age := INTERVAL %d HOUR)"
				blocks = append(blocks, fmt.Sprintf(query, at.Format(time.DateTime), int(m.maxAge.Hours())))
				want = append(want, m.heldVRPs(at))
			}
		}
		for i, rows := range duckDB(t, mirrorOf(t, m.members()...).tables, blocks)[3:] {
			wantSame(t, blocks[3+i], rows, want[i])
		}
	}
}

func TestBgpdumpsOwnOutputIsRead(t *testing.T) {
	// These are MRT records (RFC 6396, RFC 8050) of one announcement: plain, with
	// microseconds, and with a path identifier of 7.
	record := func(kind, subtype uint16, micros, pathID []byte) []byte {
		attributes := []byte{0x40, 1, 1, 0, 0x40, 2, 10, 2, 2, 0, 0, 0xfb, 0xf5, 0, 0, 0xfb, 0xf0, 0x40, 3, 4, 198, 51, 100, 1}
		update := slices.Concat([]byte{0, 0, 0, byte(len(attributes))}, attributes, pathID, []byte{24, 192, 0, 2})
		peers := []byte{0, 0, 0xfb, 0xf5, 0, 0, 0xfb, 0xf6, 0, 0, 0, 1, 198, 51, 100, 1, 198, 51, 100, 2}
		body := slices.Concat(micros, peers, bytes.Repeat([]byte{0xff}, 16), []byte{0, byte(19 + len(update)), 2}, update)
		head := binary.BigEndian.AppendUint32(nil, uint32(hour(12).Unix()))
		head = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(head, kind), subtype)
		return append(binary.BigEndian.AppendUint32(head, uint32(len(body))), body...)
	}
	dump := slices.Concat(record(16, 4, nil, nil), record(17, 4, []byte{0, 1, 2, 3}, nil), record(16, 9, nil, []byte{0, 0, 0, 7}))
	name := filepath.Join(t.TempDir(), "updates")
	archivetest.WriteFile(t, name, dump)
	const valid = "valid\t2026-03-01T12:00:00Z\t192.0.2.0/24\tAS64496\tmatched\t2/2\tAS64496 192.0.2.0/24 24"
	w := twoDays(t)
	w.askOf(string(testenv.Run(t, testenv.Program(t, "bgpdump"), "-m", name)), 0, "validity -").prints(valid, valid, valid)
	w.askOf(string(dump), 1, "validity -").logs("bgpdump -m")
}

func TestTheAuditorsSQLRunsInDuckDB(t *testing.T) {
	// ams1 gets the new manifest at 04:00, nyc1 starts with it, and syd1 stays behind.
	d := sample()
	d.add(ccrFile("syd1", stateAt(hour(6), oldMFT.at(root.Manifest))))
	old, err := object.Describe(oldMFT.data, limits.Default().Nesting)
	noError(t, err)
	next, err := object.Describe(newMFT.data, limits.Default().Nesting)
	noError(t, err)
	wantRows(t, tabulated(t, d.write(t), march1).tables, recipes(t, "auditing.md"), [][]string{
		nil,
		{fmt.Sprint("rpki.example mft 1 ", len(newMFT.data)), fmt.Sprint("rpki.example roa 1 ", len(newROA.data))},
		{fmt.Sprint("rsync://", root.Manifest, next.ThisUpdate.Format(" 2006-01-02 15:04:05+00 "), old.NextUpdate.Sub(next.ThisUpdate).Minutes())},
		{"syd1 rpki.example 2"},
		{"rsync://rpki.example/repo/new.roa 2026-03-01 02:00:00+00 2026-03-01 04:00:00+00 120"},
	})
}
