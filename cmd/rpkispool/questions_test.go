package main

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/storage/dir"
)

const slowWay = "the slow way"

// tabulate gives the days of a mirror their tables, under to.
func tabulate(t testing.TB, mirror, to string, dates ...time.Time) {
	t.Helper()
	scanner := reading.NewScanner(limits.Default(), 2<<30)
	scanner.Limits.Expanded = 1 << 40
	for _, date := range dates {
		maker := tables.Maker{From: dir.New(mirror, dir.Options{}), To: dir.New(to, dir.Options{}), Scanner: scanner}
		_, err := maker.Make(t.Context(), date)
		noError(t, err)
	}
}

// A twoWays is a mirror without tables, and its tables elsewhere.
type twoWays struct {
	t              *testing.T
	mirror, tables string
}

// mirrorOf files runs under their days.
func mirrorOf(t *testing.T, runs ...member) twoWays {
	t.Helper()
	m := worlds.MirrorOf(t, runs...)
	return twoWays{t, m.Archives, m.Tables}
}

// ask runs a command on the archives and on the tables, which must agree.
func (w twoWays) ask(code int, command string) outcome { return w.askOf("", code, command) }

func (w twoWays) askOf(stdin string, code int, command string) outcome {
	w.t.Helper()
	args := append(strings.Fields(command), "--from", w.mirror)
	slow := runWithInput(w.t, []byte(stdin), code, args...)
	fast := runWithInput(w.t, []byte(stdin), code, append(args, "--tables", w.tables)...)
	if slow.stdout != fast.stdout || strings.Contains(fast.stderr, slowWay) {
		w.t.Fatalf("%s: the archives give\n%sand the tables\n%s%s", command, slow.stdout, fast.stdout, fast.stderr)
	}
	return slow
}

// holding returns a day with one run, which has one payload.
func holding(v synth.VRP) *day {
	return &day{date: march1, initstate: []member{}, rpkispool: []member{payloads("ams1", 1, nil, v)}}
}

const csvHeader = "ASN,IP Prefix,Max Length,Trust Anchor"

// twoDays has three nodes, of which syd1 is cut off for a run and then falls silent.
func twoDays(t *testing.T) twoWays {
	return mirrorOf(t,
		payloads("ams1", 1, providers(64501), v4), payloads("nyc1", 2, providers(64501), v4),
		payloads("syd1", 3, nil, v4),
		payloads("syd1", 6, nil), payloads("syd1", 7, nil, v4),
		payloads("ams1", 10, providers(64501), v4, v6), payloads("nyc1", 13, providers(64501), v4, v6),
		payloads("ams1", 25, nil, v4Long, v6), payloads("nyc1", 26, nil, v4Long, v6))
}

func TestVRPsAreWhatHalfOfTheNodesHeldAtTheirLastRuns(t *testing.T) {
	w := twoDays(t)
	const short, long, six = "AS64496,192.0.2.0/24,24,", "AS64496,192.0.2.0/24,25,", "AS64497,2001:db8::/32,48,"
	const csv = "vrps --format csv --max-age 2d --at "
	w.ask(0, csv+"20260301T063000Z").prints(csvHeader, short).
		logs(slowWay, "split: at least half of 3 held 1 VRP, and all agreed on 0", "newest run is 30m old")
	w.ask(0, csv+"20260301T125959Z").prints(csvHeader, short)
	w.ask(0, csv+"1772370000").prints(csvHeader, short, six)
	w.ask(0, csv+"2026-03-02T01:30").prints(csvHeader, short, six)
	w.ask(0, csv+"20260302T020000Z").prints(csvHeader, long, six)
	w.ask(0, csv+"20260302T020000Z --node syd1").prints(csvHeader, short)
	w.ask(0, csv+"20260302T020000Z --as 64497").prints(csvHeader, six)
	w.ask(0, csv+"20260302T020000Z --prefix 192.0.0.0/16").prints(csvHeader, long)
	w.ask(0, csv+"20260302T020000Z --prefix 192.0.0.0/16 --exact").prints(csvHeader)
	w.ask(1, "vrps --at 20260301T003000Z").prints().logs("the day's first is at 2026-03-01T01:00:00Z")
	w.ask(1, "vrps --at 20260303T003000Z").prints().logs("20260303-rpkispool.tar.zst is not published")
	w.ask(1, "vrps --at 20260301T120000Z --node lhr1").logs("no run of lhr1")

	t.Setenv("RPKISPOOL_AS", "1") // This was never a filter of vrps.
	var got bytes.Buffer
	noError(t, json.Compact(&got,
		[]byte(w.ask(0, "vrps --at 20260301T120000Z").logs("too far behind", "nyc1 at").stdout)))
	const want = `{"metadata":{"buildtime":"2026-03-01T10:00:00Z","at":"2026-03-01T12:00:00Z","age_seconds":7200,` +
		`"vrps":2,"uniquevrps":2,"vaps":1,"uniquevaps":1,"bgpsec_pubkeys":0,"nodes":2,"aspa_nodes":2,"bgpsec_nodes":0,` +
		`"split":true,"unanimous_vrps":1,"minority_vrps":0,` +
		`"runs":[{"node":"ams1","time":"2026-03-01T10:00:00Z"},{"node":"syd1","time":"2026-03-01T07:00:00Z"}]},` +
		`"roas":[{"asn":64496,"prefix":"192.0.2.0/24","maxLength":24,"nodes":2},{"asn":64497,"prefix":"2001:db8::/32","maxLength":48,"nodes":1}],` +
		`"bgpsec_keys":[],"aspas":[{"customer_asid":64500,"providers":[64501],"nodes":1}]}`
	if got.String() != want {
		t.Errorf("the JSON is\n%s, want\n%s", &got, want)
	}
}

