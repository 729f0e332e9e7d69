package stages

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
)

// salvage returns the members of a damaged hourly tar that are still of use, and gives
// f an omission if the damage may have cost the day anything.
func salvage(f *inputFile, members []member, damage *tarfile.DamageError, day time.Time) []member {
	rest := "the rest of the tar"
	if isFlood(damage) {
		rest = "all after the tar's last run"
		members = untilLastRun(members)
	}
	leaveOutUnvouched(members, damage)
	if !f.Follows(day) || !reachesNextDay(members, day) {
		f.omit("", fmt.Errorf("%s is left out: %w", rest, damage))
	}
	return members
}

// reachesNextDay reports whether a sound run of a later day is among the members.
// Runs come in order, so damage after it costs this day nothing.
func reachesNextDay(members []member, day time.Time) bool {
	return slices.ContainsFunc(members, func(m member) bool {
		return m.run != nil && m.err == nil && layout.Day(m.run.Time).After(day)
	})
}

// isFlood reports whether a tar has too many members or bytes. What it held up to
// the limit is then the flood itself, unless a run delivered it.
func isFlood(damage error) bool {
	over, ok := errors.AsType[*limits.Error](damage)
	return ok && (over.Flag == limits.MembersFlag || over.Flag == limits.ExpandedFlag)
}

func untilLastRun(members []member) []member {
	for len(members) > 0 && members[len(members)-1].run == nil {
		members = members[:len(members)-1]
	}
	return members
}

var errUnvouched = errors.New("it came from corrupt compressed data, and no hash shows all of it to be unchanged")

// leaveOutUnvouched leaves out the members that corrupt compressed data may have changed.
// An object under its static/ name stays, since that is its hash. A CCR's hashes cover
// only its lists.
func leaveOutUnvouched(members []member, damage *tarfile.DamageError) {
	sound := soundUntil(members, damage)
	for i, m := range members {
		_, isStatic := staticPart(m.name)
		vouchesForItself := isStatic && m.run == nil
		if m.end > sound && m.err == nil && !vouchesForItself {
			members[i].err = errUnvouched
		}
	}
}

// soundUntil returns the offset up to which members can be believed: they ended, and a
// sound header followed them, before the first sign of the fault. Where only the
// compressor's checksum failed there is no such sign.
func soundUntil(members []member, damage *tarfile.DamageError) int64 {
	for i, m := range members {
		failedItsHash := errors.Is(m.err, errStaticName) || errors.Is(m.err, ccr.ErrHash)
		if !failedItsHash || m.end <= damage.Trusted {
			continue
		}
		if i == 0 {
			return damage.Trusted
		}
		return max(damage.Trusted, members[i-1].end)
	}
	if damage.Located {
		return max(damage.Trusted, damage.Offset-2*tarfile.BlockSize)
	}
	return damage.Trusted
}
