package reading

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/scratch/buffers"
)

// A Sum is a SHA-256.
type Sum = [sha256.Size]byte

// A Class is what a member's name says that it is.
type Class uint8

// The classes.
const (
	Foreign Class = iota
	Static        // under static/ in an rpkispool
	Run           // a run's file, in an rpkispool
	Cached        // under a node's name, in an initstate
)

// A Member is the member at which a scan stands. Its content can be read once,
// by one of its methods.
type Member struct {
	tarfile.Header
	// Archive is the kind of its archive. Where the file's name does not tell,
	// the first member that is no directory does.
	Archive string
	Path    string // Name without any "./" before it
	Class   Class
	Node    string         // set for Run and Cached
	Run     layout.RunFile // set for Run

	scanner *Scanner
}

func (m *Member) reset(h tarfile.Header) {
	*m = Member{Header: h, Archive: m.Archive, Path: h.Name, scanner: m.scanner}
	for strings.HasPrefix(m.Path, "./") {
		m.Path = m.Path[2:]
	}
	if h.Type == tarfile.Directory {
		return
	}
	if m.Archive != layout.Initstate {
		if strings.HasPrefix(m.Path, layout.StaticPrefix) {
			m.Class = Static
		} else if run, ok := layout.ParseRunFile(m.Path); ok && !layout.IsObjectType(path.Ext(m.Path)[1:]) {
			m.Class = Run
			m.Node = run.Node
			m.Run = run
		}
	}
	if m.Class != Foreign {
		m.Archive = layout.Rpkispool
	} else if node, _, ok := strings.Cut(m.Path, "/"); ok && m.Archive != layout.Rpkispool && layout.CheckNode(node) == nil {
		m.Archive = layout.Initstate
		m.Class = Cached
		m.Node = node
	}
}

// CachePath returns the path of a Cached member in its node's cache.
func (m *Member) CachePath() string { return m.Path[len(m.Node)+1:] }

// IsCCR reports whether the member is named as a run's CCR, plain or gzipped.
func (m *Member) IsCCR() bool { return m.Class == Run && IsCCR(m.Run) }

// IsCCR reports whether a run's file is its CCR, plain or gzipped.
func IsCCR(f layout.RunFile) bool { return f.Ext == layout.CCR || f.Ext == layout.CCR+".gz" }

// A MemberError is a fault in one member. The scan can go on after it.
type MemberError struct {
	Name string
	Err  error
}

func (e *MemberError) Error() string { return layout.Printable(e.Name) + ": " + e.Err.Error() }
func (e *MemberError) Unwrap() error { return e.Err }

// Fault returns the cause of a *MemberError, and nil for any other error.
func Fault(err error) error {
	if e, ok := errors.AsType[*MemberError](err); ok {
		return e.Err
	}
	return nil
}

// A Skip is told of a member that is passed over.
type Skip func(member string, cause error)

// Faults tells s of a *MemberError, and returns any other error.
func (s Skip) Faults(err error) error {
	if e, ok := errors.AsType[*MemberError](err); ok {
		s(e.Name, e.Err)
		return nil
	}
	return err
}

// Check returns a *MemberError if the member has no content that can be read.
func (m *Member) Check() error {
	l := &m.scanner.Limits
	var err error
	switch {
	case m.Type == tarfile.HardLink:
		err = fmt.Errorf("it is a hard link to %s", layout.Printable(m.Link))
	case m.Type != tarfile.Regular:
		err = errors.New("it is a symbolic link, a device or the like, not a file")
	case m.Class == Run:
		err = l.CheckRunFile(m.Size)
	default:
		err = l.CheckObject(m.Size)
	}
	if err == nil {
		return nil
	}
	return &MemberError{m.Name, err}
}

// Content returns the member's bytes, in buf if that has room.
func (m *Member) Content(buf []byte) ([]byte, error) {
	if err := m.Check(); err != nil {
		return buf[:0], err
	}
	if int64(cap(buf)) < m.Size {
		buf = buffers.Make[byte](0, int(m.Size+m.Size/32)) // The next of its kind is seldom the same size.
	}
	return m.scanner.tar.Content(buf)
}

// An Object is a member's content and its hash, valid until the next is read.
type Object struct {
	Data []byte
	Sum  Sum
	// Repeated is set if the object read before this one had the same bytes.
	Repeated bool
}

type objectBuffers struct {
	last  Object
	spare []byte
}

// Object reads and hashes the member. Eleven of twelve members of an initstate
// repeat the one before, and those are only compared.
func (m *Member) Object() (Object, error) {
	b := &m.scanner.objects
	var err error
	b.spare, err = m.Content(b.spare)
	if err != nil {
		return Object{}, err
	}
	b.last.Repeated = b.last.Sum != (Sum{}) && bytes.Equal(b.spare, b.last.Data)
	if !b.last.Repeated {
		b.last.Data, b.spare = b.spare, b.last.Data
		b.last.Sum = sha256.Sum256(b.last.Data)
	}
	return b.last, nil
}

// CCR reads the member into *buf, which it may replace, and parses it there. It
// takes a gzipped CCR under any name. The caller checks the hashes.
func (m *Member) CCR(buf *[]byte) (*ccr.CCR, error) {
	var err error
	*buf, err = m.Content(*buf)
	if err != nil {
		return nil, err
	}
	return m.load(buf)
}

// load parses the CCR in *buf. If that is gzipped, *buf trades places with the
// scanner's spare buffer, which gets the plain bytes.
func (m *Member) load(buf *[]byte) (*ccr.CCR, error) {
	s, file := m.scanner, *buf
	c, plain, err := ccr.Load(file, s.Limits, func(size int) []byte {
		spare := s.spare
		s.spare = file
		return slices.Grow(spare[:0], size)
	})
	*buf = plain
	if err != nil {
		return nil, &MemberError{m.Name, err}
	}
	return c, nil
}
