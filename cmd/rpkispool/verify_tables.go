package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/reading"
	"rpkispool/internal/reading/verify"
	"rpkispool/internal/tables"
)

const tablesCheck verify.Check = "tables"

// checkTables adds to the verdict on a day's archives. Tables that readers would
// not use are a warning; those that they would use and that are wrong are a fault.
// It fails if it cannot tell, as for want of memory.
func checkTables(cmd *cobra.Command, src *source, scanner *reading.Scanner, day reading.Day, res *verify.Result) error {
	ctx := cmd.Context()
	m, err := src.mirror(cmd, scanner)
	if err != nil {
		return err
	}
	stored, err := m.Current(ctx, day)
	if errors.Is(err, tables.ErrNone) && m.Tables == nil {
		return nil
	}
	var checked []tables.Kind
	if err == nil {
		checked, err = stored.Check(ctx, m.Scanner, day)
	}
	finding := verify.Finding{Check: tablesCheck, File: tables.Runs.Name(day.Date)}
	if e, ok := errors.AsType[*tables.FileError](err); ok {
		finding.File = e.Name
		finding.Cause = e.Err.Error()
	} else if err != nil {
		finding.Cause = err.Error()
	}
	switch {
	case err == nil:
		for _, kind := range checked {
			res.Files = append(res.Files, kind.Name(day.Date))
		}
		if stored.Revision < tables.Revision {
			const cause = "the tables are of revision %d, which other programs can misread; " +
				"compactor tabulate makes them again"
			warn(res, finding.File, fmt.Sprintf(cause, stored.Revision))
		}
		return warnOfUnchecked(ctx, stored, checked, res)
	case tables.IsDamage(err), errors.Is(err, tables.ErrNone):
		res.Faults = append(res.Faults, finding)
		res.FaultCount++
		res.OK = false
	case errors.Is(err, tables.ErrStale), errors.Is(err, tables.ErrVersion), !res.OK && ctx.Err() == nil:
		warn(res, finding.File, "the tables are not checked: "+finding.Cause)
	default:
		return fmt.Errorf("the tables of %s could not be checked: %w", day.Date.Format(time.DateOnly), err)
	}
	return nil
}

func warnOfUnchecked(ctx context.Context, stored *tables.Stored, checked []tables.Kind, res *verify.Result) error {
	extras, err := stored.Extras(ctx)
	for _, kind := range tables.Extra {
		if _, isThere := extras[kind]; isThere && !slices.Contains(checked, kind) {
			const cause = "it was made from other archives than those that are here, or under an earlier quota"
			warn(res, kind.Name(stored.Date), "the table is not checked: "+cause)
		}
	}
	return err
}

func warn(res *verify.Result, file, cause string) {
	res.Warnings = append(res.Warnings, verify.Finding{Check: tablesCheck, File: file, Cause: cause})
	res.WarningCount++
}
