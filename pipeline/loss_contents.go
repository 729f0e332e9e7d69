package pipeline

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"maps"
	"slices"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
)

// contents are the things in an archive that a rebuild may not lose.
type contents struct {
	runFiles map[layout.RunFile]bool
	nodes    map[string]bool // with a snapshot
	objects  map[reading.Sum]bool
}

// onlyIn returns what old has and rebuilt lacks, and the hash of old. It fails with a
// *partlyRead if old is damaged or past a limit.
func (b *Builder) onlyIn(ctx context.Context, old, rebuilt reading.Archive) (_ contents, sum string, _ error) {
	l, wide := cmp.Or(limits.Limits(b.Options.Limits), limits.Default()), limits.Archive()
	l.Members = max(l.Members, wide.Members)
	l.Expanded = max(l.Expanded, wide.Expanded)
	scanner := reading.NewScanner(l, b.Options.Memory)
	scanner.Progress = b.Options.Progress
	c := contents{map[layout.RunFile]bool{}, map[string]bool{}, map[reading.Sum]bool{}}
	read := meter.Meter{Hash: sha256.New()}
	err := scanner.Scan(ctx, old, reading.Taps{File: &read}, func(m *reading.Member) error { return c.mark(m, true, l.Nesting) })
	if _, isPastLimit := errors.AsType[*limits.Error](err); isPastLimit || reading.IsDamage(err) {
		return c, "", &partlyRead{err}
	}
	if err != nil {
		return c, "", err
	}
	err = scanner.Scan(ctx, rebuilt, reading.Taps{}, func(m *reading.Member) error { return c.mark(m, false, l.Nesting) })
	return c, read.Hex(), err
}

// A partlyRead says why not all that an archive once held could be seen.
type partlyRead struct{ error }

func mark[K layout.RunFile | string | reading.Sum](set map[K]bool, key K, in bool) {
	if in {
		set[key] = true
	} else {
		delete(set, key)
	}
}

// mark enters a member, or takes it out.
func (c contents) mark(m *reading.Member, in bool, nesting int) error {
	switch m.Class {
	case reading.Run:
		mark(c.runFiles, plainRunFile(m.Run), in)
		return nil
	case reading.Cached:
		mark(c.nodes, m.Node, in)
	}
	if isFile := m.Type == tarfile.Regular; !isFile {
		return nil
	}
	o, err := m.Object()
	if err != nil {
		return err
	}
	// What is no RPKI object, such as a misnamed CCR, was archived by mistake.
	if info, _ := object.Parse(o.Data, nesting); info.Kind != object.Unknown {
		mark(c.objects, o.Sum, in)
	}
	return nil
}

func plainRunFile(f layout.RunFile) layout.RunFile {
	if reading.IsCCR(f) {
		f.Ext = layout.CCR
	}
	return f
}

func (c contents) describe(kind string) (lost []string) {
	runs, others := map[string]int{}, 0
	for f := range c.runFiles {
		itsCCR := f
		itsCCR.Ext = layout.CCR
		if f.Ext == layout.CCR {
			runs[f.Node]++
		} else if !c.runFiles[itsCCR] {
			others++
		}
	}
	for _, node := range slices.Sorted(maps.Keys(runs)) {
		lost = append(lost, english.Plural(runs[node], "run", "")+" of "+node)
	}
	if others > 0 {
		lost = append(lost, english.Plural(others, "other file", "")+" of runs")
	}
	for _, node := range slices.Sorted(maps.Keys(c.nodes)) {
		lost = append(lost, "the snapshot of "+node)
	}
	if len(c.objects) > 0 {
		lost = append(lost, english.Plural(len(c.objects), "object", "")+" in the "+kind)
	}
	return lost
}
