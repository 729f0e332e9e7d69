package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/tables"
)

// A tablesCopy has a day's tables, from the first mirror that needs them on.
type tablesCopy struct {
	mu     sync.Mutex
	source tables.Source
	files  map[tables.Kind][]byte
}

func (c *tablesCopy) download(ctx context.Context, origin *tables.Stored) (map[tables.Kind][]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.files != nil && c.source == origin.Source {
		return c.files, nil
	}
	files, err := origin.Download(ctx)
	c.source = origin.Source
	c.files = files
	return files, err
}

// A tablesPlan says what a day's tables need in a mirror.
type tablesPlan struct {
	origin *tables.Stored // to be copied, or nil
	remove []tables.Kind  // that the mirror has of an earlier build
	// fault is what is wrong in either store, and stays so whatever is copied.
	fault error
}

// planTables lets a mirror have only the tables of an rpkispool that it has, and of the
// latest revision that it has seen.
func (m *mirror) planTables(ctx context.Context, date time.Time, verify bool) tablesPlan {
	from := cmp.Or(m.publisher.Tables, m.publisher.From)
	hasAny := slices.ContainsFunc(tables.Kinds, func(kind tables.Kind) bool { return m.files.Has(date, kind.Name(date)) })
	if !hasAny {
		if _, err := from.Stat(ctx, tables.Key(date, tables.Runs)); errors.Is(err, fs.ErrNotExist) {
			return tablesPlan{}
		}
	}
	origin := tables.Judge(ctx, from, m.bucket, date, daydir.Listing)
	have := tables.Judge(ctx, m.bucket, m.bucket, date, daydir.Listing)
	var plan tablesPlan
	if !origin.LacksOnlyRuns() { // Those may be on their way.
		plan.fault = origin.Err(from, date)
	}
	switch {
	case errors.Is(have.Cause, tables.ErrVersion):
		return plan
	case have.Cause != nil:
		return tablesPlan{fault: have.Cause}
	}
	plan.remove = slices.DeleteFunc(slices.Clone(have.Stale), func(kind tables.Kind) bool { return origin.Seals[kind] != "" })
	if origin.Stored == nil || have.Stored != nil && have.Stored.Revision > origin.Stored.Revision {
		plan.fault = cmp.Or(plan.fault, have.Err(m.bucket, date))
		return plan
	}
	for kind, seal := range origin.Seals {
		if verify || have.Seals[kind] != seal {
			plan.origin = origin.Stored
		}
	}
	return plan
}

// hasTables says no if it cannot tell. The update then meets the same error, and reports it.
func (m *mirror) hasTables(ctx context.Context, date time.Time) bool {
	plan := m.planTables(ctx, date, false)
	return plan.fault == nil && plan.origin == nil && len(plan.remove) == 0
}

// updateTables follows the day, since tables are made later and compared on their own.
func (m *mirror) updateTables(ctx context.Context, day time.Time, c *tablesCopy) error {
	if err := m.carryTables(ctx, day, c); err != nil {
		return fmt.Errorf("the tables of %s: %w", date(day), err)
	}
	return nil
}

func (m *mirror) carryTables(ctx context.Context, day time.Time, c *tablesCopy) error {
	m.touched = append(m.touched, day)
	plan := m.planTables(ctx, day, m.publisher.Verify)
	if len(plan.remove) > 0 {
		m.removeTables(ctx, day, plan.remove)
	}
	if plan.origin == nil {
		return plan.fault
	}
	if err := m.probe(ctx); err != nil {
		return err
	}
	files, err := c.download(ctx, plan.origin)
	if err != nil {
		return err
	}
	wrote, err := tables.Install(ctx, m.bucket, day, files)
	if wrote && err == nil {
		m.result.Tables = append(m.result.Tables, day)
	}
	return cmp.Or(err, plan.fault)
}

// removeTables takes away the tables of a day that has been rebuilt, since SQL would go
// on reading them. A mirror that keeps them does no other harm.
func (m *mirror) removeTables(ctx context.Context, day time.Time, kinds []tables.Kind) {
	for _, kind := range kinds {
		if err := m.bucket.Delete(ctx, tables.Key(day, kind)); err != nil {
			m.log.Warn("the tables are of an earlier build, and cannot be removed", "day", date(day), "cause", err)
			return
		}
	}
	m.log.Info("removed the tables of an earlier build", "day", date(day))
}
