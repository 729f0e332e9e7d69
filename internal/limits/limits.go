// Package limits bounds what one input may ask of the program. Input past a
// limit is damage.
package limits

import "fmt"

// Limits holds the bounds. Sizes are in bytes.
type Limits struct {
	ObjectSize  int64
	RunFileSize int64
	NameLength  int
	Members     int   // for one input
	Expanded    int64 // for one input, decompressed
	Window      int64 // for a Zstandard frame
	Nesting     int   // for ASN.1 values
	// HostMembers and HostSize are each host's quota at one node, for a snapshot or for a
	// day's runs. Only a build applies them, and it takes 0 for the default.
	HostMembers int
	HostSize    int64
}

// The flags that raise the limits, named in errors.
const (
	ObjectSizeFlag  = "max-object-size"
	RunFileSizeFlag = "max-run-file-size"
	NameLengthFlag  = "max-name-length"
	MembersFlag     = "max-members"
	ExpandedFlag    = "max-expanded-size"
	WindowFlag      = "max-window"
	NestingFlag     = "max-nesting"
	HostMembersFlag = "max-host-members"
	HostSizeFlag    = "max-host-size"
)

// Default returns limits well above real use.
func Default() Limits {
	return Limits{
		ObjectSize:  32 << 20,  // Objects over 8,000,000 bytes are refused by rpki-client.
		RunFileSize: 256 << 20, // A CCR has 23 MB, and rpki-client's JSON about 100 MB.
		NameLength:  4096,      // URIs over 2,048 bytes are refused by rpki-client.
		Members:     2_000_000, // A snapshot has 540,000.
		Expanded:    8 << 30,   // A snapshot has 1.4 GB.
		Window:      256 << 20, // twice what zstd decodes without a flag
		Nesting:     64,        // A signed object has about a dozen levels.
		HostMembers: 1_000_000, // nearly twice the whole RPKI
		HostSize:    4 << 30,   // three times the whole RPKI
	}
}

// An Error says which limit an input passed.
type Error struct {
	What string // such as "its size"
	Max  int64
	Flag string
}

func (e *Error) Error() string {
	return fmt.Sprintf("%s is over the limit of %d (--%s raises it)", e.What, e.Max, e.Flag)
}

// ExpandedError returns the error for an input that is past l.Expanded.
func (l Limits) ExpandedError() *Error {
	return &Error{What: "the expanded size", Max: l.Expanded, Flag: ExpandedFlag}
}

// CheckObject returns an *Error if an object of this size is too large.
func (l Limits) CheckObject(size int64) error { return checkSize(size, l.ObjectSize, ObjectSizeFlag) }

// CheckRunFile is CheckObject for a run's file.
func (l Limits) CheckRunFile(size int64) error {
	return checkSize(size, l.RunFileSize, RunFileSizeFlag)
}

func checkSize(size, most int64, flag string) error {
	if size > most {
		return &Error{What: "its size", Max: most, Flag: flag}
	}
	return nil
}
