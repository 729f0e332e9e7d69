package stages

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"rpkispool/dedupe"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/object"
	"rpkispool/internal/scratch/runfiles"
)

// A member is a file of an input tar.
type member struct {
	name     string // This is the name in the tar, but clean.
	size     int64
	end      int64 // This is the offset of its end in the tar.
	unpacked int   // It stands for so many bytes outside the tar.
	err      error // This is why it is left out.

	// A run's file has run. Any other member is an object, and has the rest.
	run    *runFile
	host   string // This host's quota pays for the object. It is empty if none is known.
	facts  facts
	object dedupe.ID
	// stored means that object is set, and that the member has a use of it in the store.
	stored bool
	isCCR  bool // The object has the content of a CCR.
}

// isObject reports whether the member is sound, and is of a type of the RPKI's.
func (m *member) isObject() bool { return m.err == nil && m.facts.kind != object.Unknown }

// leaveOut records why the member is omitted. That is no error of the build.
func (m *member) leaveOut(cause error) error {
	m.err = cause
	return nil
}

// cost returns what the member takes of a quota.
func (m *member) cost() usage {
	const headers = 2 * tarfile.BlockSize
	return usage{
		members: 1,
		names:   int64(len(m.name) + m.facts.nameBytes()),
		size:    headers + int64(len(m.name)) + m.size,
	}
}

// problem returns a problem of an object, which other nodes may have too.
func (m *member) problem(cause error, isWarning bool) problem {
	return problem{member: m.name, cause: cause, isWarning: isWarning, ofObject: true, host: m.host}
}

// A loadFunc returns a member's content, in buf if that has room. It gives each piece
// to seen, unless that is nil, as soon as it has it.
type loadFunc func(buf []byte, seen func(piece []byte)) ([]byte, error)

// tarRules are how snapshots and hourly tars differ.
type tarRules interface {
	// inspect reads a file and fills in its member, or leaves the member out. It stores a
	// run's file. It returns an object that is new, which must yet pass its host's quota.
	inspect(m *member, load loadFunc) (*newObject, error)
	// hostOf returns the host of a member that is no run's file. The object may be nil.
	hostOf(m *member, o *newObject) string
}

// A listing is the members of one tar. What becomes of them is decided at the tar's
// end, when it is known whether the tar is sound and how it was made.
type listing struct {
	*worker
	rules   tarRules
	members []member
	hosts   *quotas
	damage  *tarfile.DamageError // This is set if the tar ended early.

	used     usage // The excess of hosts is not in this.
	runFiles int
	unpacked int64
	byName   map[string]int // This is made for the first hard link.
}

var (
	errSpecial = errors.New("it is a symbolic link, a device or the like, not a file")
	// errNoData marks a member that is passed over without a word.
	errNoData = errors.New("it is no data")
)

// list reads a tar. The members go into room, if they fit.
func (w *worker) list(ctx context.Context, f *inputFile, rules tarRules, room []member) (*listing, error) {
	l := &listing{worker: w, rules: rules, members: room[:0], hosts: newQuotas(hostBound(w.limits), maxHosts)}
	fromTar := w.tar.ContentInPieces
	var err error
	l.damage, err = w.scan(ctx, f, func(h tarfile.Header) error { return l.visit(h, fromTar) })
	return l, err
}

func (l *listing) visit(h tarfile.Header, fromTar loadFunc) error {
	// The member is made in its place, so that it needs no memory of its own.
	l.members = append(l.members, member{name: cleanName(h.Name), size: h.Size})
	last := len(l.members) - 1
	m := &l.members[last]
	listed, err := l.fill(m, h, fromTar)
	if err != nil || !listed {
		l.objects.drop(m)
		l.members = l.members[:last]
		return err
	}
	m.end = l.tar.Offset()
	if l.byName != nil {
		l.byName[m.name] = last
	}
	if over := l.count(m); over != nil {
		return &tarfile.DamageError{Offset: m.end, Trusted: m.end, Located: true, Err: over}
	}
	return nil
}

