package pipeline

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/limits"
	"rpkispool/internal/publish/daydir"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
	"rpkispool/stages"
)

// errLoss says that a rebuild is refused.
func errLoss(day daydir.Dir, what ...string) error {
	return fmt.Errorf("nothing was changed, since the rebuilt day in %s would lose %s; bring back what is lacking, or give --force",
		day.URL(""), english.WordSeries(what, "and"))
}

// guard returns build for a rebuild that must not lose anything that is published.
func (b *Builder) guard(day daydir.Dir, build BuildFunc) BuildFunc {
	return func(ctx context.Context, scratch string) (stages.Result, error) {
		_, signed, err := day.Stat(ctx, layout.SignatureName)
		if err != nil {
			return stages.Result{}, err
		}
		if signed && b.Sign == nil {
			return stages.Result{}, errLoss(day, "the signature (--sign-key is not given)")
		}
		made, err := build(ctx, scratch)
		if err != nil {
			return made, err
		}
		lost, err := b.losses(ctx, day, made)
		if err == nil && len(lost) > 0 {
			err = errLoss(day, lost...)
		}
		return made, err
	}
}

// losses compares the published archives, whoever made them, with the new ones.
func (b *Builder) losses(ctx context.Context, day daydir.Dir, made stages.Result) (lost []string, _ error) {
	view, err := day.Look(ctx)
	if err != nil || !view.State.Published() {
		return nil, err
	}
	old, err := reading.OpenDay(ctx, day.Bucket, day.Day)
	if err != nil {
		return nil, err
	}
	r, err := report.Parse(made.Report)
	if err != nil {
		return nil, err
	}
	for _, archive := range old.Archives {
		i := slices.IndexFunc(r.Archives, func(a report.Archive) bool { return a.Name == archive.Name })
		if i < 0 || i >= len(made.Archives) {
			lost = append(lost, archive.URL)
			continue
		}
		if sums.Parse(view.Sums)[archive.Name] == r.Archives[i].SHA256 {
			continue
		}
		rebuilt := archive
		rebuilt.Size = r.Archives[i].Size
		rebuilt.Open = func(context.Context) (io.ReadCloser, error) { return os.Open(made.Archives[i]) }
		c, err := b.onlyIn(ctx, archive, rebuilt)
		if err != nil {
			return nil, err
		}
		lost = append(lost, c.describe(archive.Kind)...)
	}
	return lost, nil
}

// contents are the things in an archive that a rebuild may not lose.
type contents struct {
	runFiles map[layout.RunFile]bool
	nodes    map[string]bool // These have a snapshot.
	objects  map[reading.Sum]bool
}

// onlyIn returns what old has and rebuilt lacks. A rebuild may be meant to mend
// old, so of a damaged one only what can be read counts.
func (b *Builder) onlyIn(ctx context.Context, old, rebuilt reading.Archive) (contents, error) {
	l, wide := cmp.Or(limits.Limits(b.Options.Limits), limits.Default()), limits.Archive()
	l.Members = max(l.Members, wide.Members)
	l.Expanded = max(l.Expanded, wide.Expanded)
	scanner := reading.NewScanner(l, b.Options.Memory)
	scanner.Progress = b.Options.Progress
	c := contents{map[layout.RunFile]bool{}, map[string]bool{}, map[reading.Sum]bool{}}
	for i, archive := range []reading.Archive{old, rebuilt} {
		err := scanner.Scan(ctx, archive, reading.Taps{}, func(m *reading.Member) error { return c.mark(m, i == 0, l.Nesting) })
		if err != nil && !reading.IsDamage(err) {
			return c, err
		}
	}
	return c, nil
}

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
	if readable := m.Check() == nil; !readable {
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
