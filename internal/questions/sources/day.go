package sources

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
	"rpkispool/internal/scratch/flock"
)

// A day has its objects, and the CCRs of some runs, in scratch space.
type day struct {
	scanner *reading.Scanner
	store   *dedupe.Store
	remove  func()
	buf     []byte
	stored  int
	memory  *limits.Budget

	runs map[string]time.Time   // that are wanted, by node
	ccrs map[string]reading.Sum // of those
	// The trust anchors by node: those of its snapshot, and of its last note up to its run.
	snapshots, noted map[string][]authority
	notedAt          map[string]time.Time
}

func readDay(ctx context.Context, req Request, runs []timeline.Run) (*day, error) {
	archives, err := reading.OpenDay(ctx, req.Mirror, runs[0].Date)
	if err != nil {
		return nil, err
	}
	if err := archives.Need(layout.Rpkispool); err != nil {
		return nil, err
	}
	d := &day{
		scanner: req.Scanner, memory: req.Scanner.Share(), runs: map[string]time.Time{}, ccrs: map[string]reading.Sum{},
		snapshots: map[string][]authority{}, noted: map[string][]authority{}, notedAt: map[string]time.Time{},
	}
	for _, run := range runs {
		d.runs[run.Node] = run.Time
	}
	var dir string
	if err = os.MkdirAll(req.Scratch, 0o700); err == nil {
		dir, d.remove, err = flock.TempDir(req.Scratch, "rpkispool-scratch-")
	}
	if err != nil {
		return nil, fmt.Errorf("scratch space: %w", err)
	}
	if d.store, err = dedupe.New(dir); err != nil {
		d.remove()
		return nil, err
	}
	for _, a := range archives.Archives {
		if err := req.Scanner.Scan(ctx, a, reading.Taps{}, d.visit); err != nil {
			return nil, errors.Join(err, d.close())
		}
	}
	return d, nil
}

func (d *day) close() error {
	defer d.remove()
	d.memory.Release()
	return d.store.Close()
}

func (d *day) visit(m *reading.Member) error {
	at, wanted := d.runs[m.Node]
	isCCR := wanted && m.IsCCR() && m.Run.Time.Equal(at) && d.ccrs[m.Node] == reading.Sum{}
	isNote := wanted && m.Class == reading.Run && m.Run.Ext == runnote.AnchorsExt && !m.Run.Time.After(at) && m.Run.Time.After(d.notedAt[m.Node])
	if readable := m.Check() == nil; !readable || m.Class == reading.Run && !isCCR && !isNote {
		return nil // what cannot be read shows as a payload without a source
	}
	o, err := m.Object()
	switch {
	case err != nil:
		return err
	case isNote:
		return d.addNote(m, o.Data)
	case isCCR:
		d.ccrs[m.Node] = o.Sum
	case m.Class == reading.Cached:
		if a, ok := d.anchorOf(m.CachePath(), o.Data); ok {
			d.snapshots[m.Node] = append(d.snapshots[m.Node], a)
			return d.memory.Hold(len(o.Data) + len(m.Name))
		}
	}
	id, err := d.store.Put(o.Sum, o.Data)
	if err != nil || int(id) < d.stored {
		return err
	}
	const perObject = 140
	d.stored++
	return d.memory.Hold(perObject)
}

func (d *day) anchorOf(cachePath string, cert []byte) (authority, bool) {
	rest, ok := strings.CutPrefix(cachePath, layout.AnchorDir+"/")
	if !ok {
		return authority{}, false
	}
	name, _, _ := strings.Cut(rest, "/")
	return authority{object.SubjectOf(cert, d.scanner.Limits.Nesting), name}, true
}

// addNote takes one that cannot be read as empty, which leaves the snapshots to go by.
func (d *day) addNote(m *reading.Member, data []byte) error {
	note, _ := runnote.ParseAnchors(data)
	d.noted[m.Node], d.notedAt[m.Node] = nil, m.Run.Time
	for _, f := range note.Files {
		if a, ok := d.anchorOf(f.Path, f.Content); ok {
			d.noted[m.Node] = append(d.noted[m.Node], a)
		}
	}
	return d.scanner.Fits(len(data))
}

// load returns an object until the next call, or nothing if the day lacks it.
func (d *day) load(sum reading.Sum) (_ []byte, err error) {
	id, ok := d.store.Lookup(sum)
	if !ok {
		return nil, nil
	}
	d.buf, err = d.store.Get(id, d.buf)
	return d.buf, err
}

// A state is where a run's walk starts, and what it may visit.
type state struct {
	anchors   []authority
	manifests []ccr.Manifest
}

// state takes each trust anchor that the CCR names from the node's last note, or
// else from its snapshot, or else from any.
func (d *day) state(node string) (s state, err error) {
	data, err := d.load(d.ccrs[node])
	var c *ccr.CCR
	if err == nil {
		c, _, err = ccr.Load(data, d.scanner.Limits, nil)
	}
	if err == nil {
		err = c.Verify()
	}
	var keys [][]byte
	if err == nil {
		keys, err = c.TrustAnchors()
	}
	if err == nil {
		s.manifests, err = c.Manifests()
	}
	if err != nil {
		return s, fmt.Errorf("the CCR of %s at %s: %w", node, d.runs[node].Format(time.RFC3339), err)
	}
	candidates := slices.Concat(d.noted[node], d.snapshots[node])
	for _, other := range slices.Sorted(maps.Keys(d.snapshots)) {
		candidates = append(candidates, d.snapshots[other]...)
	}
	for _, a := range candidates {
		if slices.ContainsFunc(keys, func(key []byte) bool { return string(key) == a.Key }) {
			s.anchors = append(s.anchors, a) // the first that leads to a manifest takes it
		}
	}
	return s, nil
}
