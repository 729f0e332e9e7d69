package routes

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func readList(l List, text string) (found []string, skipped []int, _ error) {
	err := l.Read(strings.NewReader(text), func(line Line) error {
		if line.Err != nil {
			skipped = append(skipped, line.Number)
		}
		for _, r := range line.Routes {
			found = append(found, fmt.Sprint(r.Time, " ", r.Prefix, " ", r.Origin))
		}
		return nil
	})
	return found, skipped, err
}

func read(t *testing.T, at time.Time, text string) (found []string, skipped []int) {
	t.Helper()
	found, skipped, err := readList(List{At: at}, text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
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
		found, skipped := read(t, time.Time{}, text)
		if !slices.Equal(found, []string{"1772366400 192.0.2.0/24 4200000000"}) || skipped != nil {
			t.Errorf("%q gives %q, and skips the lines %v", text, found, skipped)
		}
	}
	found, _ := read(t, time.Unix(5, 0), "prefix asn\n2001:DB8::1/32 {1, 2}\n")
	if !slices.Equal(found, []string{"5 2001:db8::/32 0"}) {
		t.Errorf("without a time and with an AS_SET, got %q", found)
	}
}

func TestWhatIsNoRouteIsNeverPassedOverInSilence(t *testing.T) {
	for _, line := range []string{
		"192.0.2.0/24 64500", "2026-03-01 192.0.2.0/24 64500", "01/03/2026 12:00 192.0.2.0/24 64500",
		"64501 192.0.2.0/24 64500",
		"1772366400 192.0.2.0/33 64500", "1772366400 192.0.2.0/24 64.500", "1772366400 192.0.2.0/24 4294967296",
		"1772366400 192.0.2.0/24 64501 64500", "1772366400 192.0.2 64500",
		"1772366400000 192.0.2.0/24 64500", "1772366400 64500",
	} {
		if found, skipped := read(t, time.Time{}, line); found != nil || !slices.Equal(skipped, []int{1}) {
			t.Errorf("%q gives %q, and skips the lines %v", line, found, skipped)
		}
	}
	_, skipped := read(t, time.Time{}, "1772366400 192.0.2.0/24 1\nconnection lost\ntime prefix as\n")
	if !slices.Equal(skipped, []int{2}) {
		t.Errorf("skips the lines %v, want only the one that is no header", skipped)
	}
}

var five = time.Unix(5, 0)

func TestTheOutputOfOtherProgramsIsReadUnchanged(t *testing.T) {
	const one, set = "1772366400 192.0.2.0/24 64500", "1772366400 192.0.2.0/24 0"
	const rest = "|IGP|198.51.100.1|0|0|64501:1|NAG||"
	for text, want := range map[string][]string{
		"BGP4MP|1772366400|A|198.51.100.1|64501|192.0.2.0/24|64501 64500" + rest:                                                                {one},
		"BGP4MP_ET|1772366400.123456|A|198.51.100.1|64501|192.0.2.0/24|64501 64500" + rest:                                                      {one},
		"BGP4MP_AP|1772366400|A|198.51.100.1|64501|192.0.2.0/24|7|64501 64500" + rest:                                                           {one},
		"TABLE_DUMP2|1772366400|B|2001:db8::1|64501|192.0.2.0/24|64501 {64500,64502}" + rest:                                                    {set},
		"TABLE_DUMP2_AP|1772366400|B|198.51.100.1|64501|192.0.2.0/24|7|{64500,64502}" + rest:                                                    {set},
		"BGP4MP|1772366400|W|198.51.100.1|64501|192.0.2.0/24":                                                                                   nil,
		"BGP4MP|1772366400|STATE|198.51.100.1|64501|1|2":                                                                                        nil,
		"A|1772366400.5|198.51.100.1|64501|192.0.2.0/24|64501 64500|IGP|198.51.100.1|0|0||false||":                                              {one},
		"W|1772366400|198.51.100.1|64501|192.0.2.0/24|||||||||":                                                                                 nil,
		"type|timestamp|peer_ip|peer_asn|prefix|as_path|origin_asns|origin\nA|1772366400|198.51.100.1|64501|192.0.2.0/24|64501 64500|64500|IGP": {one},
		"U|A|1772366400.000000|ris|rrc00|||64501|198.51.100.1|192.0.2.0/24|198.51.100.1|64501 64500|64500|64501:1||":                            {one},
		"R|R|1772366400|ris|rrc00|64501|198.51.100.1|192.0.2.0/24|198.51.100.1|64501 64500|64500|64501:1||":                                     {one},
		"U|S|1772366400.000000|ris|rrc00|||64501|198.51.100.1||||||IDLE|CONNECT":                                                                nil,
		"R|B|1772366400|ris|rrc00":                                                       nil,
		"192.0.2.0\t24\t64500_64501,64502_7":                                             {"5 192.0.2.0/24 64500", "5 192.0.2.0/24 0", "5 192.0.2.0/24 7"},
		"2001:db8::\t32\t64500":                                                          {"5 2001:db8::/32 64500"},
		"192.0.2.0/24 => AS64500 # ours":                                                 {"5 192.0.2.0/24 64500"},
		"timestamp,prefix,length,asn\n1772366400,192.0.2.0,24,64500":                     {one},
		"Prefix;AS Path;Time\n192.0.2.0/24;64501 64500;2026-03-01 12:00:00 UTC":          {one},
		"time,prefix,origin_asn,origin,as_path\n1772366400,192.0.2.0/24,64500,0,1 {2,3}": {one},
		"prefix,asn,last_updated\n192.0.2.0/24,64500,2026-03-01T12:00:00Z":               {"5 192.0.2.0/24 64500"},
		"prefix asn last_updated\n192.0.2.0/24 64500 2026-03-01T12:00:00Z":               {"5 192.0.2.0/24 64500"},
		"Routes by prefix and origin\n1772366400 192.0.2.0/24 64500":                     {one},
	} {
		if found, skipped := read(t, five, text); !slices.Equal(found, want) || skipped != nil {
			t.Errorf("%q gives %q, and skips the lines %v", text, found, skipped)
		}
	}
}

