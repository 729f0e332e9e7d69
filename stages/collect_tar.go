package stages

import (
	"bytes"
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

// A member is a file of an input tar, whose content has been stored.
type member struct {
	name     string // as in the tar, but clean
	end      int64  // its end in the tar
	unpacked int    // bytes that it stands for outside the tar
	object   dedupe.ID
	isCCR    bool // by its content, though it is stored as an object
	facts    facts
	run      *runFile // set for a run's file, in place of object
	err      error    // why it is left out
}

// isObject reports whether the member has been stored, and is of a type of the RPKI's.
func (m *member) isObject() bool { return m.err == nil && m.facts.kind != object.Unknown }

// leaveOut records why the member is omitted. That is no error of the build.
func (m *member) leaveOut(cause error) error {
	m.err = cause
	return nil
}

// A ledger lists the members of one tar. What becomes of them is decided at the
// tar's end, when it is known whether the tar is sound and how it was made.
type ledger struct {
	members   []member
	nameBytes int64
	runFiles  int
	unpacked  int64
	byName    map[string]int // made for the first hard link
}

var errSpecial = errors.New("it is a symbolic link, a device or the like, not a file")

// readMembers returns the visitor that enters a tar's members in a ledger.
func (c *collector) readMembers(l *ledger, store storeFunc) func(tarfile.Header) error {
	fromTar := c.tar.ContentInPieces
	return func(h tarfile.Header) (err error) {
		m := member{name: cleanName(h.Name)}
		if h.Type == tarfile.Directory || isDropping(m.name) {
			return nil
		}
		switch h.Type {
		case tarfile.Regular:
			err = store(&m, h.Size, fromTar)
		case tarfile.HardLink:
			err = c.link(l, &m, cleanName(h.Link), store)
		default:
			m.err = errSpecial
		}
		if errors.Is(err, errPassOver) {
			return nil
		}
		if err != nil {
			return err
		}
		m.end = c.tar.Offset()
		l.add(m)
		if err := c.ledger.hold(perMember + len(m.name)); err != nil {
			return err
		}
		if over := l.checkLimits(c.limits, m.end); over != nil {
			return &tarfile.DamageError{Offset: m.end, Trusted: m.end, Located: true, Err: over}
		}
		return nil
	}
}

// checkLimits bounds what the tar's own limits do not: the memory for its
// members, and the bytes that come out of its links and gzipped CCRs.
func (l *ledger) checkLimits(lim limits.Limits, tarSize int64) *limits.Error {
	const (
		nameBytes  = 96  // for each member of a tar at the limit; a real one has room for far longer
		runMembers = 100 // a run's file counts for this many, since the report lists it
	)
	switch maxNames, maxRuns := nameBytes*int64(lim.Members)+int64(lim.NameLength), max(lim.Members/runMembers, 1000); {
	case l.nameBytes > maxNames:
		return &limits.Error{What: "the length of all names together", Max: maxNames, Flag: limits.MembersFlag}
	case l.runFiles > maxRuns:
		return &limits.Error{What: "the number of run files", Max: int64(maxRuns), Flag: limits.MembersFlag}
	case tarSize+l.unpacked > lim.Expanded:
		return lim.ExpandedError()
	}
	return nil
}

type (
	// A loadFunc returns a member's content, in buf if that has room. It gives each
	// piece to seen, unless that is nil, as soon as it has it.
	loadFunc func(buf []byte, seen func(piece []byte)) ([]byte, error)
	// A storeFunc keeps a member's content, or leaves the member out.
	storeFunc func(m *member, size int64, load loadFunc) error
)

// errPassOver is a storeFunc's answer for a member that is no data at all.
var errPassOver = errors.New("passed over")

func (l *ledger) add(m member) {
	if l.byName != nil {
		l.byName[m.name] = len(l.members)
	}
	if m.run != nil {
		l.runFiles++
	}
	l.members, l.nameBytes, l.unpacked = append(l.members, m), l.nameBytes+int64(len(m.name)), l.unpacked+int64(m.unpacked)
}

// link stores a hard link as a file of its own. tar writes one for a file that
// it meets twice, as in a cache that was deduplicated.
func (c *collector) link(l *ledger, m *member, target string, store storeFunc) error {
	if l.byName == nil {
		l.byName = map[string]int{}
		for i, earlier := range l.members {
			l.byName[earlier.name] = i
		}
	}
	i, ok := l.byName[target]
	if !ok || l.members[i].err != nil {
		return m.leaveOut(fmt.Errorf("it is a hard link to %.200q, which is no sound file earlier in the tar", target))
	}
	to := l.members[i]
	var data []byte
	var err error
	if to.run != nil {
		data, err = runfiles.Read(to.run.blobs, to.run.stored)
	} else {
		data, err = c.objects.get(to.object, nil)
	}
	if err != nil {
		return err
	}
	m.unpacked = len(data)
	return store(m, int64(len(data)), func(_ []byte, seen func([]byte)) ([]byte, error) {
		if seen != nil {
			seen(data)
		}
		return data, nil
	})
}

// cleanName removes what only shows how tar was called: "./" and doubled slashes.
// It leaves ".." and a leading slash, which make a name unsafe.
func cleanName(name string) string {
	for strings.HasPrefix(name, "./") {
		name = strings.TrimLeft(name[2:], "/")
	}
	for strings.Contains(name, "//") || strings.Contains(name, "/./") {
		name = strings.ReplaceAll(strings.ReplaceAll(name, "//", "/"), "/./", "/")
	}
	return name
}

// isDropping reports whether a desktop left the file in a folder that it showed.
func isDropping(name string) bool {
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
