package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/daydir"
	"rpkispool/stages"
)

// guard returns build for a day that must lose nothing of what it was.
//
// The new archives must be shown to hold all that the old ones did. Either the old ones
// are read to their end, or they have the hashes of the new, or the old report shows that
// all its input is still there. The last two let a rebuild mend a day.
func (b *Builder) guard(old *daydir.Verdict, build BuildFunc) BuildFunc {
	if b.Force || len(old.Record) == 0 {
		return build
	}
	return func(ctx context.Context, scratch string) (stages.Result, error) {
		if old.Record.Has(layout.SignatureName) && b.Sign == nil {
			return stages.Result{}, errLoss(old.Dir, "the signature (--sign-key is not given)")
		}
		made, err := build(ctx, scratch)
		if err != nil {
			return made, err
		}
		return made, b.checkLoss(ctx, old, made)
	}
}

func errLoss(day daydir.Dir, what ...string) error {
	return fmt.Errorf("nothing was changed, since the rebuilt day in %s would lose %s; bring back what is lacking, or give --force",
		day.URL(""), english.WordSeries(what, "and"))
}

func errUnshown(old *daydir.Verdict, cause error) error {
	advice := "mend the day with compactor scrub --repair-from, or give --force"
	if old.State == daydir.UnderWay && old.Ledger.Newest == 0 {
		advice = "if a build with --staging began the day, give that; otherwise " + advice
	}
	return fmt.Errorf("nothing was changed, since the rebuilt day in %s cannot be shown to lose nothing: %w; %s", old.Dir.URL(""), cause, advice)
}

func (b *Builder) checkLoss(ctx context.Context, old *daydir.Verdict, made stages.Result) error {
	r, err := report.Parse(made.Report)
	if err != nil {
		return err
	}
	var lost []string
	var doubt error
	for _, kind := range []string{layout.Initstate, layout.Rpkispool} {
		name := layout.ArchiveName(old.Dir.Day, kind)
		if !old.Record.Has(name) || isFirstAttempt(old) && !old.Has(name) {
			continue
		}
		i := slices.IndexFunc(r.Archives, func(a report.Archive) bool { return a.Name == name })
		if i < 0 || i >= len(made.Archives) {
			lost = append(lost, old.Dir.URL(name))
			continue
		}
		lacked, err := b.compareArchive(ctx, old, kind, r.Archives[i], made.Archives[i])
		lost = append(lost, lacked...)
		if partly, ok := errors.AsType[*partlyRead](err); ok {
			doubt = partly.error
		} else if err != nil {
			return err
		}
	}
	oldReport, hasReport := old.Report()
	if doubt != nil && hasReport {
		lost = append(lost, reportedLosses(oldReport, r)...)
	}
	switch {
	case len(lost) > 0:
		return errLoss(old.Dir, distinct(lost)...)
	case doubt == nil:
		return nil
	case !hasReport:
		return errUnshown(old, fmt.Errorf("%w, and no sound report tells what it held", doubt))
	}
	if err := checkInputs(oldReport, r); err != nil {
		return errUnshown(old, fmt.Errorf("%w, and %w", doubt, err))
	}
	return nil
}

// isFirstAttempt reports whether the record is of a build that was never published. Only
// the files that it has left can then be lost.
func isFirstAttempt(old *daydir.Verdict) bool {
	return old.Ledger.IsPending() && old.Ledger.Newest == 1
}

// compareArchive returns what a rebuilt archive lacks of the old. It fails with a
// *partlyRead if it cannot see all that the record's archive held.
func (b *Builder) compareArchive(ctx context.Context, old *daydir.Verdict, kind string, rebuilt report.Archive, path string) ([]string, error) {
	name := rebuilt.Name
	recorded := old.Record.Hash(name)
	isAsRecorded := recorded == rebuilt.SHA256
	// What is there may be of another build than the record's, if SHA256 says so.
	listed := old.Dir.Listed(old.Sums).Hash(name)
	switch {
	case isAsRecorded && (listed == recorded || !old.Has(name)):
		return nil, nil
	case !old.Has(name):
		return nil, &partlyRead{fmt.Errorf("%s is absent", old.Dir.URL(name))}
	}
	published := reading.Archive{Kind: kind, Name: name, URL: old.Dir.URL(name), Size: old.Objects[name].Size}
	published.Open = func(ctx context.Context) (io.ReadCloser, error) { return old.Dir.Bucket.Open(ctx, old.Dir.Key(name)) }
	fresh := reading.Archive{Kind: kind, Name: name, URL: path, Size: rebuilt.Size}
	fresh.Open = func(context.Context) (io.ReadCloser, error) { return os.Open(path) }
	c, sum, err := b.onlyIn(ctx, published, fresh)
	if _, isPartial := errors.AsType[*partlyRead](err); isPartial && isAsRecorded {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if recorded != "" && recorded != sum && !isAsRecorded && !isFirstAttempt(old) {
		err = &partlyRead{fmt.Errorf("%s is not the archive in the day's record", published.URL)}
	}
	return c.describe(kind), err
}

// reportedLosses returns the runs and snapshots that only the old report has.
func reportedLosses(old, rebuilt report.Report) []string {
	c := contents{runFiles: map[layout.RunFile]bool{}, nodes: map[string]bool{}}
	for i, r := range []report.Report{old, rebuilt} {
		for _, run := range r.Runs {
			for _, f := range run.Files {
				if file, ok := layout.ParseRunFile(f.Name); ok {
					mark(c.runFiles, plainRunFile(file), i == 0)
				}
			}
		}
		for _, node := range r.Coverage.Nodes {
			if node.Snapshot {
				mark(c.nodes, node.Name, i == 0)
			}
		}
	}
	return c.describe("")
}

// checkInputs fails unless the rebuilt day has the same tars as the old, or has taken in
// all that the old one did.
func checkInputs(old, rebuilt report.Report) error {
	isSameTar := func(a, b report.Archive) bool { return a.TarSHA256 != "" && a.TarSHA256 == b.TarSHA256 }
	if slices.EqualFunc(old.Archives, rebuilt.Archives, isSameTar) {
		return nil
	}
	isOld := map[string]bool{} // by key, for the inputs of the rebuilt day
	for _, input := range old.Inputs {
		i := slices.IndexFunc(rebuilt.Inputs, func(other report.Input) bool { return other.SHA256 == input.SHA256 })
		if i < 0 {
			return fmt.Errorf("the intake no longer has %s as it was", input.Key)
		}
		isOld[rebuilt.Inputs[i].Key] = true
	}
	for _, p := range rebuilt.Omissions {
		isSame := func(other report.Problem) bool { return other.Input == p.Input && other.Member == p.Member }
		if (p.Input == "" || isOld[p.Input]) && !slices.ContainsFunc(old.Omissions, isSame) {
			return fmt.Errorf("the rebuild leaves out more of the same input: %s", p.Cause)
		}
	}
	return nil
}

func distinct(texts []string) (each []string) {
	for _, text := range texts {
		if !slices.Contains(each, text) {
			each = append(each, text)
		}
	}
	return each
}