func TestALineWithTwoReadingsIsNamed(t *testing.T) {
	for _, text := range []string{
		"1773658800,1.34.0.0/15,", "1.34.0.0 15", "1773658800,1.34.0.0,15",
		"timestamp,prefix,length,asn\n1773658800,1.34.0.0,3462",
		"timestamp,prefix,length,asn\n1773658800,1.34.0.0/15,24,3462",
		"timestamp,prefix,asn\n,1.34.0.0/15,3462", "BGP4MP|1772366400|A|198.51.100.1|64501|192.0.2.0/24|64501 645",
		"BGP4MP|1772366400|A|198.51.100.1|64501|192.0.2.0/24|(64512 64513)|IGP|",
		"BGP4MP|7|1772366400|A|198.51.100.1|64501|192.0.2.0/24|64500|IGP|",
	} {
		if found, skipped := read(t, five, text); found != nil || len(skipped) != 1 {
			t.Errorf("%q gives %q, and skips the lines %v", text, found, skipped)
		}
	}
}

func TestAHeaderWithTwoReadingsIsRefusedUntilItsColumnsAreNamed(t *testing.T) {
	for text, names := range map[string]string{
		"timestamp,peer,asn,prefix,as_path\n1772366400,198.51.100.1,64501,192.0.2.0/24,64501 64500": "time,-,-,prefix,path",
		"timestamp,peer,asn,prefix\n1772366400,198.51.100.1,64500,192.0.2.0/24":                     "time,-,origin,prefix",
		"timestamp,prefix,asn,origin\n1772366400,192.0.2.0/24,64500,0":                              "time,prefix,origin,-",
		"date time prefix asn\n1 1772366400 192.0.2.0/24 64500":                                     "-,time,prefix,origin",
		"seen;prefix;asn;note\n1772366400;192.0.2.0/24;64500;a, b":                                  "time,prefix,origin,-",
	} {
		found, _, err := readList(List{}, text)
		if found != nil || err == nil || !strings.Contains(err.Error(), "--columns") {
			t.Errorf("%q gives %q and %v", text, found, err)
		}
		columns, err := ParseColumns(names)
		if err != nil {
			t.Fatal(err)
		}
		found, skipped, err := readList(List{Columns: columns}, text)
		if !slices.Equal(found, []string{"1772366400 192.0.2.0/24 64500"}) || skipped != nil || err != nil {
			t.Errorf("with %s, %q gives %q, %v and %v", names, text, found, skipped, err)
		}
	}
	for _, names := range []string{"", "prefix", "prefix,origin,path", "prefix,origin,origin", "prefix,asn"} {
		if _, err := ParseColumns(names); err == nil {
			t.Errorf("%q passes for columns", names)
		}
	}
}

