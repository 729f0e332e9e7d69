package completeness

import (
	"crypto/sha256"
	"fmt"
	"path"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

var march1 = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

const directory = "rpki.example/repo/"

// An item is an object of the one directory. Its name is its identity.
type item struct {
	name       string
	data       []byte
	sum        Sum
	files      []*item // of a manifest
	unreadable bool
}

func newItem(name string, data []byte) *item {
	return &item{name: name, data: data, sum: sha256.Sum256(data)}
}

func file(name string) *item { return newItem(name, []byte(name)) }

func manifest(name string, files ...*item) *item {
	m := synth.Manifest{Time: march1, Issuer: synth.CA{Manifest: directory + name}}
	for _, f := range files {
		m.Files = append(m.Files, synth.Entry{Name: f.name, Sum: f.sum})
	}
	it := newItem(name, m.Encode())
	it.files = files
	return it
}

func unreadableManifest(name string) *item {
	it := file(name)
	it.unreadable = true
	return it
}

func (it *item) kind() object.Kind {
	if path.Ext(it.name) == ".mft" {
		return object.Manifest
	}
	return object.Unknown
}

type items = []*item

// A testRun is a CCR, and its node's record of what the cache lacked.
type testRun struct {
	manifests, absent, partial items
}

// A day is the content of two archives. Run i is that of node i%2, in minute i.
type day struct {
	initstate, rpkispool items
	runs                 []testRun
}

func runFile(i int, ext string) layout.RunFile {
	return layout.RunFile{Time: march1.Add(time.Duration(i) * time.Minute), Node: fmt.Sprint("ams", i%2), Ext: ext}
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noted(list items) (objects []runnote.Object) {
	for _, it := range list {
		objects = append(objects, runnote.Object{Path: directory + it.name, SHA256: it.sum})
	}
	return objects
}

func (r testRun) addCCR(t *testing.T, c *Check, i int) {
	t.Helper()
	f := runFile(i, layout.CCR)
	encoded := synth.CCR{ProducedAt: f.Time}
	for _, m := range r.manifests {
		ref := synth.ManifestRef{Sum: m.sum, URIs: []string{"rsync://" + directory + m.name}}
		encoded.Manifests = append(encoded.Manifests, ref)
	}
	state, err := ccr.Parse(encoded.Encode(), limits.Default().Nesting)
	noError(t, err)
	noError(t, c.AddCCR(f.Name(), f, state))
}

func (r testRun) addRecord(t *testing.T, c *Check, i int) {
	t.Helper()
	note := runnote.Absent{Objects: noted(r.absent), Partial: noted(r.partial)}
	if note.IsEmpty() {
		return
	}
	data, err := note.Marshal()
	noError(t, err)
	noError(t, c.AddAbsent(runFile(i, runnote.AbsentExt), data))
}

// check gives a day to a new Check: the initstate, and then the rpkispool. placeOf says
// before which run each of its objects comes. One past the last run is the end.
func (d day) check(t *testing.T, memory *limits.Budget, placeOf func(*item) int) *Check {
	t.Helper()
	c := New(limits.Default().Nesting, memory)
	for _, it := range d.initstate {
		c.AddCached(it.sum, it.kind(), it.data)
	}
	before := make([]items, len(d.runs)+1)
	for _, it := range d.rpkispool {
		place := placeOf(it)
		before[place] = append(before[place], it)
	}
	for i, objects := range before {
		for _, it := range objects {
			c.AddStatic(it.sum, it.kind(), it.data)
		}
		if i < len(d.runs) {
			d.runs[i].addRecord(t, c, i)
			d.runs[i].addCCR(t, c, i)
		}
	}
	return c
}

func atTheStart(*item) int { return 0 }

func plenty() *limits.Budget { return limits.NewBudget(1 << 30) }
