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
	mirror := realMirror(t)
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
	got := roasOf(t, []byte(run(t, 0, append(vrps, "--sources")...).stdout))
	if len(got) != 4353 || !slices.Equal(got, roasOf(t, own("20260316T103000Z.json"))) {
		t.Errorf("the JSON's %d payloads are not rpki-client's", len(got))
	}
	plain := []byte(run(t, 0, vrps...).stdout)
	wantSame(t, "rtrdump", roasOf(t, throughRTR(t, plain)), roasOf(t, plain))
}

func TestStayRTRTakesAFileWithASPAs(t *testing.T) {
	file := twoDays(t).ask(0, "vrps --at 20260301T130000Z").stdout
	wantSame(t, "rtrdump", roasOf(t, throughRTR(t, []byte(file))),
		[]string{"{64496 192.0.2.0/24 24 }", "{64497 2001:db8::/32 48 }"})
}

// throughRTR returns what rtrdump gets from a StayRTR that serves the file.
func throughRTR(t *testing.T, file []byte) []byte {
	dir, address := t.TempDir(), testenv.FreeAddress(t)
	archivetest.WriteFile(t, dir+"/vrps.json", file)
	testenv.Start(t, exec.Command(testenv.Program(t, "stayrtr"), "-bind", address, "-metrics.addr",
		"", "-cache", dir+"/vrps.json", "-checktime=false"), address)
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

func TestTablesOfTheGlobalPayloadsAreSmallAndAHistoryFetchesLittle(t *testing.T) {
	testenv.Long(t)
	top, date := t.TempDir(), time.Date(2025, 7, 20, 0, 0, 0, 0, time.UTC)
	testenv.Run(t, testenv.Program(t, "python3"), testenv.Shared(t, "realdata", "globalday.py"), top)
	mirror := compact(t, filepath.Join(top, "intake"), date)
	tabulate(t, mirror, mirror, date)
	size := 0
	for _, kind := range tables.Kinds {
		size += len(readFile(t, filepath.Join(mirror, tables.Key(date, kind))))
	}
	byAS := len(readFile(t, filepath.Join(mirror, tables.Key(date, tables.VRPsByAS))))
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
		out := run(t, 0, "history", "--from", server.URL, "--since", "20250720",
			"--until", "20250720", "--prefix", f[1]).stdout
		if !strings.Contains(out, strings.Join(f[:3], " ")) {
			t.Errorf("the history of %s is %s", all[i], out)
		}
		most = max(most, sent.Load())
	}
	sent.Store(0)
	history := run(t, 0, "history", "--from", server.URL, "--date", "20250720", "--as", "3320").stdout
	for _, line := range all {
		if f := strings.Split(line, ","); f[0] == "AS3320" && !strings.Contains(history, strings.Join(f[:3], " ")) {
			t.Errorf("the history of AS3320 lacks %s", line)
		}
	}
	t.Logf("the tables have %d bytes, %d of them in order of AS", size, byAS)
	t.Logf("a prefix fetches up to %d bytes, and AS3320 %d", most, sent.Load())
	if len(all) != 723_524 || !strings.Contains(history, "ROA AS3320") {
		t.Errorf("there are %d VRPs, or AS3320 has none", len(all))
	}
	if size-byAS > 3_500_000 || byAS > 3_500_000 || most > 400_000 || sent.Load() > 200_000 {
		t.Error("that is too much")
	}
}

func TestBgpdumpsOwnOutputIsRead(t *testing.T) {
	// The dump has MRT records (RFC 6396, RFC 8050) of one announcement: plain, with
	// microseconds, and with a path identifier of 7.
	record := func(kind, subtype uint16, micros, pathID []byte) []byte {
		attributes := []byte{0x40, 1, 1, 0, 0x40, 2, 10, 2, 2, 0, 0, 0xfb, 0xf5, 0, 0,
			0xfb, 0xf0, 0x40, 3, 4, 198, 51, 100, 1}
		update := slices.Concat([]byte{0, 0, 0, byte(len(attributes))}, attributes, pathID, []byte{24, 192, 0, 2})
		peers := []byte{0, 0, 0xfb, 0xf5, 0, 0, 0xfb, 0xf6, 0, 0, 0, 1, 198, 51, 100, 1, 198, 51, 100, 2}
		body := slices.Concat(micros, peers, bytes.Repeat([]byte{0xff}, 16),
			[]byte{0, byte(19 + len(update)), 2}, update)
		head := binary.BigEndian.AppendUint32(nil, uint32(hour(12).Unix()))
		head = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(head, kind), subtype)
		return append(binary.BigEndian.AppendUint32(head, uint32(len(body))), body...)
	}
	dump := slices.Concat(record(16, 4, nil, nil), record(17, 4, []byte{0, 1, 2, 3}, nil),
		record(16, 9, nil, []byte{0, 0, 0, 7}))
	name := filepath.Join(t.TempDir(), "updates")
	archivetest.WriteFile(t, name, dump)
	const valid = "valid\t2026-03-01T12:00:00Z\t192.0.2.0/24\tAS64496\tmatched\t2/2\tAS64496 192.0.2.0/24 24"
	w := twoDays(t)
	w.askOf(string(testenv.Run(t, testenv.Program(t, "bgpdump"), "-m", name)), 0, "validity -").
		prints(valid, valid, valid)
	w.askOf(string(dump), 1, "validity -").logs("bgpdump -m")
}
