package tables

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/storage"
)

// A meantRow is a row as the manual describes it, in JSON's terms. It owes nothing to the
// tables' lists of columns.
type meantRow map[string]any

func meantTime(seconds int64) any { return nullIf(seconds == 0, meantRow{"ms": seconds * 1000}) }

func meantText(text string) any { return nullIf(text == "", text) }

func meantKey(key string) any { return meantText(fmt.Sprintf("%X", key)) }

func nullIf[T any](isNull bool, value T) any {
	if isNull {
		return nil
	}
	return value
}

// meantStays returns a row for each stay, with the payload's own columns.
func meantStays(d *Day, own meantRow, h Holding) (rows []meantRow) {
	for _, s := range h {
		var nodes []string
		for _, node := range s.Nodes {
			nodes = append(nodes, d.Nodes[node])
		}
		row := meantRow{"nodes": nodes, "held_from": meantTime(s.From), "held_until": meantTime(s.Until)}
		maps.Copy(row, own)
		rows = append(rows, row)
	}
	return rows
}

func meantVRP(v ccr.VRP) meantRow {
	return meantRow{"asn": v.AS, "prefix": v.Prefix, "max_length": v.MaxLength}
}

func meantPayloads(d *Day) map[Kind][]meantRow {
	meant := map[Kind][]meantRow{}
	add := func(kind Kind, own meantRow, h Holding) { meant[kind] = append(meant[kind], meantStays(d, own, h)...) }
	for _, v := range d.VRPs {
		add(VRPs, meantVRP(v.Payload), d.Holdings[v.Holding])
	}
	meant[VRPsByAS] = slices.Clone(meant[VRPs])
	slices.SortStableFunc(meant[VRPsByAS], func(a, b meantRow) int {
		return cmp.Compare(a["asn"].(uint32), b["asn"].(uint32))
	})
	for _, a := range d.ASPAs {
		add(ASPAs, meantRow{"customer": a.Payload.Customer, "providers": a.Payload.Providers()}, d.Holdings[a.Holding])
	}
	add(RouterKeys, meantRow{"asn": nil, "ski": nil, "pubkey": nil}, d.RunsWith(ccr.RouterKeys))
	for _, k := range d.RouterKeys {
		public := base64.StdEncoding.EncodeToString([]byte(k.Payload.PublicKey))
		own := meantRow{"asn": k.Payload.AS, "ski": meantKey(k.Payload.KeyID), "pubkey": public}
		add(RouterKeys, own, d.Holdings[k.Holding])
	}
	return meant
}

// meantRuns needs no two CCRs to have the same time.
func meantRuns(d *Day) (rows []meantRow) {
	byTime := map[int64]meantRow{}
	add := func(at int64, node string, r Run, f Fault) {
		hash := func(state ccr.State) any { return meantText(fmt.Sprintf("%x", r.hashes.of(state))) }
		noVRPs := !r.States.Has(ccr.VRPs)
		byTime[at] = meantRow{
			"time": meantTime(at), "node": node, "member": meantText(f.Member), "fault": meantText(f.Cause),
			"vrps": nullIf(noVRPs, r.VRPs()), "aspas": nullIf(!r.States.Has(ccr.ASPAs), r.ASPAs),
			"ipv4_vrps": nullIf(noVRPs, r.IPv4VRPs), "ipv6_vrps": nullIf(noVRPs, r.IPv6VRPs),
			"manifests_hash": hash(ccr.Manifests), "vrps_hash": hash(ccr.VRPs), "aspas_hash": hash(ccr.ASPAs),
			"trust_anchors_hash": hash(ccr.TrustAnchors), "router_keys_hash": hash(ccr.RouterKeys),
		}
	}
	for _, r := range d.Runs {
		add(r.Time, d.Nodes[r.Node], r, Fault{})
	}
	for _, f := range d.Faults {
		add(f.Time, f.Node, Run{}, f)
	}
	for _, at := range slices.Sorted(maps.Keys(byTime)) {
		rows = append(rows, byTime[at])
	}
	return rows
}

func meantIntervals(d *Day, intervals []catalogue.Interval) []meantRow {
	rows := []meantRow{}
	for _, in := range intervals {
		from, until := meantTime(in.From), meantTime(in.Until)
		rows = append(rows, meantRow{"node": d.Nodes[in.Node], "held_from": from, "held_until": until})
	}
	return rows
}

