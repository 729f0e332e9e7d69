package main

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
)

// openSSL runs that program on some input, which goes in a file that is named last.
func openSSL(t *testing.T, input []byte, args ...string) string {
	name := filepath.Join(t.TempDir(), "input")
	archivetest.WriteFile(t, name, input)
	return string(testenv.Run(t, testenv.Program(t, "openssl"), append(args, name)...))
}

// An asn1Value is a line of "openssl asn1parse".
type asn1Value struct {
	depth int
	bytes []byte // all of its encoding
	text  string // its type and its content
}

// parseASN1 returns the values in each of some files. One process takes them all.
func parseASN1(t *testing.T, files [][]byte) (parsed [][]asn1Value) {
	all := slices.Concat(files...)
	line := regexp.MustCompile(`(?m)^ *(\d+):d=(\d+) +hl=(\d+) +l= *(\w+) +\w+: (.*)$`)
	for _, m := range line.FindAllStringSubmatch(openSSL(t, all, "asn1parse", "-inform", "DER", "-in"), -1) {
		number := func(i int) int {
			n, _ := strconv.Atoi(m[i]) // An indefinite length gives 0.
			return n
		}
		if number(2) == 0 {
			parsed = append(parsed, nil)
		}
		value := asn1Value{number(2), all[number(1):][:number(3)+number(4)], m[5]}
		parsed[len(parsed)-1] = append(parsed[len(parsed)-1], value)
	}
	if len(parsed) != len(files) {
		t.Fatalf("OpenSSL finds %d values in %d files", len(parsed), len(files))
	}
	return parsed
}

// printX509 returns OpenSSL's text for each certificate or CRL.
func printX509(t *testing.T, pemType string, files [][]byte) []string {
	var all []byte
	for _, data := range files {
		all = append(all, pem.EncodeToMemory(&pem.Block{Type: pemType, Bytes: data})...)
	}
	texts := regexp.MustCompile(`(?m)^\d+: \w+$`).Split(openSSL(t, all, "storeutl", "-noout", "-text"), -1)[1:]
	if len(texts) != len(files) {
		t.Fatalf("OpenSSL prints %d of %d files", len(texts), len(files))
	}
	return texts
}

var (
	printedIssuer     = regexp.MustCompile(`Authority Key Identifier: *\n *(?:keyid:)?(\S+)`)
	printedSerial     = regexp.MustCompile(`Serial Number:(?: \d+ \(0x(\w+)\)|\n *([0-9a-f:]+))`)
	printedNotify     = regexp.MustCompile(`RPKI Notify - URI:(\S+)`)
	printedAddresses  = regexp.MustCompile(`(?s)sbgp-ipAddrBlock:[^\n]*(.*?)\n\n`)
	printedASes       = regexp.MustCompile(`(?s)sbgp-autonomousSysNum:[^\n]*(.*?)\n\n`)
	printedRevocation = regexp.MustCompile(`Serial Number: (\w+)\n *Revocation Date: (.*)`)
)

// printed returns what the pattern's groups match, or "".
func printed(pattern *regexp.Regexp, text string) string {
	if m := pattern.FindStringSubmatch(text); m != nil {
		return strings.Join(m[1:], "")
	}
	return ""
}

// serialIn returns a certificate's serial number in the form that OpenSSL has for a CRL's.
func serialIn(text string) string {
	digits := strings.ToUpper(strings.ReplaceAll(printed(printedSerial, text), ":", ""))
	return strings.Repeat("0", len(digits)%2) + digits
}

// listIn returns the lines of an extension but for its headings.
func listIn(extension *regexp.Regexp, text string) string {
	var items []string
	for line := range strings.Lines(printed(extension, text)) {
		if line = strings.TrimSpace(line); line != "" && !strings.HasSuffix(line, ":") {
			items = append(items, line)
		}
	}
	return "[" + strings.Join(items, ", ") + "]"
}

// auditColumns are an object's as text, with "" for null.
type auditColumns struct{ IP, AS, Notify, Serial, RevokedAt, Entries string }

// askOpenSSL takes objects by their types, and returns their columns by their hashes.
func askOpenSSL(t *testing.T, objects map[string][][]byte) map[string]auditColumns {
	found, revoked := map[string]auditColumns{}, map[[2]string]string{}
	sumOf := func(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }
	for i, text := range printX509(t, "X509 CRL", objects["crl"]) {
		entries := printedRevocation.FindAllStringSubmatch(text, -1)
		found[sumOf(objects["crl"][i])] = auditColumns{Entries: strconv.Itoa(len(entries))}
		for _, entry := range entries {
			at, err := time.Parse("Jan _2 15:04:05 2006 GMT", entry[2])
			noError(t, err)
			revoked[[2]string{printed(printedIssuer, text), entry[1]}] = fmt.Sprint(at.Unix())
		}
	}
	revokedAt := func(cert string) string { return revoked[[2]string{printed(printedIssuer, cert), serialIn(cert)}] }
	for i, text := range printX509(t, "CERTIFICATE", objects["cer"]) {
		c := auditColumns{RevokedAt: revokedAt(text)}
		if strings.Contains(text, "CA:TRUE") {
			c.IP, c.AS = listIn(printedAddresses, text), listIn(printedASes, text)
			c.Notify, c.Serial = printed(printedNotify, text), serialIn(text)
		}
		found[sumOf(objects["cer"][i])] = c
	}
	signed := slices.Concat(objects["mft"], objects["roa"], objects["asa"])
	contents, certificates := partsOfSigned(t, signed)
	manifests := parseASN1(t, contents[:len(objects["mft"])])
	for i, text := range printX509(t, "CERTIFICATE", certificates) {
		c := auditColumns{RevokedAt: revokedAt(text)}
		if i < len(manifests) {
			isOther := func(v asn1Value) bool { return !strings.HasPrefix(v.text, "IA5STRING") }
			c.Entries = strconv.Itoa(len(slices.DeleteFunc(manifests[i], isOther)))
		}
		found[sumOf(signed[i])] = c
	}
	return found
}

