// Package verify checks a day's archives and side files, in one pass over each.
package verify

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"rpkispool/internal/completeness"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
	"rpkispool/internal/reading"
)

// A Check names what a finding is about.
type Check string

// The checks.
const (
	Archive   Check = "archive"    // is there, and decodes to a whole tar
	Window    Check = "window"     // The Zstandard frame is as the format asks.
	Limit     Check = "limit"      // Nothing is past a limit.
	Name      Check = "name"       // A member's name and type are of the format.
	Hash      Check = "hash"       // A static/ name agrees with the content.
	MTime     Check = "mtime"      // An mtime agrees with the time in the content or the name.
	CCR       Check = "ccr"        // A CCR's encoding and its own hashes are sound.
	CCRTime   Check = "ccr-time"   // A CCR's producedAt agrees with its name and the day.
	InDay     Check = "day"        // A run is of the archive's day.
	Order     Check = "order"      // Each node's CCRs are in time order.
	Reference Check = "referenced" // Something lists each static/ object.
	Complete  Check = "complete"   // All that the CCRs reach is there.
	Sums      Check = "sums"       // The files agree with SHA256.
	Report    Check = "report"
	Signature Check = "signature"
)

// A Finding is a fault or a warning.
type Finding struct {
	Check  Check  `json:"check"`
	File   string `json:"file,omitempty"`
	Member string `json:"member,omitempty"`
	Cause  string `json:"cause"`
}

// maxNamed bounds the faults, and the warnings, that are named for one check.
const maxNamed = 1000

// A Result is the verdict on one day. Its JSON is what the command prints.
type Result struct {
	Date string `json:"date,omitempty"`
	OK   bool   `json:"ok"`
	// Files lists the archives and side files that were checked.
	Files   []string `json:"files"`
	Members int      `json:"members"`
	CCRs    int      `json:"ccrs"`
	// The counts include the findings that the lists have no room for.
	FaultCount   int       `json:"fault_count"`
	WarningCount int       `json:"warning_count"`
	Faults       []Finding `json:"faults"`
	Warnings     []Finding `json:"warnings"`
}

// A verifier is one day under way.
type verifier struct {
	Result
	scanner *reading.Scanner
	date    time.Time
	file    string // the archive being read

	faultsOf, warningsOf map[Check]int
	habits               map[habit]bool

	// scans has what was read, by file name.
	scans    map[string]*scan
	tally    reading.Tally
	complete *completeness.Check
	last     facts          // of the last object
	tops     map[string]top // by "NODE/DIR"
	names    names
	runs     runs
}

// A scan is what one pass over an archive measured.
type scan struct {
	report.Archive
	kind  string
	whole bool // It was read to a sound end.
}

// Options add checks.
type Options struct {
	Key *signify.PublicKey // to check SHA256.sig with
	// TarHash checks the report's hash of each tar. That takes half as long
	// again, and the hash of the file, which is always checked, fixes the tar.
	TarHash bool
}

// Day checks a day. A fault is no error: that is for files that cannot be
// fetched, and for too little memory.
func Day(ctx context.Context, s *reading.Scanner, day reading.Day, opts Options) (Result, error) {
	defer s.Release()
	v := &verifier{
		Result:  Result{Files: []string{}, Faults: []Finding{}, Warnings: []Finding{}},
		scanner: s, date: day.Date,
		faultsOf: map[Check]int{}, warningsOf: map[Check]int{}, habits: map[habit]bool{},
		scans: map[string]*scan{}, complete: completeness.New(s.Limits.Nesting, s.Budget), tops: map[string]top{},
		names: newNames(), runs: newRuns(),
	}
	side, err := readSideFiles(ctx, day)
	if err != nil {
		return Result{}, err
	}
	isLost := func(a reading.Archive) bool { return a.Lost != nil }
	listed := day.Archives
	day.Archives = slices.DeleteFunc(slices.Clone(listed), isLost)
	for _, a := range day.Archives {
		if err := v.scan(ctx, a, opts.TarHash && side.report != nil); err != nil {
			return Result{}, err
		}
	}
	if day.Whole && !day.MayHave(layout.Rpkispool) {
		v.fault(Finding{Archive, layout.ArchiveName(day.Date, layout.Rpkispool), "", "it is absent"})
	}
	v.checkTops()
	v.checkCompleteness()
	v.checkSideFiles(day, side, opts.Key)
	if i := slices.IndexFunc(listed, isLost); i >= 0 && v.FaultCount == 0 { // Only a claim tells of it.
		v.fault(Finding{Archive, listed[i].Name, "", "the day's claim lists it, and it is absent"})
	}
	v.OK = v.FaultCount == 0
	if !v.date.IsZero() {
		v.Date = v.date.Format(time.DateOnly)
	}
	return v.Result, nil
}

func (v *verifier) fault(f Finding) {
	v.FaultCount++
	v.faultsOf[f.Check]++
	if v.faultsOf[f.Check] <= maxNamed {
		v.Faults = append(v.Faults, f)
	}
}

func (v *verifier) warn(f Finding) {
	v.WarningCount++
	v.warningsOf[f.Check]++
	if v.warningsOf[f.Check] <= maxNamed {
		v.Warnings = append(v.Warnings, f)
	}
}

func (v *verifier) find(isFault bool, f Finding) {
	if isFault {
		v.fault(f)
	} else {
		v.warn(f)
	}
}

// about makes a finding about a member of the archive being read.
func (v *verifier) about(check Check, m *reading.Member, cause string) Finding {
	return Finding{check, v.file, m.Name, cause}
}

// A habit is a way in which a producer writes a whole archive.
type habit struct{ file, cause string }

// warnOnce names only the first member that shows a habit.
func (v *verifier) warnOnce(m *reading.Member, cause string) {
	if h := (habit{v.file, cause}); !v.habits[h] {
		v.habits[h] = true
		v.warn(v.about(Name, m, cause+" (others like it are not named)"))
	}
}

// checkFor returns Limit for an error that a flag can lift.
func checkFor(err error, otherwise Check) Check {
	if _, ok := errors.AsType[*limits.Error](err); ok {
		return Limit
	}
	return otherwise
}

func (v *verifier) scan(ctx context.Context, a reading.Archive, hashTar bool) error {
	s := &scan{kind: a.Kind}
	v.file = a.Name
	v.Files = append(v.Files, a.Name)
	v.scans[a.Name] = s
	var frames frameWalker
	file, tar := &meter.Meter{Hash: sha256.New()}, &meter.Meter{}
	if hashTar {
		tar.Hash = sha256.New()
	}
	taps := reading.Taps{File: io.MultiWriter(file, &frames), Tar: tar}
	err := v.scanner.Scan(ctx, a, taps, func(m *reading.Member) error {
		s.Members++
		s.kind = cmp.Or(s.kind, m.Archive)
		return v.visit(m)
	})
	if damage, ok := errors.AsType[*tarfile.DamageError](err); ok {
		v.fault(Finding{checkFor(damage, Archive), a.Name, "", fmt.Sprintf("%v; the rest is not checked", damage)})
	} else if err != nil {
		return err
	}
	v.Members += s.Members
	s.whole = err == nil
	s.Size = file.Size
	s.SHA256 = file.Hex()
	s.TarSize = tar.Size
	s.TarSHA256 = tar.Hex()
	v.checkFrames(&frames, s.whole)
	return nil
}

// read returns the scan of the archive of this kind, or nil.
func (v *verifier) read(kind string) (name string, _ *scan) {
	for _, name := range v.Files {
		if s := v.scans[name]; s != nil && s.kind == kind {
			return name, s
		}
	}
	return "", nil
}
