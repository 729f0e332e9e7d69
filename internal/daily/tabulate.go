package daily

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// A Tabulation counts what became of the days.
type Tabulation struct {
	Tabulated int       // So many days have tables now.
	Newest    time.Time // This is the last of those days.
	Faults    int       // So many CCRs are left out of the tables that were made.
	Failed    int
	// Failure and Absence are the errors of the last day that failed, and of the last
	// that is not published.
	Failure, Absence error
}

// Tabulate gives each day its tables, and tells done of the outcome. It goes on after
// a day that fails, unless a whole store does.
func Tabulate(ctx context.Context, maker *tables.Maker, log *slog.Logger, days []time.Time, done func(time.Time, tables.Made, error)) Tabulation {
	var t Tabulation
	work := func(day time.Time) error {
		made, err := maker.Make(ctx, day)
		done(day, made, err)
		switch {
		case errors.Is(err, reading.ErrAbsent):
			t.Absence = err
			return nil
		case err != nil:
			t.Failed++
			t.Failure = err
			return err
		}
		t.Tabulated++
		t.Newest = day
		if made.Size > 0 {
			t.Faults += len(made.Faults)
			for _, f := range made.Faults {
				log.Warn("left out", "day", day.Format(time.DateOnly), "member", f.Member, "cause", f.Cause)
			}
		}
		return nil
	}
	probe := func(day time.Time) error {
		// The archives may be on a web server, which cannot be listed.
		_, err := reading.OpenDay(ctx, maker.From, day)
		if err != nil && !errors.Is(err, reading.ErrAbsent) {
			return err
		}
		return listEach(ctx, []storage.Bucket{maker.To}, day)
	}
	eachDay(ctx, log, days, work, probe)
	return t
}
