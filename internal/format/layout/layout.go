// Package layout makes and parses every name of the format: days, nodes,
// intake keys, archive members and published files. All times are UTC.
package layout

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"time"
)

// The two archives of a day.
const (
	Initstate = "initstate"
	Rpkispool = "rpkispool"
)

// The side files of a day that do not carry its date.
const (
	SumsName      = "SHA256"
	SignatureName = "SHA256.sig"
)

// StampFormat is the time in a run's name.
const StampFormat = "20060102T150405Z"

// Day returns the midnight that starts the day of t.
func Day(t time.Time) time.Time { return t.UTC().Truncate(24 * time.Hour) }

// ParseDay reads a day as operators type it.
func ParseDay(s string, now time.Time) (time.Time, error) {
	if s == "yesterday" {
		return Day(now).AddDate(0, 0, -1), nil
	}
	for _, format := range []string{time.DateOnly, "20060102", "2006/01/02"} {
		if day, err := time.Parse(format, s); err == nil {
			return day, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a day: write 2026-03-16, 20260316, 2026/03/16 or yesterday", s)
}

// Dir returns the day's directory, "YYYY/MM/DD/", in the intake and in a mirror.
func Dir(day time.Time) string { return day.UTC().Format("2006/01/02/") }

// ArchiveName returns the file name of the day's Initstate or Rpkispool.
func ArchiveName(day time.Time, kind string) string {
	return day.UTC().Format("20060102-") + kind + ".tar.zst"
}

// ReportName returns the file name of the day's report.
func ReportName(day time.Time) string { return day.UTC().Format("20060102-") + "report.json" }

// CheckNode says why name cannot be a node's name, or returns nil.
func CheckNode(name string) error {
	if name == "static" {
		return errors.New(`node name "static" is taken: archives keep their objects under static/`)
	}
	ok := name != ""
	for i, c := range []byte(name) {
		ok = ok && (c >= 'a' && c <= 'z' || i > 0 && c >= '0' && c <= '9')
	}
	if !ok {
		return fmt.Errorf("node name %q must be lower-case letters and digits, starting with a letter: existing readers split names on '-' and '.'", name)
	}
	return nil
}

// DayOf returns the day whose directory holds key.
func DayOf(key string) (time.Time, bool) {
	dir, _ := path.Split(key)
	day, err := time.Parse("2006/01/02/", dir)
	return day, err == nil
}

// PageName is the file name of each directory's page in a mirror.
const PageName = "index.html"

// IsOurPage reports whether a page was made by compactor publish.
func IsOurPage(page []byte) bool {
	return bytes.Contains(page, []byte(`<meta name="generator" content="rpkispool">`))
}