// fill reads and stores a member, and reports whether it belongs in the list.
func (l *listing) fill(m *member, h tarfile.Header, fromTar loadFunc) (listed bool, err error) {
	var o *newObject
	switch {
	case h.Type == tarfile.Directory || isDesktopFile(m.name):
		m.err = errNoData
	case h.Type == tarfile.Regular:
		o, err = l.rules.inspect(m, fromTar)
	case h.Type == tarfile.HardLink:
		o, err = l.link(m, cleanName(h.Link))
	default:
		m.err = errSpecial
	}
	if err != nil || m.run != nil {
		return true, err
	}
	account := l.hosts.account(l.rules.hostOf(m, o))
	m.host = account.host
	if !l.hosts.admit(account, m.name, m.cost()) {
		l.tar.Exempt()
		return false, nil
	}
	if o != nil && m.err == nil {
		err = l.storeObject(m, o)
	}
	return !errors.Is(m.err, errNoData), err
}

// count applies the limits that the tar's reader cannot: on the memory for the members,
// and on the bytes that come out of links and gzipped CCRs.
func (l *listing) count(m *member) *limits.Error {
	l.unpacked += int64(m.unpacked)
	l.used.names += m.cost().names
	l.used.size = l.tar.Counted() + l.unpacked
	if m.run != nil {
		l.runFiles++
	}
	if most := maxRunFiles(l.limits); l.runFiles > most {
		return tooManyRunFiles(most)
	}
	return inputBound(l.limits).check(l.used)
}

func tooManyRunFiles(most int) *limits.Error {
	return &limits.Error{What: "the number of run files", Max: int64(most), Flag: limits.MembersFlag}
}

// link takes a hard link as a file of its own. tar writes one for a file that it meets
// twice, as in a cache that was deduplicated.
func (l *listing) link(m *member, target string) (*newObject, error) {
	if l.byName == nil {
		l.byName = map[string]int{}
		for i, earlier := range l.members[:len(l.members)-1] {
			l.byName[earlier.name] = i
		}
	}
	i, ok := l.byName[target]
	if !ok || l.members[i].err != nil {
		return nil, m.leaveOut(fmt.Errorf("it is a hard link to %.200q, which is no sound file earlier in the tar", target))
	}
	data, err := l.contentOf(l.members[i])
	if err != nil {
		return nil, err
	}
	m.size = int64(len(data))
	m.unpacked = len(data)
	return l.rules.inspect(m, func(_ []byte, seen func([]byte)) ([]byte, error) {
		if seen != nil {
			seen(data)
		}
		return data, nil
	})
}

func (l *listing) contentOf(m member) ([]byte, error) {
	if m.run != nil {
		return runfiles.Read(m.run.blobs, m.run.stored)
	}
	return l.objects.store.Get(m.object, nil)
}

// cleanName removes what only shows how tar was called: "./" and doubled slashes.
// It leaves ".." and a leading slash, which make a name unsafe.
func cleanName(name string) string {
	for strings.HasPrefix(name, "./") {
		name = strings.TrimLeft(name[2:], "/")
	}
	for strings.Contains(name, "//") || strings.Contains(name, "/./") {
		name = strings.ReplaceAll(name, "//", "/")
		name = strings.ReplaceAll(name, "/./", "/")
	}
	return name
}

// isDesktopFile reports whether a desktop left the file in a folder that it showed.
func isDesktopFile(name string) bool {
	switch path.Base(name) {
	case ".DS_Store", "Thumbs.db", "desktop.ini", ".directory":
		return true
	}
	return false
}

// isAppleDouble reports whether macOS's tar made the member, for a file's attributes.
func isAppleDouble(name string, data []byte) bool {
	return bytes.HasPrefix(data, []byte("\x00\x05\x16\x07")) && strings.HasPrefix(path.Base(name), "._")
}
