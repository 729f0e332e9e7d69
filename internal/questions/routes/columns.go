package routes

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A role is what a column holds. Its text is how the user names it.
type role string

const (
	timeRole   role = "time"
	prefixRole role = "prefix"
	lengthRole role = "length"
	originRole role = "origin"
	pathRole   role = "path"
	noRole     role = "-"
)

// roles has the names that a header may have for each, in lower case and with "_" for a space.
var roles = map[role][]string{
	timeRole:   {"time", "timestamp", "ts", "date", "datetime", "date_time"},
	prefixRole: {"prefix", "ip_prefix", "pfx", "network", "cidr"},
	lengthRole: {"length", "len", "prefix_length", "prefix_len", "prefixlen"},
	originRole: slices.Concat(sureOrigins, bareASes, []string{"origin"}),
	pathRole:   {"as_path", "aspath", "path"},
}

var (
	// Only these names decide the origin. "origin" is also an attribute of BGP, and a
	// bare AS may be the peer's.
	sureOrigins = []string{"origin_as", "origin_asn", "originas", "originasn"}
	bareASes    = []string{"as", "asn"}
	peers       = []string{"peer", "peer_ip", "peer_address", "peer_addr", "neighbor", "neighbour"}
	peerASes    = []string{"peer_as", "peer_asn"}
)

// Columns has the role of each of a table's columns.
type Columns []role

// ParseColumns reads roles with commas between them.
func ParseColumns(text string) (c Columns, _ error) {
	for name := range strings.SplitSeq(text, ",") {
		r := role(strings.TrimSpace(name))
		if r != noRole && (roles[r] == nil || c.has(r)) {
			return nil, errColumns
		}
		c = append(c, r)
	}
	if !c.has(prefixRole) || c.has(originRole) == c.has(pathRole) {
		return nil, errColumns
	}
	return c, nil
}

var errColumns = errors.New(`name each column in order, as in time,-,prefix,origin: "prefix", either "origin" or "path", ` +
	`"time" and "length" if there are such, and "-" for any other`)

func (c Columns) has(r role) bool { return slices.Contains(c, r) }

// pick takes the cells of a row.
func (c Columns) pick(cells []string) (t texts, _ error) {
	for i, r := range c {
		if r == noRole {
			continue
		}
		cell, _, _ := strings.Cut(cells[i], "#")
		cell = strings.TrimFunc(cell, isSeparator)
		if r == originRole && strings.Contains(cell, " ") {
			cell = strings.Join(appendFields(nil, cell), " ")
		}
		if cell == "" {
			return t, fmt.Errorf("its %s is empty", r)
		}
		if r == pathRole && isOneSet(cell) {
			return t, fmt.Errorf("its path %.40q could be an AS_SET or a database's array; "+
				"write a path with spaces between its ASes", cell)
		}
		t.set(r, cell)
	}
	return t, nil
}

// isOneSet reports whether a whole path stands in one pair of braces.
func isOneSet(path string) bool {
	return strings.HasPrefix(path, "{") && strings.HasSuffix(path, "}") && !strings.Contains(path, "} ")
}

func (t *texts) set(r role, text string) {
	switch r {
	case timeRole:
		t.time = text
	case prefixRole:
		t.prefix = text
	case lengthRole:
		t.length = text
	case originRole:
		t.origin = text
	case pathRole:
		t.path = text
	case noRole:
	}
}

// separators are tried in this order.
const separators = ",;|\t "

// cells returns nil for a line that is not CSV.
func cells(line string, separator rune) []string {
	if separator == ' ' {
		line, _, _ = strings.Cut(line, "#")
		return appendFields(nil, line)
	}
	if !strings.Contains(line, `"`) {
		return joinSets(strings.Split(line, string(separator)))
	}
	r := csv.NewReader(strings.NewReader(line))
	r.Comma = separator
	r.LazyQuotes = true
	r.TrimLeadingSpace = separator != '\t'
	record, _ := r.Read()
	return record
}

// joinSets makes one cell of an AS_SET whose commas are not quoted.
func joinSets(parts []string) []string {
	joined := parts[:1]
	for _, part := range parts[1:] {
		last := &joined[len(joined)-1]
		if strings.LastIndexByte(*last, '{') > strings.LastIndexByte(*last, '}') {
			*last += "," + part
		} else {
			joined = append(joined, part)
		}
	}
	return joined
}
