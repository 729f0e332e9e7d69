// Package routes reads lists of routes, and their times, prefixes and AS
// numbers, in the many ways in which people and programs write them.
package routes

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize/english"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"rpkispool/internal/questions/timeline"
)

// A Route is an announcement at a time.
type Route struct {
	timeline.Route
	Time int64 // seconds since 1970
}

// A List reads lines of time, prefix and origin.
type List struct {
	// At, unless it is zero, is the time of a line that has none.
	At time.Time
	// Skip is told of each line that is no route.
	Skip func(line int, cause error)

	begun   bool     // by a route
	asFirst bool     // the header has the AS before the time
	columns *columns // if the header has more than three
	fields  []string
}

// maxLine bounds a line, in bytes.
const maxLine = 64 << 10

// Read gives each route to add. The text is UTF-8, or UTF-16 with a byte-order mark.
func (l *List) Read(r io.Reader, add func(Route) error) error {
	lines := bufio.NewScanner(transform.NewReader(r, textunicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLine)
	lines.Split(scanLines)
	n := 1
	for ; lines.Scan(); n++ {
		whole := lines.Text()
		line, _, _ := strings.Cut(l.columns.pick(whole), "#")
		if l.split(line); len(l.fields) == 0 {
			continue
		}
		route, err := l.parse()
		switch {
		case err == nil:
			l.begun = true
			if err := add(route); err != nil {
				return err
			}
		case l.isHeader():
			l.columns = columnsOf(whole)
		default:
			l.Skip(n, err)
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("line %d: %w", n, err)
	}
	return nil
}

// scanLines ends a line at LF, CRLF or CR.
func scanLines(data []byte, atEOF bool) (int, []byte, error) {
	for i, c := range data {
		if c == '\n' || c == '\r' && i+1 < len(data) && data[i+1] != '\n' {
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

func isSeparator(r rune) bool {
	if r < utf8.RuneSelf {
		return r <= ' ' || r == ',' || r == ';' || r == '|' || r == '"' || r == '\''
	}
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b'
}

// split finds the fields. It joins those that hold a separator themselves: a
// date and its time of day, "AS 64500", and an AS_SET.
func (l *List) split(line string) {
	l.fields = l.fields[:0]
	for field := range strings.FieldsFuncSeq(line, isSeparator) {
		if len(l.fields) == 0 {
			l.fields = append(l.fields, field)
			continue
		}
		switch last := &l.fields[len(l.fields)-1]; {
		case len(*last) == len(time.DateOnly) && isDate(*last) && strings.IndexByte(field, ':') > 0 && !strings.Contains(field, "/"):
			*last += "T" + field
		case isDate(*last) && (field[0] == '+' || field[0] == '-'):
			*last += field
		case isDate(*last) && (field == "UTC" || field == "Z"):
		case strings.EqualFold(*last, "AS") && isDigits(field), (*last)[0] == '{' && !strings.HasSuffix(*last, "}"):
			*last += field
		default:
			l.fields = append(l.fields, field)
		}
	}
}

func isDate(field string) bool {
	return len(field) >= len(time.DateOnly) && (field[4] == '-' || field[4] == '/') && field[7] == field[4] && isDigits(field[:4])
}

// parse tells the fields by their form. Of two bare numbers the first is the
// time, unless the header says otherwise.
func (l *List) parse() (r Route, err error) {
	if len(l.fields) != 3 && (len(l.fields) != 2 || l.At.IsZero()) {
		return r, fmt.Errorf("it has %s, not a time, a prefix and an AS", english.Plural(len(l.fields), "field", ""))
	}
	place := slices.IndexFunc(l.fields, func(field string) bool {
		if isDate(field) || !strings.ContainsAny(field, "/:") && strings.Count(field, ".") != 3 {
			return false
		}
		r.Prefix, err = ParsePrefix(field)
		return err == nil
	})
	if place < 0 {
		return r, errors.New("it has no prefix, such as 192.0.2.0/24 or 2001:db8::/32")
	}
	var room [2]string
	rest := append(append(room[:0], l.fields[:place]...), l.fields[place+1:]...)
	when, origin := rest[0], rest[len(rest)-1]
	at := l.At
	if len(rest) == 2 {
		if l.asFirst {
			when, origin = origin, when
		}
		if at, err = parseDumpTime(when); err != nil {
			other, notTime := parseDumpTime(origin)
			if notTime != nil {
				return r, fmt.Errorf("%.40q: %w", when, err)
			}
			at, origin = other, when
		}
	}
	r.Time = at.Unix()
	if r.Origin, err = ParseOrigin(origin); err != nil {
		return r, fmt.Errorf("%.40q: %w", origin, err)
	}
	return r, nil
}

// ParseOrigin is ParseAS, but takes an AS_SET in braces for no origin, 0.
func ParseOrigin(text string) (uint32, error) {
	if strings.HasPrefix(text, "{") && strings.HasSuffix(text, "}") {
		return 0, nil
	}
	return ParseAS(text)
}

// isHeader reports whether the line names columns, or is a title before any route.
// Files that were joined have a header in the middle.
func (l *List) isHeader() bool {
	as, when := -1, -1
	for i, field := range l.fields {
		switch name := strings.ToLower(field); {
		case unicode.IsDigit(rune(name[0])) && (l.begun || i == 0 || strings.ContainsAny(name, ":.")), strings.Contains(name, "/"):
			return false
		case namesAS(name) || namesOrigin(name):
			as = i
		case namesTime(name):
			when = i
		}
	}
	if as >= 0 && when >= 0 {
		l.asFirst = as < when
		return true
	}
	return !l.begun
}
