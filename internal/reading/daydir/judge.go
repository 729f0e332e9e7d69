package daydir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// A Depth is how much of a day is read.
type Depth int

// The depths.
const (
	Listing   Depth = iota // the sizes of the archives, and the small files
	EveryByte              // the archives too
)

// Options are the settings of Judge.
type Options struct {
	Depth Depth
	Trust Trust
	// Staging has the day's claims, if the builds keep them apart. It may be nil.
	Staging storage.Bucket
	// Progress is told how many bytes of the archives are read. It may be nil.
	Progress func(done, total int64)
}

// maxLooks bounds the looks at a day that keeps changing.
const maxLooks = 8

// Judge says whether the day is all right. It changes nothing.
//
// One look may see parts of two editions. So a day is Damaged only if it is seen to
// have stood still while it was judged.
func (d Dir) Judge(ctx context.Context, opts Options) *Verdict {
	v := d.observe(ctx, opts.Staging)
	for range maxLooks {
		if v.Cause == nil {
			v.judge(ctx, opts)
		}
		v.State = v.state()
		mayHaveMoved := v.State == Damaged || errors.Is(v.Cause, storage.ErrChanged) || errors.Is(v.Cause, fs.ErrNotExist)
		if !mayHaveMoved {
			return v
		}
		again := d.observe(ctx, opts.Staging)
		if again.Cause == nil && again.Equal(v.View) && again.Ledger.isSameAs(v.Ledger) {
			return v
		}
		v = again
	}
	v.State = UnderWay
	if v.Cause != nil {
		v.State = Unknown
	}
	return v
}

// observe returns a verdict that has only its View and its Ledger, or a Cause.
func (d Dir) observe(ctx context.Context, staging storage.Bucket) *Verdict {
	v := &Verdict{Dir: d, Ledger: d.emptyLedger(nil)}
	v.View, v.Cause = d.Look(ctx)
	if v.Cause != nil || d.IsFlat {
		return v
	}
	if staging != nil {
		v.Ledger, v.Cause = d.Ledger(ctx, staging)
		if v.Cause != nil || v.Ledger.Newest > 0 {
			return v
		}
	}
	var err error
	v.Ledger, err = d.ownLedger(ctx)
	v.noteClaimError(err)
	return v
}

func (d Dir) ownLedger(ctx context.Context) (Ledger, error) {
	l := d.emptyLedger(nil)
	// A web server seldom has claims, and takes several requests to list their absence.
	if buckets.IsWeb(d.Bucket) {
		_, err := d.Bucket.Stat(ctx, l.ClaimKey(1))
		if errors.Is(err, fs.ErrNotExist) {
			return l, nil
		}
		if err != nil {
			return l, err
		}
	}
	return d.Ledger(ctx, nil)
}

func (v *Verdict) noteClaimError(err error) {
	switch {
	case errors.Is(err, ErrBadClaim):
		v.fault(v.Ledger.ClaimKey(v.Ledger.Newest), errors.Unwrap(err).Error())
	case errors.Is(err, fs.ErrPermission), errors.Is(err, errors.ErrUnsupported):
		v.Hidden = err
	case err != nil:
		v.Cause = err
	}
}

// judge finds the record, and the faults against it.
func (v *Verdict) judge(ctx context.Context, opts Options) {
	if v.Has(v.Dir.Report()) {
		v.ReportFile, v.Cause = buckets.ReadAll(ctx, v.Dir.Bucket, v.Dir.Key(v.Dir.Report()))
	}
	if v.Cause == nil && v.Ledger.IsInForce() {
		v.readClaim(ctx)
	}
	if v.Cause != nil {
		return
	}
	var list []byte
	switch {
	case v.Claim != nil:
		v.Record = slices.Clone(v.Claim.Files)
		list = v.Dir.List(v.Record)
	case !v.IsEmpty():
		list = v.readRecord()
	}
	v.checkSignature(list, opts.Trust)
	v.checkListing()
	if opts.Depth == EveryByte {
		v.checkArchives(ctx, opts.Progress)
	}
}

// readClaim takes the newest claim as the record, unless the directory is still, or for
// good, that of the edition before.
func (v *Verdict) readClaim(ctx context.Context) {
	c, err := v.Ledger.Read(ctx, v.Ledger.Newest)
	v.noteClaimError(err)
	if err != nil || v.Ledger.IsForAnother(c) {
		return
	}
	if v.contradictsReport(c) {
		v.fault(v.Ledger.ClaimKey(v.Ledger.Newest), "its sizes are not those in the report that it names")
		return
	}
	isBegun := sums.Of(v.Sums) == c.Files.Hash(layout.SumsName)
	// Earlier releases closed a rebuild that a write-once store refused, and did not void it.
	wasRefused := v.Ledger.IsClosed() && c.Rebuild && v.HasWholeRecord()
	if isBegun || !v.Ledger.IsPending() && !wasRefused {
		v.Claim = &c
	}
}

func (v *Verdict) contradictsReport(c Claim) bool {
	if sums.Of(v.ReportFile) != c.Files.Hash(v.Dir.Report()) {
		return false
	}
	reported, _ := v.Dir.Reported(v.ReportFile) // One of a later version tells no sizes.
	return slices.ContainsFunc(reported, func(f File) bool { return f.Size != c.Files.Find(f.Name).Size })
}

// HasWholeRecord reports whether SHA256 and the report are those of one build, whether or
// not that is the Record.
func (v *Verdict) HasWholeRecord() bool {
	reported, err := v.Dir.Reported(v.ReportFile)
	return err == nil && reported.Hash(layout.SumsName) == sums.Of(v.Sums)
}

// checkListing holds the files' sizes, and the small files' hashes, against the record.
func (v *Verdict) checkListing() {
	small := map[string][]byte{layout.SumsName: v.Sums, layout.SignatureName: v.Signature, v.Dir.Report(): v.ReportFile}
	v.Hashes = map[string]string{}
	for _, name := range v.Dir.Names() {
		size := v.Objects[name].Size
		if data := small[name]; data != nil {
			size = int64(len(data))
			v.Hashes[name] = sums.Of(data)
		}
		switch want := v.Record.Find(name); {
		case want.Name == "":
		case !v.Has(name):
			v.fault(name, "it is absent")
		case size == 0:
			v.fault(name, "it is empty")
		case size > 0 && want.Size >= 0 && size != want.Size:
			v.fault(name, fmt.Sprintf("it has %d bytes, and should have %d", size, want.Size))
		default:
			v.checkHash(want)
		}
	}
}

func (v *Verdict) checkHash(want File) {
	if sum := v.Hashes[want.Name]; sum != "" && want.SHA256 != "" && sum != want.SHA256 {
		v.fault(want.Name, "its SHA-256 is not the one in the day's record")
	}
}

func (v *Verdict) state() State {
	name := v.Dir.Report()
	// Without a claim, nothing tells a report that is lost from one that is still to come.
	awaitsReport := v.Claim == nil && !v.Has(name) && v.Dir.Listed(v.Sums).Has(name)
	isAtWork := v.Ledger.IsPending() && (v.Claim != nil || !v.IsPublished())
	switch {
	case len(v.Faults) == 0 && v.Cause != nil:
		return Unknown
	case len(v.Faults) == 0 && len(v.Objects) > 0:
		return Intact
	case awaitsReport, isAtWork:
		return UnderWay
	case len(v.Faults) > 0:
		return Damaged
	}
	return Absent
}