func TestAnEditThatOneOfTwoNodesHasSeenLeavesARouteValid(t *testing.T) {
	w := mirrorOf(t, payloads("ams1", 1, nil, v4), payloads("nyc1", 1, nil, v4), payloads("ams1", 2, nil, v4Long))
	w.ask(0, "validity --at 20260301T020500Z 192.0.2.0/24 AS64496").prints("valid",
		"matched: a payload allows AS64496 to announce 192.0.2.0/24; 2 of 2 nodes agreed; the newest run is 5m old",
		"  ROA AS64496 192.0.2.0/24 24, held by 1 of 2", "  ROA AS64496 192.0.2.0/24 25, held by 1 of 2")
	w.ask(0, "validity --at 20260301T020500Z 192.0.2.0/25 AS64496").prints("valid",
		"matched: a payload allows AS64496 to announce 192.0.2.0/25; 1 of 2 nodes agreed (split: 1 valid, 1 invalid); the newest run is 5m old",
		"  ROA AS64496 192.0.2.0/24 24, held by 1 of 2", "  ROA AS64496 192.0.2.0/24 25, held by 1 of 2")
}

func TestACCRThatIsOutOfBoundsOrHasNoStateIsNamedAndNotUsed(t *testing.T) {
	for says, c := range map[string]synth.CCR{
		"maximum length": {VRPs: []synth.VRP{vrp(1, "192.0.2.0/24", 200)}},
		"thisUpdate":     {Manifests: []synth.ManifestRef{newMFT.at(root.Manifest)}},
		"no state":       {Omit: []byte{1, 2, 3, 4}},
	} {
		c.ProducedAt = hour(2)
		w := mirrorOf(t, payloads("ams1", 1, nil, v4), ccrFile("ams1", c))
		w.ask(1, "vrps --format csv --at 20260301T023000Z").prints(csvHeader, "AS64496,192.0.2.0/24,24,").
			logs("T020000Z-ams1.ccr", says)
		if out := run(t, 1, "verify", "--from", w.mirror, "--date", "20260301").stdout; !strings.Contains(out, says) {
			t.Errorf("verify does not say %q, but:\n%s", says, out)
		}
	}
}

func TestADamagedDayBeforeIsNamedOnlyWhileItCouldCount(t *testing.T) {
	w := mirrorOf(t, payloads("nyc1", 23, nil), payloads("ams1", 25, nil, v4), payloads("ams1", 28, nil, v4))
	changeFile(t, archivetest.Path(w.mirror, march1, layout.Rpkispool), cut)
	vrps := []string{"vrps", "--from", w.mirror, "--format", "csv", "--at"}
	run(t, 1, append(vrps, "20260302T020000Z")...).prints(csvHeader, "AS64496,192.0.2.0/24,24,").
		logs("20260301-rpkispool.tar.zst")
	run(t, 0, append(vrps, "20260302T040000Z")...).prints(csvHeader, "AS64496,192.0.2.0/24,24,")
}

