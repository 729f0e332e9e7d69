// Package pipeline decides which days to build, builds and publishes one, and
// copies published days to mirrors.
//
// In every store, a day appears whole and changes only by a rebuild. A crash, or
// two builds at once, need no clean-up by hand.
package pipeline

import (
	"log/slog"
	"time"
)

func date(day time.Time) string { return day.UTC().Format(time.DateOnly) }

func orDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}
