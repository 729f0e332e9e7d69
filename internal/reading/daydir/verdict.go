package daydir

import (
	"errors"
	"fmt"
	"strings"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/signify"
)

// A State is what a day is in one store.
type State string

// The states.
const (
	Absent   State = "absent"
	UnderWay State = "under-way" // A writer is at work on the day, or has died at it.
	Intact   State = "intact"
	Damaged  State = "damaged"
	// Unknown comes of an outage, a refusal or a limit. It is never damage, and never a
	// reason to go ahead.
	Unknown State = "unknown"
)

// ErrDamaged is in the error of a day that is Damaged.
var ErrDamaged = errors.New("the day is damaged")

// A Fault is what is wrong with one file.
type Fault struct {
	Name  string // in the day's directory, or the key of a claim
	Cause string
}

// A Verdict is the judgement of a day, with what it was reached from.
type Verdict struct {
	Dir   Dir
	State State
	// Faults says what is wrong with a day that is Damaged, and what one lacks that is UnderWay.
	Faults []Fault
	// Cause is why some of the day could not be judged. A day that is Damaged may have one too.
	Cause error

	// Record has the files that the day should have. Of a file in Faults it may know only the name.
	Record    Files
	Claim     *Claim             // that the Record is from, or nil
	IsForeign bool               // another tool has made the day
	Signer    *signify.PublicKey // the key that was seen to have signed the day, or nil

	View
	ReportFile []byte            // sound or not; nil if absent
	Hashes     map[string]string // of each file that was read, by name
	Ledger     Ledger
	// Hidden is the store's refusal to show its claims. The day is then judged without
	// them, which is enough to read it but not to change it.
	Hidden error
}

// IsPublished reports whether a reader would take the day, sound or not.
func (v *Verdict) IsPublished() bool {
	return v.Has(v.Dir.Report()) || v.IsForeign && len(v.Objects) > 0
}

// Size returns the bytes of the archives that are there.
func (v *Verdict) Size() (size int64) {
	for _, name := range v.Dir.Archives() {
		size += max(v.Objects[name].Size, 0)
	}
	return size
}

// Fault returns what is wrong with a file, or "".
func (v *Verdict) Fault(name string) string {
	for _, f := range v.Faults {
		if f.Name == name {
			return f.Cause
		}
	}
	return ""
}

// fault keeps the first that is found in a file.
func (v *Verdict) fault(name, cause string) {
	if v.Fault(name) == "" {
		v.Faults = append(v.Faults, Fault{name, cause})
	}
}

// URL names the file of a fault, for messages.
func (v *Verdict) URL(f Fault) string {
	if f.IsInClaim() {
		return buckets.Name(v.Ledger.Store, f.Name)
	}
	return v.Dir.URL(f.Name)
}

// IsInClaim reports whether the file is the day's claim.
func (f Fault) IsInClaim() bool { return strings.HasPrefix(f.Name, ClaimsPrefix) }

// Report returns the day's report, if that is there and sound, and of a known version.
func (v *Verdict) Report() (r report.Report, ok bool) {
	if v.ReportFile == nil || v.Fault(v.Dir.Report()) != "" {
		return r, false
	}
	r, err := report.Parse(v.ReportFile)
	return r, err == nil
}

// Err returns nil unless the day is Damaged or Unknown.
func (v *Verdict) Err() error {
	switch v.State {
	case Unknown:
		return v.Cause
	case Damaged:
		var faults []string
		for _, f := range v.Faults {
			faults = append(faults, v.URL(f)+": "+f.Cause)
		}
		return fmt.Errorf("%w: %s; compactor scrub names the remedy", ErrDamaged, strings.Join(faults, "; "))
	}
	return nil
}
