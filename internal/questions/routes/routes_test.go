package routes

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func read(t *testing.T, at time.Time, text string) (found []string, skipped []int) {
	t.Helper()
	l := List{At: at, Skip: func(line int, _ error) { skipped = append(skipped, line) }}
	err := l.Read(strings.NewReader(text), func(r Route) error {
		found = append(found, fmt.Sprint(r.Time, " ", r.Prefix, " ", r.Origin))
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return found, skipped
}

func TestARouteIsReadHoweverItIsTyped(t *testing.T) {
	const plain = "2026-03-01T12:00:00Z 192.0.2.0/24 4200000000\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	for _, text := range []string{
		plain, wide, "\ufeff" + plain, "# from a dump\n\n" + plain + ",,\n",
		"Routes of March 2026\rtime;prefix;origin\r2026-03-01 12:00:00;192.0.2.77/24;AS4200000000\r",
		"sep=,\r\n\"2026-03-01 13:00:00 +01:00\", \"192.0.2.0/24\", \"as4200000000\"\r\n",
		"1772366400|192.0.2.0/24|4200000000", "1772366400.25\t192.0.2.0/24\tAS 4200000000 # ours",
		"192.0.2.0/24 AS4200000000 20260301T120000Z", "4200000000,192.0.2.0/24,2026/03/01 12:00 UTC",
		"peer_asn,origin_asn,note,prefix,ts\n1,4200000000,\"ours, #1\",192.0.2.0/24,1772366400",
		"asn,prefix,timestamp\n4200000000,192.0.2.0/24,1772366400",
	} {
		if found, skipped := read(t, time.Time{}, text); !slices.Equal(found, []string{"1772366400 192.0.2.0/24 4200000000"}) || skipped != nil {
			t.Errorf("%q gives %q, and skips the lines %v", text, found, skipped)
		}
	}
	if found, _ := read(t, time.Unix(5, 0), "prefix asn\n2001:DB8::1/32 {1, 2}\n"); !slices.Equal(found, []string{"5 2001:db8::/32 0"}) {
		t.Errorf("without a time and with an AS_SET, got %q", found)
	}
}

func TestWhatIsNoRouteIsNeverPassedOverInSilence(t *testing.T) {
	for _, line := range []string{
		"192.0.2.0/24 64500", "2026-03-01 192.0.2.0/24 64500", "01/03/2026 12:00 192.0.2.0/24 64500", "64501 192.0.2.0/24 64500",
		"1772366400 192.0.2.0/33 64500", "1772366400 192.0.2.0/24 64.500", "1772366400 192.0.2.0/24 4294967296",
		"1772366400 192.0.2.0/24 64501 64500", "1772366400 192.0.2 64500", "1772366400000 192.0.2.0/24 64500", "1772366400 64500",
	} {
		if found, skipped := read(t, time.Time{}, line); found != nil || !slices.Equal(skipped, []int{1}) {
			t.Errorf("%q gives %q, and skips the lines %v", line, found, skipped)
		}
	}
	if _, skipped := read(t, time.Time{}, "1772366400 192.0.2.0/24 1\nconnection lost\ntime prefix as\n"); !slices.Equal(skipped, []int{2}) {
		t.Errorf("skips the lines %v, want only the one that is no header", skipped)
	}
}
