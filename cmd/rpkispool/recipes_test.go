package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
)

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
	if exec.Command(node, "-e", `require.resolve("@duckdb/node-api")`).Run() != nil {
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
		{"192.0.2.0/24 24 2026-03-01 01:00:00+00 2026-03-01 13:00:00+00",
			"192.0.2.0/24 25 2026-03-02 01:00:00+00 2026-03-02 02:00:00+00"},
		{"64497 2001:db8::/32 48"},
		{"64500"},
		{"2026-03-01 06:00:00+00 syd1 0 1"},
	})
}

func TestTheRuleInSQLGivesTheAnswersOfThePlainModel(t *testing.T) {
	for seed := range testenv.Rounds(1, 6) {
		m := worlds.RandomPayloads(5 - seed)
		blocks, want := recipes(t, "tables.md")[:3], [][]string{}
		for range testenv.Rounds(12, 25) {
			if at := m.Moment(); m.Published[layout.Day(at)] {
				const query = "SELECT 'ROA AS' || asn, prefix, max_length " +
					"FROM held(TIMESTAMPTZ '%s', max_age := INTERVAL %d HOUR)"
				blocks = append(blocks, fmt.Sprintf(query, at.Format(time.DateTime), int(m.MaxAge.Hours())))
				want = append(want, m.HeldVRPs(at))
			}
		}
		for i, rows := range duckDB(t, worlds.MirrorOf(t, m.Members()...).Tables, blocks)[3:] {
			wantSame(t, blocks[3+i], rows, want[i])
		}
	}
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
		{fmt.Sprint("rsync://", root.Manifest, next.ThisUpdate.Format(" 2006-01-02 15:04:05+00 "),
			old.NextUpdate.Sub(next.ThisUpdate).Minutes())},
		{"syd1 rpki.example 2"},
		{"rsync://rpki.example/repo/new.roa 2026-03-01 02:00:00+00 2026-03-01 04:00:00+00 120"},
		{fmt.Sprintf("%X ta/example/ta.cer 2026-03-01 01:00:00+00 2026-03-01 06:00:00+00 ", root.Key)},
		nil,
		{"2026-03-01 05:00:00+00 2026-03-01 06:00:00+00 2"},
	})
}
