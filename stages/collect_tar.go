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

// A member is what is remembered of a file in an input tar. Its content is in scratch space,
// unless it is left out.
type member struct {
	name     string // the name in the tar, but clean
	size     int64
	end      int64 // the offset of its end in the tar
	unpacked int   // bytes that it stands for outside the tar, as a link or gzipped
	err      error // why it is left out

	// A run's file has run. Any other member is an object, and has the rest.
	run    *runFile
	host   string // whose quota pays for the object; empty if none is known
	facts  facts
	object dedupe.ID
	// stored means that object is set, and that the member has a use of it in the store.
	stored bool
	isCCR  bool // by its content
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

// A listing is the members of one tar, as it is read. What becomes of them is decided at the tar's
// end, when it is known whether the tar is sound and how it was made.
type listing struct {
	worker  *worker
	rules   tarRules
	members []member
	hosts   *quotas              // for this tar alone
	damage  *tarfile.DamageError // set if the tar ended early

	used     usage // without the excess of hosts
	runFiles int
	unpacked int64          // the sum of the members' own
	byName   map[string]int // each member's index; made for the first hard link
}

var (
	errSpecial = errors.New("it is a symbolic link, a device or the like, not a file")
	// errNoData marks a member that is passed over without a word.
	errNoData = errors.New("it is no data")
)

// list reads a whole tar, and stores its members' contents. The caller must drop the objects
// that it does not keep. A tar that is damaged or past a limit gives the members before that,
// and no error. The members go into room, if they fit.
func (w *worker) list(ctx context.Context, f *inputFile, rules tarRules, room []member) (*listing, error) {
	l := &listing{worker: w, rules: rules, members: room[:0], hosts: newQuotas(hostBound(w.limits), maxHosts)}
	fromTar := w.tar.ContentInPieces
	var err error
	l.damage, err = w.scan(ctx, f, func(h tarfile.Header) error { return l.visit(h, fromTar) })
	return l, err
}

// visit lists the tar's next member. It returns a *tarfile.DamageError once the tar is past a limit.
func (l *listing) visit(h tarfile.Header, fromTar loadFunc) error {
	// The member is made in its place, so that it needs no memory of its own.
	l.members = append(l.members, member{name: cleanName(h.Name), size: h.Size})
	last := len(l.members) - 1
	m := &l.members[last]
	listed, err := l.fill(m, h, fromTar)
	if err != nil || !listed {
		l.worker.objects.drop(m)
		l.members = l.members[:last]
		return err
	}
	m.end = l.worker.tar.Offset()
	if l.byName != nil {
		l.byName[m.name] = last
	}
	if over := l.count(m); over != nil {
		return &tarfile.DamageError{Offset: m.end, Trusted: m.end, Located: true, Err: over}
	}
	return nil
}

// fill reads and stores a member, and reports whether it belongs in the list. What is no data
// does not, and nor does a host's excess. A member that is left out for a cause does.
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
		l.worker.tar.Exempt()
		return false, nil
	}
	if o != nil && m.err == nil {
		err = l.worker.storeObject(m, o)
	}
	return !errors.Is(m.err, errNoData), err
}

// count applies the limits that the tar's reader cannot: on the memory for the members,
// and on the bytes that come out of links and gzipped CCRs.
func (l *listing) count(m *member) *limits.Error {
	l.unpacked += int64(m.unpacked)
	l.used.names += m.cost().names
	l.used.size = l.worker.tar.Counted() + l.unpacked
	if m.run != nil {
		l.runFiles++
	}
	if most := maxRunFiles(l.worker.limits); l.runFiles > most {
		return tooManyRunFiles(most)
	}
	return inputBound(l.worker.limits).check(l.used)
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
		cause := fmt.Errorf("it is a hard link to %.200q, which is no sound file earlier in the tar", target)
		return nil, m.leaveOut(cause)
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

// contentOf reads an earlier member back from scratch space.
func (l *listing) contentOf(m member) ([]byte, error) {
	if m.run != nil {
		return runfiles.Read(m.run.blobs, m.run.stored)
	}
	return l.worker.objects.store.Get(m.object, nil)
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
