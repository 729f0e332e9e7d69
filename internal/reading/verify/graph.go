package verify

import (
	"errors"
	"fmt"
	"path"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A graph links CCRs to manifests and manifests to files, by hash. It is judged
// at the end, so the order of members makes no difference, and each manifest is
// followed once, however many CCRs name it.
type graph struct {
	scanner  *reading.Scanner
	vertices map[reading.Sum]*vertex
	last     *vertex   // of the last object
	statics  []*vertex // in the order of the rpkispool
	required []requirement
	// blind is set if a CCR could not be read, so that it may list anything.
	blind bool
}

// A vertex is an object that an archive holds or that something lists.
type vertex struct {
	sum      reading.Sum
	time     int64
	timeless error     // why it has no time
	manifest *fileList // set for a manifest that is present
	// name is the one that a manifest gives it, for as long as it is absent.
	name                            string
	present, static, listed, inCCRs bool
}

type fileList struct {
	files []*vertex
	err   error
}

// A requirement is a manifest, and the first CCR to name it.
type requirement struct {
	manifest  *vertex
	path, ccr string
}

func newGraph(s *reading.Scanner) graph {
	return graph{scanner: s, vertices: map[reading.Sum]*vertex{}}
}

func (g *graph) vertex(sum reading.Sum) (*vertex, error) {
	if n := g.vertices[sum]; n != nil {
		return n, nil
	}
	n := &vertex{sum: sum}
	g.vertices[sum] = n
	const perVertex = 180
	return n, g.scanner.Hold(perVertex)
}

var errTimeRange = errors.New("a tar cannot hold the object's time")

// addObject parses an object the first time that it is met.
func (g *graph) addObject(o reading.Object) (*vertex, error) {
	if o.Repeated && g.last != nil {
		return g.last, nil
	}
	n, err := g.vertex(o.Sum)
	if g.last = n; err != nil || n.present {
		return n, err
	}
	info, timeless := object.Parse(o.Data, g.scanner.Limits.Nesting)
	if timeless == nil && !tarfile.HoldsTime(info.Time) {
		timeless = errTimeRange
	}
	held := -len(n.name)
	if timeless != nil {
		held += 2 * len(timeless.Error())
	}
	n.present, n.name, n.time, n.timeless = true, "", info.Time.Unix(), timeless
	if err := g.scanner.Hold(held); err != nil || info.Kind != object.Manifest {
		return n, err
	}
	n.manifest, err = g.fileList(o.Data)
	return n, err
}

func (g *graph) fileList(manifest []byte) (*fileList, error) {
	files, unreadable := object.Files(manifest, g.scanner.Limits.Nesting)
	list := &fileList{make([]*vertex, len(files)), unreadable}
	held := 48 + 8*len(files)
	for i, f := range files {
		n, err := g.vertex(f.Hash)
		if err != nil {
			return nil, err
		}
		if list.files[i] = n; !n.present && (n.name == "" || !isKept(n.name) && isKept(f.Name)) {
			n.name, held = f.Name, held+len(f.Name)
		}
	}
	return list, g.scanner.Hold(held)
}

func isKept(name string) bool { return reading.IsKept(strings.TrimPrefix(path.Ext(name), ".")) }

// addStatic notes that an object is in the rpkispool.
func (g *graph) addStatic(n *vertex) {
	if n.static {
		return
	}
	n.static, g.statics = true, append(g.statics, n)
	if n.manifest != nil {
		for _, f := range n.manifest.files {
			f.listed = true
		}
	}
}

func (g *graph) require(member string, manifests []ccr.Manifest) error {
	for _, m := range manifests {
		n, err := g.vertex(m.Hash)
		if err == nil && !n.inCCRs {
			n.inCCRs, g.required = true, append(g.required, requirement{n, m.Path, member})
			err = g.scanner.Hold(64 + len(m.Path))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (v *verifier) checkGraph() {
	file, spool := v.read(layout.Rpkispool)
	if spool == nil || !spool.whole {
		return
	}
	v.checkReferences(file)
	if _, state := v.read(layout.Initstate); state == nil || !state.whole {
		v.warn(Finding{Complete, file, "", "completeness is not checked, for want of the day's whole initstate"})
		return
	}
	v.checkCompleteness(file)
}

func (v *verifier) checkReferences(file string) {
	reached := map[*vertex]bool{} // unlisted objects that a manifest of the initstate lists
	for _, r := range v.graph.required {
		if m := r.manifest; m.manifest != nil && !m.static {
			for _, f := range m.manifest.files {
				if f.static && !f.listed {
					reached[f] = true
				}
			}
		}
	}
	for _, n := range v.graph.statics {
		if n.listed || n.inCCRs {
			continue
		}
		f := Finding{Reference, file, layout.StaticName(n.sum), "no CCR and no manifest in the rpkispool lists it"}
		switch {
		case reached[n]:
			f.Cause += ", but a manifest in the initstate does"
			v.warn(f)
		case v.graph.blind:
			f.Cause += ", unless a CCR that could not be read does"
			v.warn(f)
		default:
			v.fault(f)
		}
	}
}

func (v *verifier) checkCompleteness(file string) {
	named := map[*vertex]bool{}
	for _, r := range v.graph.required {
		about := func(format string, path string, n *vertex) Finding {
			return Finding{Complete, file, r.ccr, fmt.Sprintf(format, reading.Printable(path), reading.Base64(n.sum))}
		}
		list := r.manifest.manifest
		switch {
		case !r.manifest.present:
			v.fault(about("the manifest %s (%s) is in neither archive", r.path, r.manifest))
			continue
		case list == nil || list.err != nil:
			v.fault(about("the files of %s (%s) cannot be checked, since it is no readable manifest", r.path, r.manifest))
			continue
		}
		dir, _ := path.Split(r.path)
		for _, f := range list.files {
			if f.present || named[f] {
				continue
			}
			if named[f] = true; isKept(f.name) {
				v.fault(about("the file %s (%s) is in neither archive", dir+f.name, f))
			} else {
				v.warn(about("the file %s (%s) is in neither archive, as rpki-client does not keep its type", dir+f.name, f))
			}
		}
	}
}
