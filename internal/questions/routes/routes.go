// Package routes reads lists of routes as people and programs write them, and judges them.
//
// A wrong guess at a line's meaning gives a wrong verdict with no sign of it. So a line is
// read in the first of these ways that fits, and is refused if that leaves any doubt:
//
//   - by the columns that the user has named;
//   - as the output of bgpdump, bgpkit-parser or bgpreader;
//   - by the columns of a header, whose names must match exactly and are never guessed at;
//   - as a line of CAIDA's pfx2as;
//   - as a prefix, an AS and perhaps a time, told apart by their forms.
package routes

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"rpkispool/internal/questions/timeline"
)

// A Route is an announcement at a time.
type Route struct {
	timeline.Route
	Time int64 // seconds since 1970
}

// A Line is one of a list.
type Line struct {
	Number   int
	Text     string
	IsHeader bool
	// Routes has more than one only for a prefix with several origins. It is valid until the next line.
	Routes []Route
	// Err says why the line cannot be read. It is nil for a comment, a title or a withdrawal.
	Err error
}

// A List is the settings and the state of reading one.
type List struct {
	// At, unless it is zero, is the time of a line that has none.
	At time.Time
	// Columns, unless it is nil, counts in place of any header.
	Columns Columns
	// OwnTimes counts the lines that have a time, although At is set.
	OwnTimes int

	hasRoute bool
	header   *header
	fields   []string
	found    []texts
}

// maxLine bounds a line, in bytes. An update of 64 KiB takes more as text.
const maxLine = 1 << 20

// Read gives each line to visit. The text is UTF-8, or UTF-16 with a byte-order mark.
func (l *List) Read(r io.Reader, visit func(Line) error) error {
	text := bufio.NewReader(transform.NewReader(r, textunicode.BOMOverride(transform.Nop)))
	if err := checkText(text); err != nil {
		return err
	}
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxLine)
	lines.Split(scanLines)
	var line Line
	for lines.Scan() {
		line = Line{Number: line.Number + 1, Text: lines.Text(), Routes: line.Routes[:0]}
		l.parse(&line)
		if h := l.header; h != nil && h.isInUse && h.doubt != nil {
			return fmt.Errorf("the header above line %d leaves a doubt: %w; name the columns with --columns",
				line.Number, h.doubt)
		}
		if err := visit(line); err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("line %d: %w", line.Number+1, err)
	}
	return nil
}

// checkText fails for binary input.
func checkText(r *bufio.Reader) error {
	const enough = 64
	start, err := r.Peek(enough)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	const mrt = "an MRT dump must go through bgpdump -m, bgpkit-parser or bgpreader"
	unpackers := map[string]string{
		"\x1f\x8b": "zcat", "BZh": "bzcat", "\x28\xb5\x2f\xfd": "zstdcat", "\xfd7zXZ": "xzcat",
	}
	for magic, program := range unpackers {
		if bytes.HasPrefix(start, []byte(magic)) {
			return fmt.Errorf("it is compressed; pipe it through %s, and %s", program, mrt)
		}
	}
	if bytes.IndexByte(start, 0) >= 0 {
		return errors.New("it is not text; " + mrt)
	}
	return nil
}

// scanLines ends a line at LF, CRLF or CR.
func scanLines(data []byte, atEOF bool) (int, []byte, error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

func (l *List) parse(line *Line) {
	content := strings.TrimLeftFunc(line.Text, isSeparator)
	if content == "" {
		return
	}
	if content[0] == '#' {
		l.takeComment(content)
		return
	}
	if l.isHeader(line.Text) {
		line.IsHeader = l.takeHeader(line.Text)
		return
	}
	l.found = l.found[:0]
	err := l.find(line.Text)
	for _, t := range l.found {
		var r Route
		r, err = t.route(l.At)
		if err != nil {
			line.Routes = nil
			break
		}
		line.Routes = append(line.Routes, r)
		l.hasRoute = true
		if t.time != "" && !l.At.IsZero() {
			l.OwnTimes++
		}
	}
	if !errors.Is(err, errNoRoute) {
		line.Err = err
	}
}

// takeHeader reports whether a line that is no route is known to name columns.
func (l *List) takeHeader(line string) bool {
	if l.Columns != nil {
		return true
	}
	h := headerOf(line, !l.At.IsZero())
	// A line beneath a header, such as one of units, does not replace it.
	if h != nil && (h.known > 0 || l.header == nil || l.header.known == 0) {
		l.header = h
	}
	return h != nil && h.known > 0
}

// takeComment notices a header that is written as a comment before the first route.
func (l *List) takeComment(line string) {
	line = strings.TrimLeft(line, "# ")
	if l.hasRoute || l.header != nil || !l.isHeader(line) {
		return
	}
	if h := headerOf(line, !l.At.IsZero()); h != nil && !h.couldBeTitle() {
		h.isComment = true
		l.header = h
	}
}

// find sets l.found to the routes of a line that is no header.
func (l *List) find(line string) error {
	add := func(t texts, err error) error {
		if err == nil {
			l.found = append(l.found, t)
		}
		return err
	}
	if l.Columns != nil {
		return add(l.byNamedColumns(line))
	}
	if strings.Contains(line, "|") {
		fields := strings.Split(line, "|")
		if format := dumpFormatOf(fields); format != nil {
			return add(format.read(fields))
		}
	}
	if h := l.header; h != nil {
		if t, ok, err := h.read(line); ok {
			return add(t, err)
		}
	}
	line, _, _ = strings.Cut(line, "#")
	if routes, ok := prefixToAS(line); ok {
		l.found = append(l.found, routes...)
		return nil
	}
	l.fields = appendFields(l.fields[:0], line)
	return add(byForm(l.fields, l.At.IsZero()))
}

func (l *List) byNamedColumns(line string) (texts, error) {
	for _, separator := range separators {
		if row := cells(line, separator); len(row) == len(l.Columns) {
			return l.Columns.pick(row)
		}
	}
	return texts{}, fmt.Errorf("it does not have the %d columns that --columns names", len(l.Columns))
}

// isHeader reports whether a line names columns, or is a title before any route. Files
// that were joined have a header in the middle.
func (l *List) isHeader(line string) bool {
	isFirst := true
	for field := range strings.FieldsFuncSeq(line, isSeparator) {
		isNumber := unicode.IsDigit(rune(field[0]))
		mayBeInTitle := !l.hasRoute && !isFirst && !strings.ContainsAny(field, ":.") && !isSeconds(field)
		if isNumber && !mayBeInTitle || strings.Contains(field, "/") || isPrefix(field) {
			return false
		}
		isFirst = false
	}
	if !l.hasRoute {
		return true
	}
	h := headerOf(line, true)
	return h != nil && slices.ContainsFunc(h.names, func(name string) bool { return roleOf(name) == prefixRole })
}
