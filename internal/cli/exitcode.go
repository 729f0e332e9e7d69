package cli

import (
	"errors"

	"rpkispool/internal/buckets"
)

// ExitCode returns the exit code for what a command's RunE returned.
func ExitCode(err error) int {
	e, chosen := errors.AsType[*exitError](err)
	switch {
	case err == nil:
		return ExitOK
	case chosen:
		return e.code
	case errors.Is(err, buckets.ErrURL):
		return ExitUsage
	}
	return ExitFailed
}