func TestABrokenCCRIsNamedWhereItWouldHaveCounted(t *testing.T) {
	broken := payloads("ams1", 2, nil, v4Long)
	broken.Data = bytes.Replace(broken.Data, []byte{192, 0, 2}, []byte{192, 0, 3}, 1)
	w := mirrorOf(t, payloads("ams1", 1, nil, v4), broken, payloads("ams1", 3, nil))
	w.ask(0, "vrps --format csv --at 20260301T013000Z")
	w.ask(1, "vrps --format csv --at 20260301T023000Z").prints(csvHeader, "AS64496,192.0.2.0/24,24,").
		logs(broken.Name, "does not match its hash")
	w.ask(0, "vrps --format csv --at 20260301T030000Z").prints(csvHeader)
	w.ask(1, "history --since 20260301 --until 20260301 --as 64496").logs(broken.Name)
}

func TestValidityFollowsRFC6811(t *testing.T) {
	w := mirrorOf(t, payloads("ams1", 1, nil, v4, v6, vrp(0, "198.51.100.0/24", 32), vrp(64499, "192.0.0.0/16", 16)))
	const covering = "\t1/1\tAS64499 192.0.0.0/16 16,AS64496 192.0.2.0/24 24"
	for route, want := range map[string]string{
		"192.0.2.9/24 64496":      "valid\tT\t192.0.2.0/24\tAS64496\tmatched" + covering,
		"192.0.2.0/25 AS64496":    "invalid\tT\t192.0.2.0/25\tAS64496\ttoo-specific" + covering,
		"192.0.2.0/24 as1":        "invalid\tT\t192.0.2.0/24\tAS1\twrong-origin" + covering,
		"192.0.2.0/24 {64496,2}":  "invalid\tT\t192.0.2.0/24\tAS0\twrong-origin" + covering,
		"192.0.3.0/24 64496":      "invalid\tT\t192.0.3.0/24\tAS64496\twrong-origin\t1/1\tAS64499 192.0.0.0/16 16",
		"198.51.100.0/24 0":       "invalid\tT\t198.51.100.0/24\tAS0\twrong-origin\t1/1\tAS0 198.51.100.0/24 32",
		"192.0.0.0/15 64499":      "not-found\tT\t192.0.0.0/15\tAS64499\tuncovered\t1/1\t",
		"::ffff:c000:200/120 1":   "not-found\tT\t::ffff:192.0.2.0/120\tAS1\tuncovered\t1/1\t",
		"2001:DB8:1::/48 AS64497": "valid\tT\t2001:db8:1::/48\tAS64497\tmatched\t1/1\tAS64497 2001:db8::/32 48",
	} {
		w.askOf(route, 0, "validity - --at 20260301T020000Z").
			prints(strings.Replace(want, "\tT\t", "\t2026-03-01T02:00:00Z\t", 1))
		state, _, _ := strings.Cut(want, "\t")
		if w.ask(0, "validity --at 20260301T020000Z "+route).lines()[0] != state {
			t.Errorf("as arguments, %s is not %s", route, state)
		}
	}
}

func TestValiditySaysWhyAndHowManyAgree(t *testing.T) {
	w := twoDays(t)
	w.ask(0, "validity --max-age 1d --at 20260301T063000Z 192.0.2.0/25 AS64496").prints("invalid",
		"too-specific: 192.0.2.0/25 is longer than the maximum length that AS64496 is allowed; "+
			"2 of 3 nodes agreed (split: 2 invalid, 1 not-found); the newest run is 30m old",
		"  ROA AS64496 192.0.2.0/24 24, held by 2 of 3")
	w.ask(0, "validity --max-age 1d --json --at 20260301T120000Z AS64497 2001:db8::/32").prints(
		`{"state":"not-found","time":"2026-03-01T12:00:00Z","prefix":"2001:db8::/32","as":64497,"reason":"uncovered","nodes":2,"of":3,"covering":[],` +
			`"split":true,"votes":{"valid":1,"invalid":0,"not_found":2},"newest_run":"2026-03-01T10:00:00Z","age_seconds":7200}`)
}

