package verify

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
)

func (v *verifier) visit(m *reading.Member) error {
	if m.Type == tarfile.Directory {
		v.warnOnce(m, "it is a directory, and some readers expect only files")
		return nil
	}
	if err := v.hold(v.tally.Add(m)); err != nil {
		return err
	}
	if err := v.checkName(m); err != nil {
		return err
	}
	if cause := reading.Fault(m.Check()); m.Type == tarfile.HardLink && m.Class == reading.Cached {
		v.warnOnce(m, "it is a hard link, and some readers expect only files")
		return nil
	} else if cause != nil {
		v.fault(v.about(checkFor(cause, Name), m, cause.Error()))
		if m.IsCCR() {
			v.complete.AddUnreadableCCR()
		}
		return nil
	}
	if m.Class == reading.Run {
		return v.visitRun(m)
	}
	return v.visitObject(m)
}

func (v *verifier) checkName(m *reading.Member) error {
	if m.Path != m.Name {
		v.warnOnce(m, `it starts with "./", which some readers do not expect`)
	}
	repeated, grew := v.names.add(m)
	if repeated {
		v.fault(v.about(Name, m, "an earlier member has the same name"))
	}
	if !grew && m.Class == reading.Cached {
		return nil // The path has been checked under another node.
	}
	if err := nameError(m); err != nil {
		v.fault(v.about(Name, m, err.Error()))
	}
	const perName = 80
	return v.hold(perName + len(m.Name))
}

func nameError(m *reading.Member) error {
	if err := layout.CheckPath(m.Path); err != nil {
		return err
	}
	switch m.Class {
	case reading.Static:
		if _, ok := layout.ParseStatic(m.Path); !ok {
			return errors.New("it is not static/XX/YY/HASH, with XXYY the end of a SHA-256 in base64url")
		}
	case reading.Run:
		if m.Path != m.Run.Name() {
			return fmt.Errorf("a file of this name belongs in %s", layout.Dir(m.Run.Time))
		}
	case reading.Cached:
		if path := m.CachePath(); !strings.Contains(path, "/") || path[0] == '.' {
			return errors.New("it lies under neither a host nor ta/")
		}
	case reading.Foreign:
		if m.Archive == layout.Initstate {
			return errors.New("it is not NODE/HOST/PATH, with lower-case letters and digits for NODE")
		}
		return errors.New("it is neither static/XX/YY/HASH nor YYYY/MM/DD/YYYYMMDDTHHMMSSZ-NODE.EXT")
	}
	return nil
}

// facts are what parsing an object has shown.
type facts struct {
	sum reading.Sum
	object.Info
	timeless error // why it has no time
}

var errTimeRange = errors.New("a tar cannot hold the object's time")

func (v *verifier) visitObject(m *reading.Member) error {
	o, err := m.Object()
	if err != nil {
		return err
	}
	n, isNew := &v.last, v.last.sum != o.Sum
	if isNew {
		n.sum = o.Sum
		n.Info, n.timeless = object.Parse(o.Data, v.scanner.Limits.Nesting)
		if n.timeless == nil && !tarfile.HoldsTime(n.Time) {
			n.timeless = errTimeRange
		}
	}
	named, isStatic := layout.ParseStatic(m.Path)
	misnamed := m.Class == reading.Static && isStatic && named != o.Sum
	if m.Class == reading.Static && !misnamed {
		v.complete.AddStatic(o.Sum, n.Kind, o.Data)
	} else if isNew {
		v.complete.AddCached(o.Sum, n.Kind, o.Data)
	}
	switch {
	case m.Class == reading.Foreign:
	case misnamed:
		v.fault(v.about(Hash, m, "its content belongs at "+layout.StaticName(o.Sum)))
	case n.timeless == nil && m.MTime != n.Time.Unix():
		v.fault(v.about(MTime, m, mtimeCause(m, "the object's own time", n.Time)))
	case checkFor(n.timeless, MTime) == Limit:
		v.fault(v.about(Limit, m, n.timeless.Error()))
	case n.timeless != nil:
		v.warn(v.about(MTime, m, "its mtime cannot be checked: "+n.timeless.Error()))
	}
	if m.Class == reading.Cached {
		return v.visitTop(m, n.Directory)
	}
	return nil
}

func mtimeCause(m *reading.Member, source string, want time.Time) string {
	return fmt.Sprintf("its mtime is %s, and %s is %s", stamp(time.Unix(m.MTime, 0)), source, stamp(want))
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// A top is a top directory of a node's snapshot that is not plainly a host's.
type top struct {
	file, member string // the first member under it
	node, dir    string
	isHost       bool
}

// visitTop notes what a member of the initstate shows of its top directory.
func (v *verifier) visitTop(m *reading.Member, directory []byte) error {
	dir, _, ok := strings.Cut(m.CachePath(), "/")
	if !ok || layout.BelongsAtTop(dir) || strings.HasPrefix(dir, ".") || dir == "" {
		return nil // Any fault is one of the name.
	}
	key := m.Path[:len(m.Node)+1+len(dir)]
	t, known := v.tops[key]
	if !known {
		t = top{file: v.file, member: m.Name, node: m.Node, dir: dir}
	}
	t.isHost = t.isHost || layout.NamesHost(directory, dir)
	v.tops[key] = t
	if known {
		return nil
	}
	const perTop = 160
	return v.hold(perTop + len(m.Name))
}

func (v *verifier) checkTops() {
	for _, key := range slices.Sorted(maps.Keys(v.tops)) {
		if t := v.tops[key]; !t.isHost {
			cause := fmt.Sprintf("the directory %s of %s is neither a host nor ta/", layout.Printable(t.dir), t.node)
			v.fault(Finding{Name, t.file, t.member, cause})
		}
	}
}