// partsOfSigned returns the content and the certificate of each signed object.
func partsOfSigned(t *testing.T, objects [][]byte) (contents, certificates [][]byte) {
	for _, values := range parseASN1(t, objects) {
		wrapper := slices.IndexFunc(values, func(v asn1Value) bool {
			return v.depth == 3 && strings.HasPrefix(v.text, "cont [ 0 ]")
		})
		var content []byte
		for _, v := range values[:wrapper] {
			content = append(content, octetsOf(t, v)...)
		}
		contents = append(contents, content)
		certificates = append(certificates, values[wrapper+1].bytes)
	}
	return contents, certificates
}

// octetsOf returns nothing but for a primitive OCTET STRING.
func octetsOf(t *testing.T, v asn1Value) []byte {
	_, dump, _ := strings.Cut(v.text, "[HEX DUMP]:")
	octets, err := hex.DecodeString(dump)
	noError(t, err)
	return octets
}

func TestTheRealDaysColumnsForAuditorsAreWhatOpenSSLPrints(t *testing.T) {
	testenv.Long(t)
	top, date := t.TempDir(), time.Date(2026, 3, 16, 0, 0, 0, 0, time.UTC)
	testenv.RealDay(t, "intake", top)
	mirror := compact(t, filepath.Join(top, "intake"), date)
	tabulate(t, mirror, mirror, date)
	bySum, ccrs := map[string][]byte{}, map[string][]byte{}
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		for _, m := range archivetest.Read(t, archivetest.Path(mirror, date, kind)) {
			bySum[fmt.Sprintf("%x", sha256.Sum256(m.Data))] = m.Data
			if name, ok := strings.CutSuffix(path.Base(m.Name), ".ccr"); ok {
				ccrs[name] = m.Data
			}
		}
	}
	wantObjectsAsOpenSSL(t, mirror, bySum)
	wantHashesAsOpenSSL(t, mirror, ccrs)
}

func wantObjectsAsOpenSSL(t *testing.T, mirror string, bySum map[string][]byte) {
	const query = `SELECT sha256, type, to_json({ip: ip_resources::TEXT, "as": as_resources::TEXT, notify: notify_uri,
		serial: serial, revokedAt: epoch(revoked_at)::BIGINT::TEXT, entries: entries::TEXT}) FROM '*/*/*/*-objects.parquet'`
	got, objects := map[string]auditColumns{}, map[string][][]byte{}
	for _, row := range duckDB(t, mirror, []string{query})[0] {
		fields := strings.SplitN(strings.ReplaceAll(row, "'", ""), " ", 3) // DuckDB quotes some of a list's texts.
		var c auditColumns
		noError(t, json.Unmarshal([]byte(fields[2]), &c))
		got[fields[0]] = c
		objects[fields[1]] = append(objects[fields[1]], bySum[fields[0]])
	}
	want := askOpenSSL(t, objects)
	if len(got) < 5000 || len(want) != len(got) {
		t.Errorf("the table has %d objects, and OpenSSL has read %d", len(got), len(want))
	}
	for sum, c := range got {
		if c != want[sum] {
			t.Fatalf("%s has %+v, want %+v", sum, c, want[sum])
		}
	}
}

func wantHashesAsOpenSSL(t *testing.T, mirror string, ccrs map[string][]byte) {
	const query = `SELECT strftime(time, '%Y%m%dT%H%M%SZ-') || node,
		manifests_hash, vrps_hash, aspas_hash, trust_anchors_hash, router_keys_hash FROM '*/*/*/*-runs.parquet'`
	rows := duckDB(t, mirror, []string{query})[0]
	if len(rows) != len(ccrs) {
		t.Errorf("the table has %d of %d CCRs", len(rows), len(ccrs))
	}
	var own struct{ Metadata map[string]json.RawMessage }
	output := testenv.Shared(t, "realdata", "validator", "outputs", "20260316T103000Z.json.zst")
	noError(t, json.Unmarshal(testenv.Run(t, "zstd", "-dc", output), &own))
	asRpkiClient := "20260316T103000Z-ams1"
	for _, state := range []string{"mfts", "vrps", "vaps", "tas", "brks"} {
		var hash []byte // JSON has it in Base64.
		noError(t, json.Unmarshal(own.Metadata["ccr_"+state+"_hash"], &hash))
		asRpkiClient += fmt.Sprintf(" %x", hash)
	}
	if !slices.Contains(rows, asRpkiClient) {
		t.Errorf("no run has %s", asRpkiClient)
	}
	for _, row := range rows {
		name, _, _ := strings.Cut(row, " ")
		want := name
		for _, v := range parseASN1(t, [][]byte{ccrs[name]})[0] {
			const depthOfHashes = 5
			if v.depth == depthOfHashes && strings.HasPrefix(v.text, "OCTET STRING") {
				want += fmt.Sprintf(" %x", octetsOf(t, v))
			}
		}
		if row != want {
			t.Errorf("got %s, want %s", row, want)
		}
	}
}