func TestEachLineComesBackWithItsVerdict(t *testing.T) {
	w := twoDays(t)
	w.askOf("time,prefix,asn\r\n1772420400,192.0.2.0/25,64496\n# later\nnoon,x,y/\n1772366400,192.0.2.0/25,64496\n\n# end", 1, "validity --annotate -").prints(
		"time,prefix,asn,rpki_state,rpki_reason,rpki_nodes",
		"1772420400,192.0.2.0/25,64496,valid,matched,2/2", "# later", "noon,x,y/",
		"1772366400,192.0.2.0/25,64496,invalid,too-specific,2/2", "# end")
	const several = "192.0.2.0\t24\t64496_1"
	w.askOf(several, 0, "validity --annotate --at 1772366400 -").
		prints(several + "\tvalid_invalid\tmatched_wrong-origin\t2/2_2/2")
	out := w.askOf("#\n"+several, 0, "validity --annotate --json --at 1772366400 -").stdout
	if strings.Count(out, `"line":"192.0.2.0\t24\t64496_1"`) != 2 {
		t.Errorf("the JSON is %s", out)
	}
}

func TestAListOfRoutesKeepsItsOrderAndNamesWhatIsNotJudged(t *testing.T) {
	const list = "time,prefix,asn\r\n2026-03-02T03:00:00Z,192.0.2.0/25,64496\r\n2026-03-05T00:00:00Z,192.0.2.0/25,64496\r\n" +
		"noon,192.0.2.0/25,64496\r\n1772366400 192.0.2.0/25 AS64496\r\n"
	twoDays(t).askOf(list, 1, "validity -").prints(
		"valid\t2026-03-02T03:00:00Z\t192.0.2.0/25\tAS64496\tmatched\t2/2\tAS64496 192.0.2.0/24 25",
		"unknown\t2026-03-05T00:00:00Z\t192.0.2.0/25\tAS64496\tno-data\t0/0\t",
		"invalid\t2026-03-01T12:00:00Z\t192.0.2.0/25\tAS64496\ttoo-specific\t2/2\tAS64496 192.0.2.0/24 24",
	).logs("line=4", "noon", "20260305-rpkispool.tar.zst is not published")
}

func TestHistoryJoinsDaysAndOutvotesANodeThatIsCutOff(t *testing.T) {
	w := twoDays(t)
	w.ask(0, "history --max-age 2d --since 20260301T050000Z --prefix 192.0.2.1").prints(
		"2026-03-01T05:00:00Z 2026-03-02T02:00:00Z held withdrawn 3/3 ROA AS64496 192.0.2.0/24 24",
		"2026-03-02T02:00:00Z 2026-03-02T23:59:59Z added held 2/3 ROA AS64496 192.0.2.0/24 25")
	w.ask(0, "history --date 20260301 --as 64496 --node syd1").prints(
		"2026-03-01T03:00:00Z 2026-03-01T06:00:00Z unknown withdrawn 1/1 ROA AS64496 192.0.2.0/24 24",
		"2026-03-01T07:00:00Z 2026-03-01T23:59:59Z added held 1/1 ROA AS64496 192.0.2.0/24 24")
	w.ask(0, "history --max-age 2d --date 20260302 --as 64501 --json").prints(
		`{"type":"ASPA","as":64500,"providers":[64501],"from":"2026-03-02T00:00:00Z","until":"2026-03-02T01:00:00Z","start":"held","end":"withdrawn",` +
			`"nodes":2,"of":3,"split_seconds":3600,"newest_run":"2026-03-01T13:00:00Z"}`)
	w.ask(0, "history --max-age 2d --since 20260301 --until 20260301T120000Z --as 64497").
		prints().logs("1 payload that fewer than half")
}

func TestHistoryTakesNoMissingDayForAWithdrawal(t *testing.T) {
	w := mirrorOf(t, payloads("ams1", 1, nil, v4, v6), payloads("ams1", 97, nil, v4, v4Long),
		payloads("ams1", 98, nil, v4))
	out := w.ask(1, "history --since 20260301 --as 64496,64497").prints(
		"2026-03-01T01:00:00Z 2026-03-02T00:00:00Z unknown unknown 1/1 ROA AS64496 192.0.2.0/24 24",
		"2026-03-05T01:00:00Z 2026-03-05T23:59:59Z unknown held 1/1 ROA AS64496 192.0.2.0/24 24",
		"2026-03-05T01:00:00Z 2026-03-05T02:00:00Z unknown withdrawn 1/1 ROA AS64496 192.0.2.0/24 25",
		"2026-03-01T01:00:00Z 2026-03-02T00:00:00Z unknown unknown 1/1 ROA AS64497 2001:db8::/32 48",
	).logs("passing over 3 days", "last=2026-03-04")
	if strings.Count(out.stderr, "is not published") != 1 {
		t.Errorf("the missing days take more than a line:\n%s", out.stderr)
	}
	w.ask(1, "history --since 20260306 --as 64496").prints().logs("is not published")
	tomorrow := time.Now().UTC().AddDate(0, 0, 1)
	since, until := tomorrow.Format(time.DateOnly), tomorrow.AddDate(0, 0, 3).Format(time.DateOnly)
	w.ask(0, "history --as 1 --since "+since+" --until "+until).logs("have not ended")
}

