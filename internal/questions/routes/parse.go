package routes

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
)

// ParseAS reads an AS number with or without "AS". It refuses asdot, since
// 64.500 is also how some spreadsheets write 64500.
func ParseAS(text string) (uint32, error) {
	if len(text) > 2 && strings.EqualFold(text[:2], "AS") {
		text = text[2:]
	}
	as, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, errors.New("write an AS number such as 64496 or AS64496")
	}
	return uint32(as), nil
}

// ParsePrefix reads a prefix, whose host bits it clears, or an address.
func ParsePrefix(text string) (netip.Prefix, error) {
	if !strings.Contains(text, "/") {
		if addr, err := netip.ParseAddr(text); err == nil {
			return addr.Prefix(addr.BitLen())
		}
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("write a prefix such as 192.0.2.0/24 or 2001:db8::/32, or an address")
	}
	return prefix.Masked(), nil
}

var errTime = errors.New("write a time such as 2026-03-16T07:05:00Z or 20260316T070500Z")

// ParseTime reads RFC 3339, or the form in a run's name.
func ParseTime(text string) (time.Time, error) {
	return parseTime(text, time.RFC3339, layout.StampFormat)
}

func parseTime(text string, formats ...string) (time.Time, error) {
	// RFC 3339 allows lower case, and a space for the T.
	text = strings.ToUpper(strings.Replace(text, " ", "T", 1))
	for _, format := range formats {
		if t, err := time.Parse(format, text); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, errTime
}

// parseDumpTime also reads what dumps and databases write: seconds since 1970,
// and a time without a zone, which is UTC.
func parseDumpTime(text string) (time.Time, error) {
	if whole, fraction, _ := strings.Cut(text, "."); len(whole) == 10 && whole[0] <= '2' && isDigits(whole) && isDigits(fraction) {
		seconds, err := strconv.ParseInt(whole, 10, 64)
		return time.Unix(seconds, 0).UTC(), err
	}
	if len(text) > 10 && text[4] == '/' {
		text = strings.Replace(text, "/", "-", 2)
	}
	t, err := parseTime(text, time.RFC3339, layout.StampFormat, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
		"2006-01-02T15:04", "2006-01-02T15:04Z07:00")
	if err != nil {
		err = errors.New("write a time such as 2026-03-16T07:05:00Z, or seconds since 1970")
	}
	return t, err
}

func isDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}
