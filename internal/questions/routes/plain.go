package routes

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize/english"
)

func isSeparator(r rune) bool {
	if r < utf8.RuneSelf {
		return r <= ' ' || strings.ContainsRune(`,;|"'=>`, r)
	}
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b'
}

// appendFields splits a line at any separator, such as the arrow of Routinator's
// "PREFIX => AS". It joins the fields that hold a separator themselves: a date and its
// time of day, "AS 64500", and an AS_SET.
func appendFields(fields []string, line string) []string {
	for field := range strings.FieldsFuncSeq(line, isSeparator) {
		if len(fields) == 0 {
			fields = append(fields, field)
			continue
		}
		last := &fields[len(fields)-1]
		switch {
		case len(*last) == len(time.DateOnly) && isDate(*last) && isTimeOfDay(field):
			*last += "T" + field
		case isDate(*last) && (field[0] == '+' || field[0] == '-'):
			*last += field
		case isDate(*last) && (field == "UTC" || field == "Z"):
		case strings.EqualFold(*last, "AS") && isDigits(field), (*last)[0] == '{' && !strings.HasSuffix(*last, "}"):
			*last += field
		default:
			fields = append(fields, field)
		}
	}
	return fields
}

// byForm tells a prefix, an AS and perhaps a time by their forms, in any order. It refuses
// a number that could as well be something else.
func byForm(fields []string, needsTime bool) (t texts, _ error) {
	if len(fields) != 3 && (len(fields) != 2 || needsTime) {
		return t, fmt.Errorf("it has %s, not a time, a prefix and an AS", english.Plural(len(fields), "field", ""))
	}
	place := slices.IndexFunc(fields, isPrefix)
	if place < 0 {
		return t, errors.New("it has no prefix, such as 192.0.2.0/24 or 2001:db8::/32")
	}
	t.prefix = fields[place]
	var room [2]string
	rest := append(append(room[:0], fields[:place]...), fields[place+1:]...)
	t.origin = rest[len(rest)-1]
	if len(rest) == 2 {
		t.time = rest[0]
		if !looksLikeTime(t.time) && looksLikeTime(t.origin) {
			t.time, t.origin = t.origin, t.time
		}
	}
	if isSeconds(t.origin) {
		return t, fmt.Errorf("%s is a time, and no AS; write AS%[1]s if it is one", t.origin)
	}
	if couldBeLength(t.prefix, t.origin) {
		return t, fmt.Errorf("%s could be the length of %s; write AS%[1]s if it is an AS", t.origin, t.prefix)
	}
	return t, nil
}

func isPrefix(field string) bool {
	if isDate(field) || !strings.ContainsAny(field, "/:") && strings.Count(field, ".") != 3 {
		return false
	}
	_, err := ParsePrefix(field)
	return err == nil
}

func isAddress(field string) bool { return isPrefix(field) && !strings.Contains(field, "/") }

func isTimeOfDay(field string) bool {
	return strings.IndexByte(field, ':') > 0 && !strings.Contains(field, "/")
}

func looksLikeTime(field string) bool {
	const stampLength = len("20260316T070500Z")
	return isSeconds(field) || isDate(field) || len(field) == stampLength && isDigits(field[:8])
}

// couldBeLength reports whether an address and a number make a prefix without host bits.
func couldBeLength(address, number string) bool {
	if strings.Contains(address, "/") {
		return false
	}
	prefix, err := netip.ParsePrefix(address + "/" + number)
	return err == nil && prefix == prefix.Masked()
}

// prefixToAS reads a line of CAIDA's pfx2as: an address, a length, and the origins. Those
// have "_" between them, and an AS_SET has "," within it.
func prefixToAS(line string) (routes []texts, ok bool) {
	if strings.Contains(line, "/") {
		return nil, false
	}
	fields := strings.Fields(line)
	if len(fields) != 3 || !isPrefix(fields[0]) {
		return nil, false
	}
	if strings.Trim(fields[2], "0123456789_,") != "" || isSeconds(fields[2]) {
		return nil, false
	}
	if _, err := strconv.ParseUint(fields[1], 10, 8); err != nil {
		return nil, false
	}
	for origin := range strings.SplitSeq(fields[2], "_") {
		if strings.Contains(origin, ",") {
			origin = "{" + origin + "}"
		}
		routes = append(routes, texts{prefix: fields[0], length: fields[1], origin: origin})
	}
	return routes, true
}
