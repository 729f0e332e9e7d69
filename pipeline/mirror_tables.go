package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"rpkispool/internal/reading"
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
	origin *tables.Stored // These are to be copied, unless this is nil.
	remove []tables.Kind  // The mirror has these of an earlier build.
}

// planTables lets a mirror have only the tables of an rpkispool that it has.
func (m *mirror) planTables(ctx context.Context, date time.Time, verify bool) (tablesPlan, error) {
	origin, err := tables.Open(ctx, cmp.Or(m.Publisher.Tables, m.From), date)
	_, hasAny := m.size(date, tables.Runs.Name(date))
	if errors.Is(err, tables.ErrNone) && !hasAny {
		return tablesPlan{}, nil
	}
	day, dayErr := reading.OpenDay(ctx, m.Mirror, date)
	if dayErr != nil {
		return tablesPlan{}, dayErr
	}
	if err == nil {
		err = origin.Match(ctx, m.Mirror, day)
	}
	switch {
	case errors.Is(err, tables.ErrNone), errors.Is(err, tables.ErrStale):
		have, err := tables.Open(ctx, m.Mirror, date)
		if err == nil {
			err = have.Match(ctx, m.Mirror, day)
		}
		if errors.Is(err, tables.ErrNone) || errors.Is(err, tables.ErrVersion) || tables.IsDamage(err) {
			return tablesPlan{}, nil
		}
		if errors.Is(err, tables.ErrStale) {
			return tablesPlan{remove: tables.Kinds}, nil
		}
		return tablesPlan{}, err
	case err != nil:
		return tablesPlan{}, err
	}
	plan := m.compareTables(ctx, origin, day)
	if verify {
		plan.origin = origin
	}
	return plan, nil
}

// hasTables says no if it cannot tell. The update then meets the same error, and reports it.
func (m *mirror) hasTables(ctx context.Context, date time.Time) bool {
	plan, err := m.planTables(ctx, date, false)
	return err == nil && plan.origin == nil && plan.remove == nil
}

// compareTables plans a copy if it cannot tell.
func (m *mirror) compareTables(ctx context.Context, origin *tables.Stored, day reading.Day) tablesPlan {
	copyAll := tablesPlan{origin: origin}
	for kind, part := range origin.Parts {
		if size, _ := m.size(origin.Date, kind.Name(origin.Date)); size != part.Size {
			return copyAll
		}
	}
	have, err := tables.Open(ctx, m.Mirror, origin.Date)
	if err != nil || have.Source != origin.Source || !maps.Equal(have.Parts, origin.Parts) || have.Match(ctx, m.Mirror, day) != nil {
		return copyAll
	}
	want, wantErr := origin.Extras(ctx)
	got, gotErr := have.Extras(ctx)
	if wantErr != nil || gotErr != nil {
		return copyAll
	}
	var plan tablesPlan
	for _, kind := range tables.Extra {
		switch seal, isThere := got[kind]; {
		case want[kind] != "" && seal != want[kind]:
			plan.origin = origin
		case isThere && seal == "":
			plan.remove = append(plan.remove, kind)
		}
	}
	return plan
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
	plan, err := m.planTables(ctx, day, m.Verify)
	if plan.remove != nil {
		m.removeTables(ctx, day, plan.remove)
	}
	if plan.origin == nil {
		return err
	}
	if err := m.probe(ctx); err != nil {
		return err
	}
	files, err := c.download(ctx, plan.origin)
	if err != nil {
		return err
	}
	wrote, err := tables.Install(ctx, m.Mirror, day, files)
	if wrote && err == nil {
		m.MirrorResult.Tables = append(m.MirrorResult.Tables, day)
	}
	return err
}

// removeTables takes away the tables of a day that has been rebuilt, since SQL would go
// on reading them. A mirror that keeps them does no other harm.
func (m *mirror) removeTables(ctx context.Context, day time.Time, kinds []tables.Kind) {
	for _, kind := range kinds {
		if err := m.Mirror.Delete(ctx, tables.Key(day, kind)); err != nil {
			m.log.Warn("the tables are of an earlier build, and cannot be removed", "day", date(day), "cause", err)
			return
		}
	}
	m.log.Info("removed the tables of an earlier build", "day", date(day))
}
