package main

import (
	"bytes"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
)

func payloads(node string, h int, vaps []synth.VAP, vrps ...synth.VRP) member {
	return ccrFile(node, synth.CCR{ProducedAt: hour(h), VRPs: vrps, VAPs: vaps})
}

func providers(ases ...uint32) []synth.VAP { return []synth.VAP{{Customer: 64500, Providers: ases}} }

var (
	v4     = vrp(64496, "192.0.2.0/24", 24)
	v4Long = vrp(64496, "192.0.2.0/24", 25)
	v6     = vrp(64497, "2001:db8::/32", 48)
)

func changingDay() *day {
	return &day{date: march1, rpkispool: []member{
		payloads("ams1", 1, providers(1), v4),
		payloads("nyc1", 2, nil, v6),
		payloads("ams1", 3, providers(1, 2), v4Long, v6),
		payloads("nyc1", 4, nil),
	}}
}

func TestChangesAreFilteredByNodeASPrefixAndTime(t *testing.T) {
	mirror := changingDay().write(t)
	changes := func(flags ...string) outcome {
		return run(t, 0, append([]string{"changes", "--from", mirror, "--date", "20260301"}, flags...)...)
	}
	all := []string{
		"2026-03-01T03:00:00Z ams1 DEL ROA AS64496 192.0.2.0/24 24",
		"2026-03-01T03:00:00Z ams1 DEL ASPA AS64500 AS1",
		"2026-03-01T03:00:00Z ams1 ADD ROA AS64496 192.0.2.0/24 25",
		"2026-03-01T03:00:00Z ams1 ADD ROA AS64497 2001:db8::/32 48",
		"2026-03-01T03:00:00Z ams1 ADD ASPA AS64500 AS1,AS2",
		"2026-03-01T04:00:00Z nyc1 DEL ROA AS64497 2001:db8::/32 48",
	}
	changes().prints(all...)
	changes("--node", "nyc1").prints(all[5])
	changes("--as", "AS64497").prints(all[3], all[5])
	changes("--as", "64500").prints(all[1], all[4])
	changes("--as", "2,64496").prints(all[0], all[2], all[4])
	changes("--prefix", "192.0.0.0/8").prints(all[0], all[2])
	changes("--prefix", "2001:db8::1", "--node", "ams1").prints(all[3])
	changes("--prefix", "192.0.3.0/24").prints()
	changes("--since", "20260301T040000Z").prints(all[5])
	changes("--until", "20260301T030000Z").prints(all[:5]...)
	changes("--initial", "--node", "nyc1").prints("2026-03-01T02:00:00Z nyc1 ADD ROA AS64497 2001:db8::/32 48", all[5])
	changes("--initial", "--node", "ams1", "--since", "20260301T020000Z").prints(all[2:5]...)
	changes("--json", "--as", "2", "--as", "64497", "--node", "ams1").prints(
		`{"time":"2026-03-01T03:00:00Z","node":"ams1","action":"ADD","type":"ROA","as":64497,"prefix":"2001:db8::/32","max_length":48}`,
		`{"time":"2026-03-01T03:00:00Z","node":"ams1","action":"ADD","type":"ASPA","as":64500,"providers":[1,2]}`)
	run(t, 1, "changes", "--from", mirror, "--date", "20260301", "--node", "syd1").logs("no CCR of syd1")
}

func TestChangesRunOnAcrossMidnightAndNameAnAbsentDay(t *testing.T) {
	next := &day{date: hour(24), rpkispool: []member{payloads("nyc1", 25, nil, v4)}}
	next.rpkispool[0].Name += ".gz"
	next.rpkispool[0].Data = archivetest.Gzip(t, next.rpkispool[0].Data)
	mirror := next.writeTo(t, changingDay().write(t))
	const added = "2026-03-02T01:00:00Z nyc1 ADD ROA AS64496 192.0.2.0/24 24"
	run(t, 0, "changes", "--from", mirror, "--since", "20260301T050000Z", "--until", "20260302").prints(added)
	run(t, 0, "changes", archivetest.Path(mirror, hour(24), "rpkispool"),
		archivetest.Path(mirror, march1, "rpkispool"), "--since", "20260302").prints(added)
	run(t, 1, "changes", "--from", mirror, "--since", "20260228", "--until", "20260302",
		"--node", "nyc1", "--as", "64496").
		prints(added).logs("20260228-rpkispool.tar.zst is not published")
}

func TestChangesPassOverABrokenOrMisplacedCCR(t *testing.T) {
	broken := payloads("ams1", 2, nil, v4Long)
	broken.Data = bytes.Replace(broken.Data, []byte{192, 0, 2}, []byte{192, 0, 3}, 1)
	d := &day{date: march1, rpkispool: []member{payloads("ams1", 1, nil, v4), broken,
		payloads("ams1", 4, nil), payloads("ams1", 3, nil, v6)}}
	run(t, 1, "changes", "--from", d.write(t), "--date", "20260301").
		prints("2026-03-01T04:00:00Z ams1 DEL ROA AS64496 192.0.2.0/24 24").
		logs("T020000Z-ams1.ccr", "does not match its hash", "T030000Z-ams1.ccr", "2 members")
}
