package routes

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
)

// A header is a line before the routes that may name their columns. It may also be a
// title, until a row has as many cells as it has names.
type header struct {
	separator rune // a space if any separator goes
	names     []string
	isComment bool
	known     int // how many of the names have a role
	// Either columns is set, or doubt says why the rows cannot be read.
	columns Columns
	doubt   error
	isInUse bool
}

// headerOf returns nil for a line that cannot be split into names. It prefers the separator
// that gives a name with a role.
func headerOf(line string, hasAt bool) (best *header) {
	for _, separator := range separators {
		h := splitHeader(line, separator)
		if h != nil && (best == nil || best.known == 0 && h.known > 0) {
			best = h
		}
	}
	if best != nil {
		best.doubt = best.assignRoles(hasAt)
	}
	return best
}

func splitHeader(line string, separator rune) *header {
	h := &header{separator: separator}
	words := 0
	for _, cell := range cells(line, separator) {
		name := strings.ToLower(strings.TrimFunc(cell, isSeparator))
		name = strings.NewReplacer(" ", "_", "-", "_").Replace(name)
		h.names = append(h.names, name)
		if strings.Trim(name, "_") != "" {
			words++
		}
		if roleOf(name) != noRole {
			h.known++
		}
	}
	if len(h.names) < 2 || words < 2 && h.known == 0 {
		return nil
	}
	return h
}

// couldBeTitle reports whether the line reads as well as prose.
func (h *header) couldBeTitle() bool {
	if h.isComment {
		return true
	}
	if h.separator != ' ' {
		return h.known == 0
	}
	return roleOf(h.names[0]) == noRole && 2*h.known < len(h.names)
}

// read takes a row. It is not ok if the header has no bearing on it.
func (h *header) read(line string) (_ texts, ok bool, _ error) {
	row := cells(line, h.separator)
	fits := len(row) == len(h.names)
	if h.separator == ' ' && h.known == 0 && strings.ContainsAny(line, ",;|") {
		fits = false // A table's header has the separator of its rows.
	}
	h.isInUse = h.isInUse || fits || !h.couldBeTitle()
	switch {
	case !h.isInUse:
		return texts{}, false, nil
	case h.doubt != nil:
		return texts{}, true, h.doubt
	case fits:
		t, err := h.columns.pick(row)
		return t, true, err
	case len(row) > 1:
		return texts{}, true, fmt.Errorf("it has %s, and the header has %d",
			english.Plural(len(row), "column", ""), len(h.names))
	}
	return texts{}, false, nil // It is of another list, with another separator.
}

func roleOf(name string) role {
	for r, names := range roles {
		if slices.Contains(names, name) {
			return r
		}
	}
	return noRole
}

func (h *header) hasAny(names []string) bool {
	return slices.ContainsFunc(h.names, func(name string) bool { return slices.Contains(names, name) })
}

// assignRoles fails unless the header has just one reading.
func (h *header) assignRoles(hasAt bool) error {
	columns := make(Columns, len(h.names))
	first := map[role]string{}
	for i, name := range h.names {
		columns[i] = roleOf(name)
		gives := columns[i]
		if gives == pathRole {
			gives = originRole
		}
		if gives == originRole && h.hasAny(sureOrigins) && !slices.Contains(sureOrigins, name) {
			columns[i] = noRole
		}
		if columns[i] == noRole {
			continue
		}
		if first[gives] != "" {
			return fmt.Errorf("both %q and %q could give the %s", first[gives], name, gives)
		}
		first[gives] = name
	}
	if slices.Contains(bareASes, first[originRole]) && h.hasAny(peers) && !h.hasAny(peerASes) {
		return fmt.Errorf("%q could be the origin or the peer's AS", first[originRole])
	}
	needed := []role{prefixRole, originRole, timeRole}
	if hasAt && first[timeRole] == "" {
		needed = needed[:2]
	}
	for _, r := range needed {
		if first[r] == "" {
			return fmt.Errorf("no column has a name for the %s, such as %q", r, r)
		}
	}
	h.columns = columns
	return nil
}
