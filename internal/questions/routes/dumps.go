package routes

import (
	"errors"
	"fmt"
	"strings"
)

// errNoRoute is for a line that is in order and announces nothing, such as a withdrawal.
var errNoRoute = errors.New("it announces nothing")

// A dumpFormat says where a program that reads MRT files puts the parts of a route. Each
// writes fields with "|" between them.
type dumpFormat struct {
	program                  string
	kind, time, prefix, path int
	// announces and isSilent list the values of the field "kind", with spaces around each.
	announces, isSilent string
}

var (
	bgpdump        = dumpFormat{"bgpdump -m", 2, 1, 5, 6, " A B ", " W STATE "}
	bgpdumpAddPath = dumpFormat{"bgpdump -m", 2, 1, 5, 7, " A B ", " W STATE "}
	bgpkit         = dumpFormat{"bgpkit-parser", 0, 1, 4, 5, " A ", " W "}
	// B, M and E are the beginning, the middle and the end of a dump.
	bgpreader1 = dumpFormat{"bgpreader", 1, 2, 7, 9, " A R ", " W S B M E "}
	bgpreader2 = dumpFormat{"bgpreader", 1, 2, 9, 11, " A R ", " W S B M E "}
)

// dumpFormatOf returns the format that a line's fields are in, or nil.
func dumpFormatOf(fields []string) *dumpFormat {
	const leastFields, bgpreader1Fields = 5, 14
	if len(fields) < leastFields {
		return nil
	}
	first := fields[0]
	isBgpdump := strings.HasPrefix(first, "BGP4MP") || strings.HasPrefix(first, "TABLE_DUMP")
	isBgpreader := (first == "R" || first == "U") && len(fields[1]) == 1
	switch {
	case isBgpdump && strings.HasSuffix(first, "_AP"):
		return &bgpdumpAddPath
	case isBgpdump:
		return &bgpdump
	case isBgpreader && len(fields) == bgpreader1Fields:
		return &bgpreader1
	case isBgpreader:
		return &bgpreader2
	case (first == "A" || first == "W") && isSeconds(fields[1]) && isAddress(fields[2]):
		return &bgpkit
	}
	return nil
}

func (f *dumpFormat) read(fields []string) (texts, error) {
	kind := " " + fields[f.kind] + " "
	switch {
	case strings.Contains(f.isSilent, kind):
		return texts{}, errNoRoute
	case !strings.Contains(f.announces, kind):
		return texts{}, fmt.Errorf("%.40q is no kind of line that %s writes", fields[f.kind], f.program)
	case len(fields) <= f.path+1:
		// A path that is cut short would give the wrong origin.
		return texts{}, fmt.Errorf("it has fewer fields than %s writes", f.program)
	case fields[f.time] == "":
		return texts{}, errors.New("its time is empty")
	case strings.TrimSpace(fields[f.path]) == "":
		// It is a local route of the router that wrote the dump, or of its AS.
		return texts{}, errors.New("its AS path is empty, so it does not tell the origin")
	}
	return texts{time: fields[f.time], prefix: fields[f.prefix], path: fields[f.path]}, nil
}