func TestAFooterOfAFewBytesCannotExhaustMemory(t *testing.T) {
	mirror := holding(v4).publish(t, nil)
	archivetest.WriteFile(t, filepath.Join(mirror, tables.Key(march1, tables.Runs)), []byte(archivetest.HostileTable))
	run(t, 0, "validity", "--from", mirror, "--at", "20260301T020000Z", "192.0.2.0/24", "1").
		logs("20260301-runs.parquet", "footer is malformed")
	run(t, 1, "verify", "--from", mirror, "--date", "20260301")
}

func TestAServerWithoutRangesOrSHA256CostsNoDownloadOfTheArchive(t *testing.T) {
	noise := runFile("ams1", hour(1), "log", testenv.NewRandom(1).Noise(40<<20))
	mirror := (&day{date: march1, rpkispool: []member{payloads("ams1", 1, nil, v4), noise}}).write(t)
	tabulate(t, mirror, mirror, march1)
	var sent atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Range")
		http.FileServer(http.Dir(mirror)).ServeHTTP(countingWriter{w, &sent}, r)
	}))
	run(t, 0, "vrps", "--from", server.URL, "--format", "csv", "--at", "20260301T020000Z").
		prints(csvHeader, "AS64496,192.0.2.0/24,24,").logs("by size alone")
	server.Close()
	if sent.Load() >= int64(len(noise.Data)) {
		t.Errorf("the server has sent %d bytes", sent.Load())
	}
}

func TestChangesOfADayStartFromTheDaysBefore(t *testing.T) {
	w := mirrorOf(t, payloads("ams1", 1, nil, v4), payloads("nyc1", 25, nil),
		payloads("ams1", 73, nil), payloads("ams1", 75, nil, v6))
	w.ask(0, "changes --date 20260304 --as 64496").prints("2026-03-04T01:00:00Z ams1 DEL ROA AS64496 192.0.2.0/24 24")
	w.ask(0, "changes --date 20260302").prints().logs("baseline", "nyc1")
	const between = " --since 20260301T020000Z --until 20260301T020000Z"
	w.ask(0, "changes --node ams1"+between).prints().logs("no run within the span")
	for _, node := range []string{"", " --node ams1"} {
		w.ask(0, "changes --initial"+between+node).prints("2026-03-01T01:00:00Z ams1 ADD ROA AS64496 192.0.2.0/24 24")
	}
}

func TestTablesAreUsedOnlyWhileTheyMatchTheRpkispool(t *testing.T) {
	other := synth.VRP{AS: v4.AS, Prefix: netip.MustParsePrefix("192.0.3.0/24"), MaxLength: 24}
	for _, publish := range []func(*day) string{
		func(d *day) string { return d.write(t) },
		func(d *day) string { return d.publish(t, nil) },
	} {
		old, rebuilt, made := publish(holding(v4)), publish(holding(other)), t.TempDir()
		tabulate(t, old, made, march1)
		vrps := []string{"vrps", "--format", "csv", "--at", "20260301T020000Z", "--tables", made, "--from"}
		run(t, 0, append(vrps, rebuilt)...).prints(csvHeader, "AS64496,192.0.3.0/24,24,").
			logs("another rpkispool", slowWay)
		out := run(t, 0, "verify", "--date", "20260301", "--tables", made, "--from", rebuilt)
		if !strings.Contains(out.stdout, "warning [tables]") {
			t.Errorf("verify prints %s", out.stdout)
		}
	}
}

