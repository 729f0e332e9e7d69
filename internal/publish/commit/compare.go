package commit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// The errors for a day that is not copied, though nothing is wrong with either store.
var (
	ErrNoDay    = errors.New("the origin does not have the day")
	ErrNotWhole = errors.New("the origin is still publishing the day")
	ErrClaimed  = errors.New("the destination's own claim vouches for another build of the day, which only a rebuild there replaces")

	errHasReport = errors.New("the mirror's day has a report, and the origin has only another tool's archives")
)

// IsSkip reports whether an error of a copy says only that the day is not to be copied now.
func IsSkip(err error) bool {
	skips := []error{ErrNoDay, ErrNotWhole, ErrClaimed, errHasReport, ErrConflict}
	return slices.ContainsFunc(skips, func(skip error) bool { return errors.Is(err, skip) })
}

// A pair is one day in an origin and in a mirror, judged by their listings.
type pair struct{ origin, mirror *daydir.Verdict }

// judgePair leaves the mirror alone if the origin is of no use.
func judgePair(ctx context.Context, from daydir.Dir, mirror storage.Bucket, trust daydir.Trust) (pair, error) {
	opts := daydir.Options{Trust: trust}
	p := pair{origin: from.Judge(ctx, opts)}
	if err := p.origin.Err(); err != nil {
		return p, err
	}
	p.mirror = daydir.Of(mirror, from.Day).Judge(ctx, opts)
	return p, cmp.Or(p.mirror.Cause, p.mirror.Hidden)
}

// HasDay reports whether a mirror needs nothing of the origin's day, by the listings and
// the small files. The error is one for which IsSkip holds, or says what either store lacks.
func HasDay(ctx context.Context, from daydir.Dir, mirror storage.Bucket, trust daydir.Trust) (bool, error) {
	p, err := judgePair(ctx, from, mirror, trust)
	if err != nil {
		return false, err
	}
	files, err := p.offer()
	if err != nil {
		return false, p.explain(err)
	}
	if p.mirror.State != daydir.Intact {
		return false, nil
	}
	for _, want := range files {
		have := p.mirror.Record.Find(want.Name)
		areHashed := have.SHA256 != "" && want.SHA256 != ""
		isSameSize := want.Size < 0 || have.Size < 0 || have.Size == want.Size
		if have.Name == "" || !isSameSize || areHashed && have.SHA256 != want.SHA256 {
			return false, nil
		}
	}
	return true, nil
}

// explain lets no skip hide that the mirror's day is damaged.
func (p pair) explain(err error) error {
	if IsSkip(err) && p.mirror.State == daydir.Damaged {
		return p.mirror.Err()
	}
	return err
}

// offer returns those of the origin's files that the mirror should have.
func (p pair) offer() (daydir.Files, error) {
	switch p.origin.State {
	case daydir.Absent:
		return nil, ErrNoDay
	case daydir.UnderWay:
		return nil, ErrNotWhole
	}
	files := slices.Clone(p.origin.Record)
	for i, f := range files {
		if f.Size < 0 {
			files[i].Size = p.origin.Objects[f.Name].Size
		}
	}
	isSame := p.isSameEdition(files)
	switch {
	case p.mirror.Ledger.IsPending(), p.mirror.Claim != nil && !isSame:
		return nil, ErrClaimed
	case p.mirror.Claim != nil:
		return slices.DeleteFunc(files, func(f daydir.File) bool { return f.SHA256 != p.mirror.Record.Hash(f.Name) }), nil
	case !isSame:
		return files, p.checkStaysSigned()
	}
	takes, err := p.takesSignature()
	if !takes {
		files = files.Without(layout.SignatureName)
	}
	return files, err
}

// isSameEdition reports whether the mirror's record is seen to be of the same build as some
// files. A signature is no part of that, since one build may be signed again.
func (p pair) isSameEdition(files daydir.Files) bool {
	matches := 0
	for _, f := range files.Without(layout.SignatureName) {
		switch have := p.mirror.Record.Hash(f.Name); {
		case have == "" || f.SHA256 == "":
		case have != f.SHA256:
			return false
		default:
			matches++
		}
	}
	return matches > 0
}

// checkForeignOrigin keeps a mirror from giving up a report, or a hash, for what may be
// only the remains of a day. The files have their hashes.
func (p pair) checkForeignOrigin(files daydir.Files) error {
	origin, mirror := p.origin, p.mirror
	switch {
	case !origin.IsForeign, mirror.State == daydir.Absent:
		return nil
	case !mirror.IsForeign && !p.isSameEdition(files):
		return fmt.Errorf("%w; to take the origin's, remove %s", errHasReport, mirror.Dir.URL(""))
	case !mirror.IsForeign, origin.Sums == nil:
		return nil
	}
	for _, f := range mirror.Dir.Listed(mirror.Sums) {
		if f.SHA256 == files.Hash(f.Name) && !origin.Dir.Listed(origin.Sums).Has(f.Name) {
			return fmt.Errorf("%w: %s: it does not list %s", daydir.ErrDamaged, origin.Dir.URL(layout.SumsName), f.Name)
		}
	}
	return nil
}

// checkStaysSigned keeps a signed day from giving way to a build whose signature may be lost.
// Only a claim shows that a build has none.
func (p pair) checkStaysSigned() error {
	const name = layout.SignatureName
	isSigned := p.mirror.Signature != nil && (p.mirror.Fault(name) == "" || p.mirror.State == daydir.UnderWay)
	if !isSigned || p.mirrorSignsOrigin() || p.origin.Signature != nil || p.origin.Claim != nil || p.origin.IsForeign {
		return nil
	}
	const advice = "if that build is unsigned on purpose, remove"
	return fmt.Errorf("%s is absent, and the mirror's build is signed; %s %s", p.origin.Dir.URL(name), advice, p.mirror.Dir.URL(name))
}

// mirrorSignsOrigin reports whether the mirror's signature is for the origin's build. The
// mirror's other files need not be, after a copy of another build was killed.
func (p pair) mirrorSignsOrigin() bool {
	return p.origin.Sums != nil && bytes.Equal(p.mirror.SignedList(), p.origin.Sums)
}

// takesSignature reports whether the origin's signature is to replace the one that the
// mirror has for the same SHA256. The origin's word alone is not enough.
func (p pair) takesSignature() (bool, error) {
	const name = layout.SignatureName
	origin, mirror := p.origin, p.mirror
	switch {
	case origin.Signature == nil:
		return false, nil
	case mirror.Signature == nil, mirror.Fault(name) != "", bytes.Equal(origin.Signature, mirror.Signature):
		return true, nil
	case origin.Claim != nil && origin.Claim.Files.Has(name):
		return true, nil
	}
	theirs, theirErr := signify.ParseSignature(origin.Signature)
	ours, ourErr := signify.ParseSignature(mirror.Signature)
	switch areParsed := theirErr == nil && ourErr == nil; {
	case areParsed && theirs.Equal(ours):
		return false, nil
	case areParsed && theirs.IsByAnotherKey(ours), origin.Signer != nil && mirror.Signer == nil:
		return true, nil
	case mirror.Signer != nil:
		return false, fmt.Errorf("%w: %s: it differs from the mirror's, which is sound", daydir.ErrDamaged, origin.Dir.URL(name))
	}
	const advice = "one of them is damaged, and --public-key tells which"
	return false, fmt.Errorf("%s differs from %s; %s", origin.Dir.URL(name), mirror.Dir.URL(name), advice)
}
