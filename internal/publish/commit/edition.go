package commit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading/daydir"
)

// A mend must first know which build the day is, and its own record may be what is damaged.
// In order, it goes by:
//
//  1. the day's claim;
//  2. a build that one of the day's small files points to;
//  3. the best build that any store proves, if nothing sound is lost by that;
//  4. another tool's archives, likewise.
//
// A store proves a build by its claim. Two stores can also do so together, if one has the
// report and the other a SHA256 file that lists it, since no damage makes such a pair.

// ErrUnclaimed says that a day is whole, but no claim in its store knows that build.
var ErrUnclaimed = errors.New("the day holds a whole build that none of its claims names, and is not replaced")

// editions returns the build that the day is, and then those that have succeeded it.
func (m *mending) editions(ctx context.Context) ([]daydir.Files, error) {
	have := m.have
	if have.Claim != nil {
		m.work.addBytes("", have.Dir.List(have.Record))
		return []daydir.Files{m.withSignature(have.Record)}, m.checkClaimed(ctx)
	}
	proven := m.provenBuilds()
	successors, err := m.successors(ctx)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(proven, m.isNamedBySums); i >= 0 {
		return m.signed(proven[i], successors), nil
	}
	if have.Dir.Listed(have.Sums).Has(have.Dir.Report()) && have.Fault(layout.SumsName) == "" {
		return m.signed(have.Record, successors), nil // No store has its report.
	}
	if i := slices.IndexFunc(proven, m.isNamedByOthers); i >= 0 {
		// A copy writes the signature and the report last, so they may be left from the build before.
		if j := slices.IndexFunc(proven[:i], func(build daydir.Files) bool { return m.hasArchiveOf(build, proven[i]) }); j >= 0 {
			i = j
		}
		return m.signed(proven[i], successors), nil
	}
	return m.adopt(ctx, append(proven, m.foreignBuilds()...))
}

// checkClaimed keeps a claim from undoing a rebuild whose own claim lies in another store.
func (m *mending) checkClaimed(ctx context.Context) error {
	have := m.have
	if !have.HasWholeRecord() {
		return nil
	}
	isKnown, err := have.Ledger.Knows(ctx, layout.SumsName, sums.Of(have.Sums))
	if err == nil && !isKnown {
		return ErrUnclaimed
	}
	return err
}

func (m *mending) stores() []*daydir.Verdict { return append([]*daydir.Verdict{m.have}, m.sources...) }

// provenBuilds returns those of a claim first, and then those with the most runs.
func (m *mending) provenBuilds() (builds []daydir.Files) {
	runs := map[string]int{}
	for _, v := range m.stores() {
		if v.Claim != nil {
			builds = append(builds, v.Claim.Files.Without(layout.SignatureName))
			m.work.addBytes("", v.Dir.List(v.Claim.Files))
			runs[v.Claim.Files.Hash(layout.SumsName)] = math.MaxInt
		}
	}
	for _, v := range m.stores() {
		files, err := v.Dir.Reported(v.ReportFile)
		sum := files.Hash(layout.SumsName)
		if _, isListed := runs[sum]; err != nil || isListed || m.work.find(sum) == nil {
			continue
		}
		r, _ := report.Parse(v.ReportFile) // Without its runs it only comes last.
		runs[sum] = len(r.Runs)
		builds = append(builds, files)
	}
	slices.SortStableFunc(builds, func(a, b daydir.Files) int {
		return cmp.Compare(runs[b.Hash(layout.SumsName)], runs[a.Hash(layout.SumsName)])
	})
	return builds
}

func (m *mending) isNamedBySums(build daydir.Files) bool {
	return daydir.Mentions(m.have.Sums, build.Hash(m.have.Dir.Report()))
}

func (m *mending) isNamedByOthers(build daydir.Files) bool {
	name := m.have.Dir.Report()
	return daydir.Mentions(m.have.Signature, build.Hash(name)) || m.have.Hashes[name] == build.Hash(name)
}

// hasArchiveOf reports whether the day has an archive of one build that another lacks.
func (m *mending) hasArchiveOf(build, other daydir.Files) bool {
	return slices.ContainsFunc(m.have.Dir.Archives(), func(name string) bool {
		return build.Has(name) && m.hashes[name] == build.Hash(name) && build.Hash(name) != other.Hash(name)
	})
}

// successors returns the builds that a source's claims show to be newer than the day's, each
// with its signature.
func (m *mending) successors(ctx context.Context) (builds []daydir.Files, _ error) {
	sum := sums.Of(m.have.Sums)
	for _, source := range m.sources {
		if source.Claim == nil || source.Claim.Files.Hash(layout.SumsName) == sum {
			continue
		}
		isOlder, err := source.Ledger.Knows(ctx, layout.SumsName, sum)
		if err != nil {
			return nil, err
		}
		build := m.withSignature(source.Claim.Files.Without(layout.SignatureName))
		if hasAllFiles := len(build) >= len(source.Claim.Files); isOlder && hasAllFiles {
			builds = append(builds, build)
		}
	}
	return builds, nil
}

// signed gives the day's own build its signature, and leaves out the successors that lack one
// that is required. The day's own build needs none to be mended, unless nothing of it is sound.
func (m *mending) signed(own daydir.Files, successors []daydir.Files) []daydir.Files {
	builds := []daydir.Files{m.withSignature(own.Without(layout.SignatureName))}
	if !m.isTrusted(builds[0]) && !m.have.HasWholeRecord() && sums.Of(m.have.Sums) != own.Hash(layout.SumsName) {
		return nil
	}
	for _, build := range successors {
		if m.isTrusted(build) {
			builds = append(builds, build)
		}
	}
	return builds
}