func meantObject(d *Day, o *catalogue.Object) meantRow {
	held, vrps := meantIntervals(d, o.Held), []meantRow{}
	for i, in := range o.Held {
		held[i]["revoked"] = in.Revoked
	}
	for _, v := range o.VRPs {
		vrps = append(vrps, meantVRP(v))
	}
	aspa, grant := cmp.Or(o.ASPA, &ccr.ASPA{}), cmp.Or(o.Grant, &catalogue.Grant{})
	return meantRow{
		"uri":  strings.NewReplacer("\xff", `\xff`, `\`, `\x5c`).Replace(o.URI),
		"host": meantText(o.Host()), "type": o.Type(),
		"sha256": fmt.Sprintf("%x", o.Sum), "size": nullIf(o.Size < 0, o.Size),
		"problem": meantText(string(o.Problem)), "issuer": meantKey(o.Issuer), "ta": meantText(o.TrustAnchor),
		"signing_time": meantTime(o.SigningTime), "not_before": meantTime(o.NotBefore), "not_after": meantTime(o.NotAfter),
		"is_new":     nullIf(o.New == catalogue.MaybeNew, o.New == catalogue.IsNew),
		"first_seen": meantTime(o.FirstSeen), "last_seen": meantTime(o.LastSeen), "held": held,
		"number": meantText(o.Number), "this_update": meantTime(o.ThisUpdate), "next_update": meantTime(o.NextUpdate),
		"ski": meantKey(o.Key), "manifest_uri": meantText(o.Manifest), "vrps": vrps,
		"customer": nullIf(o.ASPA == nil, aspa.Customer), "providers": append([]uint32{}, aspa.Providers...),
		"ip_resources": grant.IP, "as_resources": grant.AS,
		"notify_uri": meantText(grant.Notify), "serial": meantText(grant.Serial),
		"revoked_at": meantTime(o.RevokedAt), "entries": nullIf(o.Entries < 0, o.Entries),
	}
}

func meantCAs(d *Day) (rows []meantRow) {
	add := func(ca catalogue.CA, state string) {
		rows = append(rows, meantRow{
			"ski": meantKey(ca.Key), "ta": meantText(ca.TrustAnchor), "manifest_uri": meantText(ca.Manifest),
			"working": meantIntervals(d, ca.Working), "lacking": meantIntervals(d, ca.Lacking), "state": meantText(state),
		})
	}
	for i, state := range []ccr.State{ccr.Manifests, ccr.Subordinates} {
		var runs catalogue.CA
		for _, s := range d.RunsWith(state) {
			for _, node := range s.Nodes {
				runs.Working = append(runs.Working, catalogue.Interval{Node: node, From: s.From, Until: s.Until})
			}
		}
		add(runs, []string{"manifests", "subordinates"}[i])
	}
	for _, key := range slices.Concat(d.catalogue.Keys()) {
		for _, ca := range d.catalogue.CAs(key) {
			add(ca, "")
		}
	}
	return rows
}

func meantTables(d *Day) map[Kind][]meantRow {
	meant := meantPayloads(d)
	meant[Runs] = meantRuns(d)
	meant[CAs] = meantCAs(d)
	for o := range d.catalogue.Objects() {
		meant[Objects] = append(meant[Objects], meantObject(d, o))
	}
	return meant
}

// objections returns a line for each way in which DuckDB or hyparquet reads other rows from
// a store's tables than were meant.
func objections(t *testing.T, b storage.Bucket, meant map[Kind][]meantRow) string {
	node := testenv.Program(t, "node")
	for _, name := range []string{"@duckdb/node-api", "hyparquet", "hyparquet-compressors"} {
		has := func(dir string) bool {
			_, err := os.Stat(filepath.Join(dir, name))
			return err == nil
		}
		if !slices.ContainsFunc(filepath.SplitList(os.Getenv("NODE_PATH")), has) {
			testenv.Missing(t, name+" under NODE_PATH")
		}
	}
	dir, byFile := t.TempDir(), map[string][]meantRow{}
	for kind, rows := range meant {
		name := filepath.Join(dir, kind.Name(march1))
		archivetest.WriteFile(t, name, []byte(buckettest.Get(t, b, Key(march1, kind))))
		byFile[name] = rows
	}
	text, err := json.Marshal(byFile)
	noError(t, err)
	archivetest.WriteFile(t, filepath.Join(dir, "meant.json"), text)
	return string(testenv.Run(t, node, "testdata/witnesses.js", filepath.Join(dir, "meant.json")))
}

func TestOtherReadersFindWhatWasMeantInEachColumn(t *testing.T) {
	b := variedDay(150, testenv.Rounds(20, groupRows+20)).store(t)
	_, err := tabulate(t, b)
	noError(t, err)
	meant := meantTables(deriveFrom(t, b))
	for _, kind := range Kinds {
		for column := range meant[kind][0] {
			isSet := func(row meantRow) bool {
				text, _ := json.Marshal(row[column])
				return string(text) != "null" && string(text) != "[]"
			}
			if !slices.ContainsFunc(meant[kind], isSet) {
				t.Errorf("the sample has no value for %s in the %s", column, kind)
			}
		}
	}
	if lines := objections(t, b, meant); lines != "" {
		t.Errorf("%.5000s", lines)
	}
}

func TestOtherReadersObjectToRevision1(t *testing.T) {
	testenv.Long(t)
	b := storeOfRevision1(t)
	objects := meantTables(deriveFrom(t, b))[Objects]
	for _, row := range objects {
		for _, added := range []string{"ip_resources", "as_resources", "notify_uri", "serial", "revoked_at", "entries"} {
			delete(row, added)
		}
	}
	lines := objections(t, b, map[Kind][]meantRow{Objects: objects})
	for _, want := range []string{
		`hyparquet: 20260301-objects.parquet WHERE "ta" = `, // the false index
		`DuckDB: 20260301-objects.parquet WHERE "number" IS NULL`,
	} {
		if !strings.Contains(lines, want) {
			t.Errorf("no line starts with %s:\n%.5000s", want, lines)
		}
	}
}