func TestTablesAndSHA256AreEnoughToAsk(t *testing.T) {
	mirror := holding(v4).publish(t, nil)
	tabulate(t, mirror, mirror, march1)
	log := run(t, 0, "vrps", "--at", "20260301T020000Z", "--from", filepath.Join(mirror, "2026/03/01")).stderr
	if strings.Contains(log, slowWay) {
		t.Errorf("in a folder of downloads the tables are not used: %s", log)
	}
	for _, name := range []string{"initstate.tar.zst", "rpkispool.tar.zst", "report.json"} {
		noError(t, os.Remove(filepath.Join(mirror, "2026/03/01/20260301-"+name)))
	}
	run(t, 0, "vrps", "--format", "csv", "--at", "20260301T020000Z", "--from", mirror).
		prints(csvHeader, "AS64496,192.0.2.0/24,24,")
}

func TestVerifyFindsTablesThatAreDamagedOrLie(t *testing.T) {
	mirror := holding(v4).publish(t, nil)
	verify := []string{"verify", "--from", mirror, "--date", "20260301"}
	says := func(code int, part string, more ...string) {
		t.Helper()
		if out := run(t, code, append(verify, more...)...).stdout; !strings.Contains(out, part) {
			t.Errorf("verify does not print %q, but:\n%s", part, out)
		}
	}
	says(1, "FAULT [tables]", "--tables", t.TempDir())
	tabulate(t, mirror, mirror, march1)
	says(0, "20260301-vrps.parquet")

	stored, err := tables.Open(t.Context(), dir.New(mirror, dir.Options{}), march1)
	noError(t, err)
	lie, err := stored.Read(t.Context(), tables.Query{RouterKeys: true}, limits.NewBudget(1<<30))
	noError(t, err)
	lie.VRPs[0].Payload.AS++
	files, err := lie.Encode()
	noError(t, err)
	for kind, data := range files {
		archivetest.WriteFile(t, filepath.Join(mirror, tables.Key(march1, kind)), data)
	}
	says(1, "FAULT [tables] 20260301-vrps.parquet: it differs from the rpkispool")
	says(0, "OK", "--no-tables")

	changeFile(t, filepath.Join(mirror, tables.Key(march1, tables.VRPs)), cut)
	says(1, "FAULT [tables] 20260301-vrps.parquet")
	run(t, 0, "vrps", "--format", "csv", "--at", "20260301T020000Z", "--from", mirror).
		prints(csvHeader, "AS64496,192.0.2.0/24,24,").logs("cut short")
}

func TestWrongQuestionsExitTwo(t *testing.T) {
	for args, says := range map[string]string{
		"vrps":                             "at",
		"vrps --at 20260301T000000Z extra": "extra",
		"validity 192.0.2.0/24 1":          "give --at",
		"validity --at 20260301T000000Z 192.0.2.0/33 1": "a prefix",
		"validity --at 20260301T000000Z 192.0.2.0/24 x": "AS number",
		"history --as 1": "--since or --date",
		"history --as 1 --date 20260301 --since 20260301":       "either",
		"history --as 1 --date 20260301 --exact":                "needs --prefix",
		"history --since 20260301 --until 20260302":             "prefix",
		"history --since 20260302 --until 20260301 --as 1":      "before --since",
		"versions --since 20260301 --until 20260301 a.roa":      "rsync URI",
		"versions --since 20260301 --until 20260301 http://a/b": "rsync URI",
	} {
		run(t, cli.ExitUsage, append(strings.Fields(args), "--from", t.TempDir())...).logs(says)
	}
}

func TestASpanGoesOnPastALostArchive(t *testing.T) {
	mirror := holding(v4).publish(t, nil)
	noError(t, os.Remove(archivetest.Path(mirror, march1, layout.Rpkispool)))
	(&day{date: hour(24), rpkispool: []member{payloads("ams1", 25, nil), payloads("ams1", 26, nil, v4)}}).writeTo(t, mirror)
	const span = " --since 20260301 --until 20260302"
	for command, prints := range map[string]string{
		"history --as 64496" + span:          "added held",
		"changes" + span:                     "ADD ROA",
		"ls --archive rpkispool" + span:      "T020000Z-ams1.ccr",
		"vrps --at 20260302T020000Z":         "192.0.2.0/24",
		"nonfunctional" + span:               "",
		"versions rsync://a.example/" + span: "",
	} {
		out := run(t, 1, append(strings.Fields(command), "--from", mirror)...)
		out.logs("passing over a day", "the day's record lists it", "the output is incomplete")
		if !strings.Contains(out.stdout, prints) {
			t.Errorf("%s prints %s", command, out.stdout)
		}
	}
}