func (m *mending) isTrusted(build daydir.Files) bool {
	return !m.trust.IsRequired || build.Has(layout.SignatureName)
}

// withSignature adds the best signature that any store has for a build: one that a claim
// vouches for, or else one that a key has checked, or else the day's own.
func (m *mending) withSignature(build daydir.Files) daydir.Files {
	const name = layout.SignatureName
	body := m.work.find(build.Hash(layout.SumsName))
	if build.Has(name) || body == nil {
		return build
	}
	list, err := io.ReadAll(io.NewSectionReader(body, 0, body.Size()))
	if err != nil {
		return build
	}
	var best []byte
	bestRank := 0
	for _, v := range m.stores() {
		if rank := m.rankSignature(v, list); rank > bestRank {
			best = v.Signature
			bestRank = rank
		}
	}
	if best == nil {
		return build
	}
	return append(slices.Clone(build), daydir.FileOf(name, best))
}

func (m *mending) rankSignature(v *daydir.Verdict, list []byte) int {
	const unfit, wellFormed, checked, claimed = 0, 1, 2, 3
	signer, err := m.trust.Check(v.Signature, list)
	isOfTheList := v.SignedList() != nil || bytes.Equal(v.Sums, list)
	switch {
	case err != nil, signer == nil && !isOfTheList:
		return unfit
	case v.Claim != nil && v.Claim.Files.Hash(layout.SumsName) == sums.Of(list) && v.Claim.Files.Has(layout.SignatureName):
		if v.Fault(layout.SignatureName) != "" {
			return unfit
		}
		return claimed
	case signer != nil:
		return checked
	}
	return wellFormed
}

// foreignBuilds returns what each SHA256 file of another tool lists, and last the archives
// that no such file speaks of.
func (m *mending) foreignBuilds() (builds []daydir.Files) {
	var unlisted daydir.Files
	for _, v := range m.stores() {
		if !v.IsForeign {
			continue
		}
		if v.Record.Hash(layout.SumsName) != "" {
			builds = append(builds, v.Record.Without(layout.SignatureName))
		}
		for _, name := range v.Dir.Archives() {
			if v.Has(name) && !unlisted.Has(name) {
				unlisted = append(unlisted, daydir.File{Name: name, Size: -1})
			}
		}
	}
	if len(unlisted) > 0 && m.have.Sums == nil {
		builds = append(builds, unlisted)
	}
	return builds
}

// adopt returns those of the builds that the day can become, though none of its small files
// points to them.
func (m *mending) adopt(ctx context.Context, builds []daydir.Files) (fitting []daydir.Files, _ error) {
	for _, source := range m.sources {
		// That source may have a newer build than all others.
		if source.State == daydir.Unknown && (!m.have.IsForeign || m.have.Sums == nil) && m.have.State != daydir.Intact {
			return nil, fmt.Errorf("which build to fetch cannot be told while a source is unknown: %w", source.Cause)
		}
	}
	for _, build := range builds {
		fits, err := m.fits(ctx, build)
		if err != nil {
			return nil, err
		}
		isOwn := m.have.Sums != nil && sums.Of(m.have.Sums) == build.Hash(layout.SumsName)
		if build = m.withSignature(build); !fits || !isOwn && !m.isTrusted(build) {
			continue
		}
		if build.Has(m.have.Dir.Report()) && len(fitting) == 0 {
			return []daydir.Files{build}, nil // Any other may be older.
		}
		if !build.Has(m.have.Dir.Report()) {
			fitting = append(fitting, build)
		}
	}
	return fitting, nil
}

// fits reports whether the day has nothing sound that belongs to another build.
func (m *mending) fits(ctx context.Context, build daydir.Files) (bool, error) {
	have := m.have
	if !have.IsForeign && have.ReportFile != nil && !build.Has(have.Dir.Report()) {
		return false, nil
	}
	reported, _ := have.Dir.Reported(have.ReportFile) // One that cannot be read names no build.
	for _, name := range have.Dir.Archives() {
		want := build.Hash(name)
		if want == "" {
			continue
		}
		for _, listed := range []daydir.Files{have.Dir.Listed(have.Sums), have.Dir.Listed(have.SignedList()), reported} {
			if listed.Has(name) && !daydir.Mentions([]byte(listed.Hash(name)), want) {
				return false, nil
			}
		}
		if !have.Has(name) || m.holds(build.Find(name)) {
			continue
		}
		if size := build.Find(name).Size; have.State == daydir.Intact && size >= 0 && size != have.Objects[name].Size {
			return false, nil
		}
		sum, fault, err := have.Dir.CheckArchive(ctx, name)
		if err != nil || fault == "" && sum != want {
			return false, err
		}
		m.hashes[name] = sum
	}
	return !m.mayBeOlder(build), nil
}

// mayBeOlder reports whether the day was last seen as another build, and nothing shows this
// one to be the day's since: neither its own files, nor a claim.
func (m *mending) mayBeOlder(build daydir.Files) bool {
	sum := build.Hash(layout.SumsName)
	isClaimed := func(v *daydir.Verdict) bool { return v.Claim != nil && v.Claim.Files.Hash(layout.SumsName) == sum }
	rpkispool := build.Find(layout.ArchiveName(m.have.Dir.Day, layout.Rpkispool))
	return m.lastSums != "" && m.lastSums != sum && !m.holds(rpkispool) && !slices.ContainsFunc(m.sources, isClaimed)
}
