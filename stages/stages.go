// Package stages turns the input of one day into its archives and report, in a scratch
// directory.
//
// A day's input is some 100 GB of tar, in which nearly everything repeats: each node has
// nearly the same objects, and each CCR is nearly the one before it. So each input is read
// once, and only what is new in it is kept. Each archive then passes through four stages:
//
//  1. Collect reads the nodes side by side, checks each member, and applies the limits.
//  2. Dedupe keeps each object once, in package dedupe, and each file of a run as its
//     difference from the last. Memory holds only names and numbers.
//  3. Sort puts those names in order, in package sortorder.
//  4. Write rebuilds each member, checks that nothing is missing, and encodes it.
//
// build.go drives the stages, and the collect files are the first. initstate.go and
// spool.go hold what the day has taken, within the quotas of quota.go. The repack files
// feed the last three stages from a published day.
//
// The result depends only on the bytes of the inputs and on the settings, not on the
// number of cores or on timing.
package stages

import (
	"context"
	"fmt"
	"io"
	"time"

	"rpkispool/internal/encoder"
)

// An Input is one file that a day is built from.
type Input struct {
	// Key is the file's key in its store. Two stores may hold the same key.
	Key  string
	Size int64
	// Open reads the file. Its errors and its reader's are outages, never damage.
	Open func(context.Context) (io.ReadCloser, error)
}

// Limits bounds what one input may ask for; input past a limit is damage.
// Sizes are in bytes. The zero value stands for the defaults.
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

// Options are the settings of a build.
type Options struct {
	Day     time.Time // its midnight, in UTC
	Order   string    // "locality" (the default) or "chronological"
	Encoder string    // "delta" (the default) or "zstd"
	Limits  Limits
	// Scratch is an empty directory, which the caller removes afterwards.
	Scratch string
	// ScratchSize, unless it is 0, is the most bytes that Scratch may take, whatever its
	// file system has free.
	ScratchSize int64
	// Memory is the number of bytes to plan for; 0 stands for 2 GiB. It decides
	// how much is done at once and never changes the result. A day that needs more fails.
	Memory int64
	// Progress, if set, is called often and from several goroutines with the
	// stage under way and its bytes. Stages follow one another.
	Progress func(stage string, done, total int64)
}

// A Result is a day that is ready to be published.
type Result struct {
	// Report is the day's report. It names any damaged input that was left out.
	Report []byte
	// Archives are paths in the scratch directory, in the order of the report.
	// Each has been read back. A day without a sound snapshot has no initstate.
	Archives []string
}

// CheckEncoder says why name is not an encoder's, or returns nil.
func CheckEncoder(name string) error {
	if name != "" && name != encoder.Delta && name != encoder.Zstd {
		return fmt.Errorf("%q is not an encoder: choose %s or %s", name, encoder.Delta, encoder.Zstd)
	}
	return nil
}
