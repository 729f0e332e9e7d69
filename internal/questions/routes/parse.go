package routes

import (
	"errors"
	"fmt"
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

var timeFormats = []string{
	time.RFC3339, layout.StampFormat,
	"2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04", "2006-01-02T15:04Z07:00",
}

// ParseTime reads RFC 3339, the form in a run's name, and what dumps and databases write:
// seconds since 1970, and a time without a zone, which is UTC.
func ParseTime(text string) (time.Time, error) {
	if isSeconds(text) {
		seconds, err := strconv.ParseInt(text[:secondsDigits], 10, 64)
		return time.Unix(seconds, 0).UTC(), err
	}
	if strings.Contains(text, " ") {
		if joined := appendFields(nil, text); len(joined) == 1 {
			text = joined[0]
		}
	}
	if isDate(text) && text[4] == '/' {
		text = strings.Replace(text, "/", "-", 2)
	}
	text = strings.ToUpper(text) // RFC 3339 allows lower case.
	for _, format := range timeFormats {
		if t, err := time.Parse(format, text); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, errors.New("write a time such as 2026-03-16T07:05:00Z or 20260316T070500Z, or seconds since 1970")
}

const secondsDigits = 10

// isSeconds reports whether the text is a time from 2001 to 2065, in seconds since 1970.
func isSeconds(text string) bool {
	whole, fraction, _ := strings.Cut(text, ".")
	return len(whole) == secondsDigits && whole[0] <= '2' && isDigits(whole) && isDigits(fraction)
}

func isDate(field string) bool {
	if len(field) < len(time.DateOnly) {
		return false
	}
	separator := field[4]
	return (separator == '-' || separator == '/') && field[7] == separator && isDigits(field[:4])
}

// ParseOrigin is ParseAS, but takes an AS_SET in braces for no origin, 0.
func ParseOrigin(text string) (uint32, error) {
	if strings.HasPrefix(text, "{") && strings.HasSuffix(text, "}") {
		return 0, nil
	}
	return ParseAS(text)
}

// ParseRoute reads a prefix and an origin, in either order.
func ParseRoute(prefix, origin string, at time.Time) (r Route, err error) {
	if _, err := ParseOrigin(prefix); err == nil {
		prefix, origin = origin, prefix
	}
	r.Prefix, err = ParsePrefix(prefix)
	if err != nil {
		return r, fmt.Errorf("%q: %w", prefix, err)
	}
	r.Origin, err = ParseOrigin(origin)
	if err != nil {
		return r, fmt.Errorf("%q: %w", origin, err)
	}
	r.Time = at.Unix()
	return r, nil
}

// originOfPath returns the last AS of a path, or 0 if it ends in an AS_SET.
func originOfPath(path string) (uint32, error) {
	path = strings.TrimSpace(path)
	switch {
	case strings.HasSuffix(path, "}"):
		return 0, nil
	case strings.HasSuffix(path, ")"), strings.HasSuffix(path, "]"):
		return 0, errors.New("the AS path ends within a confederation, so it does not tell the origin")
	}
	return ParseAS(path[strings.LastIndexByte(path, ' ')+1:])
}

// texts are the parts of one route, as a line has them. Those that it lacks are empty.
type texts struct {
	time, prefix, length, origin, path string
}

// route takes at for the time if there is none.
func (t texts) route(at time.Time) (r Route, err error) {
	quote := func(text string, err error) error { return fmt.Errorf("%.40q: %w", text, err) }
	if t.time != "" {
		at, err = ParseTime(t.time)
		if err != nil {
			return r, quote(t.time, err)
		}
	}
	if at.IsZero() {
		return r, errNoTime
	}
	r.Time = at.Unix()
	if t.length != "" && !strings.HasSuffix(t.prefix, "/"+t.length) {
		t.prefix += "/" + t.length
	}
	r.Prefix, err = ParsePrefix(t.prefix)
	if err != nil {
		return r, quote(t.prefix, err)
	}
	if t.path != "" {
		r.Origin, err = originOfPath(t.path)
		if err != nil {
			return r, quote(t.path, err)
		}
		return r, nil
	}
	r.Origin, err = ParseOrigin(t.origin)
	if err != nil {
		return r, quote(t.origin, err)
	}
	return r, nil
}

var errNoTime = errors.New("it has no time; give one with --at")

func isDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}