func TestBinaryInputIsToldWhatToGoThrough(t *testing.T) {
	for text, says := range map[string]string{"\x69\xa4\x2a\x40\x00\x10\x00\x04": "bgpdump -m",
		"\x1f\x8b\x08": "zcat", "BZh91AY": "bzcat"} {
		if _, _, err := readList(List{}, text); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestAHeaderIsNeverGuessedAtByTheFormsOfItsRows(t *testing.T) {
	for _, text := range []string{
		"time,peer_as,prefix\n1772366400,64501,192.0.2.0/24",
		"prefix,max_length\n192.0.2.0/24,24",
		"next_hop,origin_as\n192.0.2.1,64500",
		"prefix,count\n192.0.2.0/24,17",
		"prefix\tcount\n192.0.2.0/24\t17",
		"prefix count\n192.0.2.0/24 17",
		"prefix,count\n192.0.2.0/24 17",
		"Prefix  Max Length\n192.0.2.0/24  24",
		"# prefix,count\n192.0.2.0/24,17",
		"route;peers\n192.0.2.0/24;17",
		"next_hop peer_as\n192.0.2.1 64501",
		"Counts of March\nprefix|count\n------|-----\n192.0.2.0/24|17",
		"prefix,asn,expires\n192.0.2.0/24,64500,1772366400\nprefix,count\n192.0.3.0/24,17",
	} {
		for _, at := range []time.Time{five, {}} {
			found, _, err := readList(List{At: at}, text)
			found = slices.DeleteFunc(found, func(route string) bool { return route == "5 192.0.2.0/24 64500" })
			if len(found) > 0 || err == nil || !strings.Contains(err.Error(), "--columns") {
				t.Errorf("%q gives %q and %v", text, found, err)
			}
		}
	}
}

func TestATitleOrACommentIsNoHeader(t *testing.T) {
	for _, text := range []string{
		"Monthly report\n192.0.2.0/24,64500",
		"Report;;\n192.0.2.0/24;64500;",
		"Our routes, in order, of today\n192.0.2.0/24,64500",
		"# our routes\n192.0.2.0/24 64500",
		"# prefix and its origin\n192.0.2.0/24 64500",
		"#asn,prefix\n64500,192.0.2.0/24",
		"prefix,asn\nwhat,whose\n192.0.2.0/24,64500",
	} {
		found, skipped := read(t, five, text)
		if !slices.Equal(found, []string{"5 192.0.2.0/24 64500"}) || skipped != nil {
			t.Errorf("%q gives %q, and skips the lines %v", text, found, skipped)
		}
	}
}

func TestAPathThatDoesNotTellTheOriginGetsNoVerdict(t *testing.T) {
	for _, text := range []string{
		"TABLE_DUMP2|1772366400|B|0.0.0.0|0|192.0.2.0/24||IGP|0.0.0.0|0|0||NAG||",
		"TABLE_DUMP2_AP|1772366400|B|198.51.100.1|64501|192.0.2.0/24|7||IGP|198.51.100.1|0|0||NAG||",
		"A|1772366400|198.51.100.1|64501|192.0.2.0/24||IGP|198.51.100.1|0|0||false||",
		"prefix,as_path\n192.0.2.0/24,",
		"prefix,as_path\n192.0.2.0/24,{64510,64511,64496}",
		"prefix,as_path\n192.0.2.0/24,\"{64510, 64511, 64496}\"",
		"prefix|as_path\n192.0.2.0/24|{64496}",
	} {
		if found, skipped := read(t, five, text); found != nil || len(skipped) != 1 {
			t.Errorf("%q gives %q, and skips the lines %v", text, found, skipped)
		}
	}
	found, _ := read(t, five, "prefix,as_path\n192.0.2.0/24,64510 {64511,64496}")
	if !slices.Equal(found, []string{"5 192.0.2.0/24 0"}) {
		t.Errorf("a path that ends in an AS_SET gives %q", found)
	}
}
