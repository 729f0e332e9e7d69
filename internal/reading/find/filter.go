// Package find picks members of published days by node, time, type, name or hash,
// and reads no more than it must to do so.
package find

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"path"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
)

// A Filter picks members. An empty field picks all; a list picks any of its values.
type Filter struct {
	Archive      string // layout.Initstate or layout.Rpkispool
	Runs         bool   // only the files of runs
	Nodes        []string
	Since, Until time.Time // inclusive
	Types        []string
	Names        []Pattern
	Sums         []reading.Sum
}

// ParseSum reads a SHA-256 in hexadecimal, in base64url as under static/, or in
// the base64 that rpki-client prints.
func ParseSum(text string) (sum reading.Sum, err error) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != len(sum) {
		toURL := strings.NewReplacer("+", "-", "/", "_")
		b, err = base64.RawURLEncoding.DecodeString(toURL.Replace(strings.TrimSuffix(text, "=")))
	}
	if err != nil || len(b) != len(sum) {
		return sum, errors.New("a SHA-256 has 64 characters in hexadecimal, or 43 in base64url")
	}
	return reading.Sum(b), nil
}

// A Pattern matches the last elements of a name, as path.Match does. One that
// ends in a slash matches all under a directory of that name.
type Pattern struct {
	text     string
	elements int
	literal  bool
}

// ParsePattern reads a pattern, which may be an rsync URI.
func ParsePattern(text string) (Pattern, error) {
	text = strings.TrimPrefix(strings.TrimPrefix(text, "rsync://"), "./")
	if _, err := path.Match(text, ""); err != nil || text == "" {
		return Pattern{}, errors.New(`write a name, or a pattern with *, ? and [...]; \ escapes those`)
	}
	return Pattern{text, strings.Count(text, "/") + 1, !strings.ContainsAny(text, `*?[\`)}, nil
}

func (p Pattern) matches(name string) bool {
	if !strings.HasSuffix(p.text, "/") {
		return p.matchesEnd(name)
	}
	for end := len(name); ; {
		end = strings.LastIndexByte(name[:end], '/')
		if end < 0 {
			return false
		}
		if p.matchesEnd(name[:end+1]) {
			return true
		}
	}
}

func (p Pattern) matchesEnd(name string) bool {
	start := len(name)
	for n := 0; n < p.elements && start >= 0; n++ {
		start = strings.LastIndexByte(name[:start], '/')
	}
	if end := name[start+1:]; end == p.text || p.literal {
		return end == p.text
	}
	ok, _ := path.Match(p.text, name[start+1:]) // ParsePattern has checked it.
	return ok
}

// picks checks all but the type and the hash, which may need the content.
func (f *Filter) picks(e *Entry) bool {
	return (f.Archive == "" || f.Archive == e.Archive) && (!f.Runs || e.isRun) &&
		(len(f.Nodes) == 0 || slices.Contains(f.Nodes, e.Node)) &&
		(f.Since.IsZero() || !e.Time.Before(f.Since)) && (f.Until.IsZero() || !e.Time.After(f.Until)) &&
		(len(f.Names) == 0 || slices.ContainsFunc(f.Names, func(p Pattern) bool { return p.matches(e.Name) }))
}

func (f *Filter) picksType(e *Entry) bool {
	isOfType := func(t string) bool { return strings.EqualFold(t, e.Type) }
	return len(f.Types) == 0 || slices.ContainsFunc(f.Types, isOfType)
}

func isObjectType(name string) bool {
	return layout.IsObjectType(name) || name == object.Signed.String() || name == object.Unknown.String()
}

// onlyRuns reports whether nothing but the files of runs can be picked.
func (f *Filter) onlyRuns() bool {
	return f.Runs || len(f.Types) > 0 && !slices.ContainsFunc(f.Types, isObjectType)
}

// reads reports whether an archive of this kind can hold a member that is picked.
func (f *Filter) reads(kind string) bool {
	switch {
	case kind == "":
		return true
	case f.Archive != "":
		return f.Archive == kind
	case kind == layout.Rpkispool:
		return true
	}
	mayNameCached := func(p Pattern) bool { return !p.namesSpoolMember() }
	return !f.onlyRuns() && (len(f.Names) == 0 || slices.ContainsFunc(f.Names, mayNameCached))
}

// MissesVersions reports whether objects are sought by name. That finds only
// those of the initstate, since the rpkispool names objects by their hashes.
func (f *Filter) MissesVersions() bool {
	return f.Archive != layout.Initstate && !f.onlyRuns() && slices.ContainsFunc(f.Names, func(p Pattern) bool {
		ext := strings.TrimPrefix(path.Ext(p.text), ".")
		isStatic := strings.HasPrefix(p.text, layout.StaticPrefix)
		leavesTypeOpen := strings.ContainsAny(ext, "*?[") || ext == "" && strings.ContainsAny(p.text, ".:*")
		return !isStatic && (layout.IsObjectType(ext) || leavesTypeOpen)
	})
}

// namesSpoolMember reports whether the pattern is the whole name of a member of an rpkispool.
func (p Pattern) namesSpoolMember() bool {
	_, isStatic := layout.ParseStatic(p.text)
	run, isRun := layout.ParseRunFile(p.text)
	return isStatic || isRun && run.Name() == p.text
}
