package main

import (
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
)

// auditingRecipe returns the first block of SQL under a heading of that page.
func auditingRecipe(t *testing.T, heading string) string {
	page := string(readFile(t, filepath.Join(testenv.Root(t), "docs/auditing.md")))
	_, section, _ := strings.Cut(page, "# "+heading)
	_, block, _ := strings.Cut(section, "```sql\n")
	block, _, _ = strings.Cut(block, "```")
	return block
}

func sqlHour(h int) string { return hour(h).Format(sqlTime) }

// transferredPrefix returns the tables of three days, of which the last has no initstate.
//
// The seller has 192.0.2.0/24 until 10:00, and its child inherits that. The buyer has half of it
// from then on, but not at 28:00, and moves to another server at 30:00. Each node runs every two
// hours. nyc1 starts only at 15:00 and stops after 25:00, so its midnights say nothing.
func transferredPrefix(t *testing.T) (tables string, seller, heir, buyer synth.CA) {
	seller = synth.CA{Key: synth.KeyID{2}, Manifest: "seller.example/ca/ca.mft"}
	heir = synth.CA{Key: synth.KeyID{3}, Manifest: "heir.example/ca/ca.mft"}
	buyer = synth.CA{Key: synth.KeyID{4}, Manifest: "buyer.example/ca/ca.mft"}
	moved, revoked, expired := buyer, synth.CA{Key: synth.KeyID{5}}, synth.CA{Key: synth.KeyID{6}}
	moved.Manifest = "hosted.example/ca/ca.mft"
	certify := func(issuer, subject synth.CA, h int, prefixes ...string) file {
		cert := synth.Cert{Time: hour(h), Issuer: issuer, Subject: subject, Serial: uint64(subject.Key[0])}
		for _, prefix := range prefixes {
			cert.Resources = append(cert.Resources, vrp(64496, prefix, 0))
		}
		return file{hour(h), cert.Encode()}
	}
	const whole, half, other = "192.0.2.0/24", "192.0.2.0/25", "2001:db8::/32"
	revocations := []synth.Revocation{{Serial: 5, Time: hour(-1)}}
	always := map[string]file{
		"ca.crl":      {hour(-1), synth.CRL{Time: hour(-1), Issuer: root, Revoked: revocations}.Encode()},
		"revoked.cer": certify(root, revoked, -9, whole),
		"expired.cer": certify(root, expired, -9000, whole),
	}
	mirror, tables := t.TempDir(), t.TempDir()
	for n := range 3 {
		d := &day{date: hour(24 * n)}
		publish := func(issuer synth.CA, files map[string]file) synth.ManifestRef {
			manifest := synth.Manifest{Time: hour(-1), Issuer: issuer}
			for _, name := range slices.Sorted(maps.Keys(files)) {
				manifest.Files = append(manifest.Files, files[name].entry(name))
				if n < 2 {
					d.add(files[name].static())
				}
			}
			d.add(file{hour(-1), manifest.Encode()}.static())
			return manifest.Ref()
		}
		for h := 24 * n; h < 24*n+24 && h < 52; h++ {
			node := []string{"ams1", "nyc1"}[h%2]
			if node == "nyc1" && (h < 15 || h > 25) {
				continue
			}
			top := maps.Clone(always)
			top["seller.cer"] = certify(root, seller, 9, other)
			switch {
			case h < 10:
				top["seller.cer"] = certify(root, seller, -9, whole, other)
			case h < 28:
				top["buyer.cer"] = certify(root, buyer, 9, half)
			case h >= 30:
				top["buyer.cer"] = certify(root, moved, 29, half)
			}
			below := publish(seller, map[string]file{"heir.cer": certify(seller, heir, -9)})
			d.add(ccrFile(node, stateAt(hour(h), publish(root, top), below)))
		}
		if n < 2 {
			d.initstate = []member{anchor.named("ams1/ta/example/ta.cer")}
		}
		tabulate(t, d.writeTo(t, mirror), tables, d.date)
	}
	return tables, seller, heir, buyer
}

