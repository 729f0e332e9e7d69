package stages

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/rpki/ccr"
)

var errStaticName = errors.New("its content is not the one that its static/ name says")

// inspect tells a run's file from an object by its name, and reads either. It leaves out a
// member whose name is unsafe, or disagrees with its content.
func (r *hourReader) inspect(m *member, load loadFunc) (*newObject, error) {
	run, isRun, misnamed := asRunFile(m.name)
	static, isStatic := staticPart(m.name)
	name := m.name
	if isRun || isStatic {
		name = strings.TrimPrefix(name, "/") // Such members get their final names anyway.
	}
	if err := layout.CheckPath(name); err != nil {
		return nil, m.leaveOut(err)
	}
	if misnamed != nil {
		return nil, m.leaveOut(misnamed)
	}
	if isRun {
		m.run = &runFile{RunFile: run, mtime: run.Time.Unix(), blobs: r.spool.blobs}
		return nil, r.storeRunFile(m, load)
	}
	o, err := r.worker.readObject(m, load)
	if err != nil || m.err != nil {
		return nil, err
	}
	m.isCCR = ccr.Is(r.worker.buf)
	switch {
	case isStatic && static != layout.StaticName(r.worker.sumOf(m, o)):
		m.err = errStaticName
	case m.isCCR && !isStatic && !hasObjectType(name):
		// Under an object's name it may be a CA's file, which dropUnlistedCCRs decides.
		m.err = errNamelessCCR
	}
	return o, nil
}

var (
	errNamelessCCR = errors.New("it is a CCR, and its run is left out, since its name is not YYYYMMDDTHHMMSSZ-NODE.ccr")
	runFileLike    = regexp.MustCompile(`^\d{8}T\d{6}Z`)
)

func hasObjectType(name string) bool {
	return layout.IsObjectType(strings.TrimPrefix(path.Ext(name), "."))
}

// asRunFile tells a run's file, in any letter case, from an object that is named
// by its cache path. Anyone can publish an object under a name that is like a
// run's. The error is for a name that is meant as a run's, and is not one.
func asRunFile(name string) (_ layout.RunFile, ok bool, _ error) {
	dir, base := path.Split(name)
	stamp, rest, _ := strings.Cut(base, "-")
	stamp = strings.ToUpper(stamp)
	if !runFileLike.MatchString(stamp) || hasObjectType(base) {
		return layout.RunFile{}, false, nil
	}
	node, ext, _ := strings.Cut(rest, ".")
	node = strings.ToLower(node)
	switch lower := strings.ToLower(ext); lower {
	case layout.CCR + ".gz":
		ext = layout.CCR
	case layout.CCR, "log", "metrics", runnote.AbsentExt, runnote.AnchorsExt:
		ext = lower
	}
	f, ok := layout.ParseRunFile(stamp + "-" + node + "." + ext)
	_, isStatic := staticPart(name)
	switch underHost := slices.ContainsFunc(strings.Split(dir, "/"), layout.IsHost); {
	case ok && (strings.HasSuffix(dir, layout.Dir(f.Time)) || !underHost):
		return f, true, nil
	case underHost || isStatic:
		return layout.RunFile{}, false, nil
	}
	cause := layout.CheckNode(node)
	if cause == nil {
		cause = errors.New("its time or its extension is wrong")
	}
	return f, false, fmt.Errorf("it is a run's file, but not named YYYYMMDDTHHMMSSZ-NODE.EXT: %w", cause)
}

// staticPart returns the part of a name that claims to be "static/XX/YY/HASH",
// under whatever directories tar was given.
func staticPart(name string) (string, bool) {
	if strings.HasPrefix(name, layout.StaticPrefix) {
		return name, true
	}
	static := name[strings.LastIndex(name, "/"+layout.StaticPrefix)+1:]
	_, ok := layout.ParseStatic(static)
	return static, ok
}
