package routes

import (
	"encoding/csv"
	"slices"
	"strings"
)

// columns are the places of a route's fields in a table that has others too.
type columns struct {
	separator rune
	count     int
	places    []int // in order
}

func namesTime(name string) bool {
	return name == "ts" || strings.Contains(name, "time") || strings.Contains(name, "date")
}
func namesPrefix(name string) bool { return strings.Contains(name, "prefix") }
func namesOrigin(name string) bool { return strings.Contains(name, "origin") }
func namesAS(name string) bool     { return name == "as" || name == "asn" }

// columnsOf returns nil unless a header leaves no doubt about which columns count.
// A peer's AS must not pass for the origin.
func columnsOf(header string) *columns {
	for _, separator := range ",;|\t" {
		names := cells(strings.ToLower(header), separator)
		matching := func(is func(string) bool) (places []int) {
			for i, name := range names {
				if is(strings.TrimSpace(name)) {
					places = append(places, i)
				}
			}
			return places
		}
		when, prefix, origin := matching(namesTime), matching(namesPrefix), matching(namesOrigin)
		if origin == nil {
			origin = matching(namesAS)
		}
		if places := slices.Concat(when, prefix, origin); len(when) <= 1 && len(prefix) == 1 && len(origin) == 1 && len(names) > max(len(places), 3) {
			slices.Sort(places)
			return &columns{separator, len(names), places}
		}
	}
	return nil
}

// cells returns nil for a line that is not CSV.
func cells(line string, separator rune) []string {
	if !strings.Contains(line, `"`) {
		return strings.Split(line, string(separator))
	}
	r := csv.NewReader(strings.NewReader(line))
	r.Comma, r.LazyQuotes = separator, true
	record, _ := r.Read()
	return record
}

// pick leaves out the other columns. A line that does not fit the header stays as it is.
func (c *columns) pick(line string) string {
	if c == nil || strings.HasPrefix(line, "#") {
		return line
	}
	all := cells(line, c.separator)
	if len(all) != c.count {
		return line
	}
	for i, place := range c.places {
		all[i] = all[place]
	}
	return strings.Join(all[:len(c.places)], ",")
}