func TestTheRecipesFollowAPrefixAndACAThroughATransfer(t *testing.T) {
	tables, seller, heir, buyer := transferredPrefix(t)
	holder := func(ca synth.CA, uri string, first, last int, goneBy string) string {
		return fmt.Sprintf("%X %s %s %s %s", ca.Key, uri, sqlHour(first), sqlHour(last), goneBy)
	}
	const repo, heirURI = "rsync://rpki.example/repo/", "rsync://seller.example/ca/heir.cer"
	wholePrefix := []string{
		holder(root, "ta/example/ta.cer", 0, 46, ""),
		holder(seller, repo+"seller.cer", 0, 8, sqlHour(10)),
		holder(heir, heirURI, 0, 8, sqlHour(10)),
	}
	server := func(host string, first, last int) string {
		return fmt.Sprintf("https://%s/notification.xml rsync://%[1]s/ca/ca.mft %s %s", host, sqlHour(first), sqlHour(last))
	}
	wantRows(t, tables, []string{
		auditingRecipe(t, "SQL"),
		auditingRecipe(t, "Which CAs held this prefix"),
		"FROM holders('192.0.2.64/26')",
		"FROM holders('2001:db8:0:0:1::/80')",
		"FROM holders('192.0.2.0/23')",
		strings.Replace(auditingRecipe(t, "Which RRDP server"), "KEY", fmt.Sprintf("%X", buyer.Key), 1),
		"SELECT count(*), count(ski) FROM cas",
	}, [][]string{
		nil,
		wholePrefix,
		append(wholePrefix,
			holder(buyer, repo+"buyer.cer", 10, 26, sqlHour(28)),
			holder(buyer, repo+"buyer.cer", 30, 46, "")),
		{holder(seller, repo+"seller.cer", 0, 46, ""), holder(heir, heirURI, 0, 46, "")},
		nil,
		{server("buyer.example", 10, 26), server("hosted.example", 30, 46)},
		{"6 6"},
	})
}

func TestTheRecipeForAPrefixKnowsWhatEachFormOfBlockCovers(t *testing.T) {
	blocks := map[string][2]string{
		"0.0.0.0/0":           {"0.0.0.0", "255.255.255.255"},
		"10.0.2.0/23":         {"10.0.2.0", "10.0.3.255"},
		"10.0.0.0-10.0.2.255": {"10.0.0.0", "10.0.2.255"},
		"10.0.2.1-10.0.3.254": {"10.0.2.1", "10.0.3.254"},
		"::/0":                {"::", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff"},
		"2001:0:0:0:1::/80":   {"2001::1:0:0:0", "2001::1:ffff:ffff:ffff"},
		"2001:db8::-2001:dba:ffff:ffff:ffff:ffff:ffff:ffff": {"2001:db8::", "2001:dba:ffff:ffff:ffff:ffff:ffff:ffff"},
	}
	prefixes := strings.Fields(`0.0.0.0/0 10.0.0.0/22 10.0.2.0/23 10.0.2.0/24 10.0.2.1/32 10.0.3.0/24 10.0.3.255/32
		::/0 a00:200::/24 2001::1:0:0:5/128 2001::/64 2001:db8::/30 2001:db8::/31 2001:dba:ffff::/48 2001:dbb::/32`)
	var want []string
	for block, ends := range blocks {
		for _, text := range prefixes {
			p, first, last := netip.MustParsePrefix(text), netip.MustParseAddr(ends[0]), netip.MustParseAddr(ends[1])
			// The prefix starts within the block, and does not reach the address after it.
			if p.Addr().Compare(first) >= 0 && p.Addr().Compare(last) <= 0 && !p.Contains(last.Next()) {
				want = append(want, block+" "+text)
			}
		}
	}
	macros, _, _ := strings.Cut(auditingRecipe(t, "Which CAs held this prefix"), "\n\n")
	query := fmt.Sprintf("FROM unnest(split('%s', ' ')) AS b(block), unnest(split('%s', ' ')) AS p(p) WHERE covers(block, p)",
		strings.Join(slices.Collect(maps.Keys(blocks)), " "), strings.Join(prefixes, " "))
	wantRows(t, t.TempDir(), []string{macros + query}, [][]string{want})
}

func TestTheRecipeForAgreementNeedsTwoNodesThatAreRunning(t *testing.T) {
	mirror := worlds.MirrorOf(t,
		payloads("ams1", 1, nil, v4), payloads("nyc1", 2, nil, v4), payloads("syd1", 3, nil, v4),
		payloads("ams1", 4, nil, v4, v6), payloads("nyc1", 5, nil, v4, v6),
		// By now syd1 no longer counts.
		payloads("ams1", 7, nil, v4, v6), runFile("nyc1", hour(8), "ccr", []byte("no CCR")),
		// Each of these is alone.
		payloads("ams1", 12, nil, v4, v6), payloads("ams1", 23, nil, v6),
		payloads("nyc1", 25, nil, v6), payloads("syd1", 26, nil, v6))
	wantRows(t, mirror.Tables, []string{auditingRecipe(t, "SQL"), auditingRecipe(t, "When did the nodes agree")}, [][]string{
		nil,
		{sqlHour(2) + " " + sqlHour(3) + " 2", sqlHour(7) + " " + sqlHour(7) + " 2", sqlHour(25) + " " + sqlHour(26) + " 2"},
	})
}
