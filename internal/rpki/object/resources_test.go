package object

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
)

func TestACertificatesGrantReadsAsOpenSSLPrintsIt(t *testing.T) {
	openssl, key := testenv.Program(t, "openssl"), filepath.Join(t.TempDir(), "key")
	testenv.Run(t, openssl, "genpkey", "-algorithm", "ed25519", "-out", key)
	for _, test := range []struct {
		serial, addresses, ases string
		wantIP, wantAS          []string
	}{
		{
			"0x80", "IPv4:0.0.0.0/0,IPv6:::/0", "AS:0-4294967295",
			[]string{"0.0.0.0/0", "::/0"}, []string{"0-4294967295"},
		},
		{
			"0", "IPv4:inherit,IPv6:2001:db8::/33", "AS:inherit",
			[]string{"IPv4: inherit", "2001:db8::/33"}, []string{"inherit"},
		},
		{
			"-0x0102", "IPv4:10.0.0.0-10.0.2.255,IPv4:192.0.2.1-192.0.2.6,IPv4:198.51.100.7/32,IPv6:inherit", "",
			[]string{"10.0.0.0-10.0.2.255", "192.0.2.1-192.0.2.6", "198.51.100.7/32", "IPv6: inherit"}, []string{},
		},
		{
			"0x7fffffffffffffffffffffffffffffffffffff01",
			"IPv6:2001:0:0:0:1::/80,IPv6:2001:db8::-2001:dba:ffff:ffff:ffff:ffff:ffff:ffff,IPv6:2002:2:3:4:5:6:7::/112", "",
			[]string{"2001:0:0:0:1::/80", "2001:db8::-2001:dba:ffff:ffff:ffff:ffff:ffff:ffff", "2002:2:3:4:5:6:7::/112"},
			[]string{},
		},
		{"10", "", "AS:64496,AS:65536-65551", []string{}, []string{"64496", "65536-65551"}},
	} {
		const notify = "https://rrdp.example/notification.xml"
		name := filepath.Join(t.TempDir(), "ca.cer")
		args := []string{
			"req", "-x509", "-key", key, "-subj", "/CN=ca", "-set_serial", test.serial, "-outform", "DER", "-out", name,
			"-addext", "subjectInfoAccess=rpkiNotify;DNS:no.uri,caRepository;URI:rsync://a.example/,rpkiNotify;URI:" + notify,
		}
		if test.addresses != "" {
			args = append(args, "-addext", "sbgp-ipAddrBlock="+test.addresses)
		}
		if test.ases != "" {
			args = append(args, "-addext", "sbgp-autonomousSysNum="+test.ases)
		}
		testenv.Run(t, openssl, args...)
		printed := string(testenv.Run(t, openssl, "x509", "-inform", "DER", "-in", name, "-noout", "-text", "-serial"))
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		details, describeErr := Describe(data, nesting)
		r, err := ResourcesOf(data, nesting)
		ip, ipErr := r.IP(nesting)
		as, asErr := r.AS(nesting)
		if err := errors.Join(describeErr, err, ipErr, asErr); err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(ip, test.wantIP) || !reflect.DeepEqual(as, test.wantAS) || NotifyOf(data, nesting) != notify {
			t.Errorf("got %#v, %#v and %q from\n%s", ip, as, NotifyOf(data, nesting), printed)
		}
		for _, line := range slices.Concat(ip, as, []string{"serial=" + SerialText(details.Serial)}) {
			if !regexp.MustCompile(`(?m)^ *` + regexp.QuoteMeta(line) + `$`).MatchString(printed) {
				t.Errorf("OpenSSL does not print %q, but\n%s", line, printed)
			}
		}
	}
}

func TestMalformedResourcesAreNotTakenForNone(t *testing.T) {
	family := func(id, addresses string) string { return sequence(sequence("\x04\x02" + id + sequence(addresses))) }
	for name, addresses := range map[string]string{
		"an unknown family":  family("\x00\x03", "\x03\x01\x00"),
		"five bytes of IPv4": family("\x00\x01", "\x03\x06\x00\x01\x02\x03\x04\x05"),
		"eight unused bits":  family("\x00\x01", "\x03\x02\x08\x00"),
		"bits of no byte":    family("\x00\x01", "\x03\x01\x01"),
		"half a range":       family("\x00\x02", sequence("\x03\x01\x00")),
	} {
		if got, err := (Resources{addresses: addresses}).IP(nesting); got != nil || err == nil {
			t.Errorf("%s gives %q", name, got)
		}
	}
	negative := sequence("\xa0\x05" + sequence("\x02\x01\xff"))
	if got, err := (Resources{asNumbers: negative}).AS(nesting); got != nil || err == nil {
		t.Errorf("a negative AS gives %q", got)
	}
}

func sequence(content string) string { return "\x30" + string([]byte{byte(len(content))}) + content }

func TestARevocationCountsThoughItsTimeCannotBeRead(t *testing.T) {
	revoked := []synth.Revocation{{Serial: 5, Time: at.AddDate(-1, 0, 0)}, {Serial: 6, Time: at}}
	data := bytes.Replace(synth.CRL{Time: at, Issuer: ca, Revoked: revoked}.Encode(), []byte("250316"), []byte("25xx16"), 1)
	d, err := Describe(data, nesting)
	var got []synth.Revocation
	err = errors.Join(err, d.EachRevoked(func(serial []byte, at time.Time) {
		got = append(got, synth.Revocation{Serial: uint64(serial[0]), Time: at})
	}))
	if want := []synth.Revocation{{Serial: 5}, {Serial: 6, Time: at}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func FuzzResources(f *testing.F) {
	f.Add(samples[Certificate])
	vrps := []synth.VRP{
		{AS: 1, Prefix: netip.MustParsePrefix("10.0.0.0/9")},
		{Prefix: netip.MustParsePrefix("2001:db8::/32")},
	}
	f.Add(synth.Cert{Time: at, Issuer: ca, Resources: vrps}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		r, _ := ResourcesOf(data, nesting)
		ip, ipErr := r.IP(nesting)
		as, asErr := r.AS(nesting)
		if (ip == nil) != (ipErr != nil) || (as == nil) != (asErr != nil) || len(ip)+len(as) > len(data) {
			t.Errorf("got %q and %q, with %v and %v", ip, as, ipErr, asErr)
		}
	})
}
